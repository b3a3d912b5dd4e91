"""The simulated clock and its timers, with real time made up."""

import numpy as np
import pytest

from formation_mabo.runtime.clock import SimulatedClock, Timer


class Simulation(SimulatedClock):
    def __init__(self, tick=0.01):
        self.elapsed, self.truth, self.tick = 0.0, 500.0, tick
        super().__init__(lambda: self.truth // self.tick * self.tick)

    def real(self):
        return self.elapsed

    def play(self, seconds, pace, timer=None):
        for _ in range(round(seconds / 0.002)):
            self.elapsed, self.truth = self.elapsed + 0.002, self.truth + 0.002 * pace
            if timer:
                timer.fire_if_due()
            yield self.now()


@pytest.mark.parametrize("pace", [0.3, 0.97, 4.0])
@pytest.mark.parametrize("tick", [0.001, 0.1])
def test_time_runs_smoothly_at_the_simulators_pace_however_coarse_its_ticks(pace, tick):
    clock = Simulation(tick)
    list(clock.play(3, pace))
    times = np.array(list(clock.play(2, pace)))
    assert times - times[0] == pytest.approx(0.002 * pace * np.arange(len(times)), abs=0.02)
    assert clock.stamp() == pytest.approx(clock.truth, abs=0.02) and not clock.stands


def test_pause_and_reset_neither_advance_nor_rewind_the_time():
    clock = Simulation()
    assert clock.stands and not clock.started
    *_, before = clock.play(1, 1.0)
    *_, paused = clock.play(5, 0.0)
    assert clock.stands and paused - before < 0.02
    clock.truth = 0.5
    times = list(clock.play(1, 1.0))
    assert times == sorted(times) and times[-1] - before == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("pace", "beats"), [(0.0, 20), (0.5, 20), (1.0, 20), (3.0, 60)])
def test_timer_keeps_up_with_a_fast_simulator_and_goes_on_through_a_pause(pace, beats):
    clock, fired = Simulation(), []
    list(clock.play(2, pace, Timer(clock, 0.1, lambda: fired.append(clock.wall), slack=0.3)))
    assert len(fired) == pytest.approx(beats, abs=1)
