"""What a finished run hands back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Result:
    """A finished run: its folder and its summary."""

    folder: Path
    summary: dict[str, Any]
    """The content of summary.json."""

    @classmethod
    def read(cls, folder: Path) -> "Result":
        return cls(folder, json.loads((folder / "summary.json").read_text(encoding="utf-8")))

    @property
    def cost(self) -> float:
        return _number(self.summary["cost"])

    @property
    def parameters(self) -> Path:
        """best.yaml, after `learn`."""
        return self.folder / "best.yaml"

    def __str__(self) -> str:
        summary = self.summary
        rows = {"Cost": f"{self.cost:.6g}"}
        if "untuned_cost" in summary:
            before = _number(summary["untuned_cost"])
            gain = f"{1 - self.cost / before:.1%} lower, " if before else ""
            rows = {
                "Before": f"{before:.6g}",
                "After": f"{self.cost:.6g} ({gain}episode {summary['best_episode']} of 0 to {summary['episodes'] - 1})",
                "Parameters": str(self.parameters),
            }
            if (self.folder / "best").is_dir():
                rows["Per robot"] = f"{self.folder / 'best'}/<robot>.yaml (use these for `ros2 param load`)"
        if summary["ended_early"]:
            rows["Warning"] = f"that episode ended early: {summary['ended_early']}"
        if summary["solver_failures"]:
            rows["Failures"] = f"{summary['solver_failures']} solves failed, and commanded zero"
        if summary["missed_steps"]:
            rows["Missed"] = f"{summary['missed_steps']} of the robots' steps were late or not taken"
        rows["Files"] = str(self.folder)
        if "report_error" in summary:
            rows["Report"] = f"not written ({summary['report_error']}); the other files are complete"
        elif (self.folder / "report.html").exists():
            rows["Report"] = str(self.folder / "report.html")
        return "\n".join(f"{label + ':':<12}{value}" for label, value in rows.items())


def _number(value: float | None) -> float:
    return float("nan") if value is None else value
