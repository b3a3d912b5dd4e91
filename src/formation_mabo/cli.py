"""The command line. It imports the rest only once it knows what is wanted."""

import argparse
import logging
import math
import os
import shlex
import signal
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from formation_mabo.campaign.options import DEFAULT_EPISODES, ENGINES, METHODS, SCHEMES, Options
from formation_mabo.errors import FormationError, InputError, describe

if TYPE_CHECKING:
    from formation_mabo.plants.fleet import Fleet
    from formation_mabo.runtime.client.fleet import FleetClient

_SCENARIO = "a scenario file, or a shipped one such as triangle, office or lti"
_WEB_HOST = "let the page listen on the network: an address of this computer, or 0.0.0.0"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="formation-mabo", description="Drive robots in formation with distributed NMPC, and tune it."
    )
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, text: str, action: object) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(action=action)
        return sub

    run = command("run", "run one episode", _start)
    learn = command("learn", "tune the controllers over several episodes", _start)
    learn.set_defaults(learn=True)
    for sub in (run, learn):
        sub.add_argument("scenario", help=_SCENARIO)
        sub.add_argument("--parameters", metavar="FILE", help="start from these, such as a run's best.yaml")
        sub.add_argument("--controller", metavar="C", help=f"{', '.join(SCHEMES)}; replaces the scenario's")
        sub.add_argument("--engine", metavar="E", default="local", help=f"{', '.join(ENGINES)} (default: local)")
        sub.add_argument("--arm", action="store_true", help="robots: start moving without waiting for the service")
        sub.add_argument("--rehearse", action="store_true", help="robots: simulate the bases, in real time")
        sub.add_argument("--agents", metavar="A,B", help="robots: start only these robots' nodes here, or `none`")
        sub.add_argument("--physics", action="store_true", help="simulate the bases in MuJoCo, with a lidar")
        sub.add_argument("--use-sim-time", action="store_true", help="robots: follow a simulator's /clock")
        sub.add_argument("--display", action="store_true", help="ros, robots: publish markers for RViz")
        sub.add_argument("--web", type=int, nargs="?", const=0, metavar="PORT", help="serve the live page")
        sub.add_argument("--web-host", metavar="ADDRESS", help=_WEB_HOST)
        sub.add_argument("--domain", type=int, metavar="N", help="ros, --rehearse: the domain (default: a free one)")
        sub.add_argument("--seed", type=int, metavar="N", help="default: 0")
        sub.add_argument("--out", metavar="DIR", help="default: a new folder in runs/")
        sub.add_argument("--no-report", dest="report", action="store_false", help="skip report.html")
    run.add_argument("--stay", action="store_true", help="robots: take goal after goal, until Ctrl-C")
    learn.add_argument("--method", metavar="M", help=f"{', '.join(METHODS)} (default: mabo)")
    learn.add_argument("--tune", metavar="GROUPS", help="some of cost,model,constraints (default: all)")
    learn.add_argument("--episodes", type=int, metavar="N", help=f"in all (default: {DEFAULT_EPISODES})")
    learn.add_argument("--resume", action="store_true", help="go on with, or extend, the run in --out")
    learn.add_argument("--no-identify", dest="identify", action="store_false", default=None, help="fit no models")
    learn.add_argument("--patience", type=int, metavar="N", help="stop after N episodes without a gain")

    validate = command("validate", "check a scenario, and start nothing", _validate)
    validate.add_argument("scenario", help=_SCENARIO)
    validate.add_argument("--parameters", metavar="FILE", help="check this parameter file against it too")
    new = command("new", "write a commented scenario to start from", _new)
    new.add_argument("shape", type=str.lower, choices=("line", "ring", "wedge", "grid"))
    new.add_argument("robots", type=int, help="how many")
    new.add_argument("--base", type=str.lower, default="turtlebot3_burger", help="default: turtlebot3_burger")
    new.add_argument("--out", metavar="FILE", help="default: standard output")
    check = command("check", "listen to the robots, and say what would keep them from running", _check)
    check.add_argument("scenario", help=_SCENARIO)
    check.add_argument("--wait", type=float, default=10, metavar="SECONDS", help="for robots to appear (default: 10)")
    check.add_argument("--use-sim-time", action="store_true", help="follow a simulator's /clock")
    check.add_argument("--namespace", default="/", metavar="NS", help="that a launch file pushes the fleet into")
    goto = command("goto", "drive a running fleet to a pose, and wait until it has arrived", _goto)
    goto.add_argument("x", type=float, help="m")
    goto.add_argument("y", type=float, help="m")
    goto.add_argument("yaw", type=float, nargs="?", default=0.0, help="rad (default: 0)")
    goto.add_argument("--arm", action="store_true", help="arm the fleet once it has accepted the goal")
    goto.add_argument("--timeout", type=float, metavar="SECONDS", help="cancel the goal after so long")
    status = command("status", "show a running fleet's state, its goal and each robot", _status)
    status.add_argument("--json", action="store_true", help="for programs")
    watch = command("watch", "serve the live page of a running fleet, until Ctrl-C", _watch)
    watch.add_argument("--web", type=int, nargs="?", const=0, default=0, metavar="PORT", help="default: a free port")
    watch.add_argument("--web-host", metavar="ADDRESS", help=_WEB_HOST)
    for sub in (goto, status, watch):
        sub.add_argument("--rehearse", action="store_true", default=None, help="your rehearsal, and never real robots")
        sub.add_argument("--real", action="store_true", help="the fleet on ROS_DOMAIN_ID, even while a rehearsal runs")
        sub.add_argument("--namespace", default="/", metavar="NS", help="that a launch file pushes the fleet into")
        sub.add_argument("--wait", type=float, default=20, metavar="SECONDS", help="for the fleet (default: 20)")
    identify = command("identify", "fit a robot's model to a rosbag or a CSV log", _identify)
    identify.add_argument("log", nargs="+", help="a rosbag, or time,x,y,yaw,v,omega in one CSV file or two")
    identify.add_argument("--columns", metavar="ROLE=NAME,...", help="a CSV file's own names, such as yaw=heading")
    identify.add_argument("--topics", metavar="ROLE=TOPIC,...", help="a rosbag's topics for odom and cmd_vel")
    identify.add_argument("--scenario", help="gives the robots' names, topics, period and present models")
    identify.add_argument("--agent", metavar="NAME", help="fit only this robot")
    identify.add_argument("--out", metavar="FILE", help="write the fit as a parameter file")

    sweep = command("sweep", "learn with several scenarios, methods and seeds, and compare them", _sweep)
    sweep.add_argument("scenarios", nargs="+", metavar="scenario", help=_SCENARIO)
    sweep.add_argument("--methods", default="mabo", metavar="M,M", help="default: mabo")
    sweep.add_argument("--seeds", default="0-2", metavar="LIST", help="such as 1,4,7 or 0-4 (default: 0-2)")
    sweep.add_argument("--tune", metavar="GROUPS", help="as for learn")
    sweep.add_argument("--episodes", type=int, metavar="N", help="as for learn")
    reproduce = command("reproduce", "draw the paper's nine result figures from real runs", _reproduce)
    reproduce.add_argument("--short", action="store_true", help="8 episodes a run instead of 60 and 360")
    reproduce.add_argument("--method", default="paper", metavar="M", help="the coordinated learner (default: paper)")
    reproduce.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    for sub, folder in ((sweep, "runs/sweep"), (reproduce, "runs/reproduce")):
        sub.add_argument("--out", default=folder, metavar="DIR", help=f"its runs are resumed (default: {folder})")
        sub.add_argument("--resume", action="store_true", help="the default; accepted as for learn")
        sub.add_argument("--jobs", type=int, default=-1, metavar="N", help="runs at once (default: all cores)")
        sub.add_argument("--dask", metavar="ADDRESS", help="use this Dask scheduler; DIR must be shared")
    return parser


