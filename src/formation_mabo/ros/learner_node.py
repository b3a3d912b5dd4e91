"""`/learner`: runs the episodes, scores them, and sets the controllers' parameters between them."""

import logging
from typing import Any

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.campaign.result import Result
from formation_mabo.execution import execute
from formation_mabo.ros.graph import LEARNER_SETTINGS
from formation_mabo.ros.lockstep_engine import LockstepEngine
from formation_mabo.ros.runtime import running


def main() -> None:
    logging.basicConfig(format="%(message)s")
    with running("learner") as node:
        given: dict[str, Any] = {name: node.setting(name, *entry) for name, entry in LEARNER_SETTINGS.items()}
        patience = node.setting("startup_timeout", 60.0, "Seconds that the other nodes have to appear.")
        progress = node.setting("progress", True, "Show each episode.")
        summary = node.setting("summary", True, "Print the closing summary.")
        given["identify"] = {"true": True, "false": False}.get(given["identify"])
        job = Job(
            node.scenario(),
            Options(**{key: None if value in ("", -1) else value for key, value in given.items()}),
        )
        execute(job, LockstepEngine(node, job.fleet, job.seed, patience), progress)
        if summary:
            print(Result.read(job.folder.path), flush=True)
