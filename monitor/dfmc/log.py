"""What the L5 broadcast said of each satellite's DFREI, for events and for display."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from monitor.dfmc.broadcast import DfmcBroadcast
from monitor.dfmc.edition import UNSETTLED
from monitor.dfmc.limits import DFREI_LIMITS, LONGEST_CORRECTION_S, expired
from monitor.dfmc.messages import DFREI_DO_NOT_USE, EDITIONS
from monitor.results import Event
from monitor.sbas.log import BroadcastLog, UdreiLog
from monitor.sbas.query import RECALL_S
from monitor.signals import SAT_LIMIT
from monitor.table import Ints


def news(
    broadcasts: Sequence[DfmcBroadcast], after_ns: int
) -> tuple[BroadcastLog, Iterator[Event]]:
    """What became known after a time. The log's UDREIs are DFREIs."""
    dfreis = UdreiLog.join(_dfreis(each, after_ns) for each in broadcasts)
    editions = (event for each in broadcasts for event in _edition_events(each, after_ns))
    return BroadcastLog(udreis=dfreis), chain(_dfrei_events(dfreis), editions)


def _dfreis(broadcast: DfmcBroadcast, after_ns: int) -> UdreiLog:
    history = broadcast.dfreis
    timeline, rows = history.news, history.news.rows

    def dfrei(at: Ints) -> Ints:
        forgotten = expired(rows.time_ns[at], history.stored_ns[at], LONGEST_CORRECTION_S)
        return np.where(forgotten, -1, history.dfrei[at])

    at = timeline.known_after(after_ns)
    known_ns = timeline.known_ns[at]
    in_force = timeline.key[at] // SAT_LIMIT == broadcast.edition.at(known_ns).edition
    at = at[in_force & ~expired(known_ns, rows.time_ns[at], DFREI_LIMITS.npa_s) & (dfrei(at) >= 0)]
    recent = timeline.continues[at] & ~expired(rows.time_ns[at], rows.time_ns[at - 1], RECALL_S)
    return UdreiLog(
        time_ns=rows.time_ns[at],
        known_ns=timeline.known_ns[at],
        geo=np.array(broadcast.geo),
        sat=timeline.key[at] % SAT_LIMIT,
        udrei=dfrei(at),
        previous=np.where(recent, dfrei(at - 1), -1),
        alert=np.array(False),
        with_correction=rows.with_correction[at],
    )


def _dfrei_events(log: UdreiLog) -> Iterator[Event]:
    """A satellite taken out or put back, and a DFREI raised by an integrity message."""
    was_out = log.previous == DFREI_DO_NOT_USE
    changed = was_out != (log.udrei == DFREI_DO_NOT_USE)
    raised = ~log.with_correction & (log.udrei > log.previous)
    for row in np.flatnonzero((changed | raised) & (log.previous >= 0)):
        kind = "satellite_monitored" if was_out[row] else "satellite_do_not_use"
        detail = f"GEO {log.geo[row]}: DFREI {log.udrei[row]}, was {log.previous[row]}"
        when_ns, sat = int(log.known_ns[row]), int(log.sat[row])
        yield Event(when_ns, kind if changed[row] else "dfrei_raised", sat, detail=detail)


def _edition_events(broadcast: DfmcBroadcast, after_ns: int) -> Iterator[Event]:
    verdicts, geo = broadcast.edition.verdicts, broadcast.geo
    for row in np.flatnonzero(verdicts.known_ns > after_ns):
        edition = verdicts.edition[row]
        found = (
            "no longer fits its edition" if edition == UNSETTLED else f"follows {EDITIONS[edition]}"
        )
        yield Event(
            int(verdicts.known_ns[row]), "l5_edition", geo, detail=f"GEO {geo}: MT32 {found}"
        )
