"""TurtleBots' stand-ins, in a process of their own. They share no code with the product.

Like the real ones, each has its own odometry origin and listens for one message type. A Burger truncates
commands to 0.01 and keeps its last speed for ever; a TurtleBot4 stops after 0.5 s, publishes best effort and
does not back up. Faults are set through standard input, and the truth goes to a log.
"""

import cmath
import json
import math
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import contextmanager

import numpy as np


class WorldClock:
    """Real time, or with a `pace` a simulator's, which is published on /clock and can be paused."""

    def __init__(self, node, pace):
        from rosgraph_msgs.msg import Clock

        self.settings, self._kind = {"pace": pace}, Clock
        self._publisher = node.create_publisher(Clock, "/clock", 10) if pace else None
        self._simulated, self._real = 100.0, time.monotonic()

    def now(self):
        return self._simulated if self._publisher else time.monotonic()

    def stamp(self):
        return self._simulated if self._publisher else time.time()

    def tick(self):
        real = time.monotonic()
        if self._publisher and real - self._real >= 0.01:
            # Like a physics engine, it falls behind when the computer is busy.
            self._simulated += self.settings["pace"] * min(real - self._real, 0.03)
            self._real, message = real, self._kind()
            message.clock.sec, message.clock.nanosec = divmod(int(self._simulated * 1e9), 10**9)
            self._publisher.publish(message)


class Base:
    def __init__(self, node, name, settings, clock):
        from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
        from nav_msgs.msg import Odometry
        from rclpy.qos import qos_profile_sensor_data

        self.name, self.settings, self.clock = name, settings, clock
        space = settings.get("namespace", f"/{name}").rstrip("/")
        self.create3 = settings.get("base") == "turtlebot4"
        self.place, self.yaw = complex(*settings["start"][:2]), settings["start"][2]
        self.zero = self.place, self.yaw
        self.velocity, self.command, self.commanded_at = np.zeros(2), (0.0, 0.0), -math.inf
        self.arriving, self.leaving, self.events = deque(), deque(), []
        self.odometry = node.create_publisher(
            Odometry, f"{space}/odom", qos_profile_sensor_data if self.create3 else 10
        )
        self.mocap = node.create_publisher(PoseStamped, f"{space}/pose", qos_profile_sensor_data)
        self.kinds = Odometry, PoseStamped
        kind = TwistStamped if settings.get("stamped", True) else Twist
        node.create_subscription(kind, f"{space}/{settings.get('cmd_vel', 'cmd_vel')}", self.commanded, 10)

    def commanded(self, message):
        twist, now = getattr(message, "twist", message), self.clock.now()
        self.events.append(["command", self.name, now, twist.linear.x, twist.angular.z])
        self.arriving.append((now + self.settings.get("delay", 0), twist.linear.x, twist.angular.z))

    def move(self, now, seconds):
        while self.arriving and self.arriving[0][0] <= now:
            self.commanded_at, *command = self.arriving.popleft()
            if self.create3:
                self.command = np.clip(command, (0, -1.9), (0.306, 1.9))
            else:
                self.command = np.trunc(np.clip(command, (-0.211, -2.635), (0.211, 2.635)) * 100) / 100
        if self.create3 and now - self.commanded_at > 0.5:
            self.command = (0.0, 0.0)
        wanted = np.multiply(self.command, self.settings.get("gain", 1))
        self.velocity += (wanted - self.velocity) * (1 - math.exp(-seconds / self.settings.get("lag", 1e-9)))
        length, turn = (self.velocity * seconds).tolist()
        self.place, self.yaw = self.place + cmath.rect(length, self.yaw + turn / 2), self.yaw + turn

    def publish(self, now):
        settings = self.settings
        self.events.append(["pose", self.name, now, self.place.real, self.place.imag, self.yaw])
        if settings.pop("reset", False):
            self.zero = self.place, self.yaw
        local = (self.place - self.zero[0]) * cmath.rect(1, -self.zero[1]) + settings.get("shift", 0)
        if settings.get("huge_for", 0) > 0 and self.odometry.get_subscription_count():
            settings["huge_for"], local = settings["huge_for"] - 1, local + 3e6
        odometry, pose = (kind() for kind in self.kinds)
        odometry.child_frame_id = "base_link" if self.create3 else "base_footprint"
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = self.velocity.tolist()
        for message, part, place, yaw in (
            (odometry, odometry.pose.pose, math.nan if settings.get("nan") else local, self.yaw - self.zero[1]),
            (pose, pose.pose, self.place, self.yaw),
        ):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(int((self.clock.stamp() + settings.get("clock", 0)) * 1e9), 10**9)
            part.position.x, part.position.y = place.real, place.imag
            part.orientation.z, part.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        if settings.get("mocap"):
            self.mocap.publish(pose)
        if not settings.get("silent"):
            self.leaving.append((now + settings.get("late", 0), odometry))
        while self.leaving and self.leaving[0][0] <= now:
            self.odometry.publish(self.leaving.popleft()[1])