def _start(arguments: argparse.Namespace) -> None:
    from formation_mabo.api import start
    from formation_mabo.campaign.job import Job
    from formation_mabo.campaign.result import closing_summary
    from formation_mabo.scenario.loading import read_scenario

    given = {field.name: getattr(arguments, field.name) for field in fields(Options) if field.name in arguments}
    job = Job(read_scenario(arguments.scenario), Options(**given))
    _warn_of_goals(job.fleet, job.options.stay)
    try:
        with ExitStack() as stack:
            page = None
            if job.options.web is not None:
                from formation_mabo.web.process import live_page

                # A script must get its prompt back, and so must someone who has ended the run with Ctrl-C.
                page = stack.enter_context(live_page(job, lingers=os.isatty(0) and not job.options.stay))
            with closing_summary(job.folder.path), suppress(*([KeyboardInterrupt] if job.options.stay else [])):
                start(job, progress=True, page=page)
    except (KeyboardInterrupt, FormationError, OSError):
        if job.options.learn and (job.folder.path / "episodes").is_dir():
            print(f"Finished episodes are kept. Go on with: --resume --out {job.folder.path}", file=sys.stderr)
        raise


def _warn_of_goals(fleet: "Fleet", endless: bool = False) -> None:
    from formation_mabo.campaign.outcome import steps_needed
    from formation_mabo.navigation.requests import unreachable

    for warning in unreachable(fleet.mission) if fleet.navigates else ():
        print(f"warning: {warning}. The fleet will go as near as it can.", file=sys.stderr)
    needed, steps = steps_needed(fleet), fleet.mission.steps
    if needed > steps and not endless:
        print(f"warning: the waypoints take {needed} steps at `reference.speed`; `steps` is {steps}.", file=sys.stderr)


def _validate(arguments: argparse.Namespace) -> None:
    from formation_mabo.campaign.job import Job
    from formation_mabo.scenario.loading import read_scenario

    scenario = read_scenario(arguments.scenario)
    # Hidden obstacles are meant for --physics, so they are checked with it.
    physics = not scenario.hidden.empty
    job = Job(scenario, Options(parameters=arguments.parameters, physics=physics))
    _warn_of_goals(job.fleet)
    mission = job.fleet.mission
    print(
        f"Valid: {len(mission.agents)} agents of the plant {mission.plant}, {mission.steps} steps of {mission.dt:g} s."
    )


