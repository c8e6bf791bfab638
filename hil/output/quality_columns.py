"""The columns of `signal_quality.csv`, which the Python API shares."""

from collections.abc import Iterator

import numpy as np

from hil.output.columns import Column
from monitor import gpstime
from monitor.signals import SAT_NAMES
from monitor.sqm.verdicts import (
    CAUSE_LABELS,
    CHECK_LABELS,
    METRICS_OF,
    STATE_LABELS,
    Check,
    Verdicts,
)


def quality_columns(verdicts: Verdicts) -> list[Column]:
    week, tow_s = gpstime.week_tow(verdicts.time_ns)
    return [
        Column("gps_week", week),
        Column("tow_s", tow_s, 3),
        Column("sat", verdicts.sat, labels=SAT_NAMES),
        Column("state", verdicts.state, labels=STATE_LABELS),
        Column("reason", verdicts.cause, labels=CAUSE_LABELS),
        Column("check", verdicts.check, labels=CHECK_LABELS),
        Column("test", verdicts.test, 4),
        Column("advisory", verdicts.advisory),
        *(column for check in Check for column in _of_check(verdicts, check)),
    ]


def _of_check(verdicts: Verdicts, check: Check) -> Iterator[Column]:
    name = CHECK_LABELS[check]
    yield Column(f"{name}_state", verdicts.states[:, check], labels=STATE_LABELS)
    yield Column(f"{name}_reason", verdicts.causes[:, check], labels=CAUSE_LABELS)
    yield Column(f"{name}_test", verdicts.tests[:, check], 4)
    yield Column(f"{name}_receivers", verdicts.receivers[:, check])
    if check in (Check.L1, Check.L5):
        sizes = np.abs(verdicts.metrics[:, METRICS_OF[check]])
        metric = np.where(np.isnan(verdicts.tests[:, check]), np.nan, sizes.argmax(axis=1) + 1)
        yield Column(f"{name}_metric", metric)
        yield Column(f"{name}_threshold_share", verdicts.threshold_shares[:, check], 4)
