"""Hosts as network namespaces, joined by a switch that drops and delays frames. It needs root and iproute2."""

import fcntl
import heapq
import os
import random
import select
import struct
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002


class Network:
    def __init__(self, taps, spaces, loss, delay, jitter):
        self._taps, self._spaces, self._faults = taps, spaces, (loss, delay, jitter)
        self.cut_off, self.carried, self.dropped, self.running = set(), 0, 0, True

    def prefix(self, host):
        """Runs a command on that host, with a /dev/shm of its own so that DDS cannot take a short cut."""
        private = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
        return ["ip", "netns", "exec", self._spaces[host], *private]

    def switch(self):
        (loss, delay, jitter), chance, queue = self._faults, random.Random(0), []
        while self.running:
            wait = min(max(queue[0][0] - time.monotonic(), 0), 0.05) if queue else 0.05
            for tap in select.select(self._taps, [], [], wait)[0]:
                frame, source = os.read(tap, 2048), self._taps.index(tap)
                # The last byte of an address is its host's number plus one; the first bit marks multicast.
                for target in range(len(self._taps)) if frame[0] & 1 else [frame[5] - 1]:
                    if target == source or self.cut_off & {source, target}:
                        continue
                    if chance.random() < loss:
                        self.dropped += 1
                    else:
                        heapq.heappush(
                            queue, (time.monotonic() + delay + chance.uniform(-jitter, jitter), target, frame)
                        )
            while queue and queue[0][0] <= time.monotonic():
                _, target, frame = heapq.heappop(queue)
                os.write(self._taps[target], frame)
                self.carried += 1


def _ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@contextmanager
def network(hosts, loss=0.0, delay=0.0, jitter=0.0):
    """Loss and delay apply once to each frame, from host to host."""
    spaces, taps = [f"fm{os.getpid()}h{host}" for host in range(hosts)], []
    with ExitStack() as stack:
        for host, space in enumerate(spaces):
            _ip("netns", "add", space)
            stack.callback(_ip, "netns", "delete", space)
            taps.append(os.open("/dev/net/tun", os.O_RDWR))
            stack.callback(os.close, taps[-1])
            fcntl.ioctl(taps[-1], _TUNSETIFF, struct.pack("16sH", space.encode(), _TAP_WITHOUT_HEADER))
            _ip("link", "set", space, "netns", space)
            _ip("-n", space, "link", "set", "lo", "up")
            _ip("-n", space, "link", "set", space, "address", f"02:00:00:00:00:{host + 1:02x}", "up")
            _ip("-n", space, "address", "add", f"10.77.0.{host + 1}/24", "dev", space)
            _ip("-n", space, "route", "add", "224.0.0.0/4", "dev", space)
            for other in set(range(hosts)) - {host}:
                _ip(
                    "-n",
                    space,
                    "neighbour",
                    "add",
                    f"10.77.0.{other + 1}",
                    "lladdr",
                    f"02:00:00:00:00:{other + 1:02x}",
                    "dev",
                    space,
                )
        net = Network(taps, spaces, loss, delay, jitter)
        thread = threading.Thread(target=net.switch)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, net, "running", False)
        yield net
