"""What a source held, as `hil decode --summary` and `summary.json` give it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from drivers.decoder import Tally
from firmware_specs.sbas import l1
from monitor.gnss import gpstime
from monitor.gnss.records import Records
from monitor.gnss.signals import SAT_LIMIT, Signal, sat_name


def _moment(time_ns: int) -> dict[str, Any]:
    week, tow_s = gpstime.week_tow(time_ns)
    return {"gps_week": int(week), "tow_s": float(tow_s), "gps_time": gpstime.describe(time_ns)}


def _by_prn(frames: Mapping[tuple[int, int], int]) -> dict[str, dict[str, int]]:
    by_prn: dict[str, dict[str, int]] = {}
    for (prn, message_type), count in sorted(frames.items()):
        by_prn.setdefault(str(prn), {})[str(message_type)] = count
    return by_prn


class TimeSpan:
    """How many times there were, and the first and the last."""

    def __init__(self) -> None:
        self.count, self.first_ns, self.last_ns = 0, gpstime.NEVER_NS, gpstime.LONG_AGO_NS

    def add(self, time_ns: Any) -> None:
        if len(time_ns) == 1:  # A network calls this often, and `min` takes long.
            first_ns = last_ns = time_ns.item(0)
        elif len(time_ns):
            first_ns, last_ns = time_ns.item(time_ns.argmin()), time_ns.item(time_ns.argmax())
        else:
            return
        self.count += len(time_ns)
        self.first_ns, self.last_ns = min(self.first_ns, first_ns), max(self.last_ns, last_ns)

    def ends(self, name: str) -> dict[str, Any]:
        first, last = (_moment(t) if self.count else None for t in (self.first_ns, self.last_ns))
        return {f"first_{name}": first, f"last_{name}": last}

    def __str__(self) -> str:
        return f"{gpstime.describe(self.first_ns)} to {gpstime.describe(self.last_ns)}"


class Contents:
    def __init__(self) -> None:
        self.epochs, self.frames, self.ephemerides = TimeSpan(), TimeSpan(), TimeSpan()
        self.galileo, self.taps = TimeSpan(), TimeSpan()
        self._spans = {
            "epochs": self.epochs,
            "sbas_frames": self.frames,
            "ephemerides": self.ephemerides,
            "galileo": self.galileo,
            "taps": self.taps,
        }
        self._signals = np.zeros(len(Signal), np.int64)
        self._iodes = np.zeros((SAT_LIMIT, 256), bool)

    def add(self, records: Records) -> None:
        for name, table in records.filled().items():
            self.add_rows(name, table, slice(None))

    def add_rows(self, name: str, table: Any, rows: slice) -> None:
        """Takes some rows of the table that has this name in `Records`."""
        if name in self._spans:
            self._spans[name].add(table.time_ns[rows])
        if name == "measurements":
            self._signals += np.bincount(table.signal[rows], minlength=len(self._signals))
        elif name == "ephemerides":
            self._iodes[table.sat[rows], table.iode[rows] % 256] = True

    def describe(self, name: str, tally: Tally) -> str:
        """A line on what a source holds."""
        found = []
        if self.epochs.count:
            found.append(f"{self.epochs.count} measurement epochs, {self.epochs}")
        if self.frames.count:
            geos = [str(prn) for prn in _by_prn(tally.sbas_frames)]
            geos += [f"{prn} on L5" for prn in _by_prn(tally.sbas_l5_frames)]
            found.append(f"{self.frames.count} SBAS frames (GEO {', '.join(geos)}), {self.frames}")
        elif tally.sbas_frames:
            found.append(f"{tally.sbas_frames.total()} SBAS frames that have no time")
        if self.ephemerides.count:
            found.append(f"{self.ephemerides.count} GPS ephemerides, toe {self.ephemerides}")
        if self.galileo.count:
            found.append(f"{self.galileo.count} Galileo ephemerides, toe {self.galileo}")
        if self.taps.count:
            found.append(f"{self.taps.count} correlator taps, {self.taps}")
        if not found:
            frames = tally.frames_by_id.total()
            found.append(f"{frames} frames of no use here, {tally.nmea_sentences} NMEA sentences")
        return f"{name} ({', '.join(sorted(tally.formats))}): {'; '.join(found)}"

    def summary(self, tally: Tally) -> dict[str, Any]:
        return {
            "formats": sorted(tally.formats),
            "frames_total": tally.frames_by_id.total(),
            "frames_by_id": dict(sorted(tally.frames_by_id.items())),
            "bytes_outside_frames": tally.bytes_outside_frames,
            "nmea_sentences": tally.nmea_sentences,
            "checksum_failures": tally.checksum_failures,
            "measurement_epochs": self.epochs.count,
            **self.epochs.ends("epoch"),
            "measurements_by_signal": {
                signal.code: int(self._signals[signal])
                for signal in Signal
                if self._signals[signal]
            },
            "sbas_frames_total": tally.sbas_frames.total(),
            "sbas_frames_by_prn_and_type": _by_prn(tally.sbas_frames),
            "sbas_l5_frames_by_prn_and_type": _by_prn(tally.sbas_l5_frames),
            "sbas_frames_of_unknown_type": sum(
                count for (_, kind), count in tally.sbas_frames.items() if kind not in l1.BODIES
            ),
            "sbas_crc_failures": tally.sbas_crc_failures,
            **self.frames.ends("sbas_frame"),
            "gps_iodes_by_sat": {
                sat_name(int(sat)): np.flatnonzero(self._iodes[sat]).tolist()
                for sat in np.flatnonzero(self._iodes.any(axis=1))
            },
            "galileo_ephemerides": self.galileo.count,
            "correlator_taps": self.taps.count,
            "skipped": {
                cause: {"count": count, "first_at": tally.places.get(cause, [])}
                for cause, count in sorted(tally.skipped.items())
            },
            "notes": list(tally.notes),
        }


#: What sound input has too, and what no result would have used.
_HARMLESS = re.compile(
    "navigation records (of|other than)|time offset records|satellites other than GPS"
    "|frames that are not SBAS L1|frames of another band|observation types are not read"
    "|did not know the time yet|cut off by the end|has come in the other form|second antenna"
    "|^By their preambles|not read; measurements come"
)


def remarks(name: str, tally: Tally) -> list[str]:
    """Lists all that a decoder passed over or had to assume."""
    lines = list(tally.notes)
    if tally.checksum_failures:
        lines.append(f"receiver frames that failed their checksum: {tally.checksum_failures}")
    if tally.sbas_crc_failures:
        lines.append(f"SBAS frames that failed their CRC: {tally.sbas_crc_failures}")
    for cause, count in sorted(tally.skipped.items()):
        places = tally.places.get(cause)
        lines.append(
            f"passed over: {cause}: {count}" + (f" (first at {places[0]})" if places else "")
        )
    return [f"{name}: {line}" for line in lines]


def warnings_of(name: str, tally: Tally) -> list[str]:
    """Lists the remarks that bear on a run's result. The summary's `inputs` keep them all."""
    return [line for line in remarks(name, tally) if not _HARMLESS.search(line[len(name) + 2 :])]
