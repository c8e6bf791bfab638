"""A player in a thread, behind a real pty or loopback socket."""

import time
from contextlib import contextmanager
from threading import Event, Thread

from drivers.transports.address import parse_address
from drivers.transports.opening import open_link
from hil.player.pacing import Player

S = 10**9
FAST = float("inf")
#: Only a failing test waits this long.
PATIENCE_S = 60


def wait_for(condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)
    return value


@contextmanager
def playing(url, pieces, speed=FAST, answer=None):
    """Gives the URL to read. The link stays open, and answers, until the block is left."""
    stop = Event()

    def then_idle():
        last_ns = 0
        for last_ns, data in pieces:
            yield last_ns, data
        while not stop.wait(0.005):
            yield last_ns, b""

    with open_link(parse_address(url, sending=True)) as link:
        thread = Thread(target=Player(link, speed, answer, stop).play, args=[then_idle()])
        thread.start()
        try:
            yield link.url
        finally:
            stop.set()
            thread.join()
