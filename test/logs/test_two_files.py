"""Poses and commands in a file each, of which only one names the robots."""

import pytest

from formation_mabo.errors import InputError
from formation_mabo.logs.table import read_table

COLUMNS = {"poses": "time,x,y,yaw", "commands": "time,v,omega"}


def files(folder, named, robots):
    for kind, header in COLUMNS.items():
        rows = [f"{time}" + ",0.5" * header.count(",") for time in range(3)]
        if kind == named:
            header, rows = f"{header},agent", [f"{row},{robot}" for robot in robots for row in rows]
        (folder / f"{kind}.csv").write_text("\n".join([header, *rows]))
    return [folder / f"{kind}.csv" for kind in COLUMNS]


@pytest.mark.parametrize("named", COLUMNS)
def test_one_robot_keeps_its_name_and_its_commands(named, tmp_path):
    track = read_table(*files(tmp_path, named, ["tb1"]))["tb1"]
    assert track.commands.tolist() == [[time, 0.5, 0.5] for time in range(3)]


@pytest.mark.parametrize(("named", "other"), [("poses", "commands"), ("commands", "poses")])
def test_several_robots_need_names_in_both(named, other, tmp_path):
    with pytest.raises(InputError, match=f"{other}.csv: it needs an agent column"):
        read_table(*files(tmp_path, named, ["tb1", "tb2"]))
