"""Learns the triangle on the oldest dependencies that the package accepts, and on those of this environment.

Fails unless both write a report and agree on the costs. The floors are read from the installed package's metadata.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv-floors"
EXTRA = "acados"
# The oldest matplotlib has no wheel for a later Python.
PYTHON = (3, 11)
# Enough for the untuned episode, the fitted models and a search on Gaussian processes.
EPISODES = 4
# Versions differ by rounding, which the optimisers amplify.
TOLERANCE = 1e-6


def floors() -> list[str]:
    pins = []
    for requirement in map(Requirement, metadata.requires("formation_mabo")):
        lowest = [clause.version for clause in requirement.specifier if clause.operator in (">=", "==")]
        if not lowest:
            sys.exit(f"{requirement.name} has no floor; give it one with >=")
        if requirement.marker is None or requirement.marker.evaluate({"extra": EXTRA}):
            pins.append(f"{requirement.name}=={lowest[0]}")
    return pins


def install(pins: list[str]) -> Path:
    python, stamp = ENVIRONMENT / "bin" / "python", ENVIRONMENT / "installed"
    wanted = "\n".join([*pins, (ROOT / "setup.py").read_text()])
    if not stamp.exists() or stamp.read_text() != wanted:
        venv.create(ENVIRONMENT, clear=True, symlinks=True)
        pip = [sys.executable, "-m", "pip", "--python", python, "--quiet", "--disable-pip-version-check"]
        subprocess.run([*pip, "install", "--no-compile", "--editable", ROOT, *pins], check=True)
        stamp.write_text(wanted)
    return python


def learn(python: Path, out: Path, **variables: str) -> dict:
    command = [python, "-m", "formation_mabo", "learn", "triangle", "--episodes", str(EPISODES), "--out", out]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    if done.returncode or not (out / "report.html").exists():
        sys.exit(f"`learn triangle` failed with {python}:\n{done.stdout}{done.stderr}")
    return json.loads((out / "summary.json").read_text())


def main() -> None:
    pins = floors()
    if sys.version_info[:2] != PYTHON:
        print("SKIPPED: the run on the dependency floors needs Python {}.{}.".format(*PYTHON))
        return
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor() as background:
        scratch = Path(name)
        running = background.submit(learn, Path(sys.executable), scratch / "current")
        # With an empty cache, the solver is generated on the floors too.
        oldest = learn(install(pins), scratch / "oldest", FORMATION_MABO_CACHE=str(scratch / "cache"))
        current = running.result()
    for key in ("untuned_cost", "cost"):
        comparison = f"The triangle's {key} is {oldest[key]:.10g} on the floors, and {current[key]:.10g} here."
        if not math.isclose(oldest[key], current[key], rel_tol=TOLERANCE):
            sys.exit(comparison)
        print(comparison)


if __name__ == "__main__":
    main()
