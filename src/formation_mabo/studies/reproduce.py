"""The runs behind the paper's result figures."""

from pathlib import Path

from formation_mabo.campaign.job import checked_fleet
from formation_mabo.campaign.options import Options
from formation_mabo.campaign.run_folder import RunFolder
from formation_mabo.errors import FormationError
from formation_mabo.report.page import write_page
from formation_mabo.report.paper_figures import Learned, formation_parts, linear_parts
from formation_mabo.scenario.loading import read_scenario, shipped
from formation_mabo.studies.sweep import Pool, Run


def reproduce(pool: Pool, method: str, seed: int, short: bool) -> Path:
    linear, formation = (8, 8) if short else (60, 360)
    lti, triangle = read_scenario(shipped()["lti"]), read_scenario(shipped()["triangle"])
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
    learned = []
    for run, result in zip(runs, pool.finish(runs), strict=True):
        if isinstance(result, str):
            raise FormationError(f"the run {run.folder(pool.root)} failed: {result}")
        episodes = [episode for _, episode in RunFolder(result.folder).episodes()]
        learned.append(Learned(str(run.options.method), episodes, episodes[result.summary["best_episode"]]))
    parts = [
        *linear_parts(checked_fleet(lti), learned[2], learned[3]),
        *formation_parts(checked_fleet(triangle), learned[1].best, learned[0]),
    ]
    lead = f"From real runs with the learner {method} and seed {seed}: {linear} episodes on the linear systems, and "
    lead += f"{formation} on the formation, with only the cost tuned. Agents coordinate by ADMM."
    return write_page(pool.root.absolute(), "The paper's results", lead, parts)
