"""The same cases on the in-memory bus and on DDS, so that tests in memory hold for real nodes too."""

import re
from dataclasses import replace
from itertools import product

import pytest
import rclpy
from fleets import burgers_in_line
from support import fleet_of

from formation_mabo.errors import InputError
from formation_mabo.ros.bringup.isolation import PrivateDomain
from formation_mabo.ros.transport.node import DdsNode
from formation_mabo.runtime import messages, topics
from formation_mabo.runtime.bus import Qos, Topic, best_effort, latched
from formation_mabo.runtime.memory import MemoryBus, Network
from formation_mabo.runtime.messages import Reply

QOS = {"best_effort": best_effort(), "reliable": Qos(5), "latched": latched(5)}
"""In this order, each offers all that those before it ask for."""


class Pair:
    def __init__(self, server, user):
        self.server, self.user = server, user

    def until(self, condition, meanwhile=lambda: None):
        deadline = self.user.clock.real() + 30
        while not condition():
            assert self.user.clock.real() < deadline, "timed out"
            meanwhile()
            self.server.spin_for(0.005)
            self.user.spin_for(0.005)

    def idle(self, seconds=0.2):
        end = self.user.clock.real() + seconds
        self.until(lambda: self.user.clock.real() > end)

    def listen(self, topic):
        received = []
        self.user.subscribe(topic, received.append)
        return received

    def call(self, service, request):
        client = self.user.client(service)
        self.until(client.ready)
        # A reply is lost while the service is still discovering this client.
        for _ in range(10):
            client.call(request)
            end = self.user.clock.real() + 2
            self.until(lambda end=end: client.response() or self.user.clock.real() > end)
            if client.response():
                break
        return client.response()


@pytest.fixture(scope="module", params=["memory", "dds"])
def pair(request):
    if request.param == "memory":
        network = Network()
        yield Pair(*(MemoryBus(network, name, "/", host=name) for name in ("server", "user")))
        return
    domain, nodes = PrivateDomain(), []
    for name in ("server", "user"):
        # A context each, since one DDS participant cannot have two types on a topic.
        context = rclpy.Context()
        context.init(args=[], domain_id=domain.number)
        nodes.append(DdsNode(name, context))
    yield Pair(*nodes)
    for node in nodes:
        node.close()
        node.context.shutdown()
    domain.release()


@pytest.fixture
def topic(request):
    return Topic("/" + re.sub(r"\W", "", request.node.name), messages.INTEGER, Qos(5))


def test_a_subscriber_receives_only_from_publishers_that_offer_the_qos_it_asks_for(pair, topic):
    publishers = [pair.server.advertise(topic.with_qos(qos)) for qos in QOS.values()]
    received = [pair.listen(topic.with_qos(qos)) for qos in QOS.values()]

    def publish():
        for number, publisher in enumerate(publishers):
            publisher.publish(number)

    matches = [(offered, asked) for offered, asked in product(range(len(QOS)), repeat=2) if offered >= asked]
    pair.until(lambda: all(offered in received[asked] for offered, asked in matches), publish)
    assert list(map(set, received)) == [{0, 1, 2}, {1, 2}, {2}]
    pair.until(lambda: [publisher.count_subscribers() for publisher in publishers] == [1, 2, 3])


def test_only_a_latched_subscriber_gets_earlier_messages_and_only_to_the_publishers_depth(pair, topic):
    publisher = pair.server.advertise(topic.with_qos(latched(2)))
    for number in range(3):
        publisher.publish(number)
    pair.idle()
    late, volatile = pair.listen(topic.with_qos(latched(5))), pair.listen(topic)
    pair.until(lambda: len(late) == 2 and publisher.count_subscribers() == 2)
    publisher.publish(3)
    pair.until(lambda: 3 in late and 3 in volatile)
    assert (late, volatile) == ([1, 2, 3], [3])


def test_a_wrong_type_shows_in_the_graph_and_receives_nothing(pair, topic):
    publisher = pair.server.advertise(topic.with_qos(latched()))
    received = pair.listen(replace(topic, type=messages.BOOL, qos=latched()))
    pair.until(lambda: [entry.node for entry in pair.server.subscribers_on(topic.name)] == ["user"])
    pair.until(lambda: pair.user.count_publishers(topic.name) == 1)
    publisher.publish(1)
    pair.idle()
    assert not received and not publisher.count_subscribers() and pair.server.count_subscribers(topic.name) == 1
    (listed,) = pair.server.subscribers_on(topic.name)
    assert (listed.type, listed.qos.reliable, listed.qos.transient_local) == ("std_msgs/msg/Bool", True, True)


def test_closed_ends_leave_the_graph(pair, topic):
    publisher, subscription = pair.server.advertise(topic), pair.user.subscribe(topic, print)
    pair.until(lambda: publisher.count_subscribers() and pair.user.count_publishers(topic.name))
    subscription.close()
    pair.until(lambda: not publisher.count_subscribers())
    publisher.close()
    pair.until(lambda: not pair.user.count_publishers(topic.name))


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (messages.POSE_ARRAY, [(0.5, -1.0, 0.0), (2.0, 0.25, 0.0)]),
        (messages.POSE_STAMPED, messages.StampedPose(12.5, "/map", (0.5, -1.0, 0.0))),
        (topics.TRUTH.type, topics.Truth(stamp=1.5, poses=[[1.0, 2.0, 3.0]], contacts=None)),
    ],
)
def test_messages_arrive_unchanged(pair, topic, kind, message):
    topic = replace(topic, type=kind, qos=latched())
    pair.server.advertise(topic).publish(message)
    received = pair.listen(topic)
    pair.until(lambda: received)
    assert received == [message]


def test_a_service_is_ready_once_it_is_served_and_replies(pair):
    assert not pair.user.client(topics.ARM).ready()
    pair.server.serve(topics.ARM, lambda armed: Reply(armed, f"got {armed}"))
    assert [pair.call(topics.ARM, armed) for armed in (True, False)] == [(True, "got True"), (False, "got False")]


def test_parameters_are_set_together_or_not_at_all_and_only_changes_are_announced(pair):
    tunables = fleet_of(burgers_in_line()).members["robot1"].tunables
    events, service, applied = pair.listen(topics.PARAMETER_EVENTS), topics.parameter_service("/server"), {}

    def apply(values):
        if values.get("cost.position") == 7:
            raise InputError("not seven")
        applied.update(values)

    pair.server.declare_tunables(tunables, apply)
    applied.clear()
    for wrong in ({"cost.position": -1.0}, {"cost.position": "fast"}, {"cost.position": True}, {"unknown": 1.0}):
        assert not pair.call(service, {"cost.heading": 0.5} | wrong).success
    assert pair.call(service, {"cost.position": 7}) == (False, "not seven") and not applied
    assert pair.call(service, {"cost.position": 3}).success and applied == {"cost.position": 3.0}
    pair.until(lambda: any(event.changed for event in events))
    assert next(event for event in events if event.changed) == ("/server", {"cost.position": 3})


def test_background_timer_publishes_while_its_node_is_not_spun(pair):
    topic = Topic("heartbeat", messages.INTEGER, best_effort())
    received, publisher = pair.listen(topic), pair.server.advertise(topic)
    pair.server.every_in_background(0.05, lambda: publisher.publish(1))
    assert pair.user.spin_until(lambda: len(received) > 2, 30)
