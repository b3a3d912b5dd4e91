"""The report in a real browser, and its colours."""

import os
import re
import shutil
import subprocess
from itertools import combinations

import numpy as np
import pytest
from fleets import saved, shipped
from matplotlib.colors import to_rgb

import formation_mabo
from formation_mabo.report.style import colours

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
PROBE = """<script>onload = () => {
  const slider = document.getElementById("frame"), film = document.getElementById("film"), first = film.toDataURL();
  slider.value = slider.max;
  slider.dispatchEvent(new Event("input"));
  document.title = [[...document.images].filter(image => image.naturalWidth > 500).length, first != film.toDataURL(),
    document.getElementById("clock").value, performance.getEntriesByType("resource").length,
    document.documentElement.scrollWidth <= innerWidth].join("|");
};</script>"""


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_report_alone_in_a_folder_shows_its_figures_and_moves(tmp_path):
    result = formation_mabo.run(saved(shipped("triangle", steps=6), tmp_path), out=tmp_path / "out")
    page = tmp_path / "alone.html"
    page.write_text((result.folder / "report.html").read_text().replace("</body>", PROBE + "</body>"))
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", *["--no-sandbox"] * (os.geteuid() == 0)]
    environment = {key: value for key, value in os.environ.items() if key != "LD_LIBRARY_PATH"}
    done = subprocess.run(
        [BROWSER, *flags, page.as_uri()], env=environment, capture_output=True, text=True, timeout=120
    )
    assert re.search("<title>(.*)</title>", done.stdout)[1] == "3|true|1.0 s|0|true"


# What is left of linear RGB without the long or the medium cones.
@pytest.mark.parametrize(
    "sight",
    [
        [[0.1124, 0.8876, 0], [0.1124, 0.8876, 0], [0.004, -0.004, 1]],
        [[0.2928, 0.7072, 0], [0.2928, 0.7072, 0], [-0.0223, 0.0223, 1]],
    ],
    ids=["protanopia", "deuteranopia"],
)
def test_colours_stay_apart_for_colour_blind_readers(sight):
    def closest(palette):
        seen = [(np.array(sight) @ np.array(to_rgb(colour)) ** 2.2).clip(0, 1) ** (1 / 2.2) for colour in palette]
        return min(np.linalg.norm(a - b) for a, b in combinations(seen, 2))

    assert closest(colours(7)) > max(0.1, closest([f"C{index}" for index in range(7)]))
