"""The equations of a robot's extended Kalman filter, derived from the plant's model by CasADi.

The state is the pose, the motors' speeds, and the model's parameters that may be wrong or may drift.
Without those, a wrong model would drag the estimated pose along with it. A wrong delay would be blamed on
the gains, and a controller that then follows them sways.
"""

from collections.abc import Iterable, Mapping
from operator import sub
from typing import NamedTuple

import numpy as np

from formation_mabo.arrays import Array
from formation_mabo.plants.actuator import SHORTEST_LAG
from formation_mabo.plants.fleet import Fleet
from formation_mabo.symbolic import BoundFunction, Expression, ca

POSE, MOTORS, MOTION = slice(0, 3), slice(3, 5), slice(0, 5)
PARAMETERS = slice(5, None)
Stretch = tuple[tuple[float, ...], float]
"""A command, and for how many seconds it holds."""


class Tracked(NamedTuple):
    """A parameter in the state. A gain's numbers are shares of its value; the others' are in its unit."""

    spread: float
    """Its deviation at the start, over `model.doubt`."""
    drift: float
    """Its random walk in one second."""
    reach: float
    """How far the estimate may leave the given value: a factor for gains, else a distance."""
    relative: bool = False


TRACKED = {
    "model.gain_v": Tracked(spread=1.0, drift=0.0012, reach=3.0, relative=True),
    "model.gain_omega": Tracked(spread=1.0, drift=0.0012, reach=3.0, relative=True),
    "model.turn_bias": Tracked(spread=1.2, drift=0.002, reach=1.5),
    "model.lag": Tracked(spread=0.6, drift=0.001, reach=0.5),
    "model.delay": Tracked(spread=0.3, drift=0.0005, reach=0.3),
}
_SLIP = 0.001
"""Deviation of the position after one metre, m."""
_SWERVE, _TURN_SLIP = 0.005, 0.003
"""Deviation of the heading after one metre, and after one radian, rad."""
_CREEP = (5e-5, 5e-5, 2e-4)
"""Deviation of the pose after one second at rest."""
_TIMING = 0.5
"""While the motors change speed, a wrong delay shows as noise: this share of the change, over `model.doubt`."""
_MOST_SUSPICION = 100.0
_INSTANT = 1e-4
"""Seconds over which the model is differenced, to give the speeds that odometry should see."""


