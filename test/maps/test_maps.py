"""Map files, from the image to the run folder, the physics and the pictures."""

import pickle
import shutil
from base64 import b64decode
from io import BytesIO

import numpy as np
import pytest
from fleets import saved, scenario, shipped
from floor_plans import U_SHAPE, burger_at, room, saved_map
from PIL import Image
from support import fleet_of

import formation_mabo
from formation_mabo.campaign.job import checked_fleet
from formation_mabo.errors import InputError
from formation_mabo.report.floor import floor_image
from formation_mabo.scenario.floor import free_space
from formation_mabo.scenario.loading import read_scenario
from formation_mabo.scenario.map_yaml import read_map
from formation_mabo.simulation.plant import make_plant

SHADES = np.array([[254, 0, 205], [255, 100, 210]], dtype=np.uint8)
BLOCKED = [[False, True, False], [False, True, True]]
"""The bottom row first."""
GREY = Image.fromarray(SHADES)
DEEP = SHADES.astype(np.uint16) * 257
IMAGES = {
    "binary.pgm": b"P5\n# CREATOR: a mapper 0.050 m/pix\n3 2\n255\n" + SHADES.tobytes(),
    "text.pgm": b"P2\r\n3 # wide\r\n2\r\n255\r\n254 0 205\r\n255 100 210",
    "percent.pgm": b"P2 3 2 100 99 0 80 100 39 83\n",
    "deep.pgm": b"P5 3 2 65535\n" + DEEP.astype(">u2").tobytes(),
    "deep.png": Image.fromarray(DEEP),
    "palette.png": GREY.convert("RGB").quantize(),
    "plan.bmp": GREY,
} | {f"{mode}.png": GREY.convert(mode) for mode in ("L", "LA", "RGB", "RGBA")}


@pytest.mark.parametrize("name", IMAGES)
def test_every_kind_of_image_gives_the_same_cells(tmp_path, name):
    assert read_map(saved_map(tmp_path, IMAGES[name], name)).blocked.tolist() == BLOCKED


@pytest.mark.parametrize(
    ("keys", "free", "blocked"),
    [
        ({"negate": 1}, [0, 49], [50, 255]),
        ({"negate": True, "a_mappers_own": 1}, [0, 49], [50, 255]),
        ({"free_thresh": 0.25}, [205, 192], [191, 0]),
        ({"free_thresh": 0.0}, [255], [254]),
        ({"free_thresh": 0.65, "occupied_thresh": 0.196}, [206], [205, 100]),
        ({"mode": "Scale", "free_thresh": 0.2, "occupied_thresh": 0.6}, [255, 179], [177, 0]),
        ({"mode": "raw", "negate": 1}, [0, 25], [26, 100, 101, 255]),
    ],
)
def test_keys_mean_what_they_do_to_map_server(tmp_path, keys, free, blocked):
    cells = read_map(saved_map(tmp_path, [free + blocked], **keys)).blocked
    assert cells.tolist() == [[False] * len(free) + [True] * len(blocked)]


@pytest.mark.parametrize("mode", ["trinary", "scale"])
def test_see_through_and_yellow_pixels_are_blocked(tmp_path, mode):
    pixels = [[(255, 255, 255, 255), (255, 255, 255, 254), (255, 255, 0, 255)]]
    assert read_map(saved_map(tmp_path, pixels, "plan.png", mode=mode)).blocked.tolist() == [[False, True, True]]


def test_origin_turns_the_map_about_its_lower_left_corner(tmp_path):
    path = saved_map(tmp_path, SHADES, str(tmp_path / "absolute.pgm"), resolution=1, origin=[10, 20, np.pi / 2])
    places = np.array([9.5 + 20.5j, 9.5 + 21.5j, 9.5 + 22.5j, 8.5 + 22.5j, 10.5 + 20.5j])
    assert read_map(path).blocks(places).tolist() == [False, True, False, True, True]


@pytest.mark.parametrize("yaw", ["-nan", "nan", ".NaN", "-nan(ind)"])
def test_yaw_that_map_saver_left_unset_is_zero(tmp_path, yaw):
    path = saved_map(tmp_path, SHADES, origin="ORIGIN")
    path.write_text(path.read_text().replace("ORIGIN", f"[-10.000000, 2.500000, {yaw}]"))
    assert read_map(path).origin == (-10, 2.5, 0)


