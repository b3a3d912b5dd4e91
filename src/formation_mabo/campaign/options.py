"""The options of a run, under the same names in Python and on the command line."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

ENGINES = ("local", "ros", "robots")
METHODS = ("mabo", "paper", "independent", "identify")
SCHEMES = ("parametric", "modified", "dual", "centralised")
DEFAULT_EPISODES = 20


@dataclass(frozen=True)
class Options:
    """None means the default, or when resuming, whatever the run began with."""

    learn: bool = False
    engine: str = "local"
    out: str | None = None
    seed: int | None = None
    parameters: str | None = None
    controller: str | None = None
    report: bool = True
    arm: bool = False
    domain: int | None = None
    method: str | None = None
    tune: str | None = None
    episodes: int | None = None
    resume: bool = False
    identify: bool | None = None
    patience: int | None = None
    rehearse: bool = False
    agents: str | None = None
    display: bool = False
    use_sim_time: bool = False
    physics: bool = False
    stay: bool = False
    web: int | None = None
    """The live page's port, or 0 for a free one. None is no page."""
    web_host: str | None = None
    objective: Callable[[Any], float] | None = None
    """Only from Python."""
