"""Writes figures as files, and into one page that needs nothing else."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from formation_mabo.files import write_atomically


@dataclass(frozen=True)
class Part:
    """One section of a page."""

    title: str
    text: str = ""
    figure: tuple[str, Figure] | None = None
    """Its file name, without the ending."""
    table: Sequence[Sequence[str]] = ()
    """The header first."""


def write_page(folder: Path, title: str, lead: str, parts: Iterable[Part], **extra: Any) -> Path:
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    rendered = []
    for part in parts:
        png = io.BytesIO()
        if part.figure:
            part.figure[1].savefig(png, format="png", dpi=110)
            write_atomically(folder / "figures" / f"{part.figure[0]}.png", png.getvalue())
        rendered.append((part, base64.b64encode(png.getvalue()).decode()))
    templates = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    html = templates.get_template("page.html").render(title=title, lead=lead, parts=rendered, **extra)
    write_atomically(folder / "report.html", html.encode(errors="replace"))
    return folder / "report.html"
