"""Waiting on a file descriptor, whatever its number."""

import select


def poll(descriptor: int, events: int, timeout_s: float) -> int:
    """The events that occurred, hang-up and error among them. 0 if the time runs out."""
    poller = select.poll()
    poller.register(descriptor, events)
    ready = poller.poll(max(timeout_s, 0) * 1000)
    return ready[0][1] if ready else 0


def readable(descriptor: int, timeout_s: float) -> bool:
    return bool(poll(descriptor, select.POLLIN, timeout_s))


def writable(descriptor: int, timeout_s: float) -> bool:
    return bool(poll(descriptor, select.POLLOUT, timeout_s))
