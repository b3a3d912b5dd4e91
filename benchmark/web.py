"""The live page in Chromium: the time from Stop to zero commands, the rate of updates, and an hour's memory.

`python benchmark/web.py [stop] [crowd]`. The first runs real processes on DDS. The second uses a generated feed.
"""

import gc
import os
import sys
import tempfile
import time
from math import cos, pi, sin
from pathlib import Path
from threading import Event, Thread
from unittest.mock import patch

import numpy as np
from browser import await_text, chromium, chromium_path, opened, serving_command
from fleets import burger_grid, burgers_in_line, saved, scenario
from served_fleet import served
from standin_process import eventually, standins

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.maps.occupancy import OccupancyMap
from formation_mabo.ros.bringup.isolation import PrivateDomain
from formation_mabo.runtime.description import Description, MapImage
from formation_mabo.runtime.requests import FleetStatus, RobotStatus
from formation_mabo.web.live import Live, Seen
from formation_mabo.web.messages import PERIOD, RobotScene, Scene

PRESSES = 10
ROBOTS, CELLS = 16, 2000
LAP = 450
"""Updates in which the generated fleet drives once around its circle."""
HOUR = round(3600 / PERIOD)
SAMPLES = 4

COUNT_DRAWINGS = """async seconds => {
  const { store } = await import("./store.js");
  const pen = document.getElementById("fleet").getContext("2d"), clear = pen.clearRect, drawn = new Set();
  pen.clearRect = (...box) => { drawn.add(store.scene); clear.apply(pen, box); };
  await new Promise(done => setTimeout(done, 1000 * seconds));
  delete pen.clearRect;
  return drawn.size / seconds;
}"""
REPLAY = """async count => {
  const { onUpdate } = await import("./main.js");
  for (let index = 0; index < count; index++) {
    onUpdate(JSON.parse(lap[index % lap.length]), performance.now());
    if (index % 100 === 0) await new Promise(requestAnimationFrame);
  }
}"""


def stop_times(browser, folder):
    """From just before the driver presses the mouse, until the last base has got its first zero for good."""
    data, domain = burgers_in_line(), PrivateDomain()
    flags = ["--engine", "robots", "--stay", "--web", "--no-report", "--out", folder / "out"]
    with (
        patch.dict(os.environ, domain.environment(), clear=True),
        standins(data, folder / "bases", domain.environment()) as bases,
        serving_command(folder, "run", saved(data, folder), *flags) as (_, link),
        opened(browser, link) as page,
    ):

        def all_drive():
            return all(len(bases.moving(name, time.monotonic() - 0.15)) for name in data["agents"])

        def zero_at(name):
            last_moved = bases.moving(name)[-1]
            return bases.commands(name, last_moved)[1, 0]

        for _ in range(PRESSES):
            page.click("#arm")
            page.hover("#stop")
            eventually(all_drive)
            time.sleep(1)
            eventually(all_drive)
            pressed_at = time.monotonic()
            page.mouse.down()
            page.mouse.up()
            await_text(page, "#state", "emergency stop")
            time.sleep(1)
            yield max(map(zero_at, data["agents"])) - pressed_at
            page.click("#release")
    domain.release()


