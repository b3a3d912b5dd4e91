"""Carries out a study's runs on a Dask cluster, after checking that its workers can run them."""

import asyncio
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from formation_mabo.errors import FormationError

_CONNECT_WAIT = 10
"""Seconds for the scheduler to answer."""
_WORKER_WAIT = 10
"""Seconds for which the cluster may be without a worker."""
_POLL_PERIOD = 1
"""Seconds between checks that a worker is left."""

T = TypeVar("T")
R = TypeVar("R")


def on_cluster(
    address: str, root: Path, work: Callable[[T, Path], R], items: Sequence[T]
) -> Iterator[tuple[int, R | str]]:
    """Each item's index and result as it ends, or why it has none. The work is done in the folder `root`."""
    if find_spec("distributed") is None:
        raise FormationError('--dask needs Dask: pip install ".[dask]"')
    from distributed import Client, wait

    try:
        client = Client(address, timeout=_CONNECT_WAIT)
    except (OSError, ValueError) as error:
        raise FormationError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        _require_a_worker(client, address)
        _check_workers(client, root)
        pending = {client.submit(work, item, root, pure=False): index for index, item in enumerate(items)}
        while pending:
            try:
                done = wait(list(pending), _POLL_PERIOD, "FIRST_COMPLETED").done
            except asyncio.TimeoutError:
                _require_a_worker(client, address)
                continue
            for future in done:
                yield pending.pop(future), _result(future)


def _require_a_worker(client: Any, address: str) -> None:
    # A cluster that scales with its load starts a worker only for a task.
    demand = client.submit(int, pure=False)
    try:
        client.wait_for_workers(1, _WORKER_WAIT)
    except asyncio.TimeoutError:
        remedy = f"start one with `dask worker {address}`"
        raise FormationError(f"the Dask scheduler at {address} has no workers; {remedy}") from None
    finally:
        demand.release()


def _check_workers(client: Any, root: Path) -> None:
    """Only functions of the standard library are sent, since a worker may lack this package."""

    def failing(check: Callable[..., object], *arguments: object) -> str:
        return ", ".join(worker for worker, passed in client.run(check, *arguments).items() if not passed)

    if workers := failing(lambda: find_spec("formation_mabo") is not None):
        raise FormationError(f"formation_mabo is not installed on the Dask worker at {workers}")
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=root, prefix=".shared-") as token:
        if workers := failing(os.path.exists, str(root / Path(token.name).name)):
            remedy = "give --out a folder that every worker has at the same path"
            raise FormationError(f"{root} is not shared with the Dask worker at {workers}; {remedy}")
    if workers := failing(os.access, str(root), os.W_OK):
        raise FormationError(f"the Dask worker at {workers} may not write to {root}")


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return "its Dask worker crashed"
    except Exception as error:
        return f"Dask could not run it ({error!r})"
