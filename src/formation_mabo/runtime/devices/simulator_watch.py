"""Notices when a node's clock and the robots' are of different kinds: one real, one simulated."""

from formation_mabo.estimation.latency import CLOCK_OFFSET
from formation_mabo.faults import Fault, Kind
from formation_mabo.runtime.bus import Bus

NO_CLOCK = "simulated time is on, but no /clock runs"
NO_CLOCK_REMEDY = "start or unpause the simulator, and bridge its /clock; real robots need no --use-sim-time"
SIMULATED = "the robots follow a simulator's /clock"
SIMULATED_REMEDY = "add --use-sim-time, or use_sim_time:=true"
_DRIFT = 0.2
"""Seconds that a simulator may gain or lose on real time before commands no longer fit its steps."""


def looks_simulated(bus: Bus, age: float) -> bool:
    """Whether a message of this apparent age is stamped by a /clock that the node does not follow."""
    return not bus.clock.simulated and abs(age) > CLOCK_OFFSET and bus.count_publishers("/clock") > 0


class SimulatorWatch:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._age: float | None = None
        self._first_age: float | None = None
        """Once the stamps are known to be simulated."""

    def receive(self, stamp: float) -> None:
        self._age = self._bus.clock.stamp() - stamp if stamp else None

    def fault(self) -> Fault | None:
        """A simulator that keeps exactly to real time gets only a warning."""
        if not self._bus.clock.started:
            return Fault(Kind.CLOCK, NO_CLOCK, NO_CLOCK_REMEDY)
        if self._age is None:
            return None
        if self._first_age is None:
            if looks_simulated(self._bus, self._age):
                self._first_age = self._age
                self._bus.warn(f"{SIMULATED}: {SIMULATED_REMEDY}")
            return None
        if abs(self._age - self._first_age) > _DRIFT:
            return Fault(Kind.CLOCK, f"{SIMULATED}, which does not keep to real time", SIMULATED_REMEDY)
        return None
