"""δUDRE from the service regions of MT27, and the wait that shows that a GEO sends none."""

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.gnss.table import Bools, Floats, Ints, differs_from_previous, last_where
from monitor.sbas.indices import REGION_DELTA_UDRE, SERVICE_LIMITS
from monitor.sbas.lookup import older_than
from monitor.sbas.messages import Receptions, ServiceMessages

_PRIORITY_WEIGHT = len(REGION_DELTA_UDRE)
#: A lattice has places at these shares of a region's height and width.
_LATTICE = np.linspace(0.001, 0.999, 9)


def _contains(
    corners_deg: Floats, rectangle: bool, lat_deg: Floats, lon_deg: Floats, short_way: bool
) -> Bools:
    """Edges are straight in latitude and longitude; a triangle's third corner is (lat1, lon2)."""
    lat1, lon1, lat2, lon2 = corners_deg
    if 180 < lon1 - lon2 < 360:  # such as 170° to -170°: eastward across the date line
        lon2 += 360
    elif short_way and 180 < lon2 - lon1 < 360:
        lon1 += 360
    west = min(lon1, lon2)
    lon_deg = west + (lon_deg - west) % 360
    inside = (lat_deg >= min(lat1, lat2)) & (lat_deg <= max(lat1, lat2))
    inside &= lon_deg <= max(lon1, lon2)
    if rectangle:
        return inside
    return inside & (
        np.abs((lat_deg - lat1) * (lon2 - lon1)) <= np.abs((lon_deg - lon1) * (lat2 - lat1))
    )


def region_delta_udre(
    messages: ServiceMessages, lat_deg: Floats, lon_deg: Floats, cautious: bool = True
) -> Floats:
    """A region from -170° to 170° can be read as 20° or 340° wide. Caution takes the worse."""
    readings = [_delta_udre(messages, lat_deg, lon_deg, short_way) for short_way in (False, True)]
    return np.max(readings, axis=0) if cautious else np.min(readings, axis=0)


def _delta_udre(
    messages: ServiceMessages, lat_deg: Floats, lon_deg: Floats, short_way: bool
) -> Floats:
    """Of the regions that hold a user, the highest priority wins, and then the smallest value."""
    index = np.full(len(lat_deg), messages.outside_index.max())
    best = np.full(len(lat_deg), -np.inf)
    for row in range(len(messages)):
        rank = messages.priority[row] * _PRIORITY_WEIGHT - messages.inside_index[row]
        count = messages.region_count[row]
        for corners, rectangle in zip(
            messages.corners_deg[row, :count], messages.rectangle[row, :count], strict=True
        ):
            wins = _contains(corners, rectangle, lat_deg, lon_deg, short_way) & (rank > best)
            index[wins], best[wins] = messages.inside_index[row], rank
    return REGION_DELTA_UDRE[index]


class _Held(NamedTuple):
    known_ns: int
    complete: ServiceMessages  # the last whole set
    newest: ServiceMessages  # what has come of the current IODS


