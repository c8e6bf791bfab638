"""The paper's study, over North America for a day: `python -m tools.study_dual`.

The paper's UDREs came from the WAAS algorithm, which is not public. Ours are a stand-in, from the
covariance with which the 38 stations fix each satellite, sent as a UDRE and an MT28.
"""

import argparse

import numpy as np

from hil.simulator import tables
from monitor import geodesy, gpstime, orbits, troposphere
from monitor.dual.error_model import NOISE_GAIN, Ranges, dual_ranges
from monitor.dual.levels import Levels, levels, paper_projection
from monitor.dual.weights import optimal_projection
from monitor.geodesy import Places, to_ecef
from monitor.sbas.indices import SIGMA_UDRE_M, UDREI_PRECISION_LIMIT
from monitor.settings import DualSettings
from monitor.table import Bools, Floats
from monitor.user.levels import ALERT_LIMITS, Service, sigma_air_m

_MASK_DEG, _LEAST_STATIONS, _FLOOR_UDREI = 5, 4, 5
_PRIOR_M = np.array([10, 10, 10, 100])
#: From the sigma of an estimate to that of its bound: (K_fa + K_HMI) / 5.33.
_INFLATION = 2.107
_L1_L2_GAIN = 2.978
_STATION_NOISE = [-3.9586, 11.5991, -10.5790, 0.7142]  # MAAST's: ln σ by elevation in radians


def _lattice(lat_deg: range, lon_deg: range) -> Places:
    lat, lon = np.meshgrid(lat_deg, lon_deg)
    return Places.at(to_ecef(lat.ravel(), lon.ravel(), 0))


def _sight(places: Places, sat_m: Floats) -> tuple[Floats, Floats, Bools]:
    """By satellite and place: [u, 1] in ECEF, the direction, and whether it is in view."""
    line_m = sat_m[:, None] - places.ecef_m
    unit = line_m / geodesy.norm(line_m)[..., None]
    direction = places.to_local(unit)
    return np.insert(unit, 3, 1, axis=-1), direction, geodesy.elevation_deg(direction) >= _MASK_DEG


def _broadcast(sat_m: Floats, stations: Places, globe: Places) -> tuple[Floats, Floats]:
    """By satellite: σ_UDRE, NaN if not monitored; and the covariance that gives δUDRE ≥ 1."""
    rows, direction, seen = _sight(stations, sat_m)
    up = np.maximum(direction[..., 2], 0)
    noise_m = _L1_L2_GAIN * np.exp(np.polyval(_STATION_NOISE, np.arcsin(up)))
    weight = seen / (noise_m**2 + (troposphere.SIGMA_ZENITH_M * troposphere.mapping(up)) ** 2)
    normal = np.diag(1.0 / _PRIOR_M**2) + np.einsum("spi,sp,spj->sij", rows, weight, rows)
    covariance = _INFLATION**2 * np.linalg.inv(normal)

    rows, _, in_footprint = _sight(globe, sat_m)
    least = np.where(
        in_footprint, np.einsum("spi,sij,spj->sp", rows, covariance, rows), np.inf
    ).min(1)
    udrei = np.maximum(np.searchsorted(SIGMA_UDRE_M, np.sqrt(least)), _FLOOR_UDREI)
    usable = (seen.sum(axis=1) >= _LEAST_STATIONS) & (udrei <= UDREI_PRECISION_LIMIT)
    return np.where(usable, SIGMA_UDRE_M[udrei], np.nan), covariance / least[:, None, None]


def day_of_ranges(step_deg: int, step_s: int, settings: DualSettings) -> tuple[Ranges, int]:
    """Users from 15° to 75° north and from 170° to 50° west, under the standard 24 satellites."""
    users = _lattice(range(15, 76, step_deg), range(-170, -49, step_deg))
    stations, globe = tables.waas_coverage().stations, _lattice(range(-90, 91, 5), range(0, 360, 5))
    almanac, parts = tables.gps24(gpstime.DEFAULT_REFERENCE_WEEK), []
    for epoch, second in enumerate(range(0, gpstime.DAY_S, step_s)):
        sat_m = orbits.gps_orbit(almanac, almanac.time_ns + second * gpstime.SECOND_NS).position_m
        sigma_udre_m, covariance = _broadcast(sat_m, stations, globe)
        rows, direction, seen = _sight(users, sat_m)
        user, sat = np.nonzero(seen.T & ~np.isnan(sigma_udre_m))
        rows, direction = rows[sat, user], direction[sat, user]
        delta_udre = np.sqrt(np.einsum("ri,rij,rj->r", rows, covariance[sat], rows))
        air_m = sigma_air_m(geodesy.elevation_deg(direction), np.zeros(len(sat), bool), "aad-a")
        bounds_m = sigma_udre_m[sat], sigma_udre_m[sat] * delta_udre, NOISE_GAIN * air_m
        parts.append(dual_ranges(epoch * len(users) + user, direction, *bounds_m, settings))
    return Ranges.join(parts), len(parts) * len(users)


def _within_limits(found: Levels, vpl_m: Floats) -> Bools:
    horizontal_m, vertical_m = ALERT_LIMITS[Service.LPV_200]
    return (found.hpl_m <= horizontal_m) & (vpl_m <= (vertical_m or 0))


def study(ranges: Ranges, count: int, settings: DualSettings) -> dict[str, float]:
    """Ratios are over the geometries that the paper's levels admit to LPV-200, unless named."""
    projection = paper_projection(ranges, count)
    paper = levels(ranges, count, projection, settings)
    best = levels(
        ranges, count, optimal_projection(ranges, count, projection, settings)[0], settings
    )
    admitted, ratio = _within_limits(paper, paper.vpl_m), paper.vpl_m / paper.conventional_vpl_m
    passed = admitted & paper.accuracy.passes
    return {
        "mean ratio to the conventional level": ratio[admitted].mean(),
        "largest ratio": ratio[admitted].max(),
        "mean ratio, all geometries": np.nanmean(ratio),
        "largest ratio, all geometries": np.nanmax(ratio),
        "share with a ratio above 1, all geometries": (ratio > 1).mean(),
        "share removed by the 95% test": (paper.accuracy.vertical_95_m > 4)[admitted].mean(),
        "share removed by all accuracy tests": 1 - passed.sum() / admitted.sum(),
        "LPV-200 of all geometries, conventional": _within_limits(
            paper, paper.conventional_vpl_m
        ).mean(),
        "LPV-200 of all geometries, fault-aware": passed.mean(),
        "LPV-200 of all geometries, optimal weights": (best.service()[0] == Service.LPV_200).mean(),
        "optimal weights: mean VPL ratio": (best.vpl_m / paper.vpl_m)[passed].mean(),
        "optimal weights: mean accuracy ratio": (best.accuracy[0] / paper.accuracy[0])[
            passed
        ].mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-deg", type=int, default=2)
    parser.add_argument("--step-s", type=int, default=300)
    parser.add_argument("--k-v-md", type=float, nargs="+", default=[DualSettings().k_v_md])
    options = parser.parse_args()
    ranges, count = day_of_ranges(options.step_deg, options.step_s, DualSettings())
    print(f"{count:,} geometries. The paper: about three quarters on average, and never larger.")
    for k_v_md in options.k_v_md:
        print(f"K_v,md = {k_v_md:g}")
        for name, value in study(ranges, count, DualSettings(k_v_md=k_v_md)).items():
            print(f"  {name:<46}{value:.5f}")


if __name__ == "__main__":
    main()
