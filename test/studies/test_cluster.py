"""A Dask cluster that cannot do a study says why."""

import os
import time
from pathlib import Path

import pytest

from formation_mabo.errors import FormationError
from formation_mabo.studies import cluster


@pytest.fixture
def dask(monkeypatch):
    monkeypatch.setattr(cluster, "_WORKER_WAIT", 0.3)
    return pytest.importorskip("distributed")


def local(dask, workers, **options):
    return dask.LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, **options
    )


def test_no_workers(dask, cli, tmp_path):
    with local(dask, 0) as empty:
        status, printed = cli("sweep", "lti", "--dask", empty.scheduler_address, "--out", tmp_path / "out")
    assert status == 1 and "has no workers" in printed and not (tmp_path / "out").exists()


def test_one_thread_does_the_work_but_only_in_a_shared_folder_and_its_loss_is_told(dask, tmp_path, monkeypatch):
    (tmp_path / "elsewhere" / "out").mkdir(parents=True)
    with local(dask, 1) as one, dask.Client(one) as client:
        address, (worker,) = one.scheduler_address, client.run(os.getpid).values()
        done = cluster.on_cluster(address, tmp_path, lambda item, _: (1 / item, os.getpid()), [2, 0, 4])
        assert dict(done) == {
            0: (0.5, worker),
            1: "Dask could not run it (ZeroDivisionError('division by zero'))",
            2: (0.25, worker),
        }

        # One path that leads each process to a folder of its own, as on two computers.
        monkeypatch.chdir(tmp_path)
        client.run(os.chdir, tmp_path / "elsewhere")
        with pytest.raises(FormationError, match="is not shared with the Dask worker at tcp"):
            list(cluster.on_cluster(address, Path("/proc/self/cwd/out"), max, [1]))
        assert not list((tmp_path / "out").iterdir())

        slow = cluster.on_cluster(address, tmp_path, lambda seconds, _: time.sleep(seconds), [0, 2, 2, 2])
        next(slow)
        one.scale(0)
        with pytest.raises(FormationError, match="has no workers"):
            list(slow)