def serve(settings, log, pace):
    import rclpy
    from rclpy.experimental.events_executor import EventsExecutor

    rclpy.init()
    node, executor = rclpy.create_node("standin_" + next(iter(settings))), EventsExecutor()
    executor.add_node(node)
    clock = WorldClock(node, pace)
    bases = {name: Base(node, name, own, clock) for name, own in settings.items()}

    def obey():
        for line in sys.stdin:
            name, changes = json.loads(line)
            (bases | {"clock": clock})[name].settings.update(changes)

    listener = threading.Thread(target=obey)
    listener.start()
    moved = published = clock.now()
    with open(log, "w") as file:
        while listener.is_alive():
            executor.spin_once(timeout_sec=0.01)
            clock.tick()
            now = clock.now()
            if 0 < now - moved < 0.01:
                continue
            due = now - published >= 0.05
            for base in bases.values():
                base.move(now, now - moved)
                if due:
                    base.publish(now)
                file.writelines(json.dumps(event) + "\n" for event in base.events)
                base.events.clear()
            file.flush()
            moved, published = now, max(published + 0.05, now - 0.05) if due else published


class Bases:
    """The test's handle on that process."""

    def __init__(self, process, log):
        self.process, self.events, self._log, self._read = process, {}, log, 0

    def set(self, name, **changes):
        self.process.stdin.write(json.dumps([name, changes]) + "\n")
        self.process.stdin.flush()
        return time.monotonic()

    def _rows(self, kind, name, since, width):
        with open(self._log) as file:
            file.seek(self._read)
            text = file.read()
        text = text[: text.rfind("\n") + 1]
        self._read += len(text)
        for event in map(json.loads, text.splitlines()):
            self.events.setdefault((event[0], event[1]), []).append(event[2:])
        rows = np.reshape(self.events.get((kind, name), []), (-1, width))
        return rows[rows[:, 0] >= since]

    def commands(self, name, since=0.0):
        """Rows of time, v, omega."""
        return self._rows("command", name, since, 3)

    def poses(self, name, since=0.0):
        """Rows of time, x, y, yaw."""
        return self._rows("pose", name, since, 4)

    def moving(self, name, since=0.0):
        """The times of the commands that were not zero."""
        commands = self.commands(name, since)
        return commands[commands[:, 1:].any(axis=1), 0]


@contextmanager
def standins(data, log, environment, quirks=None, names=None, prefix=(), pace=None):
    settings = {
        name: {"start": agent["start"], "base": agent.get("base", data.get("base"))} | (quirks or {}).get(name, {})
        for name, agent in data["agents"].items()
        if names is None or name in names
    }
    log.touch()
    command = [*prefix, sys.executable, __file__, json.dumps(settings), str(log), json.dumps(pace)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, text=True, env=environment) as process:
        try:
            yield Bases(process, log)
        finally:
            process.kill()


def places(bases_of, since=0.0):
    """Times, and the robots' true places (time, robot, xy), from each robot's `Bases`."""
    tracks = [bases.poses(name, since) for name, bases in bases_of.items()]
    times = tracks[0][:, 0]
    return times, np.stack([[np.interp(times, t[:, 0], t[:, axis]) for t in tracks] for axis in (1, 2)]).T


def distances(places):
    """(time, pair)"""
    first, second = np.triu_indices(places.shape[1], 1)
    return np.linalg.norm(places[:, first] - places[:, second], axis=2)


def shape_error(data, places):
    """At each time, the largest error of a distance between two robots."""
    slots = np.array([[agent["slot"] for agent in data["agents"].values()]])
    return np.abs(distances(places) - distances(slots)).max(axis=1)


if __name__ == "__main__":
    serve(json.loads(sys.argv[1]), sys.argv[2], json.loads(sys.argv[3]))
