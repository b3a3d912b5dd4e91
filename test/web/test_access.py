"""Who may see the page and command the fleet: the real server on loopback, beside a fleet on the in-memory bus."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

import pytest
from fleets import scenario
from served_fleet import WatchedFleet, served

from formation_mabo.runtime.requests import LEASE
from formation_mabo.web.access import Access, listen

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


class Visitor:
    def __init__(self, lab, access):
        self.lab, self.access = lab, access
        self.origin = f"http://127.0.0.1:{access.port}"

    def ask(self, path, body=None, **headers):
        def exchange():
            connection = HTTPConnection("127.0.0.1", self.access.port, timeout=60)
            connection.request("POST" if body else "GET", path, body, headers)
            response = connection.getresponse()
            answer = response.status, "" if response.status == 101 else response.read().decode()
            connection.close()
            return answer

        with ThreadPoolExecutor() as pool:
            answer = pool.submit(exchange)
            while not answer.done():
                with self.lab.held():
                    if not self.lab.client._link.idle:
                        self.lab.tick()
            return answer.result()

    def order(self, command, **fields):
        body = json.dumps({"command": command, "stamp": self.lab.now} | fields)
        status, text = self.ask(f"/{self.access.token}/orders", body, Origin=self.origin)
        return status, json.loads(text)["refusal"]


@pytest.fixture
def visitor(pair):
    lab = WatchedFleet(scenario(pair))
    with served(lab.live, lab.client) as access:
        yield Visitor(lab, access)


def test_requests_without_the_token_or_from_elsewhere_show_nothing_and_move_nothing(visitor):
    lab, token, own = visitor.lab, visitor.access.token, {"Origin": visitor.origin}
    assert visitor.order("goal", poses=[[2, 0, 0]]) == (200, "")
    rebound = f"stranger.example:{visitor.access.port}"
    strangers = [
        ("", own),
        (f"/{token[:-1]}", own),
        ("/%C3%A9", own),
        (f"/{token}", {"Origin": "http://stranger.example"}),
        (f"/{token}", {"Origin": "http://127.0.0.1:1"}),
        (f"/{token}", {"Origin": "null"}),
        (f"/{token}", {"Origin": f"http://{rebound}", "Host": rebound}),
    ]
    arm = json.dumps({"command": "arm", "stamp": lab.now})
    for prefix, headers in strangers:
        for name in ("", "main.js", "report"):
            assert visitor.ask(f"{prefix}/{name}", **headers)[0] == 403
    for prefix, headers in [*strangers, (f"/{token}", {})]:
        assert visitor.ask(f"{prefix}/updates", **headers, **UPGRADE)[0] == 403
        assert visitor.ask(f"{prefix}/orders", arm, **headers)[0] == 403
    assert not lab.run(3, lambda: any(lab.bases.moved_at.values()))

    assert visitor.ask(f"/{token}/")[0] == 200 and visitor.ask(f"/{token}/..%2Fserver.py")[0] == 404
    assert visitor.ask(f"/{token}/updates", **own, **UPGRADE)[0] == 101
    assert visitor.ask(f"/{token}/orders", arm, **own)[0] == 200
    assert lab.run(5, lambda: all(lab.bases.moved_at.values()))


def test_orders_that_are_malformed_refused_or_late_say_why_and_a_late_stop_is_obeyed(visitor):
    late = visitor.lab.now - LEASE
    for command, fields, status, words in [
        ("query", {}, 400, "malformed: command"),
        ("goal", {"poses": [[1, 2]]}, 400, "malformed: poses"),
        ("goal", {"poses": [[float("nan"), 0, 0]]}, 409, "finite"),
        ("goal", {"slots": [[0, 0], [0, 0]]}, 409, "the goal is refused"),
        ("confirm", {}, 409, "not waiting"),
        ("arm", {"stamp": late}, 409, "out of date"),
        ("arm", {"stamp": None}, 409, "out of date"),
    ]:
        answer = visitor.order(command, **fields)
        assert answer[0] == status and words in answer[1], answer
    assert not visitor.lab.operator.switches.armed
    assert visitor.order("stop", stamp=late) == (200, "") and visitor.lab.operator.switches.stopped


def test_it_listens_on_loopback_with_a_new_token_each_time():
    (first, one), (second, other) = listen(0), listen(0)
    with first, second:
        assert first.getsockname()[0] == "127.0.0.1" and "warning" not in one.announcement
        assert one.token != other.token and len(one.token) >= 22


def test_on_the_network_it_warns_and_answers_only_to_this_computers_names():
    public, private = Access("0.0.0.0", 80, "t"), Access("127.0.0.1", 80, "t")
    assert "warning" in public.announcement and socket.gethostname() in public.link

    def admits(access, host):
        return access.admits("t", host, f"http://{host}", needs_origin=True)

    assert admits(public, "192.0.2.7:80") and admits(public, socket.gethostname())
    assert admits(private, "localhost:9000") and admits(private, "[::1]:80")
    assert not any(admits(private, host) for host in ("192.0.2.7:80", "localhost.example", "[", ""))
    assert not admits(public, "stranger.example")


def test_a_bad_address_is_refused_before_anything_starts(cli, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flags, words in [
            (["--web", taken.getsockname()[1]], "cannot listen on 127.0.0.1"),
            (["--web", 70000], "port must be"),
            (["--web", "--web-host", "lab"], "IP addresses"),
            (["--web-host", "127.0.0.1"], "goes with --web"),
        ]:
            status, printed = cli("run", "triangle", "--out", tmp_path / "out", *flags)
            assert status == 2 and words in printed, printed
    assert not (tmp_path / "out").exists()
