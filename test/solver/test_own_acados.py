"""A user's own acados. FORMATION_MABO_TEST_ACADOS lists built source trees, separated like PATH."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from fleets import robots_at, saved, shipped
from standin_process import COMMAND
from support import episode_of

import formation_mabo
from formation_mabo.errors import SolverUnavailable
from formation_mabo.solver.install import Acados, find_acados

TREES = [Path(path) for path in os.environ.get("FORMATION_MABO_TEST_ACADOS", "").split(os.pathsep) if path]
NO_TREE = pytest.param(None, marks=pytest.mark.skip(reason="FORMATION_MABO_TEST_ACADOS names no built acados"))
each_tree = pytest.mark.parametrize("tree", TREES or [NO_TREE], ids=lambda tree: tree and tree.name)


def run_with(tree, folder, scenario="triangle", **variables):
    paths = [str(tree / "interfaces" / "acados_template"), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("ACADOS_", "TERA_"))}
    environment |= {"ACADOS_SOURCE_DIR": str(tree), "PYTHONPATH": os.pathsep.join(paths)}
    environment |= {"FORMATION_MABO_CACHE": str(folder / "cache"), **variables}
    command = [*COMMAND, "run", scenario, "--no-report", "--out", "out"]
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True, timeout=300)


@each_tree
def test_triangle_costs_the_same_and_a_relative_renderer_is_found(tree, tmp_path):
    done = run_with(tree, tmp_path, TERA_PATH=os.path.relpath(tree / "bin" / "t_renderer", tmp_path))
    assert done.returncode == 0, done.stderr
    result = formation_mabo.Result.read(tmp_path / "out")
    assert result.summary["versions"]["acados"].startswith("own")
    assert result.cost == pytest.approx(episode_of(shipped("triangle")).cost, rel=1e-5)


@each_tree
def test_one_process_builds_both_solvers_of_a_fleet_that_avoids(tree, tmp_path):
    crowded = robots_at([(0, 0.2, 0), (0, -0.2, 0)], [(0.1, 0.12), (0.1, -0.12)], steps=20)
    done = run_with(tree, tmp_path, saved(crowded, tmp_path))
    assert done.returncode == 0, done.stderr
    assert len(list((tmp_path / "cache").glob("*.so"))) == 2
    assert formation_mabo.Result.read(tmp_path / "out").cost == pytest.approx(episode_of(crowded).cost, rel=0.02)


@each_tree
def test_old_renderer_is_named_and_not_replaced(tree, tmp_path):
    if "is_tera_version_sufficient" not in (tree / "interfaces/acados_template/acados_template/utils.py").read_text():
        pytest.skip("this acados takes any renderer")
    old, script = tmp_path / "t_renderer", "#!/bin/sh\necho t_renderer 0.2.0\n"
    old.write_text(script)
    old.chmod(0o755)
    done = run_with(tree, tmp_path, TERA_PATH=str(old))
    assert done.returncode == 1 and "too old" in done.stderr and "or later" in done.stderr
    assert old.read_text() == script


def test_renderer_that_is_missing_or_not_executable_is_named(tmp_path, monkeypatch):
    monkeypatch.delenv("TERA_PATH", raising=False)
    acados = Acados(tmp_path, find_acados().template_module, "")
    with pytest.raises(SolverUnavailable, match=r"missing at .*bin/t_renderer.*tera_renderer/releases"):
        acados.template()
    acados.renderer.parent.mkdir()
    acados.renderer.touch()
    with pytest.raises(SolverUnavailable, match=r"chmod \+x"):
        acados.template()


def test_acados_before_0_5_is_refused_by_name(tmp_path):
    """The wheel is such an acados, when it is offered as the user's own."""
    wheel = Path(pytest.importorskip("acados").__file__).parent
    environment = os.environ | {"ACADOS_SOURCE_DIR": str(wheel / "install")}
    program = f"import sys; sys.path.append({str(wheel)!r}); from formation_mabo.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "run", "triangle", "--out", tmp_path / "out"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "older than 0.5" in done.stderr and "Traceback" not in done.stderr
