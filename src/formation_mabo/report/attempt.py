"""Keeps a failure of the report away from the results. It imports no plotting library, as that may be what fails."""

import logging
from collections.abc import Callable
from pathlib import Path

from formation_mabo.errors import describe

_log = logging.getLogger(__name__)


def attempt_report(folder: Path, write: Callable[[], object]) -> str | None:
    """Returns why the report could not be written, or None. `write` must do its own imports."""
    try:
        discard_report(folder)
        write()
    except Exception as error:
        _log.debug("The report failed.", exc_info=True)
        return " ".join(f"{type(error).__name__}: {describe(error)}".split())
    return None


def discard_report(folder: Path) -> None:
    """A report from before a resume would show other numbers than the files beside it."""
    (folder / "report.html").unlink(missing_ok=True)
