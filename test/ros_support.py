"""A ROS node through which tests watch and command the product."""

import time
from contextlib import contextmanager

import rclpy
from rcl_interfaces.srv import ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from support import SURFACE

from formation_mabo.ros.bringup.supervisor import spawn, stop_all


def latched(depth):
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Probe(Node):
    def __init__(self, domain):
        context = rclpy.Context()
        context.init(args=[], domain_id=domain)
        super().__init__("probe", context=context)
        self.spinner = SingleThreadedExecutor(context=context)
        self.spinner.add_node(self)

    def listen(self, kind, topic, qos=1000):
        received = []
        self.create_subscription(kind, topic, received.append, qos)
        return received

    def until(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "timed out"
            self.spinner.spin_once(timeout_sec=0.02)
        return value

    def idle(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, seconds + 5)

    def call(self, kind, service, **fields):
        client = self.create_client(kind, service)
        self.until(client.service_is_ready)
        # A reply is lost while the service is still discovering this client.
        for _ in range(20):
            reply, end = client.call_async(kind.Request(**fields)), time.monotonic() + 2
            self.until(lambda reply=reply, end=end: reply.done() or time.monotonic() > end)
            if reply.done():
                return reply.result()
        raise AssertionError(f"{service} did not reply")

    def set_remote(self, node, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def await_surface(self, engine):
        """Fails unless the running nodes offer all that is pinned for this engine."""
        pinned = SURFACE["graph"][engine]

        def offered():
            return {
                name: types[0] for name, types in self.get_topic_names_and_types() + self.get_service_names_and_types()
            }

        self.until(lambda: pinned["names"].items() <= offered().items())
        for node, names in pinned["parameters"].items():
            assert set(names) <= set(self.call(ListParameters, f"{node}/list_parameters").result.names)

    def close(self):
        self.spinner.shutdown()
        self.destroy_node()
        self.context.shutdown()


@contextmanager
def nodes_in(folder, domain):
    """Yields a function that starts one node; all are stopped afterwards."""
    processes = {}

    def start(spec):
        processes[f"{spec.full_name} {len(processes)}"] = process = spawn(spec, folder, domain.environment())
        return process

    try:
        yield start
    finally:
        stop_all(processes)