@pytest.mark.parametrize("folder", ["/home/ada/maps/", "C:\\Users\\Ada L\\", "D:/maps/", "\\\\lab\\maps\\", "maps/"])
def test_image_from_another_computer_is_found_beside_the_file(tmp_path, caplog, folder):
    path = saved_map(tmp_path, SHADES)
    path.write_text(path.read_text().replace("plan.pgm", f"{folder}plan.pgm"))
    assert read_map(path).blocked.tolist() == BLOCKED
    assert "plan.pgm beside this file is used" in caplog.text
    (tmp_path / "plan.pgm").unlink()
    with pytest.raises(InputError, match="No such file"):
        read_map(path)


def test_image_that_is_where_the_file_says_wins_over_one_beside_it(tmp_path):
    saved_map(tmp_path / "other", SHADES)
    path = saved_map(tmp_path, room())
    path.write_text(path.read_text().replace("plan.pgm", "other/plan.pgm"))
    assert read_map(path).blocked.tolist() == BLOCKED


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (b"P5 5000 4000 255\n", {}, "5000 by 4000 cells are over the limit of 16,777,216"),
        (b"P5 10000 10000 255\n", {}, "limit of 16,777,216"),
        (b"P5 90000 90000 255\n", {}, "limit of 16,777,216"),
        (b"P5 30 20 255\nshort", {}, "damaged or cut short"),
        (b"P2 2 1 255 0 wall", {}, "damaged or cut short"),
        (b"", {}, "not a PGM, PNG"),
        ([[0, 205]], {}, "no free cell"),
        (room(), {"resolution": 5000}, "limit of 8,000,000"),
        (SHADES, {"resolution": 0}, "resolution: must be greater than 0"),
        (SHADES, {"origin": [0, 0]}, "origin: wrong length"),
        (SHADES, {"origin": [np.nan, 0, 0]}, r"origin\[0\]: must be a finite number"),
        (SHADES, {"free_thresh": 25}, "free_thresh: must be less than or equal to 1"),
        (SHADES, {"negate": None}, "negate: this key is required"),
        (SHADES, {"mode": "binary"}, "mode: must be 'trinary'"),
    ],
)
def test_broken_map_is_refused_at_its_key(tmp_path, image, keys, message):
    saved_map(tmp_path, image, **keys)
    with pytest.raises(InputError, match=rf"scenario.yaml:\d+: safety.map: .*plan.yaml:\d+: .*{message}"):
        read_scenario(saved(burger_at(map="plan.yaml"), tmp_path))


@pytest.mark.parametrize(
    ("start", "safety", "message"),
    [
        ((0.52, 0, 0), {"map": "plan.yaml"}, "start: overlaps a wall of `safety.map`, which is 0.080 m"),
        ((0.65, 0, 0), {"map": "plan.yaml"}, "start: is in an occupied or unknown cell"),
        ((5, 0, 0), {"map": "plan.yaml"}, "start: is beyond the edge"),
        ((0, 0, 0), {"map": "plan.pgm"}, "is an image; name the map's YAML"),
        ((0, 0, 0), {"map": "absent.yaml"}, "safety.map: .*No such file"),
        ((0.52, 0, 0), {"polygons": [U_SHAPE]}, r"start: overlaps `safety.polygons\[0\]`"),
        ((0, 0, 0), {"obstacles": [[0.2, 0, 0.1]]}, r"start: overlaps the obstacle at \(0.2, 0\)"),
        ((0, 0, 0), {"polygons": [U_SHAPE, [[1, 1], [2, 2], [3, 3]]]}, r"polygons\[1\]: its corners enclose nothing"),
        ((0, 0, 0), {"polygons": [[[1, 1], [1, 1], [1, 1]]]}, "enclose nothing"),
        ((0, 0, 0), {"polygons": [[[1, 1], [2, 2], [2, 1], [1, 2]]]}, "its edges cross"),
        ((0, 0, 0), {"polygons": [[[1, 1], [1e9, 1], [1, 2]]]}, "limit of 20000 m"),
    ],
)
def test_impossible_floor_is_refused_by_name(tmp_path, start, safety, message):
    saved_map(tmp_path, room())
    with pytest.raises(InputError, match=message):
        checked_fleet(read_scenario(saved(burger_at(start, **safety), tmp_path)))


