"""The changes between two statuses of a fleet, in words."""

from collections.abc import Iterator

from formation_mabo.navigation.goals import GoalStatus
from formation_mabo.runtime.requests import FleetStatus, RobotStatus
from formation_mabo.web.messages import Level

_UNHEARD = RobotStatus(state="waiting")


def changes(before: FleetStatus | None, after: FleetStatus) -> Iterator[tuple[Level, str]]:
    if after.stopped != bool(before and before.stopped):
        yield ("fault", "The emergency stop is latched.") if after.stopped else ("info", "The stop is released.")
    elif after.armed != bool(before and before.armed):
        yield "info", f"The fleet is {'armed' if after.armed else 'disarmed'}."
    yield from _of_goals(before, after)
    if before and not (before.stopped or after.stopped):
        for name, robot in after.robots.items():
            yield from _of_robot(name, before.robots.get(name, _UNHEARD), robot)


def _of_goals(before: FleetStatus | None, after: FleetStatus) -> Iterator[tuple[Level, str]]:
    known = {goal.id: goal.status for goal in (before or after).goals}
    for goal in after.goals:
        if goal.id not in known:
            yield "info", "A goal is accepted."
        if goal.status is GoalStatus.ARRIVED and goal.status is not known.get(goal.id):
            yield "info", "The fleet has arrived at x {:.2f}, y {:.2f}.".format(*goal.pose)
        elif goal.status is GoalStatus.CANCELLED and goal.status is not known.get(goal.id):
            # The operator itself gives notice of a goal that fails.
            yield "info", "The goal is cancelled."


def _of_robot(name: str, before: RobotStatus, after: RobotStatus) -> Iterator[tuple[Level, str]]:
    """By its state, since the words of one fault may change with every heartbeat."""
    was_faulty, is_faulty = (robot.state in ("fault", "lost") for robot in (before, after))
    if is_faulty and after.state != before.state:
        yield "fault", f"{name}: {after.fault}."
    elif was_faulty and not after.fault:
        yield "info", f"{name} is ready."
