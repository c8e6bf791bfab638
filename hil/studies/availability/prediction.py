"""Builds a predicted SBAS from a configuration's satellites, stations and outages."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from drivers.decoder import InputError
from drivers.files import InputFile
from hil.output.wording import listed
from hil.simulator.tables import WAAS_GEO_LON_DEG, galileo24, gps24, waas_coverage, waas_stations
from hil.studies.availability.configurations import MOST_STATIONS, CheckedConfiguration
from hil.studies.availability.tables import waas_mt28
from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.gpstime import DAY_NS, NEVER_NS, SECOND_NS
from monitor.gnss.records import Ephemerides, Position
from monitor.gnss.signals import SAT_NAMES, is_galileo, parse_sat, sat_name
from monitor.gnss.table import Ints
from monitor.monitors.master.grid import mask_around
from monitor.studies.service_volume import network
from monitor.studies.service_volume.statistics import Outcomes, in_blocks
from monitor.studies.service_volume.system import (
    Geos,
    Outages,
    Predicted,
    PredictedSystem,
    without_mt28,
)
from monitor.studies.service_volume.users import PredictedUsers

#: The week of the standard constellation, which is of no day in particular.
_GPS24_WEEK = 703


class Almanac(NamedTuple):
    sets: Ephemerides
    #: Its first file's reference time, or else that of its first constellation.
    reference_ns: int
    inputs: list[dict[str, Any]]


def load_almanac(chosen: CheckedConfiguration, week: int | None) -> Almanac:
    """Ten-bit weeks are taken nearest to `week`, or else in the era that began in 2019."""
    parts, inputs, of_files = [], [], []
    for name in chosen.values.almanac:
        if name in ("gps24", "galileo24"):
            parts.append(gps24(_GPS24_WEEK) if name == "gps24" else galileo24())
            continue
        file = InputFile(chosen.file("almanac", name), week)
        try:
            parts.append(file.almanac(galileo=True))
        except InputError as error:
            hint = "" if "." in name else " Built in are gps24 and galileo24."
            raise chosen.error(f"{error}{hint}", "almanac") from None
        of_files.append(int(parts[-1].time_ns.max()))
        inputs.append({"name": file.name, "sha256": file.sha256, "bytes": file.size_bytes})

    sets = Ephemerides.join(parts)
    sats, counts = np.unique(sets.sat, return_counts=True)
    if twice := SAT_NAMES[sats[counts > 1]].tolist():
        cause = f"more than one has {listed(twice)}. Galileo's IDs in a file are its SVIDs plus 74."
        raise chosen.error(cause, "almanac")
    if is_galileo(sats).any() and not chosen.dual:
        raise chosen.error("L1 SBAS does not correct Galileo. Add `frequency: dual`.", "almanac")
    reference_ns = (of_files or [int(sets.time_ns[0])])[0]
    return Almanac(sets[np.argsort(sets.sat)], reference_ns, inputs)


#: MAAST's North America.
_WAAS_AREA_DEG = (15.0, 75.0), (-170.0, -50.0)
_MARGIN_DEG = 15
#: Beyond this age an almanac's satellites are a degree or more from their true places.
_STALE_DAYS = 90


def _stations(chosen: CheckedConfiguration) -> dict[str, Position]:
    waas, found = waas_stations(), dict[str, Position]()
    for index, entry in enumerate(chosen.values.stations):
        code = entry.name.upper()
        if entry.lat_deg is not None and entry.lon_deg is not None:
            more = {entry.name: Position(entry.lat_deg, entry.lon_deg, entry.height_m)}
        elif entry.model_fields_set == {"name"} and code in ("WAAS", *waas):
            more = waas if code == "WAAS" else {code: waas[code]}
        else:
            cause = f"`{entry.name}` needs `lat_deg` and `lon_deg`. Known by name are: waas, "
            raise chosen.error(f"{cause}{', '.join(waas)}.", "stations", index)
        for name, place in more.items():
            # The same antenna twice would halve its variance.
            if name in found or place in found.values():
                raise chosen.error(f"`{name}`, or its place, is given twice.", "stations", index)
            found[name] = place
    if len(found) > MOST_STATIONS:
        raise chosen.error(f"at most {MOST_STATIONS} stations can be modelled.", "stations")
    return found


def _geos(chosen: CheckedConfiguration) -> Geos:
    mt28, rows = waas_mt28(), dict[int, Geos]()
    for index, entry in enumerate(chosen.values.geos):
        lon_deg = WAAS_GEO_LON_DEG.get(entry.prn) if entry.lon_deg is None else entry.lon_deg
        if lon_deg is None or entry.prn in rows:
            cause = "needs its `lon_deg`" if lon_deg is None else "is given twice"
            raise chosen.error(f"GEO {entry.prn} {cause}.", "geos", index)
        of_waas = lon_deg == WAAS_GEO_LON_DEG.get(entry.prn)
        factor = mt28[entry.prn][None] if of_waas else without_mt28(np.ones(1)).factor
        ranging = of_waas if entry.ranging is None else entry.ranging
        rows[entry.prn] = Geos(np.array([entry.prn]), np.array(lon_deg), np.array(ranging), factor)
    return Geos.join(rows.values())


def _mask(stations: dict[str, Position]) -> tuple[Ints, Ints]:
    """Returns the IGP mask: that of WAAS if it has a station here, and points around any others."""
    waas = set(waas_stations().values())
    others = [place for place in stations.values() if place not in waas]
    masks = [mask_around(to_ecef(*np.transpose(others)))] if others else []
    if len(others) < len(stations):
        masks.append(waas_coverage().grid)
    point, first = np.unique(np.concatenate([each.point for each in masks]), return_index=True)
    return point, np.concatenate([each.givei_floor for each in masks])[first]


class _PredictedSpan(NamedTuple):
    system: PredictedSystem
    users: PredictedUsers

    def outcomes(self, time_ns: Ints, places: Places) -> Outcomes:
        sent = self.system.broadcast(time_ns)
        return Outcomes.join(
            self.users.outcomes(Predicted(*(each[epochs] for each in sent)), places[users])
            for epochs, users in in_blocks(len(time_ns), len(places))
        )


class Prediction:
    def __init__(self, chosen: CheckedConfiguration, week: int | None) -> None:
        self.chosen, self._almanac = chosen, load_almanac(chosen, week)
        self.stations, self._geos = _stations(chosen), _geos(chosen)
        self.inputs, self.warnings = self._almanac.inputs, list[str]()
        sets = self._almanac.sets
        self._unhealthy = (sets.health != 0) & (not chosen.values.maast.unhealthy_used)
        self._out = [self._target(index) for index in range(len(chosen.values.outages))]

    @property
    def usual_start_ns(self) -> int:
        return self._almanac.reference_ns // DAY_NS * DAY_NS

    def usual_area_deg(self) -> tuple[tuple[float, float], tuple[float, float]]:
        if set(self.stations.values()) <= set(waas_stations().values()):
            return _WAAS_AREA_DEG
        lat_deg, lon_deg, _ = np.transpose(list(self.stations.values()))
        return network.surroundings(lat_deg, lon_deg, _MARGIN_DEG)

    def _target(self, index: int) -> tuple[int, int]:
        """Returns an outage's satellite, or 0, and the index of its station, or -1."""
        name, stations = self.chosen.values.outages[index].of, list(self.stations)
        for spelling in (name, name.upper()):
            if spelling in stations:
                return 0, stations.index(spelling)
        try:
            sat = parse_sat(name.upper().removeprefix("PRN"))
        except ValueError:
            cause = f"`{name}` is no satellite (such as G21) and no station ({listed(stations)})."
            raise self.chosen.error(cause, "outages", index) from None
        if sat not in (*self._almanac.sets.sat, *self._geos.sat):
            cause = f"{sat_name(sat)} is neither in the almanac nor among the GEOs."
            raise self.chosen.error(cause, "outages", index)
        return sat, -1

    def check(self, time_ns: Ints) -> None:
        for index, entry in enumerate(self.chosen.values.outages):
            if self._outages(time_ns).from_ns[index] > time_ns[-1]:
                cause = f"{entry.from_s} s is after the study's last epoch."
                raise self.chosen.error(cause, "outages", index, "from_s")
        days = np.abs(time_ns[[0, -1]] - self._almanac.reference_ns).max() // DAY_NS
        if self.inputs and days > _STALE_DAYS:
            self.warnings.append(
                f"The almanac is of {gpstime.describe(self._almanac.reference_ns)[:10]}, "
                f"{days} days from the study's time: the sky is not that of the real day."
            )

    def _outages(self, time_ns: Ints) -> Outages:
        entries = self.chosen.values.outages
        from_ns = time_ns[0] + SECOND_NS * np.array([each.from_s for each in entries], np.int64)
        lasts_ns = SECOND_NS * np.array([each.duration_s or 0 for each in entries], np.int64)
        sat, station = np.reshape(self._out, (-1, 2)).T
        return Outages(from_ns, np.where(lasts_ns, from_ns + lasts_ns, NEVER_NS), sat, station)

    def system(self, time_ns: Ints) -> PredictedSystem:
        values, no_points = self.chosen.values, np.empty(0, np.int64)
        return PredictedSystem(
            self._almanac.sets[~self._unhealthy],
            self._geos,
            Places.at(to_ecef(*np.transpose(list(self.stations.values())))),
            *((no_points, no_points) if self.chosen.dual else _mask(self.stations)),
            self._outages(time_ns),
            values.udre,
            values.give,
            values.maast,
        )

    def spans(self, time_ns: Ints) -> Iterator[tuple[_PredictedSpan, Ints]]:
        system, chosen = self.system(time_ns), self.chosen
        users = PredictedUsers(system, chosen.settings, chosen.dual, chosen.values.levels)
        yield _PredictedSpan(system, users), time_ns

    def facts(self) -> dict[str, Any]:
        sets, values = self._almanac.sets, self.chosen.values
        stand_ins = [] if values.udre.model == "constant" else ["UDRE"]
        if values.give.model != "constant" and not self.chosen.dual:
            stand_ins.append("GIVE")
        return {
            "source": "prediction",
            "stand_ins": stand_ins,
            "satellites": SAT_NAMES[sets.sat[~self._unhealthy]].tolist(),
            "unhealthy": SAT_NAMES[sets.sat[self._unhealthy]].tolist(),
            "geos": self._geos.sat.tolist(),
            "stations": list(self.stations),
        }
