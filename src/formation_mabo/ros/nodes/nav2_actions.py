"""Nav2's NavigateToPose and NavigateThroughPoses, for the whole formation. They need `nav2_msgs`."""

from functools import partial
from math import isfinite
from typing import Any, NamedTuple

from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration

from formation_mabo.navigation.formation_reference import Refused
from formation_mabo.navigation.goals import GoalRequest, GoalState
from formation_mabo.ros.transport.codecs import pose_of, quaternion_of, ros_type, stamp_at
from formation_mabo.ros.transport.node import DdsNode
from formation_mabo.runtime import topics
from formation_mabo.runtime.messages import WORLD
from formation_mabo.supervision.operator import Operator

_PERIOD = 0.2
"""Real seconds between feedback messages."""
_ERROR_CODE = 1
"""Nav2's own codes belong to its planners and controllers. Zero would mean no error."""
_LAST_SPINS, _LAST_SPIN = 10, 0.02
"""To send the last results as the node closes; s each."""


class _Server(ActionServer):
    """It calls back only when a goal has ended. A callback that awaited the end would keep the executor busy."""

    def notify_execute(self, goal_handle: Any, execute_callback: Any) -> None:
        pass

    def finish(self, handle: Any, outcome: str, message: str) -> None:
        def conclude(_: Any) -> Any:
            if outcome == "arrived":
                handle.succeed()
            elif handle.is_cancel_requested:
                handle.canceled()
            else:
                handle.abort()
            result = self.action_type.Result()
            # Humble's result is empty.
            if outcome != "arrived" and hasattr(result, "error_msg"):
                result.error_code = 0 if outcome == "cancelled" and asked_to_cancel else _ERROR_CODE
                result.error_msg = message
            return result

        asked_to_cancel = handle.is_cancel_requested
        super().notify_execute(handle, conclude)


class _Active(NamedTuple):
    server: _Server
    handle: Any
    began_at: float


class Nav2Actions:
    def __init__(self, node: DdsNode, operator: Operator, speed: float) -> None:
        """`speed` is the formation's, m/s. Without `nav2_msgs` it serves nothing."""
        self._node = node
        self._operator = operator
        self._speed = speed
        self._active: dict[str, _Active] = {}
        self._servers: dict[str, _Server] = {}
        try:
            kinds = {name: ros_type(kind) for name, kind in topics.NAV2_ACTIONS.items()}
        except ImportError:
            return
        for name, kind in kinds.items():
            self._servers[name] = _Server(
                node,
                kind,
                node.in_fleet(name),
                execute_callback=lambda _: None,
                handle_accepted_callback=partial(self._begin, name),
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )
        node.every(_PERIOD, self._follow, real=True)
        node.on_close(self._close)

    def _begin(self, name: str, handle: Any) -> None:
        """A rejection cannot say why, so a malformed goal is accepted, and aborted with its reason."""
        server, now = self._servers[name], self._node.clock.now()
        handle.execute()
        try:
            goal = self._operator.submit(_request_of(handle.request), now, bytes(handle.goal_id.uuid).hex())
        except Refused as reason:
            server.finish(handle, "failed", f"the goal is refused: {reason}")
        else:
            self._active[goal.id] = _Active(server, handle, now)

    def _follow(self) -> None:
        now = self._node.clock.now()
        for goal_id, (server, handle, began_at) in list(self._active.items()):
            if handle.is_cancel_requested:
                self._operator.cancel(goal_id, now)
            goal = self._operator.goals.get(goal_id)
            if goal and not goal.status.ended:
                handle.publish_feedback(self._feedback(server, goal, now - began_at))
                continue
            del self._active[goal_id]
            outcome = goal.status.value if goal else "replaced"
            server.finish(handle, outcome, (goal and goal.reason) or f"the goal was {outcome}")

    def _feedback(self, server: _Server, goal: GoalState, seconds: float) -> Any:
        feedback = server.action_type.Feedback()
        current = feedback.current_pose
        current.header.frame_id, current.header.stamp = WORLD, stamp_at(self._node.clock.stamp())
        current.pose.position.x, current.pose.position.y = goal.pose[:2]
        current.pose.orientation = quaternion_of(goal.pose[2])
        feedback.navigation_time = Duration(seconds=seconds).to_msg()
        feedback.distance_remaining = goal.distance_remaining
        feedback.estimated_time_remaining = Duration(seconds=goal.distance_remaining / self._speed).to_msg()
        if hasattr(feedback, "number_of_poses_remaining"):
            feedback.number_of_poses_remaining = goal.poses_remaining
        return feedback

    def _close(self) -> None:
        self._follow()
        for server, handle, _ in self._active.values():
            server.finish(handle, "failed", "the fleet's run has ended")
        for _ in range(_LAST_SPINS):
            self._node.executor.spin_once(_LAST_SPIN)


def _request_of(goal: Any) -> GoalRequest:
    stamped = [goal.pose] if hasattr(goal, "pose") else goal.poses
    # After Jazzy, the poses are wrapped in a nav_msgs/Goals.
    stamped = getattr(stamped, "goals", stamped)
    poses = [pose_of(each.pose) for each in stamped]
    frames = {each.header.frame_id for each in stamped} - {""}
    if not poses:
        raise Refused("it has no poses")
    if not all(isfinite(value) for pose in poses for value in pose):
        raise Refused("a position is not finite, or an orientation is no rotation")
    if len(frames) > 1:
        raise Refused(f"its poses are in several frames: {', '.join(sorted(frames))}")
    return GoalRequest.model_validate({"poses": poses, "frame": frames.pop() if frames else ""})
