"""launch_testing tests of triangle.launch.py. They need a sourced workspace in which the package is built.

They run on the system's Python, also by `launch_test`, so they import only ROS and what the launch files import.
"""

import csv
import os
import tempfile
import time
import unittest
from importlib.util import find_spec
from pathlib import Path

import pytest

if find_spec("launch_testing") is None:

    @pytest.mark.skip(reason="launch_testing is not installed; test_ros_engine.py starts the same nodes")
    def test_triangle_launch():
        raise AssertionError

else:
    import launch_testing
    import rclpy
    from ament_index_python import get_package_share_directory
    from geometry_msgs.msg import TwistStamped
    from launch import LaunchDescription
    from launch.actions import IncludeLaunchDescription
    from nav_msgs.msg import Odometry
    from rcl_interfaces.msg import ParameterEvent
    from rclpy.executors import SingleThreadedExecutor
    from std_msgs.msg import Float64MultiArray

    from formation_mabo.ros.bringup.isolation import PrivateDomain

    @pytest.mark.launch_test
    def generate_test_description():
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        folder, domain = tempfile.TemporaryDirectory(), PrivateDomain()
        domain.release()
        file = Path(get_package_share_directory("formation_mabo")) / "launch" / "triangle.launch.py"
        arguments = {"episodes": "8", "output": folder.name, "domain": str(domain.number)}
        actions = [IncludeLaunchDescription(str(file), launch_arguments=arguments.items())]
        context = {"folder": folder, "domain": domain.number}
        return LaunchDescription([*actions, launch_testing.actions.ReadyToTest()]), context

    class TestWhileRunning(unittest.TestCase):
        def test_topics_flow_and_the_learner_updates_a_parameter(self, domain, folder):
            context = rclpy.Context()
            context.init(args=[], domain_id=domain)
            self.addCleanup(context.shutdown)
            probe, spinner = rclpy.create_node("probe", context=context), SingleThreadedExecutor(context=context)
            self.addCleanup(probe.destroy_node)
            spinner.add_node(probe)

            def listen(kind, topic, depth):
                messages = []
                probe.create_subscription(kind, topic, messages.append, depth)
                return messages

            topics = {
                "odom": Odometry,
                "world_odom": Odometry,
                "cmd_vel": TwistStamped,
                "multipliers": Float64MultiArray,
            }
            received = [listen(kind, f"/robot2/{topic}", 1) for topic, kind in topics.items()]
            events = listen(ParameterEvent, "/parameter_events", 1000)

            def weights():
                own = (event for event in events if event.node == "/robot2/controller")
                return {p.value.double_value for e in own for p in e.changed_parameters if p.name == "cost.position"}

            deadline = time.monotonic() + 120
            while not (all(received) and len(weights()) > 1):
                self.assertLess(time.monotonic(), deadline)
                spinner.spin_once(timeout_sec=0.02)

        def test_until_the_learner_has_finished(self, proc_output):
            proc_output.assertWaitFor("After:", timeout=180, stream="stdout")

    @launch_testing.post_shutdown_test()
    class TestAfterwards(unittest.TestCase):
        def test_cost_fell(self, folder):
            with (Path(folder.name) / "episodes.csv").open() as file:
                costs = [float(row["cost"]) for row in csv.DictReader(file)]
            self.assertEqual(len(costs), 8)
            self.assertLess(min(costs), 0.85 * costs[0])

        def test_report_is_written(self, folder):
            self.assertIn("triangle", (Path(folder.name) / "report.html").read_text())

        def test_every_node_exited_cleanly(self, proc_info):
            self.assertEqual(len(proc_info.process_names()), 5)
            launch_testing.asserts.assertExitCodes(proc_info)