def _new(arguments: argparse.Namespace) -> None:
    from formation_mabo.files import write_atomically
    from formation_mabo.scenario.template import new_scenario

    text = new_scenario(arguments.shape, arguments.robots, arguments.base)
    if not arguments.out:
        print(text, end="")
    elif Path(arguments.out).exists():
        raise InputError(f"{arguments.out} exists; choose another --out")
    else:
        write_atomically(Path(arguments.out), text)
        print(f"Written. Try: formation-mabo learn {shlex.quote(arguments.out)}")


def _check(arguments: argparse.Namespace) -> None:
    from formation_mabo.campaign.job import checked_fleet, require_wheeled
    from formation_mabo.ros.bringup.middleware import require_ros
    from formation_mabo.scenario.loading import read_scenario

    fleet = checked_fleet(read_scenario(arguments.scenario))
    require_wheeled(fleet)
    require_ros()
    from formation_mabo.ros.bringup.check import check

    check(fleet, arguments.wait, arguments.use_sim_time, arguments.namespace)


def _rehearsal(arguments: argparse.Namespace) -> bool | None:
    if arguments.rehearse and arguments.real:
        raise InputError("choose either --rehearse or --real")
    return False if arguments.real else arguments.rehearse


def _connect(arguments: argparse.Namespace) -> "FleetClient":
    from formation_mabo.ros.connection import connect

    return connect(arguments.namespace, arguments.wait, rehearsal=_rehearsal(arguments))


def _watch(arguments: argparse.Namespace) -> None:
    from formation_mabo.ros.watching import watch

    watch(arguments.web, arguments.web_host, arguments.namespace, arguments.wait, _rehearsal(arguments))


def _goto(arguments: argparse.Namespace) -> None:
    if not all(map(math.isfinite, (arguments.x, arguments.y, arguments.yaw))):
        raise InputError("x, y and yaw must be finite")
    if arguments.timeout is not None and not arguments.timeout > 0:
        raise InputError("--timeout must be above zero")
    with _connect(arguments) as fleet:
        goal = fleet.go_to(arguments.x, arguments.y, arguments.yaw, wait=False)
        if arguments.arm:
            fleet.arm()
        if not goal.wait(arguments.timeout).done:
            why = goal.reason or f"{goal.distance_remaining:.2f} m were left"
            goal.cancel()
            if goal.status == "cancelled":
                raise FormationError(f"the goal was cancelled after {arguments.timeout:g} s: {why}")
        if goal.status != "arrived":
            raise FormationError(f"the goal ended as {goal.status}: {goal.reason}")
        print("Arrived at x {:.2f} y {:.2f} yaw {:.2f}.".format(*goal.pose))


def _status(arguments: argparse.Namespace) -> None:
    from formation_mabo.runtime.fleet_status import describe_status

    with _connect(arguments) as fleet:
        status = fleet.status()
    print(status.model_dump_json() if arguments.json else describe_status(status))
    if status.stopped:
        raise FormationError("the emergency stop is latched")
    if faulty := [name for name, robot in status.robots.items() if robot.fault]:
        raise FormationError(f"not ready: {', '.join(faulty)}")


def _identify(arguments: argparse.Namespace) -> None:
    from formation_mabo.logs.fit import fit_log

    logs, out = [Path(log) for log in arguments.log], arguments.out and Path(arguments.out)
    print(fit_log(logs, arguments.scenario, arguments.agent, out, arguments.columns, arguments.topics))


def _sweep(arguments: argparse.Namespace) -> None:
    from formation_mabo.studies.sweep import Pool, compare, grid

    options = Options(learn=True, tune=arguments.tune, episodes=arguments.episodes)
    runs = grid(arguments.scenarios, arguments.methods, arguments.seeds, options)
    compare(runs, Pool(Path(arguments.out), arguments.jobs, arguments.dask))


def _reproduce(arguments: argparse.Namespace) -> None:
    from formation_mabo.studies.reproduce import reproduce
    from formation_mabo.studies.sweep import Pool

    pool = Pool(Path(arguments.out), arguments.jobs, arguments.dask)
    print(f"Report: {reproduce(pool, arguments.method, arguments.seed, arguments.short)}")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    logging.basicConfig(format="%(message)s")
    # Idle BLAS threads spin, and the matrices here are too small to gain from them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    interrupted = []

    def interrupt(*_: object) -> None:
        interrupted.append(True)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        arguments.action(arguments)
    except BaseException as error:
        # Libraries turn an interruption during their import into errors of their own.
        if interrupted:
            print("Interrupted.", file=sys.stderr)
            return 1
        if not isinstance(error, FormationError | OSError):
            raise
        print(f"error: {describe(error)}", file=sys.stderr)
        return getattr(error, "exit_status", 1)
    return 0