class Crowd:
    """Sixteen robots drive in a circle among five people and 2,000 spots of obstacles, on a cluttered map."""

    def __init__(self):
        self._random = random = np.random.default_rng(0)
        data = burger_grid(ROBOTS)
        self._slots = {name: agent["slot"] for name, agent in data["agents"].items()}
        blocked = np.kron(random.random((CELLS // 8, CELLS // 8)) < 0.05, np.ones((8, 8), dtype=bool))
        image = MapImage.of(OccupancyMap(blocked, 0.05, (-50.0, -50.0, 0.0)))
        description = Description.of(Job(scenario(data), Options(engine="robots", rehearse=True)))
        self.live = Live()
        self.live.begin(description.model_copy(update={"map": image}))
        self._lap = [self._moment(2 * pi * step / LAP) for step in range(LAP)]
        self._step = 0

    def _moment(self, angle):
        def way(slot, count, spacing):
            angles = angle + spacing * np.arange(count)
            return (np.c_[3 * np.sin(angles), -3 * np.cos(angles)] + slot).round(3).tolist()

        robots, statuses = [], {}
        for name, slot in self._slots.items():
            plan = way(slot, 16, 0.01)
            pose = (*plan[0], angle)
            robots.append(RobotScene(pose=pose, slot=slot, target=plan[1], plan=plan, path=way(slot, 90, 0.03)))
            statuses[name] = RobotStatus(state="driving", pose=pose, battery=0.8, age=0.05, solve_time=angle / 5000)
        people = [(4 * cos(i - angle), 4 * sin(i - angle), sin(i - angle), -cos(i - angle), 0.25) for i in range(5)]
        switches = {"armed": True, "stopped": False, "learning": False, "rehearsal": True}
        return Scene(robots=robots, people=people), FleetStatus(state="running", robots=statuses, goals=[], **switches)

    def advance(self):
        scene, status = self._lap[self._step % LAP]
        self.live.show(scene)
        self.live.hear(status)
        if self._step % round(1 / PERIOD) == 0:
            self.live.set(obstacles=list(map(tuple, self._random.uniform(-9, 9, (2000, 2)).round(2).tolist())))
        if self._step % round(5 / PERIOD) == 0:
            self.live.note("info", f"Update {self._step} is made.")
        self._step += 1

    def updates(self, count, seen):
        for _ in range(count):
            self.advance()
            yield self.live.update_for(seen)

    def run_until(self, over):
        due = time.monotonic()
        while not over.wait(due - time.monotonic()):
            self.advance()
            due += PERIOD


def resident_megabytes(process="self"):
    return int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def page_memory(browser, page):
    tools = page.context.new_cdp_session(page)
    tools.send("HeapProfiler.collectGarbage")
    heap, nodes = tools.send("Runtime.getHeapUsage")["usedSize"], tools.send("Memory.getDOMCounters")["nodes"]
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    resident = max(resident_megabytes(each["id"]) for each in processes if each["type"] == "renderer")
    return f"heap {heap / 1e6:.1f} MB, {nodes} nodes, process {resident:.0f} MB"


def crowd_figures(browser):
    crowd, over, seen = Crowd(), Event(), Seen()
    feed = Thread(target=crowd.run_until, args=[over], daemon=True)
    feed.start()
    with served(crowd.live) as access, opened(browser, access.link) as page:
        await_text(page, "#state", "running")
        time.sleep(LAP * PERIOD / 2)
        rate = page.evaluate(COUNT_DRAWINGS, 10)
        print(f"{ROBOTS} robots on {CELLS} by {CELLS} cells: {rate:.1f} updates drawn in a second; {load()}")
        over.set()
        feed.join()
        crowd.live.update_for(seen)
        page.evaluate("texts => { window.lap = texts; }", list(crowd.updates(LAP, seen)))
        for sample in range(1, SAMPLES + 1):
            page.evaluate(REPLAY, HOUR // SAMPLES)
            print(f"page after {60 * sample // SAMPLES} minutes' updates: {page_memory(browser, page)}", flush=True)
    for sample in range(1, SAMPLES + 1):
        size = sum(map(len, crowd.updates(HOUR // SAMPLES, seen))) / (3600 / SAMPLES)
        gc.collect()
        print(f"server after {60 * sample // SAMPLES} minutes: {resident_megabytes():.0f} MB; {size / 1e3:.0f} kB/s")


def load():
    return f"load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"


def main(parts):
    if not chromium_path():
        print("SKIPPED: the live page's benchmark needs Chromium and Playwright.")
        return
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        if "stop" in parts:
            times = 1000 * np.array(list(stop_times(browser, Path(folder))))
            print(f"Stop to zero commands: median {np.median(times):.0f} ms, at most {times.max():.0f} ms; {load()}")
        if "crowd" in parts:
            crowd_figures(browser)


if __name__ == "__main__":
    main(sys.argv[1:] or ["stop", "crowd"])
