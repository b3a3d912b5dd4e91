"""The page in Chromium, without DDS: beside a fleet on the in-memory bus, and beside the `local` engine."""

import json
import os
import pty
import signal
from dataclasses import replace
from threading import Event

import pytest
from browser import PHONE, await_text, opened, pixel_of, serving_command
from fleets import saved, scenario, shipped
from served_fleet import WatchedFleet, served

MARKUP = "<img src=x onerror=alert(1)><b>bold</b>"


@pytest.fixture(autouse=True)
def no_farewell(monkeypatch):
    monkeypatch.setattr("formation_mabo.web.server._FAREWELL", 0.0)


def test_on_a_phone_it_pans_commands_shows_text_as_text_and_says_when_it_is_not_live(browser, pair):
    lab = WatchedFleet(replace(scenario(pair), name=MARKUP))
    with served(lab.live, lab.client) as access, lab.in_real_time(), opened(browser, access.link, PHONE) as page:
        await_text(page, "#state", "disarmed")
        lab.live.note("fault", MARKUP)
        await_text(page, "#events", MARKUP)
        assert page.inner_text("#name") == MARKUP and page.locator("img, b").count() == 0
        stop = page.locator("#stop").bounding_box()
        assert stop["width"] == PHONE["width"] and stop["y"] + stop["height"] == PHONE["height"]
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

        x, y = pixel_of(page, 0, 0)
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 40, y - 30)
        page.mouse.up()
        assert pixel_of(page, 0, 0) == pytest.approx((x + 40, y - 30), abs=1) and not lab.operator.goals.latest

        page.get_by_role("button", name="column").click()
        await_text(page, "#goal", "blocked")
        page.click("#cancel")
        await_text(page, "#goal", "cancelled")
        page.focus("#arm")
        page.keyboard.press("Space")
        await_text(page, "#state", "emergency stop")
        assert not lab.operator.switches.armed

        thaw, update_for = Event(), lab.live.update_for
        lab.live.update_for = lambda seen: thaw.wait() and update_for(seen)
        try:
            await_text(page, "#banner", "The connection is lost")
            assert page.locator("#robots .pill").all_inner_texts() == ["unknown"] * 2 and page.is_enabled("#stop")
        finally:
            thaw.set()
        await_text(page, "#state", "emergency stop")
        with lab.held():
            lab.kill("learner")
        await_text(page, "#banner", "The fleet has been silent")


def test_it_asks_for_the_marks_when_learning_does(browser, pair):
    pair["robots"]["between_episodes"] = "confirm"
    lab = WatchedFleet(scenario(pair), learning=True, armed=True)
    assert lab.run(10, lambda: lab.client.status().state == "running")
    lab.begin(1)
    with served(lab.live, lab.client) as access, lab.in_real_time(), opened(browser, access.link) as page:
        page.get_by_role("button", name="The robots are on their marks").click()
        await_text(page, "#state", "running")
        assert page.is_hidden("#confirm") and page.is_hidden("#aim")


def test_learning_on_the_local_engine_is_shown_up_to_its_report(browser, tmp_path):
    terminal = pty.openpty()
    file, out = saved(shipped("triangle", steps=20), tmp_path), tmp_path / "out"
    arguments = ["learn", file, "--episodes", 2, "--web", "--out", out]
    with serving_command(tmp_path, *arguments, stdin=terminal[1]) as (run, link), opened(browser, link) as page:
        with page.context.expect_page() as report:
            page.get_by_role("link", name="Open the report").click(timeout=180_000)
        report.value.click("#play")
        report.value.locator("#clock").filter(has_not_text="0.0 s").wait_for()
        untuned = json.loads((out / "summary.json").read_text())["outcome"]["before"]["shape_error"]["mean"]
        shown = page.locator("#episodes tr", has_text="untuned").locator("td").nth(2).inner_text()
        assert float(shown.removesuffix(" mm")) == pytest.approx(1000 * untuned, abs=0.5)
        assert "gain_v" in page.inner_text("#models") and page.is_disabled("#stop")
        os.killpg(run.pid, signal.SIGINT)
        await_text(page, "#report", "Save the report")
        assert run.wait(60) == 0 and page.inner_text("#state") == "ended"
    for descriptor in terminal:
        os.close(descriptor)
