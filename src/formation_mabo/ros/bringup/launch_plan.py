"""What a launch file asks of `launch_planner`, and the answer. The two run on different Pythons."""

import json
import subprocess
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from formation_mabo.errors import FormationError


@dataclass(frozen=True)
class Request:
    engine: str
    arguments: dict[str, str]
    """The launch arguments, as text. With `agent` among them, only that robot's nodes are wanted."""


@dataclass(frozen=True)
class PlannedNode:
    name: str
    executable: str
    namespace: str
    """Relative, so that it follows a pushed namespace."""
    parameters: dict[str, Any]
    restarts: bool
    essential: bool = True
    """Otherwise the run goes on when it has ended."""


@dataclass(frozen=True)
class Plan:
    nodes: list[PlannedNode]
    isolated: bool = False
    """The nodes get a private domain: `domain`, or any unused one if that is None."""
    domain: int | None = None
    rviz_config: str | None = None
    rviz_topics: list[str] = field(default_factory=list)


def ask(planner: list[str], request: Request) -> Plan:
    """Runs the command `planner`. If it refuses the request, its reason is raised."""
    with tempfile.TemporaryDirectory(prefix="formation_mabo_") as scratch:
        # The answer comes in a file, because acados and plugins may print.
        file = Path(scratch) / "answer.json"
        command = [*planner, json.dumps(asdict(request)), str(file)]
        ended = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
        if not file.exists():
            raise FormationError(f"{' '.join(planner)} ended with status {ended.returncode}\n{ended.stderr}".strip())
        answer = json.loads(file.read_text(encoding="utf-8"))
    if "refusal" in answer:
        raise FormationError(answer["refusal"])
    nodes = [PlannedNode(**node) for node in answer.pop("nodes")]
    return Plan(nodes, **answer)
