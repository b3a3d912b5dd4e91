"""One scenario on the `robots` engine with its real processes, DDS and the physics."""

import subprocess
import sys
import tempfile
from pathlib import Path

from fleets import saved


def rehearse(data):
    """Prints the run's own summary. The clock is simulated, so that a busy computer only makes it take longer."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--engine", "robots", "--rehearse", "--physics", "--use-sim-time", "--arm"]
        command = [sys.executable, "-m", "formation_mabo", "run", saved(data, Path(folder)), *flags]
        print("exit code", subprocess.run(command, cwd=folder, check=False).returncode)
