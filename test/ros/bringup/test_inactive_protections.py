"""A stock TurtleBot4 publishes no hazards. Its guard and `check` say so."""

from fleets import robots_at
from robot_lab import lab
from standin_process import eventually
from support import started


def test_guard_warns_once_and_check_lists_what_is_off(tmp_path):
    data = robots_at([(0, 0, 0)], [(0, 0)], base="turtlebot4", reference={"velocity": [0.05, 0]}, steps=5000)
    with lab(tmp_path, data, "--arm") as fleet:
        eventually(lambda: "nothing publishes /robot1/hazard_detection" in fleet.printed())
        with started("check", tmp_path / "scenario.yaml", env=fleet.domain.environment()) as check:
            printed = check.communicate(timeout=60)[0]
        assert fleet.printed().count("does not stop for bumps") == 1
    off = "\n".join(line for line in printed.splitlines() if line.startswith("  off"))
    for words in ("/robot1/hazard_detection", "/robot1/scan", "no map", "no arena", "no absolute pose"):
        assert words in off, printed
