"""The small tables of fact that the simulator ships. Each file names its source."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drivers.formats.yuma import almanac
from monitor.gnss import gpstime
from monitor.gnss.geodesy import Places, to_ecef
from monitor.gnss.records import Ephemerides, Position
from monitor.gnss.signals import GALILEO_SATS
from monitor.sbas.l1.content import GridMask, ServiceRegion
from monitor.simulation.ground import Coverage, givei_by_distance, station_lattice

#: By PRN. From the same source as the files.
WAAS_GEO_LON_DEG = {131: -117.0, 133: -129.0, 135: -125.0}


class ServiceArea(NamedTuple):
    """Says where a real service is."""

    geo_lon_deg: dict[int, float]  # by PRN, the usual one first
    region: ServiceRegion  # of its MT27, if it sends one
    stations: ServiceRegion | None = None  # where a lattice stands in for them


#: GEOs and regions are from each service's MT17 and MT27. A lattice spans its best grid points.
SERVICE_AREAS = {
    "waas": ServiceArea(WAAS_GEO_LON_DEG, ServiceRegion(10, -170, 75, -50)),
    "egnos": ServiceArea(
        {136: 5.0, 123: 31.5}, ServiceRegion(20, -40, 72, 40), ServiceRegion(28, -25, 72, 33)
    ),
    "msas": ServiceArea(
        {137: 127.0}, ServiceRegion(20, 120, 50, 150), ServiceRegion(25, 125, 43, 143)
    ),
    "kass": ServiceArea(
        {134: 91.5}, ServiceRegion(30, 124, 39, 134), ServiceRegion(33, 125, 38, 131)
    ),
}

_FOLDER = Path(__file__).with_name("data")
_GPS24_WEEK, _GPS24_TOA_S = 703, 344_063
_GPS24_SQRT_A, _GPS24_INCLINATION_DEG = 5153.620087, 55.0
_GPS31_WEEK, _GPS31_TOA_S = 2086, 503_808


def _rows(name: str) -> list[list[str]]:
    lines = (_FOLDER / name).read_text("utf-8").splitlines()
    return list(csv.reader(line for line in lines if not line.startswith("#")))[1:]


def waas_stations() -> dict[str, Position]:
    return {code: Position(*map(float, place)) for code, _, *place in _rows("waas-stations.csv")}


def _grid(service: str) -> GridMask:
    grid = GridMask(*np.array(_rows(f"{service}-grid.csv"), np.int64).T)
    return grid[np.lexsort((grid.number, grid.band))]


def waas_coverage() -> Coverage:
    stations = Places.at(to_ecef(*np.transpose(list(waas_stations().values()))))
    return Coverage(stations, _grid("waas"), SERVICE_AREAS["waas"].region)


def coverage_of(service: str) -> Coverage:
    """Return a service's coverage, with the best GIVEI that each grid point is given."""
    area = SERVICE_AREAS[service]
    if area.stations:
        return Coverage(station_lattice(area.stations), _grid(service), area.region)
    waas = waas_coverage()
    return waas._replace(grid=givei_by_distance(waas.grid, waas.stations))


def gps24(reference_week: int) -> Ephemerides:
    """Return the standard constellation, in the era of a week."""
    sat, node_deg, anomaly_deg = np.array(_rows("gps24.csv"), float).T
    toa_ns = gpstime.from_week_tow(gpstime.full_week(_GPS24_WEEK, reference_week), _GPS24_TOA_S)
    return almanac(
        np.full(len(sat), toa_ns),
        sat=sat,
        sqrt_a=_GPS24_SQRT_A,
        i0_rad=np.radians(_GPS24_INCLINATION_DEG),
        omega0_rad=np.radians(node_deg),
        m0_rad=np.radians(anomaly_deg),
    )


def gps31(_reference_week: int) -> Ephemerides:
    """Return a real constellation, with one period for all so that it keeps its formation."""
    sat, *angles_deg, eccentricity = np.array(_rows("gps31.csv"), float).T
    names = "omega0_rad", "m0_rad", "perigee_rad", "i0_rad"
    return almanac(
        np.full(len(sat), gpstime.from_week_tow(_GPS31_WEEK, _GPS31_TOA_S)),
        sat=sat,
        sqrt_a=_GPS24_SQRT_A,
        eccentricity=eccentricity,
        **dict(zip(names, np.radians(angles_deg), strict=True)),
    )


def galileo24() -> Ephemerides:
    """Returns the nominal Walker 24/3/1 constellation, placed as in MAAST's alm_gal_ed259.txt."""
    plane, slot = np.divmod(np.arange(24), 8)
    return almanac(
        np.full(24, gpstime.from_week_tow(1930, 0)),
        sat=GALILEO_SATS.start + np.arange(24),
        sqrt_a=5440.569915,
        i0_rad=np.radians(56),
        omega_dot_rad_s=-5.5841809418e-9,
        omega0_rad=np.radians(215.734 + 120 * plane),
        m0_rad=np.radians(142.66 + 45 * slot + 15 * plane),
    )


CONSTELLATIONS = {"gps24": gps24, "gps31": gps31}
