"""The software correlator's readings as JSON Lines."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from drivers.decoder import InputError
from drivers.samples.records import describe_loss
from drivers.samples.source import SampleSource
from hil.errors import HilError
from hil.output.counts import remarks
from hil.overwriting import note_inputs
from hil.processes import stop_on_signals
from monitor.gnss import gpstime
from monitor.gnss.signals import sat_name
from monitor.signal.correlator.bank import Loss, Outcome
from monitor.signal.correlator.channel import ChannelReading

#: A link or a search that has given nothing for this long is remarked on.
_QUIET_S = 10.0


def list_taps(
    samples: str, stated: Mapping[str, str], duration_s: float, tell: Callable[[str], None]
) -> None:
    if not duration_s > 0:
        raise HilError("--duration must be more than 0 seconds.")
    note_inputs(samples)
    try:
        with SampleSource(samples, stated) as source:
            if source.listens_at:
                tell(f"listening at {source.listens_at}")
            for outcomes in _outcomes(source, duration_s, tell):
                for each in outcomes:
                    if isinstance(each, Loss):
                        tell(f"{source.name}: {describe_loss(each)}")
                    else:
                        print(json.dumps(_line(each, source.correlation.start_ns)))
                sys.stdout.flush()
    except InputError as error:
        raise HilError(str(error)) from None
    for line in remarks(source.name, source.tally):
        tell(line)


def _outcomes(
    source: SampleSource, duration_s: float, tell: Callable[[str], None]
) -> Iterator[list[Outcome]]:
    """Reads until the input or the duration ends, or a signal comes. Silence counts too."""
    began_s = heard_s = time.monotonic()
    is_told = False
    with stop_on_signals() as stop:
        while not source.has_ended:
            before_s = source.correlation.time_s
            outcomes = source.read(0.1, source.correlation.skip_s + duration_s)
            yield outcomes
            now_s = time.monotonic()
            if source.correlation.time_s > before_s:
                heard_s = now_s
            is_told |= source.correlation.has_signals
            if not is_told and now_s - began_s > _QUIET_S:
                is_told = True
                waiting = "no satellite yet" if source.correlation.time_s else "no samples yet"
                tell(f"{source.name}: {waiting}. Carrying on; Ctrl-C stops.")
            is_silent = not source.file and now_s - heard_s > max(duration_s, _QUIET_S / 5)
            if (stop.is_set() or is_silent) and not source.has_ended:
                yield source.finish()


def _line(reading: ChannelReading, start_ns: int | None) -> dict[str, Any]:
    line = {
        "sat": sat_name(reading.sat),
        "signal": reading.modulation.name,
        "time_s": round(reading.end_s, 6),
        "doppler_hz": round(reading.doppler_hz, 2),
        "cn0_dbhz": round(reading.cn0_dbhz, 2),
        "taps": reading.taps.real.round(6).tolist(),
        "offsets_ns": reading.modulation.offsets_ns.tolist(),
        "code_start_s": round(reading.start_s, 10),
        "integration_s": round(reading.end_s - reading.start_s, 3),
        "lock_s": round(reading.lock_s, 3),
        "lock_lost": reading.lock_lost,
    }
    if start_ns is not None:
        week, tow_s = gpstime.week_tow(start_ns + gpstime.nanoseconds(reading.end_s))
        line |= {"gps_week": int(week), "tow_s": round(float(tow_s), 6)}
    return line
