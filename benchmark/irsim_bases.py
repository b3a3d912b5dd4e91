"""ir-sim's robots as bases on ROS. Usage: irsim_bases.py SCENARIO. It runs until its input closes."""

import json
import math
import select
import sys
import tempfile
import time

import irsim
import numpy as np
import rclpy
import yaml
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry

PERIOD = 0.05


def world_of(data):
    limits = {"vel_min": [-0.211, -2.635], "vel_max": [0.211, 2.635]}
    body = {"kinematics": {"name": "diff"}, "shape": {"name": "circle", "radius": 0.105}, "goal": [40, 40, 0], **limits}
    return {
        "world": {"width": 20, "height": 20, "offset": [-10, -10], "step_time": PERIOD, "collision_mode": "stop"},
        "robot": [body | {"state": agent["start"]} for agent in data["agents"].values()],
        "obstacle": [
            {"shape": {"name": "circle", "radius": radius}, "state": [x, y, 0]}
            for x, y, radius in data["safety"]["obstacles"]
        ],
    }


def main(data):
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        yaml.safe_dump(world_of(data), file)
        file.flush()
        world = irsim.make(file.name, display=False, disable_all_plot=True, log_level="ERROR")
    rclpy.init()
    node, commands, collided = rclpy.create_node("irsim"), dict.fromkeys(data["agents"], (0.0, 0.0)), False
    publishers = [node.create_publisher(Odometry, f"/{name}/odom", 10) for name in commands]
    for name in commands:
        node.create_subscription(
            Twist, f"/{name}/cmd_vel", lambda m, n=name: commands.update({n: (m.linear.x, m.angular.z)}), 1
        )
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)
    due = time.monotonic()
    while not select.select([sys.stdin], [], [], 0)[0]:
        due += PERIOD
        executor.spin_once(timeout_sec=0)
        while (left := due - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)
        world.step(
            [np.reshape(command, (2, 1)) for command in commands.values()], [robot.id for robot in world.robot_list]
        )
        for robot, publisher in zip(world.robot_list, publishers, strict=True):
            message, (x, y, yaw) = Odometry(), robot.state.ravel().tolist()
            message.header.stamp, pose, twist = node.get_clock().now().to_msg(), message.pose.pose, message.twist.twist
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            twist.linear.x, twist.angular.z = robot.velocity.astype(float).ravel().tolist()
            publisher.publish(message)
            collided |= robot.collision
    print(json.dumps({"collided": bool(collided), "places": [r.state.ravel()[:2].tolist() for r in world.robot_list]}))


if __name__ == "__main__":
    with open(sys.argv[1]) as scenario:
        main(yaml.safe_load(scenario))
