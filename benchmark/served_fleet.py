"""The live page's real server and feed, beside a fleet on the in-memory bus."""

import time
from contextlib import contextmanager
from threading import Event, Thread

from memory_fleet import TICK, MemoryFleet

from formation_mabo.campaign.job import Job
from formation_mabo.campaign.options import Options
from formation_mabo.runtime.client.fleet import FleetClient
from formation_mabo.runtime.description import Description
from formation_mabo.runtime.memory import MemoryBus
from formation_mabo.web.access import listen
from formation_mabo.web.bus_feed import BusFeed
from formation_mabo.web.live import Live


class WatchedFleet(MemoryFleet):
    """`live` is what a page would show of it."""

    def __init__(self, scenario, **options):
        super().__init__(scenario, **{"armed": False} | options)
        self.begin(0, endless=not self.learning)
        job = Job(
            scenario, Options(engine="robots", rehearse=True, learn=self.learning, physics=bool(options.get("physics")))
        )
        bus = MemoryBus(self.network, "web", "/", host="laptop")
        self.live = Live(lambda: self.now)
        self.client = FleetClient(bus)
        BusFeed(bus, self.live, Description.of(job))
        assert self.run(10, lambda: not self.client._link.loss)

    def held(self):
        """The bus is not made for threads, and the server's sends its requests under this lock."""
        return self.client._link._lock

    @contextmanager
    def in_real_time(self):
        over = Event()

        def run():
            while not over.is_set():
                with self.held():
                    self.tick()
                time.sleep(TICK)

        thread = Thread(target=run)
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


@contextmanager
def served(live, client=None):
    """Yields the server's `Access`."""
    from formation_mabo.web.server import serving

    listener, access = listen(0)
    with serving(listener, access, live, client):
        yield access
