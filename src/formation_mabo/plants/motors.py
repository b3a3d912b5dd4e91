"""What lies between a base's commands and its motion: the motors' lag. The plant's own model takes it from there."""

from formation_mabo.symbolic import Expression, ca

SHORTEST_LAG = 1e-3
"""Seconds. It stands for none, and keeps the formula finite."""


def lagged(speeds: Expression, command: Expression, lag: Expression, dt: Expression) -> tuple[Expression, Expression]:
    """The motors' mean speeds over `dt`, and their speeds at its end, in the commands' units."""
    lag = ca.fmax(lag, SHORTEST_LAG)
    left = ca.exp(-dt / lag)
    gap = speeds - command
    return command + gap * lag / dt * (1 - left), command + gap * left
