"""From rows of taps to peaks of nine taps each."""

from dataclasses import dataclass

import numpy as np

from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Band, Taps
from monitor.gnss.signals import SAT_LIMIT, Signal
from monitor.gnss.table import Array, Bools, Floats, Ints, Table, column, differs_from_previous
from monitor.monitors.signal_quality.verdicts import SLOT_OF
from monitor.signal import codes
from monitor.signal.deformation.peak import PROMPT, TAPS, WAAS_OFFSETS_NS

#: Indexed by signal; 0 for one that is not monitored.
BAND_OF = np.zeros(len(Signal), np.int64)
BAND_OF[Signal.L1C] = Band.L1
BAND_OF[[Signal.L5Q, Signal.L5I, Signal.L5X]] = Band.L5

SAME_OFFSET_NS = 0.5
#: The signal model reaches twice this far, from the earliest tap to the latest.
_FARTHEST_NS = 950
_HAS_CODE = np.isin(np.arange(SAT_LIMIT), codes.PRNS)


@dataclass(frozen=True, eq=False)
class TapSets(Table):
    """A row per time, receiver and satellite of one band, in that order."""

    time_ns: Ints = column(np.int64)
    receiver: Ints = column(np.int64)
    sat: Ints = column(np.int64)
    signal: Ints = column(np.int64)
    #: Whether it has four taps on each side of a prompt, and a code that we know.
    whole: Bools = column(bool)
    offsets_ns: Floats = column(np.float64, TAPS)
    in_phase: Floats = column(np.float64, TAPS)
    prompt_quadrature: Floats = column()


def track_of(rows: Table) -> Ints:
    """One number for a receiver and a satellite."""
    columns = rows.columns()
    return columns["receiver"].astype(np.int64) * SAT_LIMIT + columns["sat"]


def tap_sets(taps: Taps, band: Band) -> TapSets:
    own = np.flatnonzero(np.equal(BAND_OF, band).take(taps.signal) & (SLOT_OF >= 0).take(taps.sat))
    if not len(own):
        return TapSets()
    stream = (track_of(taps) * len(Signal) + taps.signal).take(own)
    order, fresh, distinct = _order(taps.time_ns.take(own), stream, taps.offset_s.take(own))
    order, starts = own.take(order[distinct]), np.flatnonzero(fresh[distinct])
    sizes = np.diff(starts, append=len(order))

    chosen = np.minimum(starts[:, None] + np.arange(TAPS), len(order) - 1)
    for size in np.unique(sizes[sizes > TAPS]).tolist():
        first = starts[sizes == size, None]
        offsets_ns = taps.offset_s[order[first + np.arange(size)]] * SECOND_NS
        chosen[sizes == size] = first + _nearest_to_waas(offsets_ns, band)
    rows = order[chosen]
    first, offsets_ns = rows[:, 0], taps.offset_s[rows] * SECOND_NS
    whole = (sizes >= TAPS) & (np.abs(offsets_ns[:, PROMPT]) < SAME_OFFSET_NS)
    whole &= (np.diff(offsets_ns, axis=1) > SAME_OFFSET_NS).all(axis=1) & _HAS_CODE[taps.sat[first]]
    whole &= (np.abs(offsets_ns) < _FARTHEST_NS).all(axis=1)
    sets = TapSets(
        taps.time_ns[first],
        taps.receiver[first],
        taps.sat[first],
        taps.signal[first],
        whole,
        offsets_ns,
        taps.in_phase[rows],
        taps.quadrature[rows[:, PROMPT]],
    )
    # Of two signals on one band, the first serves.
    return sets[differs_from_previous(sets.time_ns) | differs_from_previous(track_of(sets))]


def _order(time_ns: Ints, stream: Ints, offset_s: Floats) -> tuple[Array, Bools, Bools]:
    """Sorts by time, stream and offset, and marks the first row of each peak and of each tap."""
    order = np.lexsort((stream, time_ns))
    fresh = differs_from_previous(time_ns.take(order)) | differs_from_previous(stream.take(order))
    ordered_s = offset_s.take(order)
    if not (fresh[1:] | (ordered_s[1:] >= ordered_s[:-1])).all():
        order = np.lexsort((offset_s, stream, time_ns))  # This is slow, and seldom needed.
        ordered_s = offset_s.take(order)
    return order, fresh, fresh | differs_from_previous(ordered_s)


def _nearest_to_waas(offsets_ns: Floats, band: Band) -> Ints:
    """Which nine of more taps. Where they are too coarse for that, the nine around prompt."""
    nearest = np.abs(offsets_ns[:, :, None] - np.array(WAAS_OFFSETS_NS[band])).argmin(axis=1)
    first = np.clip(nearest[:, PROMPT] - PROMPT, 0, offsets_ns.shape[1] - TAPS)
    distinct = (np.diff(nearest, axis=1) > 0).all(axis=1)
    return np.where(distinct[:, None], nearest, first[:, None] + np.arange(TAPS))
