"""Galileo ephemerides from F/NAV pages, and from the terms that a receiver has decoded."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.positions import stream_of
from drivers.receivers.findings import Findings
from drivers.receivers.lnav import SAME_TERMS, SEMICIRCLE_TERMS, time_of_week_near
from drivers.receivers.messages import Messages
from firmware_specs import fnav
from firmware_specs.bitfields import unpack
from firmware_specs.bytefields import Octets
from monitor.constants import RAD_PER_SEMICIRCLE
from monitor.records import GALILEO_FIT_INTERVAL_S, Ephemerides
from monitor.signals import is_galileo
from monitor.table import Array, Ints

_SAME_TERMS = [name for name in SAME_TERMS if name not in ("iode", "health", "tgd_s")]
#: Pages come every 10 s. An IODnav recurs within a day, so only this many pages back make a set.
_SAME_SET_PAGES = 60
#: Where RINEX has the validity flag and the health of E5a in its health word.
_E5A_FLAG_BIT, _E5A_HEALTH_BIT = 3, 4


def from_terms(terms: Mapping[str, Any], sat: Ints, near_ns: Ints) -> Ephemerides:
    """By the names of F/NAV's layouts; an angle may be given in radians in place of semicircles."""
    toe_ns = time_of_week_near(terms["toe_s"], near_ns)
    health = terms["without_guarantee"] << _E5A_FLAG_BIT | terms["signal_health"] << _E5A_HEALTH_BIT
    return Ephemerides(
        time_ns=toe_ns,
        known_ns=toe_ns,
        sat=sat,
        iode=terms["iod"],
        iodc=terms["iod"],
        health=health,
        ura_m=fnav.sisa_m(terms["sisa_index"]),
        fit_interval_s=np.array(GALILEO_FIT_INTERVAL_S),
        toc_ns=time_of_week_near(terms["toc_s"], near_ns),
        tgd_s=terms["bgd_s"],
        **{name: terms[name] for name in _SAME_TERMS},
        **{
            name: terms[name] if name in terms else terms[term].astype(float) * RAD_PER_SEMICIRCLE
            for name, term in SEMICIRCLE_TERMS.items()
        },
    )


def terms_of(records: Array) -> dict[str, Any]:
    return {name: records[name] for name in records.dtype.names or ()}


def _from_pages(content: Octets, sat: Ints, near_ns: Ints) -> Ephemerides:
    terms: dict[str, Any] = {}
    for layout, pages in zip(fnav.PAGES.values(), np.hsplit(content, len(fnav.PAGES)), strict=True):
        terms |= unpack(layout, pages)
    return from_terms(terms, sat, near_ns)


_Sender = tuple[int, int]


class PageAssembler:
    """Makes sets of each satellite's latest pages 1 to 4, in whatever order they come."""

    def __init__(self) -> None:
        #: By stream and satellite, then type: the page, what of it is the same in each broadcast,
        #: its IODnav, and how many pages of that satellite had come.
        self._latest: dict[_Sender, dict[int, tuple[bytes, bytes, int, int]]] = defaultdict(dict)
        self._count: dict[_Sender, int] = defaultdict(int)

    def read(self, messages: Messages, sat: Array, pages: Octets, found: Findings) -> None:
        good = fnav.crc_is_good(pages) & is_galileo(sat) & pages.any(axis=1)
        messages = messages.only(good, "it holds no valid Galileo F/NAV page")
        sat, pages = sat[good], pages[good]
        types = unpack(fnav.HEAD, pages)["type"]
        issues, lasting = np.zeros(len(pages), np.int64), [b""] * len(pages)
        for kind, layout in fnav.PAGES.items():
            at = np.flatnonzero(types == kind)
            fields = unpack(layout, pages[at])
            issues[at] = fields["iod"]
            for row, values in zip(
                at.tolist(), np.column_stack(list(fields.values())), strict=True
            ):
                lasting[row] = values.tobytes()

        rows, sets = [], []
        columns = np.column_stack([stream_of(messages.position), sat, types, issues])
        for row, (stream, number, kind, issue) in enumerate(columns.tolist()):
            own = stream, number
            self._count[own] += 1
            if kind in fnav.PAGES:
                self._latest[own][kind] = (
                    pages[row].tobytes(),
                    lasting[row],
                    issue,
                    self._count[own],
                )
                if whole := self._whole(own):
                    rows.append(row)
                    sets.append(whole)
        if rows:
            at, (content, identity) = np.array(rows), zip(*sets, strict=True)
            found.add_sets(messages.rows(at), sat[at].tolist(), content, identity, _from_pages)

    def _whole(self, sender: _Sender) -> tuple[bytes, bytes] | None:
        """The content and the identity of the set, if the latest pages are one."""
        latest = self._latest[sender]
        if len(latest) < len(fnav.PAGES):
            return None
        pages, lasting, issues, counts = zip(*(latest[kind] for kind in fnav.PAGES), strict=True)
        if len(set(issues)) > 1 or max(counts) - min(counts) > _SAME_SET_PAGES:
            return None
        return b"".join(pages), b"".join(lasting)