def test_map_and_polygons_are_for_robots_on_a_floor(tmp_path):
    for safety in ({"map": str(saved_map(tmp_path, room()))}, {"polygons": [U_SHAPE]}):
        with pytest.raises(InputError, match="safety: this is for robots on a floor"):
            fleet_of(shipped("lti", safety=safety))


def test_scenario_keeps_the_map_that_it_was_read_with(tmp_path):
    saved_map(tmp_path / "maps", room())
    file = saved(burger_at(map="maps/plan.yaml"), tmp_path)
    first = read_scenario(file)
    assert free_space(first.mission).distances(np.array([0j])) == pytest.approx(0.6)
    saved_map(tmp_path / "maps", np.full((40, 60), 254))
    assert free_space(read_scenario(file).mission).distances(np.array([0j])) == pytest.approx(1.0)
    shutil.rmtree(tmp_path / "maps")
    sent = pickle.loads(pickle.dumps(first)).with_settings("learning", patience=3)
    assert free_space(sent.mission).distances(np.array([0j])) == pytest.approx(0.6)


def test_run_keeps_its_own_map_and_resumes_on_the_same_cells_only(tmp_path):
    def learn(folder, out, **options):
        file = saved(burger_at(map=f"{folder}/plan.yaml"), tmp_path)
        return formation_mabo.learn(file, out=tmp_path / out, report=False, identify=False, **options)

    origin = [-1.0000001, -1.1, 1e-05]
    original = read_map(saved_map(tmp_path / "maps", room(), origin=origin))
    learn("maps", "run", episodes=1)
    shutil.rmtree(tmp_path / "maps")
    (tmp_path / "run").rename(tmp_path / "moved")
    stored = read_scenario(tmp_path / "moved" / "scenario-as-run.yaml").mission.safety.occupancy
    assert (stored.blocked == original.blocked).all() and stored.origin == tuple(origin)
    saved_map(tmp_path / "changed", room()[::-1], origin=origin)
    with pytest.raises(InputError, match=r"safety\.map\.cells was 60 by 40"):
        learn("changed", "moved", episodes=2, resume=True)
    saved_map(tmp_path / "elsewhere", room(), "other.png", origin=origin)
    assert learn("elsewhere", "moved", episodes=2, resume=True).summary["episodes"] == 2


@pytest.mark.parametrize("kind", ["map", "polygons"])
def test_walls_are_solid_and_the_lidar_sees_them(tmp_path, kind):
    walls = {"map": str(saved_map(tmp_path, room(), origin=[-0.9, -1.1, 0.1])), "polygons": [U_SHAPE]}
    data = burger_at(**{kind: walls[kind]})
    fleet = fleet_of(data)
    plant, space = make_plant(fleet, scenario(data), True, 0.1), free_space(fleet.mission)
    ranges = plant.scans()[0].ranges
    lidar, beams = fleet.members["robot1"].base.lidar[0], np.exp(1j * np.radians(np.arange(360)))
    seen = np.isfinite(ranges)
    assert seen.sum() > 270 and np.abs(space.distances(lidar + ranges[seen] * beams[seen])).max() < 0.025
    assert (space.distances(lidar + 0.9 * ranges[seen] * beams[seen]) > 0).all()
    touched = []
    for _ in range(45):
        plant.step(np.array([[0.2, 0.0]]))
        touched.append(plant.contacts[0])
    gap = space.distances(np.array([complex(*plant.states[0, :2])]))
    assert not any(touched[:20]) and touched[-1] and gap == pytest.approx(0.105, abs=0.005)


def test_picture_is_grey_where_the_floor_is_blocked(tmp_path):
    path = saved_map(tmp_path, room(), origin=[-0.9, -1.1, 0.3])
    space = free_space(scenario(burger_at(map=str(path), polygons=[U_SHAPE], obstacles=[[1.2, 0.9, 0.2]])).mission)
    address = floor_image(space, ((-2, 3), (-1.5, 2.5)), 250)
    drawn = np.asarray(Image.open(BytesIO(b64decode(address.partition(",")[2]))))[::-1, :, 3] > 0
    rows, columns = np.indices(drawn.shape) + 0.5
    distances = space.distances(-2 - 1.5j + 0.02 * (columns + 1j * rows))
    assert drawn[distances < 0].all() and not drawn[distances > 0.04].any()