class Ekf:
    """`mean` and `covariance` are views of one buffer, which each operation rewrites."""

    def __init__(self, fleet: Fleet, tracked: Mapping[str, Tracked]) -> None:
        size = MOTION.stop + len(tracked)
        vector, theta = fleet.symbols()
        self._belief = np.zeros(size + size * size)
        self.mean = self._belief[:size]
        self.covariance = self._belief[size:].reshape(size, size)
        self.theta = np.zeros(vector.numel())
        self.drifts = np.zeros(len(tracked))
        self.command: tuple[float, ...] = (0.0, 0.0)
        """That of the last prediction."""
        self.bounds = np.zeros((2, len(tracked)))
        """(lowest and highest, parameter)"""
        self._given = np.zeros(6)
        """The arguments of one operation."""

        mean, covariance = ca.SX.sym("z", size), ca.SX.sym("P", size, size)
        given, drifts = ca.SX.sym("given", len(self._given)), ca.SX.sym("drifts", len(tracked))
        believed = dict(theta) | {name: mean[MOTION.stop + index] for index, name in enumerate(tracked)}
        bounds = ca.SX.sym("bounds", len(tracked), 2)
        symbols = [ca.vertcat(mean, ca.vec(covariance)), given, vector, drifts, bounds]

        def bound(new_mean: Expression, new_covariance: Expression) -> BoundFunction:
            symmetric = ca.tril2symm(ca.tril(ca.densify(new_covariance)))
            arrays = [self._belief, self._given, self.theta, self.drifts, self.bounds]
            return BoundFunction(symbols, ca.vertcat(new_mean, ca.vec(symmetric)), arrays, self._belief.copy())

        command, seconds, inflation = given[:2], given[2], given[3]
        following = ca.vertcat(
            fleet.planned_step(mean[MOTION], command, believed, seconds, seconds / fleet.mission.dt), mean[PARAMETERS]
        )
        jacobian = ca.jacobian(following, mean)
        # A command that came a moment later would have left the motors behind by this, for each second of it.
        behind = given[4:] / ca.fmax(believed["model.lag"], SHORTEST_LAG)
        jacobian[:, MOTION.stop + list(tracked).index("model.delay")] -= jacobian[:, MOTORS] @ behind
        # A lasting surprise most likely comes from a gain, as when a battery sags or a carpet begins.
        suspicion = ca.vertcat(
            *(ca.fmin(inflation, _MOST_SUSPICION) if one.relative else 1 for one in tracked.values())
        )
        noise = ca.vertcat(_motion_noise(mean[MOTORS], command, theta["model.doubt"]), suspicion * drifts**2)
        self._predict = bound(following, jacobian @ covariance @ jacobian.T + ca.diag(inflation * seconds * noise))
        self._ahead = self.mean.copy()
        arrays = [self._ahead, self._given, self.theta]
        self._extrapolate = BoundFunction([mean, given, vector], following, arrays, self.mean.copy())
        seen, narrowed = _updated(mean, covariance, mean[POSE], given[:3], given[3:])
        held = ca.fmin(ca.fmax(seen[PARAMETERS], bounds[:, 0]), bounds[:, 1])
        self._correct_pose = bound(ca.vertcat(seen[MOTION], held), narrowed)
        moved = fleet.plant.step(ca.SX.zeros(3), mean[MOTORS], believed, _INSTANT) / _INSTANT
        speeds = ca.vertcat(moved[0], moved[2])
        self._correct_speeds = bound(*_updated(mean, covariance, speeds, given[:2] - speeds, given[3:5]))

    def predict(self, command: tuple[float, ...], seconds: float, inflation: float) -> None:
        """`inflation` scales the process noise."""
        self._apply(self._predict, (*command, seconds, inflation, *map(sub, command, self.command)))
        self.command = command

    def correct_pose(self, innovation: tuple[float, ...], variances: tuple[float, ...]) -> None:
        self._apply(self._correct_pose, innovation + variances)

    def correct_speeds(self, speeds: tuple[float, ...], variances: tuple[float, float]) -> None:
        self._apply(self._correct_speeds, (*speeds, 0.0, *variances, 0.0))

    def extrapolate(self, stretches: Iterable[Stretch]) -> Array:
        """The pose and the motors' speeds after them. The belief stays as it is."""
        self._ahead[:] = self.mean
        for command, seconds in stretches:
            self._given[:3] = (*command, seconds)
            self._extrapolate.evaluate()
            self._ahead[:] = self._extrapolate.output
        return self._ahead[MOTION].copy()

    def _apply(self, operation: BoundFunction, given: tuple[float, ...]) -> None:
        self._given[:] = given
        operation.evaluate()
        self._belief[:] = operation.output


def _motion_noise(motors: Expression, command: Expression, doubt: Expression) -> Expression:
    """The variances that one second adds to the pose and the motors' speeds."""
    speed, turn_rate = ca.fabs(motors[0]), ca.fabs(motors[1])
    slip = _SLIP**2 * speed
    pose = ca.vertcat(slip, slip, _SWERVE**2 * speed + _TURN_SLIP**2 * turn_rate) + ca.DM(_CREEP) ** 2
    return ca.vertcat(pose, (_TIMING * doubt * (command - motors)) ** 2)


def _updated(
    mean: Expression, covariance: Expression, expected: Expression, innovation: Expression, variances: Expression
) -> tuple[Expression, Expression]:
    """Takes the measurements one at a time, which needs no matrix inverse."""
    jacobian = ca.jacobian(expected, mean)
    change = ca.SX.zeros(mean.numel())
    for index in range(expected.numel()):
        row = jacobian[index, :]
        cross = covariance @ row.T
        gain = cross / (row @ cross + variances[index])
        change += gain * (innovation[index] - row @ change)
        covariance = covariance - gain @ cross.T
    return mean + change, covariance
