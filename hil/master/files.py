"""The master station's files in a run's folder."""

from collections.abc import Iterator, Sequence

import numpy as np

from drivers.text.ems import EmsEncoder
from hil.output.columns import Column
from monitor import gpstime
from monitor.master.results import RULING_LABELS, Decided, MasterResults
from monitor.records import Records
from monitor.signals import SAT_NAMES


def ems_lines(results: MasterResults) -> bytes:
    return EmsEncoder().encode(Records(sbas_frames=results.frames))


def _numbers(rows: Decided, *names: str) -> Iterator[Column]:
    return (Column(name, getattr(rows, name), 3) for name in names)


def master_columns(rows: Decided, stations: Sequence[str]) -> list[Column]:
    week, tow_s = gpstime.week_tow(rows.time_ns)
    states = zip(("dx_m", "dy_m", "dz_m", "clock_range_m"), rows.state_m.T, strict=True)
    terms = zip(("offset", "station_fault", "noise", "floor"), rows.terms_m.T, strict=True)
    return [
        Column("gps_week", week),
        Column("tow_s", tow_s),
        Column("sat", rows.sat, labels=SAT_NAMES),
        Column("udrei", rows.udrei),
        Column("reason", rows.ruling, labels=RULING_LABELS),
        *(Column(name, getattr(rows, name)) for name in ("alert", "stations", "udrei_computed")),
        Column("udrei_mt28", rows.udrei_mt28),
        *(Column(name, values, 3) for name, values in states),
        *_numbers(rows, "sigma_range_m", "fast_prc_m"),
        *(Column(f"term_{name}_m", values, 3) for name, values in terms),
        Column("station", rows.receiver + 1, labels=np.array(["", *stations])),
        *_numbers(rows, "delta_udre"),
        Column("received_udrei", np.where(rows.receiver < 0, np.nan, rows.received_udrei)),
        *_numbers(rows, "received_delta_udre", "received_error_m", "received_uncertainty_m"),
        *_numbers(rows, "received_bound_m"),
    ]
