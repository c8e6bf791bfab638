"""Each satellite's DFREI over time, from MT32, MT34, MT35 and MT36."""

from dataclasses import dataclass

import numpy as np

from monitor.dfmc.messages import DFREI_DO_NOT_USE, RAISE, Corrections, IntegrityRows
from monitor.sbas.masks import Masks
from monitor.signals import SAT_LIMIT
from monitor.table import Array, Bools, Ints, Table, column
from monitor.timeline import Timeline, last_where


@dataclass(frozen=True, eq=False)
class News(Table):
    time_ns: Ints = column(np.int64)
    known_ns: Ints = column(np.int64)
    key: Ints = column(np.int64)
    dfrei: Ints = column(np.int64)  # or KEEP or RAISE
    with_correction: Bools = column(bool)


def key_of(sat: Array, edition: Ints | int) -> Ints:
    """What is held of a satellite is held apart for each reading of MT32."""
    return sat.astype(np.int64) + SAT_LIMIT * edition


class DfreiHistory:
    """Rows of `news` and the arrays here go together."""

    def __init__(
        self, corrections: Corrections, rows: IntegrityRows, masks: Masks, editions: list[int]
    ) -> None:
        ties = masks.tie(rows.iodm, rows.index, rows.known_ns)
        at = np.flatnonzero(ties.member)
        parts = [
            News(
                rows.time_ns[at],
                ties.known_ns[at],
                key_of(ties.member[at], edition),
                rows.dfrei[at],
                np.array(False),
            )
            for edition in editions
        ]
        own = key_of(corrections.sat, corrections.edition)
        sent = corrections.time_ns, corrections.known_ns
        news = News.join([*parts, News(*sent, own, corrections.dfrei, np.array(True))])
        news = news[np.argsort(news.time_ns, kind="stable")]
        self.news = Timeline(news, news.key, news.known_ns)

        held = self.news.rows
        source = last_where(held.dfrei >= 0)
        source *= self.news.key[source] == self.news.key
        #: When the DFREI that a row stores, or refers to, was sent; long ago if there is none.
        self.stored_ns: Ints = held.time_ns[source]
        # A raise leaves the stored value as it is, so repeats do not add up.
        raised = held.dfrei[source] + (held.dfrei == RAISE)
        self.dfrei: Ints = np.minimum(raised, DFREI_DO_NOT_USE)