class ServiceRegions:
    """Holds the sets of MT27 that a user holds over time."""

    def __init__(self) -> None:
        self._held = [_Held(LONG_AGO_NS, ServiceMessages(), ServiceMessages())]

    def receive(self, messages: ServiceMessages) -> None:
        for row in range(len(messages)):
            message = messages[row : row + 1]
            _, complete, newest = self._held[-1]
            same_set = (newest.iods == message.iods) & (newest.messages == message.messages)
            newest = newest.join([newest[same_set & (newest.number != message.number)], message])
            if np.isin(np.arange(1, message.messages[0] + 1), newest.number).all():
                complete = newest
            self._held.append(_Held(int(message.known_ns[0]), complete, newest))

    def came_in(self, sent_ns: Ints) -> bool:
        """Says whether any region that is held came in one of the frames begun at these times."""
        _, complete, newest = self._held[-1]
        return bool(np.isin(sent_ns, np.append(complete.time_ns, newest.time_ns)).any())

    def forget_before(self, time_ns: int) -> None:
        del self._held[: bisect_right(self._held, time_ns, key=lambda held: held.known_ns) - 1]

    def newest_at(self, time_ns: int) -> ServiceMessages:
        """Returns what had come of the current set at a time, with the last message last."""
        return self._held[
            bisect_right(self._held, time_ns, key=lambda held: held.known_ns) - 1
        ].newest

    def at(self, time_ns: Ints, users: Places, cautious: bool) -> tuple[Floats, Bools]:
        """Returns each user's δUDRE (NaN before any MT27), and whether a whole set is live.

        While a new set is incomplete, the larger of the old and the new value holds.
        """
        value, whole = np.full(len(time_ns), np.nan), np.zeros(len(time_ns), bool)
        which = np.searchsorted([held.known_ns for held in self._held], time_ns, side="right") - 1
        for index in np.unique(which):
            _, complete, newest = self._held[index]
            at = np.flatnonzero(which == index)
            place_deg = users.lat_deg[at], users.lon_deg[at]
            if len(newest):
                value[at] = region_delta_udre(newest, *place_deg, cautious)
            if len(complete):
                whole[at] = ~older_than(time_ns[at], complete.time_ns.min(), SERVICE_LIMITS.pa_s)
            if len(complete) and complete is not newest:
                old = region_delta_udre(complete, *place_deg, cautious)
                value[at] = np.maximum(value[at], old)
            if len(complete) and not cautious:  # by the rule, δUDRE is 1 once the set has timed out
                value[at], whole[at] = np.where(whole[at], value[at], np.nan), True
        return value, whole

    def lattices(self, time_ns: Ints) -> Iterator[tuple[Ints, Places, Floats]]:
        """Yields the indices of some times, places all over the regions then held, and δUDRE."""
        which = np.searchsorted([held.known_ns for held in self._held], time_ns, side="right") - 1
        for index in np.unique(which):
            _, complete, newest = self._held[index]
            sent, at = newest.join([complete, newest]), np.flatnonzero(which == index)
            used = np.arange(sent.corners_deg.shape[1]) < sent.region_count[:, None]
            if used.any():
                lat1, lon1, lat2, lon2 = np.unique(sent.corners_deg[used], axis=0).T[
                    ..., None, None
                ]
                width_deg = np.where(lon1 - lon2 > 180, 360, 0) + lon2 - lon1
                lattice = lat1 + (lat2 - lat1) * _LATTICE[:, None], lon1 + width_deg * _LATTICE
                users = Places.at(to_ecef(*lattice, 0).reshape(-1, 3))
                yield at, users, self.at(time_ns[at[:1]].repeat(len(users)), users, True)[0]


class FullCycle:
    """Tells when a GEO has been heard for so long that an MT27 or MT28 would have come.

    That takes MT27's update interval without a lost frame, since any lost frame may have been the
    one. It has to be shown again after an outage of that length.
    """

    def __init__(self) -> None:
        self._last_ns = self._run_start_ns = LONG_AGO_NS
        #: Each row of `_flags` holds from the matching time until the next.
        self._changes_ns, self._flags = np.array([LONG_AGO_NS]), np.zeros((1, 2), bool)

    def receive(self, frames: Receptions) -> None:
        if not len(frames):
            return
        cycle_ns = SERVICE_LIMITS.update_s * SECOND_NS
        sent_ns = np.append(self._last_ns, frames.time_ns)
        step_ns = np.diff(sent_ns, prepend=self._last_ns)
        start_ns = np.append(self._run_start_ns, frames.time_ns)[last_where(step_ns > SECOND_NS)]
        just = sent_ns - start_ns >= cycle_ns - SECOND_NS
        just[0] = self._flags[-1, 0]
        ever = just[last_where(just | (step_ns > cycle_ns))]
        flags = np.vstack([self._flags[-1], np.column_stack([ever, just])[1:]])
        changes = np.flatnonzero(differs_from_previous(flags)[1:])
        self._changes_ns = np.append(self._changes_ns, frames.known_ns[changes])
        self._flags = np.vstack([self._flags, flags[changes + 1]])
        self._last_ns, self._run_start_ns = int(sent_ns[-1]), int(start_ns[-1])

    def forget_before(self, time_ns: int) -> None:
        first = np.searchsorted(self._changes_ns[1:], time_ns, side="right")
        self._changes_ns, self._flags = self._changes_ns[first:], self._flags[first:]

    def heard(self, time_ns: Ints) -> tuple[Bools, Bools]:
        """Says whether a cycle was heard whole since the last outage, and whether the last was."""
        flags = self._flags[np.searchsorted(self._changes_ns[1:], time_ns, side="right")]
        return flags[:, 0], flags[:, 1]
