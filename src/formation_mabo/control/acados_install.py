"""Finds acados: the user's own installation if there is one, or else the wheel."""

import importlib
import os
import shlex
import shutil
from dataclasses import dataclass
from functools import cache
from importlib import metadata, util
from pathlib import Path
from typing import Any

from formation_mabo.errors import SolverUnavailable

_GUIDE = "https://docs.acados.org/installation"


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
        return Path(os.environ.get("TERA_PATH", own)) if self.current_api else own

    def template(self) -> Any:
        """The code generator. It would try to download a missing renderer, so that is checked first."""
        if not os.access(self.renderer, os.X_OK):
            raise SolverUnavailable(f"acados' t_renderer is missing at {self.renderer}; see {_GUIDE}")
        return importlib.import_module(self.template_module)


@cache
def find_acados() -> Acados:
    if (own := util.find_spec("acados_template")) and own.origin:
        root = Path(os.environ.get("ACADOS_SOURCE_DIR") or Path(own.origin).parents[3])
        if not (root / "lib" / "libacados.so").exists():
            raise SolverUnavailable(
                f"acados_template is installed, but {root}/lib/libacados.so is missing. "
                f"Set ACADOS_SOURCE_DIR to your built acados; see {_GUIDE}"
            )
        commit = root / "lib" / "git_commit_hash"
        return Acados(root, "acados_template", f"own {commit.read_text().strip() if commit.exists() else ''}")
    if (wheel := util.find_spec("acados")) and wheel.origin:
        root = Path(wheel.origin).parent / "install"
        return Acados(root, "acados.acados_template", metadata.version("comma-deps-acados"))
    raise SolverUnavailable(
        f'acados is missing. Install your own ({_GUIDE}), or in a virtual environment: pip install ".[acados]"'
    )


def find_compiler() -> list[str]:
    wanted = os.environ.get("CC")
    for command in [shlex.split(wanted)] if wanted else [["cc"], ["gcc"], ["clang"]]:
        if command and shutil.which(command[0]):
            return command
    raise SolverUnavailable(
        f"no C compiler was found{f' (CC={wanted})' if wanted else ''}, and acados needs one for its solvers. "
        "On Debian or Ubuntu: sudo apt install build-essential"
    )
