"""Which episode a run recommends. Resuming a run changes that only after a new episode."""

from pathlib import Path

from formation_mabo.campaign.result import Result
from formation_mabo.learning.learner import Learner


def standing_recommendation(folder: Path, episodes: int) -> int | None:
    """The stored summary's episode, if it was chosen from just so many."""
    try:
        summary = Result.read(folder).summary
        best, among = summary["best_episode"], summary["episodes"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return best if among == episodes and isinstance(best, int) and 0 <= best < episodes else None


def recommend(learner: Learner, standing: int | None, replayed: int) -> int:
    """`standing` was chosen from the first `replayed` episodes, perhaps by a release that weighed them otherwise."""
    unchanged = len(learner.history) == replayed
    return standing if unchanged and standing is not None else learner.recommend()
