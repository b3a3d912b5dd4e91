"""The fleet's status for people and programs: taken from the operator, and put into words."""

from formation_mabo.runtime.requests import FleetState, FleetStatus, RobotState, RobotStatus
from formation_mabo.supervision.operator import Operator, State
from formation_mabo.supervision.roster import Robot

_AT_REST = 0.01
"""m/s"""
_STATES: dict[State, FleetState] = {State.PLACING: "placing", State.HOMING: "homing", State.RUNNING: "running"}


def fleet_state(operator: Operator, learning: bool) -> FleetState:
    if operator.state is State.IDLE:
        return "busy" if learning else "ended"
    if operator.switches.halted:
        return "stopped" if operator.switches.stopped else "disarmed"
    return _STATES.get(operator.state, "waiting")


def robot_status(robot: Robot, now: float, solve_time: float | None) -> RobotStatus:
    latest, fault = robot.statuses.latest, robot.fault(now)
    return RobotStatus(
        state=_robot_state(robot, now),
        pose=robot.pose,
        fault=fault.reason if fault else "",
        remedy=fault.remedy if fault else "",
        warning=latest.warning if latest else "",
        battery=latest.battery if latest else None,
        age=now - robot.statuses.received_at + latest.pose_age if latest else None,
        solve_time=solve_time,
    )


def _robot_state(robot: Robot, now: float) -> RobotState:
    latest = robot.statuses.latest
    if latest is None or robot.statuses.silent(now):
        return "lost"
    if latest.stopped:
        return "stopped"
    if robot.fault(now):
        return "fault"
    if not robot.admitted:
        return "waiting"
    if latest.blocked:
        return "blocked"
    return "driving" if abs(latest.speed) > _AT_REST else "standing"


def aged(status: FleetStatus, seconds: float) -> FleetStatus:
    """Of an operator that has been busy for so long, and has heard nothing."""
    robots = {
        name: robot.model_copy(update={"state": "waiting", "age": None if robot.age is None else robot.age + seconds})
        for name, robot in status.robots.items()
    }
    return status.model_copy(update={"state": "busy", "robots": robots})


def describe_status(status: FleetStatus) -> str:
    lines = [f"{'rehearsal' if status.rehearsal else 'fleet'}: {status.state}"]
    if goal := status.goal:
        left = "" if goal.status.ended else f", {goal.distance_remaining:.2f} m to go"
        lines.append(f"goal: {goal.status.value}{left}{goal.reason and f': {goal.reason}'}")
    for name, robot in status.robots.items():
        facts: list[str] = [robot.state]
        if robot.pose:
            facts.append("at x {:.2f} y {:.2f} yaw {:.2f}".format(*robot.pose))
        if robot.battery is not None:
            facts.append(f"battery {robot.battery:.0%}")
        if robot.age is not None:
            facts.append(f"data {robot.age:.1f} s old")
        lines.append(f"{name}: {', '.join(facts)}")
        notes = {"fault": robot.fault, "remedy": robot.remedy, "warning": robot.warning}
        lines += [f"    {label}: {text}" for label, text in notes.items() if text]
    return "\n".join(lines)
