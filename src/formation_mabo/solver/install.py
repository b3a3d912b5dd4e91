"""Finds acados: the user's own installation if there is one, or else the wheel."""

import importlib
import os
import re
import shlex
import shutil
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from formation_mabo.errors import SolverUnavailable

_GUIDE = "https://docs.acados.org/installation"
_RENDERERS = "https://github.com/acados/tera_renderer/releases"


@dataclass(frozen=True)
class Acados:
    root: Path
    template_module: str
    version: str

    @property
    def current_api(self) -> bool:
        """True for acados 0.5 and later, False for the wheel's 0.2."""
        return self.template_module == "acados_template"

    @property
    def libraries(self) -> list[Path]:
        """In the order in which they must be loaded."""
        solvers = ("qpOASES_e", "daqp", "qpdunes", "qdldl", "osqp", "clarabel_c")
        paths = (self.root / "lib" / f"lib{name}.so" for name in ("blasfeo", "hpipm", *solvers, "acados"))
        return [path for path in paths if path.exists()]

    @property
    def renderer(self) -> Path:
        own = self.root / "bin" / "t_renderer"
        return Path(os.environ.get("TERA_PATH") or own).absolute() if self.current_api else own

    def template(self) -> Any:
        """The code generator. It would download a renderer over a missing or old one, so that is checked first."""
        utils = importlib.import_module(f"{self.template_module}.utils")
        # acados has this check from 0.6 on; before, any renderer does.
        is_recent = getattr(utils, "is_tera_version_sufficient", None)
        wanted = f"t_renderer {utils.TERA_DEFAULT_VERSION} or later" if is_recent else "t_renderer"
        remedy = f"This acados needs {wanted}: get it from {_RENDERERS}, and put it there or set TERA_PATH"
        if not self.renderer.is_file():
            raise SolverUnavailable(f"acados' t_renderer is missing at {self.renderer}. {remedy}")
        if not os.access(self.renderer, os.X_OK):
            raise SolverUnavailable(f"acados' t_renderer is not executable: chmod +x {shlex.quote(str(self.renderer))}")
        if is_recent and not is_recent(str(self.renderer), utils.TERA_DEFAULT_VERSION):
            raise SolverUnavailable(f"acados' t_renderer at {self.renderer} is too old, or does not run. {remedy}")
        return importlib.import_module(self.template_module)


@cache
def find_acados() -> Acados:
    if (own := util.find_spec("acados_template")) and own.origin:
        root = Path(os.environ.get("ACADOS_SOURCE_DIR") or Path(own.origin).parents[3]).absolute()
        if not (root / "lib" / "libacados.so").exists():
            raise SolverUnavailable(
                f"acados_template is installed, but {root}/lib/libacados.so is missing. "
                f"Set ACADOS_SOURCE_DIR to your built acados; see {_GUIDE}"
            )
        _require_supported(root)
        commit = root / "lib" / "git_commit_hash"
        return Acados(root, "acados_template", f"own {commit.read_text().strip() if commit.exists() else ''}")
    if (wheel := util.find_spec("acados")) and wheel.origin:
        root = Path(wheel.origin).parent / "install"
        return Acados(root, "acados.acados_template", metadata.version("comma-deps-acados"))
    raise SolverUnavailable(
        f'acados is missing. Install your own ({_GUIDE}), or in a virtual environment: pip install ".[acados]"'
    )


def _require_supported(root: Path) -> None:
    """acados states its version nowhere, but 0.5 gave this function of its C interface another argument."""
    header = root / "include" / "acados_c" / "ocp_nlp_interface.h"
    if not header.is_file():
        raise SolverUnavailable(f"{header} is missing, so this acados was built but not installed; see {_GUIDE}")
    if not re.search(rb"ocp_nlp_out_set\([^)]*ocp_nlp_in\b", header.read_bytes()):
        raise SolverUnavailable(f"the acados in {root} is older than 0.5. Install 0.5 or 0.6; see {_GUIDE}")


def find_compiler() -> list[str]:
    wanted = os.environ.get("CC")
    for command in [shlex.split(wanted)] if wanted else [["cc"], ["gcc"], ["clang"]]:
        if command and shutil.which(command[0]):
            return command
    raise SolverUnavailable(
        f"no C compiler was found{f' (CC={wanted})' if wanted else ''}, and acados needs one for its solvers. "
        "On Debian or Ubuntu: sudo apt install build-essential"
    )
