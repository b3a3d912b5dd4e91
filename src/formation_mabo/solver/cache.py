"""Keeps compiled solvers in the user's cache folder, by a hash of everything that went into them."""

import ctypes
import hashlib
import logging
import os
import platform
import tempfile
import threading
from functools import lru_cache
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from formation_mabo.errors import SolverUnavailable
from formation_mabo.files import write_atomically
from formation_mabo.solver import build as acados_build
from formation_mabo.solver.install import Acados, find_acados
from formation_mabo.solver.ocp import Ocp
from formation_mabo.symbolic import ca

_log = logging.getLogger(__name__)
# Code generation changes the working directory.
_one_thread = threading.Lock()
_loaded: dict[str, ctypes.CDLL] = {}


def cache_folder() -> Path:
    return Path(os.environ.get("FORMATION_MABO_CACHE") or user_cache_path("formation_mabo"))


@lru_cache(maxsize=16)
def solver_library(problem: Ocp) -> ctypes.CDLL:
    acados = find_acados()
    name = f"ocp_{_fingerprint(acados, problem)}"
    with _one_thread:
        if name not in _loaded:
            for library in acados.libraries:
                # Not globally: BLASFEO's BLAS symbols would replace those of other libraries, and crash PyTorch.
                ctypes.CDLL(str(library))
            try:
                _loaded[name] = _load(acados, problem, name)
            except OSError as error:
                raise SolverUnavailable(f"the solver could not be built or loaded: {error}") from None
    return _loaded[name]


def _load(acados: Acados, problem: Ocp, name: str) -> ctypes.CDLL:
    stored = cache_folder() / f"{name}.so"
    if _intact(stored):
        return ctypes.CDLL(str(stored))
    # acados passes paths through a shell, so the build never happens under a name that a user chose.
    plain = tempfile.gettempdir().replace("/", "").replace("_", "").replace("-", "").isalnum()
    with tempfile.TemporaryDirectory(prefix="formation_mabo_", dir=None if plain else "/tmp") as scratch:
        built = None
        try:
            stored.parent.mkdir(parents=True, exist_ok=True)
            with FileLock(stored.with_suffix(".lock")):
                if not _intact(stored):
                    built = acados_build.build(acados, problem, name, Path(scratch))
                    content = built.read_bytes()
                    write_atomically(stored, content + hashlib.sha256(content).digest())
            return ctypes.CDLL(str(stored))
        except OSError as error:
            _log.warning("The solver cache %s is not usable (%s); compiling for this run only.", stored.parent, error)
            return ctypes.CDLL(str(built or acados_build.build(acados, problem, name, Path(scratch))))


def _intact(stored: Path) -> bool:
    """A library ends with its own checksum, because loading a damaged one can crash the process."""
    try:
        content = stored.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-32]).digest() == content[-32:]


def _fingerprint(acados: Acados, problem: Ocp) -> str:
    outputs = [problem.dynamics, problem.excess]
    for cost in (problem.running, problem.terminal):
        outputs += [cost.value, cost.hessian]
    library = (acados.root / "lib" / "libacados.so").stat()
    digest = hashlib.sha256(ca.Function("problem", [problem.x, problem.u, problem.p], outputs).serialize().encode())
    digest.update(
        repr((problem.horizon, problem.least_excess, acados.version, library.st_size, platform.machine())).encode()
    )
    digest.update(problem.input_rows.tobytes() + problem.input_row_limits.tobytes())
    digest.update(acados_build.BRIDGE.read_bytes() + Path(acados_build.__file__).read_bytes())
    return digest.hexdigest()[:20]
