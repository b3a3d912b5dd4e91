"""Resuming a run changes its recommendation only on new evidence."""

import json
import shutil

import pytest
from support import ROOT

import formation_mabo


def stored_run(tmp_path, name):
    """A copy's folder, its summary, and a function that resumes it."""
    fixture = ROOT / "test" / "fixtures" / name
    run = shutil.copytree(fixture / "run", tmp_path / "run")

    def resume(**options):
        return formation_mabo.learn(fixture / "scenario.yaml", resume=True, out=run, report=False, **options).summary

    return run, json.loads((run / "summary.json").read_text()), resume


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_without_a_new_episode_the_recommendation_and_its_file_stay(tmp_path, name):
    run, before, resume = stored_run(tmp_path, name)
    best = (run / "best.yaml").read_bytes()
    after = resume()
    assert (after["best_episode"], after["cost"]) == (before["best_episode"], before["cost"])
    assert (run / "best.yaml").read_bytes() == best and (run / "best" / "robot1.yaml").exists()


@pytest.mark.parametrize("summary", ["{", "[]", '{"best_episode": 0, "episodes": 1}'])
def test_a_damaged_or_outdated_summary_does_not_choose(tmp_path, summary):
    run, _, resume = stored_run(tmp_path, "format1")
    (run / "summary.json").write_text(summary)
    after = resume()
    assert after["cost"] < after["untuned_cost"] / 2
