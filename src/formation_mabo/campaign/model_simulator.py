"""Runs candidates on the fitted models, in this process, whatever the real engine is."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from tqdm import tqdm

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import Recorder
from formation_mabo.campaign.local import LocalEngine
from formation_mabo.campaign.outcome import least_gap
from formation_mabo.learning.rollouts import Rollout
from formation_mabo.plants.fleet import Fleet, Parameters
from formation_mabo.plants.score import Score
from formation_mabo.simulation.fitted import FittedPlant


class ModelSimulator:
    """`poll` is called in every step, so that the real engine stays responsive."""

    def __init__(self, fleet: Fleet, progress: bool = False, poll: Callable[[], object] = lambda: None) -> None:
        self._fleet = fleet
        self._progress = progress
        self._poll = poll
        self._engine: LocalEngine | None = None
        self._bar: tqdm | None = None

    def set_models(self, models: Parameters, spreads: Mapping[str, Array]) -> None:
        self._engine = LocalEngine(self._fleet, FittedPlant(self._fleet, models, spreads), seed=0)
        self._score = Score(self._fleet)

    def run(self, parameters: Parameters, draw: int) -> Rollout:
        fleet = self._fleet
        if self._engine is None:
            raise RuntimeError("no fitted models have been set yet")
        episode = self._engine.run(draw, parameters, Recorder(fleet, self._score, on_step=self._poll))
        if self._bar is not None:
            self._bar.update()
        gap = least_gap(fleet, episode.states[:, :, :2]) if fleet.avoids else None
        failure = f"{gap.agent} collides with {gap.other}" if gap and gap.distance < 0 else episode.ended_early
        changes = np.abs(np.diff(episode.commands, axis=0)) / fleet.mission.input_limits
        oscillation = float(changes.sum(axis=0).max()) / (len(episode.commands) * fleet.mission.dt)
        return Rollout(episode.costs, failure, oscillation)

    @contextmanager
    def searching(self, episodes: int) -> Iterator[None]:
        hidden = None if self._progress else True
        with tqdm(total=episodes, desc="model rollouts", unit="episode", leave=False, disable=hidden) as self._bar:
            yield
        self._bar = None
