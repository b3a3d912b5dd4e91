"""Starts a job's nodes as processes, watches them, and leaves none behind."""

import inspect
import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import cloudpickle

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.storage.run_folder import write_scenario
from formation_mabo.control.schemes import compile_solvers
from formation_mabo.errors import InputError, NodeLost
from formation_mabo.ros.bringup.graph import NodeSpec, describe_graph
from formation_mabo.ros.bringup.isolation import PrivateDomain
from formation_mabo.ros.bringup.middleware import require_ros
from formation_mabo.ros.main import ERROR_FILE, GRACE, REPORT_GRACE, STOP_SIGNALS, SUPERVISOR

if TYPE_CHECKING:
    from formation_mabo.web.process import PageProcess

Process = subprocess.Popen[bytes]
_RESTARTS = 5
_WATCH_PERIOD = 0.05
"""Seconds between looks at the running nodes: prompt, at little cost."""
_EXIT_PERIOD = 0.02
"""Shorter while they end, because the user is waiting."""


def spawn(node: NodeSpec, scratch: Path, environment: Mapping[str, str]) -> Process:
    settings = scratch / f"{node.full_name.replace('/', '-')}.yaml"
    lines = [f"    {key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in node.parameters.items()]
    settings.write_text("/**:\n  ros__parameters:\n" + "".join(lines), encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "formation_mabo.ros",
        node.name,
        "--ros-args",
        "--disable-external-lib-logs",
    ]
    command += ["-r", f"__ns:={node.namespace or '/'}", "--params-file", str(settings)]
    # The node inherits the mask, so a Ctrl-C waits until it has its handlers.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return subprocess.Popen(command, env={**environment, SUPERVISOR: str(os.getpid())})
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def supervise(job: Job, progress: bool, page: "PageProcess | None" = None) -> None:
    """Starts the job's nodes as processes, and watches them until the run ends. The page is not watched."""
    require_ros()
    guards_or_bases_here = job.options.engine == "robots" and (job.agents_here or job.options.rehearse)
    if guards_or_bases_here and job.fleet.mission.robots.localisation == "tf":
        from formation_mabo.runtime.devices.transforms import require_tf

        require_tf()
    compile_solvers(job.fleet, job.agents_here)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="formation_mabo_")))
        scenario = scratch / "scenario" / f"{job.scenario.name}.yaml"
        scenario.parent.mkdir()
        write_scenario(job.scenario, scenario)
        objective = scratch / "objective.pickle"
        if job.options.objective:
            objective.write_bytes(_pickled(job.options.objective))
        file = str(objective) if job.options.objective else ""
        graph = describe_graph(job, scenario, progress=progress, summary=False, objective=file)
        environment = dict(os.environ)
        if job.options.engine == "ros" or job.options.rehearse:
            domain = PrivateDomain(job.options.domain)
            stack.callback(domain.release)
            domain.make_room(len(graph) + bool(page))
            if job.options.rehearse:
                domain.register_rehearsal()
            environment = domain.environment()
            if progress:
                print(domain, file=sys.stderr, flush=True)
        if page:
            page.start("formation_mabo.ros.watching", environment)
        processes: dict[str, Process] = {}
        stack.callback(stop_all, processes, "/learner")
        error_file = scratch / "error_file"
        environment[ERROR_FILE] = str(error_file)
        _watch(graph, processes, lambda node: spawn(node, scratch, environment), error_file)
    if not _finished(job):
        raise NodeLost("/learner was stopped before it had finished")


def _pickled(objective: object) -> bytes:
    """With its code, since the learner's process cannot import a script, or a module beside one."""
    module = inspect.getmodule(objective)
    by_value = module is not None and module.__name__ != "__main__"
    if by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(objective))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the objective cannot be sent to the learner's process: {error}") from None
    finally:
        if by_value:
            cloudpickle.unregister_pickle_by_value(module)


def _finished(job: Job) -> bool:
    summary = job.folder.path / "summary.json"
    return summary.exists() and bool(json.loads(summary.read_text(encoding="utf-8")).get("finished", True))


def _watch(
    graph: list[NodeSpec], processes: dict[str, Process], start: Callable[[NodeSpec], Process], error_file: Path
) -> None:
    restarts = {node.full_name: _RESTARTS * node.restarts for node in graph}
    for node in graph:
        processes[node.full_name] = start(node)
    while True:
        time.sleep(_WATCH_PERIOD)
        for node in reversed(graph):
            name = node.full_name
            status = processes[node.full_name].poll()
            if status is None:
                continue
            if status == 0 and node.name == "learner":
                return
            how = f"was killed by {signal.Signals(-status).name}" if status < 0 else f"ended with status {status}"
            reason = f"{name} {how}"
            if status > 0 and error_file.exists():
                reason = ("" if node.name == "learner" else f"{name}: ") + error_file.read_text(encoding="utf-8")
                error_file.unlink()
            if status == InputError.exit_status or not restarts[name]:
                raise (InputError if status == InputError.exit_status else NodeLost)(reason)
            print(f"{reason}; starting it again.", file=sys.stderr, flush=True)
            restarts[name] -= 1
            processes[name] = start(node)


def stop_all(processes: Mapping[str, Process], reporter: str = "") -> None:
    deadline = time.monotonic() + GRACE
    for process in processes.values():
        process.terminate()
        process.send_signal(signal.SIGCONT)
    while any(process.poll() is None for process in processes.values()) and time.monotonic() < deadline:
        # A second Ctrl-C must not cut the clean-up short.
        with suppress(KeyboardInterrupt):
            time.sleep(_EXIT_PERIOD)
    for name, process in processes.items():
        if name != reporter:
            process.kill()
    if reporter in processes:
        _await_report(processes[reporter])
    for process in processes.values():
        process.kill()
        process.wait()


def _await_report(learner: Process) -> None:
    """Nothing drives any more, so a Ctrl-C may end this wait. The learner then notes that it has no report."""
    with suppress(KeyboardInterrupt, subprocess.TimeoutExpired):
        try:
            learner.wait(REPORT_GRACE)
        except KeyboardInterrupt:
            learner.wait(GRACE)
