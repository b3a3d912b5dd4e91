"""Runs the shipped scenario `office`, and draws docs/office.gif with the report's own parts."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from formation_mabo.campaign.episode import Episode, Recorder
from formation_mabo.campaign.job import Job
from formation_mabo.campaign.local import LocalEngine
from formation_mabo.campaign.options import Options
from formation_mabo.plants.fleet import Fleet
from formation_mabo.plants.score import Score
from formation_mabo.report import figures
from formation_mabo.report.floor import draw_floor, view_of
from formation_mabo.report.style import GREY, colours
from formation_mabo.scenario.floor import described_space
from formation_mabo.scenario.loading import read_scenario
from formation_mabo.simulation.plant import make_plant

SPEED_UP = 8
FRAME, LAST_FRAME = 100, 1500
"""Milliseconds."""
WIDTH = 7.2
"""Inches, of 100 pixels."""
COLOURS = 64


def frames(fleet: Fleet, episode: Episode) -> list[Image.Image]:
    space = described_space(fleet.mission.safety)
    view = view_of(space, figures.visited(fleet, {"": episode}))
    across, up = np.ptp(view, axis=1)
    figure = Figure(figsize=(WIDTH, WIDTH * up / across), dpi=100)
    canvas = FigureCanvasAgg(figure)
    panel = figure.add_axes((0, 0, 1, 1))
    actual, target = figures.positions(fleet, episode)
    arrival = np.flatnonzero(np.abs(actual - actual[-1]).max(axis=(1, 2)) > 0.02)[-1]
    stride = round(SPEED_UP * FRAME / 1000 / fleet.mission.dt)
    images = []
    for step in [*range(0, arrival, stride), arrival]:
        panel.clear()
        panel.set(xlim=view[0], ylim=view[1])
        panel.set_axis_off()
        draw_floor(panel, space)
        figures.draw_shape(panel, fleet, actual[step], color=GREY, linewidth=2)
        for i, (member, colour) in enumerate(zip(fleet.members.values(), colours(len(fleet.names)), strict=True)):
            (x, y), radius, yaw = actual[step, i], member.base.radius, episode.states[step, i, 2]
            # From the goal backwards, so that the dots stand still.
            panel.plot(*target[step:, i][::-1].T, ":", color=colour, linewidth=1.2)
            panel.plot(*actual[: step + 1, i].T, color=colour, linewidth=1.2)
            panel.add_artist(Circle(target[-1, i], radius, color=colour, fill=False))
            panel.add_artist(Circle((x, y), radius, color=colour, zorder=3))
            panel.plot([x, x + radius * np.cos(yaw)], [y, y + radius * np.sin(yaw)], color="white", zorder=4)
        panel.text(0.99, 0.01, f"{step * fleet.mission.dt:.0f} s", transform=panel.transAxes, ha="right", va="bottom")
        canvas.draw()
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    return images


def main() -> None:
    job = Job(read_scenario("office"), Options())
    engine = LocalEngine(job.fleet, make_plant(job.fleet, job.scenario, False), job.seed)
    images = frames(job.fleet, engine.run(0, job.start, Recorder(job.fleet, Score(job.fleet))))
    # With one palette, each frame holds only what has changed.
    palette = images[len(images) // 2].quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    durations = [FRAME] * len(rest) + [LAST_FRAME]
    first.save(Path(__file__).with_name("office.gif"), save_all=True, append_images=rest, duration=durations, loop=0)


if __name__ == "__main__":
    main()
