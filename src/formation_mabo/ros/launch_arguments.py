"""The launch files' arguments: each one's default and description, and their meaning as options."""

import re
from collections.abc import Mapping

from formation_mabo.campaign.options import DEFAULT_EPISODES, METHODS, SCHEMES, Options
from formation_mabo.errors import InputError

INHERIT = "inherit"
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
    "domain": ("", f"The ROS domain of a simulated run; an unused one if empty, the launch's own if {INHERIT}."),
    "physics": ("false", "Simulate the bases in MuJoCo, with a lidar."),
    "rviz": ("false", "Show the fleet in RViz."),
    "web": ("false", "Serve the live page: true, or its port."),
    "web_host": ("", "The address on which the page listens; only this computer's loopback if empty."),
    "shutdown": ("true", "false lets an including launch go on when the run ends."),
}
FLEET = SIMULATION | {
    "learn": ("false", "true tunes the controllers over several episodes."),
    "arm": ("false", "Move without waiting for /fleet/arm."),
    "agents": ("", "The robots whose nodes start here, or none; all if empty."),
    "rehearse": ("false", "Simulate the bases in real time."),
    "stay": ("false", "Take goal after goal, until the launch is stopped."),
    "use_sim_time": ("false", "Follow a simulator's /clock."),
}
ROBOT = {name: FLEET[name] for name in ("controller", "use_sim_time")}
_FLAG = re.compile(r"(?<![^\s`])--([a-z][a-z-]*):?")
_RENAMED_FLAGS = {"out": "output", "display": "rviz"}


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

    def port() -> int | None:
        text = given.get("web", "").strip()
        if text.isdecimal() and int(text) > 1:
            return int(text)
        return 0 if switch(given, "web") else None

    return Options(
        learn=switch(given, "learn"),
        engine=engine,
        out=given["output"] or None,
        seed=whole("seed"),
        parameters=given["parameters"] or None,
        controller=given["controller"] or None,
        report=switch(given, "report"),
        arm=switch(given, "arm"),
        domain=None if given["domain"] == INHERIT else whole("domain"),
        method=given["method"] or None,
        tune=given["tune"] or None,
        episodes=whole("episodes"),
        resume=switch(given, "resume"),
        rehearse=switch(given, "rehearse"),
        stay=switch(given, "stay"),
        agents=given.get("agents") or None,
        physics=switch(given, "physics"),
        display=switch(given, "rviz"),
        use_sim_time=switch(given, "use_sim_time"),
        web=port(),
        web_host=given.get("web_host") or None,
    )


def in_launch_words(message: str) -> str:
    """A message about the command line's flags, such as `--out`, as one about launch arguments: `output:=`."""

    def argument(flag: re.Match[str]) -> str:
        name = _RENAMED_FLAGS.get(flag[1], flag[1].replace("-", "_"))
        if name not in FLEET:
            return flag[0]
        is_switch = FLEET[name][0] == "false"
        return f"{name}:=true" if is_switch else f"{name}:="

    return _FLAG.sub(argument, message.replace("learn --resume", "--resume"))
