"""The runs behind the paper's result figures."""

from collections.abc import Sequence
from pathlib import Path

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.options import Options
from formation_mabo.campaign.result import Result
from formation_mabo.campaign.storage.run_folder import RunFolder
from formation_mabo.errors import FormationError
from formation_mabo.report.attempt import attempt_report
from formation_mabo.scenario.loading import Scenario, read_scenario, shipped
from formation_mabo.studies.sweep import Pool, Run

_LINEAR_EPISODES = 60
_FORMATION_EPISODES = 360
_SHORT_EPISODES = 8
"""Of each example in full, and of both in a quick check that every figure can be drawn."""


def reproduce(pool: Pool, method: str, seed: int, short: bool) -> Path:
    """Runs the paper's two examples and draws their figures."""
    linear = _SHORT_EPISODES if short else _LINEAR_EPISODES
    formation = _SHORT_EPISODES if short else _FORMATION_EPISODES
    lti = read_scenario(shipped()["lti"])
    triangle = read_scenario(shipped()["triangle"])
    coordinated = Options(method=method, seed=seed, episodes=linear)
    runs = [
        Run(
            triangle,
            f"{method}-{formation}",
            Options(method=method, seed=seed, episodes=formation, tune="cost"),
        ),
        Run(triangle, "modified", Options(seed=seed, episodes=1, controller="modified")),
        Run(lti, f"{method}-{linear}", coordinated),
        Run(lti, f"alone-{linear}", Options(method="independent", seed=seed, episodes=linear)),
    ]
    results = []
    for run, result in zip(runs, pool.finish(runs), strict=True):
        if isinstance(result, str):
            raise FormationError(f"the run {run.folder(pool.root)} failed: {result}")
        results.append(result)
    root = pool.root.absolute()
    lead = f"From real runs with the learner {method} and seed {seed}: {linear} episodes on the linear systems, and "
    lead += f"{formation} on the formation, with only the cost tuned. Agents coordinate by ADMM."
    if failure := attempt_report(root, lambda: _draw(root, lead, lti, triangle, results)):
        costs = "".join(f"\n  {result.folder}: cost {result.cost:.6g}" for result in results)
        raise FormationError(
            f"the figures were not drawn ({failure}). The runs are complete, and the same command reuses them:{costs}"
        )
    return root / "report.html"


def _draw(folder: Path, lead: str, lti: Scenario, triangle: Scenario, results: Sequence[Result]) -> None:
    from formation_mabo.report.page import write_page
    from formation_mabo.report.paper_figures import Learned, formation_parts, linear_parts

    learned = []
    for result in results:
        episodes = [episode for _, episode in RunFolder(result.folder).episodes()]
        learned.append(Learned(result.summary["method"], episodes, episodes[result.summary["best_episode"]]))
    tuned, modified, together, alone = learned
    parts = [
        *linear_parts(checked_fleet(lti), together, alone),
        *formation_parts(checked_fleet(triangle), modified.best, tuned),
    ]
    write_page(folder, "The paper's results", lead, parts)
