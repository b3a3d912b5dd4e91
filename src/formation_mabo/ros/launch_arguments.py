"""The launch files' arguments: each one's default and description, and their meaning as options."""

from collections.abc import Mapping

from formation_mabo.campaign.options import DEFAULT_EPISODES, METHODS, SCHEMES, Options
from formation_mabo.errors import InputError

SIMULATION = {
    "learn": ("true", "false runs one episode."),
    "episodes": ("", f"Episodes in all; {DEFAULT_EPISODES} if empty."),
    "method": ("", f"One of {', '.join(METHODS)}; mabo if empty."),
    "tune": ("", "Some of cost,model,constraints; all if empty."),
    "seed": ("", "0 if empty."),
    "output": ("", "The run folder; a new one in runs/ if empty."),
    "parameters": ("", "Stored parameters to start from, such as a run's best.yaml."),
    "controller": ("", f"One of {', '.join(SCHEMES)}; the scenario's if empty."),
    "resume": ("false", "Go on with the run in `output`."),
    "report": ("true", "Write report.html."),
    "domain": ("", "The ROS domain of a simulated run; an unused one if empty."),
    "rviz": ("false", "Show the fleet in RViz."),
}
FLEET = SIMULATION | {
    "learn": ("false", "true tunes the controllers over several episodes."),
    "arm": ("false", "Move without waiting for /fleet/arm."),
    "agents": ("", "The robots whose nodes start here, or none; all if empty."),
    "rehearse": ("false", "Simulate the bases in real time."),
}
ROBOT = {"controller": SIMULATION["controller"]}


def switch(given: Mapping[str, str], name: str) -> bool:
    text = given.get(name, "false").strip().lower()
    if text not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={given[name]} must be true or false")
    return text in ("true", "1")


def options_from(given: Mapping[str, str], engine: str) -> Options:
    def whole(name: str) -> int | None:
        try:
            return int(given[name]) if given.get(name) else None
        except ValueError:
            raise InputError(f"{name}:={given[name]} must be a whole number") from None

    return Options(
        learn=switch(given, "learn"),
        engine=engine,
        out=given["output"] or None,
        seed=whole("seed"),
        parameters=given["parameters"] or None,
        controller=given["controller"] or None,
        report=switch(given, "report"),
        arm=switch(given, "arm"),
        domain=whole("domain"),
        method=given["method"] or None,
        tune=given["tune"] or None,
        episodes=whole("episodes"),
        resume=switch(given, "resume"),
        rehearse=switch(given, "rehearse"),
        agents=given.get("agents") or None,
        display=switch(given, "rviz"),
    )
