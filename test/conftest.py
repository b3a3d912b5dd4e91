import os
import signal

import pytest
from hypothesis import settings

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["OPENBLAS_NUM_THREADS"] = "1"
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def cli(capfd):
    """Runs the command in this process. Returns its exit status and what it printed."""
    from formation_mabo.cli import main

    def call(*arguments):
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            status = main([str(argument) for argument in arguments])
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return status, "".join(capfd.readouterr())

    return call


@pytest.fixture
def domain():
    from formation_mabo.ros.isolation import PrivateDomain

    private = PrivateDomain()
    yield private
    private.release()


@pytest.fixture
def probe(domain):
    """A node of the test's own, on a private domain."""
    from ros_support import Probe

    node = Probe(domain.number)
    yield node
    node.close()
