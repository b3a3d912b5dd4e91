"""One robot's fit to its track, and the words for it."""

from collections.abc import Mapping, Sequence

import numpy as np

from formation_mabo.errors import InputError
from formation_mabo.learning.identification.base_fit import DELAY, LAG, RESOLUTION, fit_base
from formation_mabo.learning.identification.base_motion import Log
from formation_mabo.learning.identification.fit import Disagreement, Fit
from formation_mabo.logs.diagnosis import check_times, marker_turn
from formation_mabo.logs.pieces import Piece, is_long, pieces_of
from formation_mabo.logs.track import Hole, Track
from formation_mabo.plants.actuator import DEAD_BANDS, GAINS
from formation_mabo.plants.fleet import Fleet
from formation_mabo.scenario.schema import ControllerSettings

_TERMS = (*GAINS, DELAY, LAG, *DEAD_BANDS, RESOLUTION, "model.turn_bias", "model.turn_slowing")
_HOLES_SHOWN = 12
_STRETCHES_SHOWN = 3
_POOR_SHARE, _POOR = 0.125, (0.05, 0.2)
"""The model is not this robot's if the held-out error is over this share of the motion, and over these m and rad."""


def fit_robot(
    fleet: Fleet, name: str, runs: Sequence[Track], belief: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """The model's values, and the lines to print."""
    dt = fleet.mission.dt
    fit, pieces, logs, turn = None, [], [], 0.0
    if runs:
        check_times(runs, dt)
        pieces = pieces_of(runs, dt)
        turn = marker_turn(runs, pieces, dt)
        logs = [(piece.poses - (0, 0, turn), piece.commands) for piece in pieces]
        fit = fit_base(fleet, name, logs, belief, [term for term in _TERMS if term in belief])
    if fit is None or fit.held_out is None:
        raise InputError("too few poses and commands to fit; drive it for ten seconds or more")
    longest = fleet.members[name].tunables[DELAY].allowed[1]
    if fit.values[DELAY] > longest - dt / 10:
        raise InputError(
            f"time: the delay is at the limit of {longest:.3g} s, so poses and commands are likely on two clocks"
        )
    if fit.disagreements and not _is_wear(fleet, name, logs):
        raise InputError(_disagreement(fit.disagreements[0], runs, pieces))
    lines = [f"{term}: {value:.3f} {_remark(fit, term)}" for term, value in fit.values.items()]
    seconds, distance, heading = fit.held_out
    driven, turned = fit.travel
    lines.append(
        f"held-out error after {seconds:.3g} s: {1e3 * distance:.1f} mm, {heading:.3f} rad, "
        f"in {driven:.2f} m and {turned:.2f} rad of motion"
    )
    poor = np.maximum(_POOR, _POOR_SHARE * np.array(fit.travel))
    if distance > poor[0] or heading > poor[1] or fit.left_out_share > 0.5:
        lines.append("Do not rely on this fit: these commands explain little of this motion.")
    if fit.disagreements:
        lines.append("its gains depend on its commands, so these are averages; a scenario with a `base` fits that too")
    if turn:
        lines.append(f"the marker is turned: yaw is {np.degrees(turn):+.0f} degrees off the way it drives; corrected")
    if len(runs) > 1:
        lines.append(f"time starts again, so this is {len(runs)} runs")
    if is_long(runs, dt):
        fitted = dt * sum(len(piece.commands) for piece in pieces)
        lines.append(f"a long log: fitted to {fitted:.0f} s of it, in {len(pieces)} pieces drawn at random")
    return fit.values, lines + _left_out(fit, runs, pieces)


def _is_wear(fleet: Fleet, name: str, logs: Sequence[Log]) -> bool:
    """Whether the stretches agree under the terms that this scenario's model lacks, such as slowing in turns."""
    if fleet.estimates:
        return False
    fuller = Fleet(fleet.mission.model_copy(update={"controller": ControllerSettings(estimator=True)}))
    belief = fuller.members[name].defaults
    fit = fit_base(fuller, name, logs, belief, [term for term in _TERMS if term in belief])
    return fit is not None and not fit.disagreements


def _remark(fit: Fit, term: str) -> str:
    if term in fit.unexcited:
        return "(as it was: the log does not show it)"
    if term in fit.unneeded:
        return "(as it was: not needed)"
    if term not in fit.uncertainties:
        return "(the base's, or none: whichever fits better)" if fit.values[term] else "(none assumed or needed)"
    return f"+/- {max(fit.uncertainties[term], 0.001):.3f}"


def _disagreement(found: Disagreement, runs: Sequence[Track], pieces: Sequence[Piece]) -> str:
    longest = sorted(found.stretches, key=lambda stretch: stretch.start - stretch.end)[:_STRETCHES_SHOWN]
    times = [
        _when(runs, pieces[index].run, pieces[index].start + start, pieces[index].start + end)
        for index, start, end in sorted(longest)
    ]
    return (
        f"the stretches of this log disagree, so nothing is fitted: {found.name} is near {found.gain:.1f} in some "
        f"({', '.join(times)}), and far lower in others. Was it stuck, held, slipping, or commanded "
        "beyond its limits? Record it again on a clear floor, or cut the log to where it drove freely"
    )


def _when(runs: Sequence[Track], run: int, start: float, end: float) -> str:
    first = runs[run].poses[0, 0]
    return f"{start - first:.1f} to {end - first:.1f} s" + (f" of run {run + 1}" if len(runs) > 1 else "")


def _left_out(fit: Fit, runs: Sequence[Track], pieces: Sequence[Piece]) -> list[str]:
    holes = {(piece.run, hole) for piece in pieces for hole in piece.holes}
    for index, start, end in fit.left_out:
        piece = pieces[index]
        reason = "the commands do not explain the motion; was it handled, or stuck?"
        holes.add((piece.run, Hole(piece.start + start, piece.start + end, reason)))
    shown = sorted(holes)[:_HOLES_SHOWN]
    lines = [f"left out {_when(runs, run, start, end)}: {reason}" for run, (start, end, reason) in shown]
    if len(holes) > _HOLES_SHOWN:
        lines.append(f"left out {len(holes) - _HOLES_SHOWN} more stretches")
    return lines
