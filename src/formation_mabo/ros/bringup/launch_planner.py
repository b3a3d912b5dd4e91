"""The executable that answers a launch file. It runs on the nodes' Python, and says so if that is the wrong one."""

import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

from formation_mabo.errors import FormationError, SolverUnavailable, describe
from formation_mabo.ros.bringup.launch_plan import Request
from formation_mabo.ros.launch_arguments import in_launch_words

_REMEDY = "make the virtual environment of docs/install.md, and build with it: VENV/bin/python -m colcon build"


def main() -> None:
    """Takes a request as JSON, and the file to write the answer to."""
    request, file = sys.argv[1:]
    Path(file).write_text(json.dumps(_answer(Request(**json.loads(request)))), encoding="utf-8")


def _answer(request: Request) -> dict[str, Any]:
    try:
        from formation_mabo.ros.bringup.launch_job import plan_for
    except (ImportError, SolverUnavailable) as error:
        missing = str(error.__context__ or error).partition(" (")[0]
        return {
            "refusal": f"the nodes were built for {sys.executable}, which lacks a dependency ({missing}); {_REMEDY}"
        }
    try:
        return asdict(plan_for(request))
    except (FormationError, OSError) as error:
        return {"refusal": in_launch_words(describe(error))}


if __name__ == "__main__":
    main()
