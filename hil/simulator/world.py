"""Builds the world that a scenario describes."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from construct import Construct

from drivers.decoder import InputError
from drivers.detect import HEAD_BYTES
from drivers.files import InputFile
from drivers.formats.trajectory import read_trajectory
from drivers.formats.yuma import is_yuma
from drivers.sbas.fields import with_fields
from drivers.sbas.l5 import SLOT_OF_SAT
from drivers.sbas.uplink import filled_mask
from drivers.vendors.ephemerides import rounded_to_fnav, rounded_to_lnav
from firmware_specs.bitfields import bit_fields
from firmware_specs.sbas import l1, l5
from firmware_specs.sbas.frame import FRAME_BYTES
from hil.simulator import tables
from hil.simulator.scenario import (
    Approach,
    CorrectedError,
    GeoSatellite,
    L5Service,
    RangingOrbit,
    Sbas,
    ScenarioFile,
    SimulatedNetwork,
    Trajectory,
)
from monitor.gnss import gpstime
from monitor.gnss.constants import SPEED_OF_LIGHT_M_S
from monitor.gnss.ephemeris import galileo_motion_rad_s
from monitor.gnss.geodesy import Places, elevation_deg, norm, to_ecef, wrap_longitude_deg
from monitor.gnss.gpstime import SECOND_NS
from monitor.gnss.records import Ephemerides, Position, Receiver
from monitor.gnss.signals import SAT_LIMIT, is_galileo, is_sbas, sat_name
from monitor.gnss.table import Floats, Ints
from monitor.sbas.l1.content import T0_STEP_S, geo_motion
from monitor.sbas.l1.manners import MANNERS, Manner
from monitor.sbas.l5.geo_ephemeris import GeoElements
from monitor.simulation import atmosphere, tracks
from monitor.simulation.constellation import Constellation, SatelliteErrors, Space
from monitor.simulation.ephemerides import SET_INTERVAL_S, sets_from_almanac
from monitor.simulation.ground import Ground, coverage_around
from monitor.simulation.observation import Observer, ReceiverTraits
from monitor.simulation.randomness import Randomness
from monitor.user.least_squares import MIN_SATELLITES

_LARGEST_TRAJECTORY_BYTES = 64 << 20
_COVERAGE_STEP_S = 600
_NO_ERRORS = SatelliteErrors(0, code_biases=False, geos_at_rest=True)
#: The random part of a correction stays below this.
_RANDOM_ERRORS_M = 6.0
#: The fields that correct x, y, z and the clock, and then their rates. MT32 has one clock for both.
_LONG_TERMS = "dx_m", "dy_m", "dz_m", "daf0_s", "dvx_m_s", "dvy_m_s", "dvz_m_s", "daf1_s_s"
_MT9_TERMS = "", "", "", "af0_s", "", "", "", "af1_s_s"
_MT32_TERMS = (
    *("dx_m", "dy_m", "dz_m", "db_m", "db_m"),
    *("dx_rate_m_s", "dy_rate_m_s", "dz_rate_m_s", "db_rate_m_s", "db_rate_m_s"),
)


@dataclass(frozen=True)
class Site:
    """Describes a receiver. One that moves has no position that a monitor could be told."""

    receiver: Receiver
    track: tracks.Track
    station: int
    near: Position


class World:
    """Raises `HilError` where the scenario does not hold together."""

    def __init__(self, file: ScenarioFile) -> None:
        scenario = file.scenario
        self.randomness = randomness = Randomness(scenario.seed)
        self.sites = sites = _sites(file)
        self.manner = manner = _manner(scenario.sbas)
        service, plain = _service(scenario.sbas, sites[0].near), scenario.rf_simulator
        gps, geos = _constellation(file, randomness), _geos(file, service, sites)
        galileo = _galileo(file, randomness)
        sats = [*gps.sats, *geos, *(galileo.sats if galileo else ())]
        errors = _NO_ERRORS if plain else _errors(file, manner, sats)
        orbits = _geo_orbits(file, geos)
        self.space = space = Space(gps, geos, randomness, errors, galileo, orbits)
        on_l1 = space.sats[~is_galileo(space.sats)]
        self.mask = np.unique(scenario.sbas.mask or filled_mask(on_l1, manner))
        if not np.isin(gps.sats, self.mask).any():
            raise file.error(("sbas", "mask"), "it has no GPS satellite of this scenario.")

        weather = randomness, scenario.ionosphere.activity
        air = atmosphere.StandardTroposphere if plain else atmosphere.Troposphere
        self.ionosphere = ionosphere = (
            atmosphere.KlobucharIonosphere(*weather, scenario.ionosphere.model_alpha)
            if plain
            else atmosphere.Ionosphere(*weather)
        )
        self.coverage = (
            coverage_around(sites[0].near, manner.best_givei)
            if service == "local"
            else tables.coverage_of(service)
        )
        share = 0 if plain else scenario.sbas.error_share
        self.ground = Ground(
            space, ionosphere, self.coverage, manner, scenario.first_s, share, randomness
        )
        multipath = scenario.multipath and not plain
        self.observer = Observer(
            space,
            ionosphere,
            air(randomness),
            [site.track for site in sites],
            [site.station for site in sites],
            ReceiverTraits(scenario.signals, **scenario.receiver.model_dump(), multipath=multipath),
            randomness,
        )


def _manner(sbas: Sbas) -> Manner:
    keys = {"velocity_code", "iodp", "iodi", "degradation_index"}
    given = sbas.model_dump(include=keys, exclude_none=True)
    if sbas.l5 and sbas.l5.geo_ranging:  # MT9 gives the station, and not the orbit of MT39 and MT40
        given["geo_ranges"] = False
    return replace(MANNERS[sbas.manner], **given)


def corrected_sats(service: L5Service, sats: Ints) -> Ints:
    """Return those that the L5 service has corrections or an orbit for."""
    return sats[(SLOT_OF_SAT[sats] > 0) & (~is_sbas(sats) | bool(service.geo_ranging))]


def _geo_orbits(file: ScenarioFile, lon_deg: dict[int, float]) -> GeoElements | None:
    """Return the orbits of GEOs that range on L5, in the order of PRN."""
    scenario, key = file.scenario, ("sbas", "l5", "geo_ranging")
    if not (scenario.sbas.l5 and (given := scenario.sbas.l5.geo_ranging)):
        return None
    if scenario.rf_simulator:  # which holds each GEO at rest, with no clock error
        given = RangingOrbit(eccentricity=0, i_rad=0)
    start_ns = np.full(len(lon_deg), scenario.first_s * SECOND_NS)
    sets = GeoElements(t0_ns=start_ns, omega0_rad=np.array(0), **given.model_dump())
    if not sets.in_orbit.all():
        raise file.error((*key, "a_m"), "the orbit's perigee lies within the Earth.")
    ends = sets[np.zeros(2, np.int64)].referred_to(
        start_ns[0] + np.array([-T0_STEP_S, scenario.duration_s]) * SECOND_NS
    )
    for layout in (l5.GEO_EPHEMERIS_1, l5.GEO_EPHEMERIS_2[l5.Edition.ED259A]):
        for name, values in ends.columns().items():
            try:
                if name not in ("m0_rad", "omega0_rad"):  # these two turn, and wrap around
                    for value in values:
                        with_fields(np.zeros((1, FRAME_BYTES), np.uint8), layout, 0, {name: value})
            except ValueError as error:
                raise file.error((*key, name), f"{error}, at the start or the end.") from None
    x_m, y_m, _ = sets.position_m(start_ns).T
    wanted_rad = np.radians([lon_deg[prn] for prn in sorted(lon_deg)])
    return sets.with_columns(omega0_rad=wanted_rad - np.arctan2(y_m, x_m))


def _galileo(file: ScenarioFile, randomness: Randomness) -> Constellation | None:
    scenario = file.scenario
    if not (scenario.sbas.l5 and scenario.sbas.l5.galileo):
        return None
    span_s = scenario.first_s, scenario.first_s + scenario.duration_s - 1
    style = scenario.rf_simulator, scenario.small_terms_scale
    sets = rounded_to_fnav(sets_from_almanac(tables.galileo24(), *span_s, randomness, *style))
    sets = sets.with_columns(delta_n_rad_s=sets.delta_n_rad_s + galileo_motion_rad_s(sets))
    return Constellation(sets, sets.known_ns // SECOND_NS)


def _service(sbas: Sbas, place: Position) -> str:
    """Name the coverage. A real service's manner brings its own, if the user is inside it."""
    if sbas.coverage or sbas.manner == "generic":
        return sbas.coverage or "waas"
    region = tables.SERVICE_AREAS[sbas.manner].region
    inside = region.west_deg <= wrap_longitude_deg(place.lon_deg) <= region.east_deg
    return (
        sbas.manner if inside and region.south_deg <= place.lat_deg <= region.north_deg else "local"
    )


def _reach(layout: Construct, *names: str) -> Floats:
    """Return the largest values of some signed fields, in metres. One that is lacking gives 0."""
    reach = {
        field.name.rpartition(".")[2]: ((1 << field.bits - 1) - 1) * field.lsb
        for field in bit_fields(layout)
    }
    return np.array([reach.get(n, 0) * (SPEED_OF_LIGHT_M_S if "af" in n else 1) for n in names])


def _correction_limits(manner: Manner, on_l5: bool, geo: bool) -> Floats:
    """Return the largest x, y, z, clock and fast terms that can be corrected, and their rates."""
    slow = l1.LONG_TERM_WITH_RATES if manner.velocity_code else l1.LONG_TERM_WITHOUT_RATES
    terms = _reach(l1.GEO_NAVIGATION, *_MT9_TERMS) if geo else _reach(slow, *_LONG_TERMS)
    limits = np.column_stack([terms.reshape(2, -1), [*_reach(l1.FAST, "prc_m"), np.inf]])
    if on_l5 and not geo:
        mt32 = _reach(l5.CORRECTION[l5.Edition.ED259A], *_MT32_TERMS)
        return np.minimum(limits, mt32.reshape(2, -1))
    return limits


def _errors(file: ScenarioFile, manner: Manner, sats: list[int]) -> SatelliteErrors:
    """An error that its correction's field could not hold is refused."""
    scenario, (offset_m, rate_m_s) = file.scenario, np.zeros((2, SAT_LIMIT, 5))
    sbas, names = scenario.sbas, list(CorrectedError.model_fields)[1:]
    on_l5, room_m = sbas.l5 is not None, _RANDOM_ERRORS_M * sbas.correction_scale
    for index, given in enumerate(sbas.corrections):
        place, values = ("sbas", "corrections", index), [getattr(given, name) for name in names]
        for sat in given.satellites:
            if sat not in sats:
                raise file.error(
                    (*place, "satellites"), f"{sat_name(sat)} is not in this scenario."
                )
            offset_m[sat] += values[:5]
            rate_m_s[sat] += values[5:]
            ends_m = offset_m[sat] + np.outer([0, scenario.duration_s], rate_m_s[sat])
            rates_m_s = rate_m_s[sat].copy()
            if on_l5 and not is_sbas(sat):  # MT32 has one clock for both parts
                ends_m[:, 3:], rates_m_s[3:] = ends_m[:, 3:].sum(1)[:, None], rates_m_s[3:].sum()
            largest_m, fastest_m_s = _correction_limits(manner, on_l5, is_sbas(sat))
            reached = [*np.abs(ends_m).max(axis=0), *np.abs(rates_m_s)]
            limits = [*np.maximum(largest_m - room_m, 0), *fastest_m_s]
            for name, size, limit in zip(names, reached, limits, strict=True):
                if size > limit:
                    cause = f"for {sat_name(sat)} it reaches {size:g}, and this broadcast can"
                    raise file.error((*place, name), f"{cause} correct {limit:g} at most.")
    return SatelliteErrors(
        sbas.correction_scale, offset_m, rate_m_s, scenario.first_s, scenario.code_biases
    )


def _sites(file: ScenarioFile) -> list[Site]:
    scenario = file.scenario
    if scenario.approach:
        return [_aircraft(file, scenario.approach)]
    if scenario.trajectory:
        return [_traveller(file, scenario.trajectory)]
    if scenario.antenna:
        return [_fixed(scenario.antenna.name, scenario.antenna.position, 0)]
    return _network(file, scenario.network or SimulatedNetwork())


def _fixed(name: str, position: Position, station: int) -> Site:
    return Site(Receiver(name, position), tracks.Fixed(position), station, position)


def _aircraft(file: ScenarioFile, approach: Approach) -> Site:
    scenario = file.scenario
    landed_s = scenario.duration_s - 1 if approach.touchdown_s is None else approach.touchdown_s
    track = tracks.ApproachPath(
        approach.position,
        scenario.first_s + landed_s,
        approach.course_deg,
        approach.speed_m_s,
        approach.glide_deg,
        approach.level_height_m,
    )
    return Site(Receiver(approach.name), track, 0, approach.position)


def _traveller(file: ScenarioFile, trajectory: Trajectory) -> Site:
    scenario, path = file.scenario, file.path_of(trajectory.file)
    try:
        text = InputFile(path).text(_LARGEST_TRAJECTORY_BYTES)
        since_s, places = read_trajectory(path, text, scenario.first_s)
    except InputError as error:
        raise file.error(("trajectory",), str(error)) from None
    if since_s[0] > 0 or since_s[-1] < scenario.duration_s - 1:
        cause = (
            f"{path} covers {since_s[0]:g} to {since_s[-1]:g} s, and the scenario 0 to "
            f"{scenario.duration_s - 1} s. Set `start` and `duration_s` within it."
        )
        raise file.error(("trajectory",), cause)
    middle = Position(*places[np.searchsorted(since_s, (scenario.duration_s - 1) / 2)].tolist())
    track = tracks.Waypoints(scenario.first_s, since_s, places)
    return Site(Receiver(trajectory.name), track, 0, middle)


def _network(file: ScenarioFile, network: SimulatedNetwork) -> list[Site]:
    stations = tables.waas_stations()
    wanted = [code.upper() for code in network.stations]
    for code in wanted:
        if code not in (*stations, "ALL"):
            cause = f"{code} is no WAAS station. There are: {' '.join(stations)}."
            raise file.error(("network", "stations"), cause)
    return [
        _fixed(f"{code}-{number}", position, station)
        for station, (code, position) in enumerate(stations.items())
        if code in wanted or "ALL" in wanted
        for number in range(1, network.receivers + 1)
    ]


def _geos(file: ScenarioFile, service: str, sites: list[Site]) -> dict[int, float]:
    sbas, lon_deg, local = file.scenario.sbas, dict[int, float](), service == "local"
    home = "waas" if sbas.manner == "generic" else sbas.manner
    known_deg = tables.SERVICE_AREAS[home if local else service].geo_lon_deg
    for index, geo in enumerate(sbas.geos or [GeoSatellite(prn=next(iter(known_deg)))]):
        usual_deg = sites[0].near.lon_deg + 10 * index if local else known_deg.get(geo.prn)
        given_deg = usual_deg if geo.lon_deg is None else geo.lon_deg
        if geo.prn in lon_deg:
            raise file.error(("sbas", "geos", index), f"PRN {geo.prn} is given twice.")
        if given_deg is None:
            cause = f"is not of {service.upper()}, so write {{prn: {geo.prn}, lon_deg: …}}."
            raise file.error(("sbas", "geos", index), f"PRN {geo.prn} {cause}")
        lon_deg[geo.prn] = given_deg

    places = Places.at(to_ecef(*np.transpose([site.near for site in sites])))
    geo_m = geo_motion(np.array(list(lon_deg.values())), np.array(file.scenario.first_s))[0]
    line_m = geo_m[:, None] - places.ecef_m
    highest_deg = elevation_deg(places.to_local(line_m / norm(line_m)[..., None])).max()
    if highest_deg < file.scenario.receiver.mask_deg:
        cause = "no GEO is above the horizon there. Outside the Americas, set sbas.coverage: local."
        key = next(filter(file.document.values.get, ("approach", "trajectory")), "antenna")
        raise file.error((key,), cause)
    return lon_deg


def _constellation(file: ScenarioFile, randomness: Randomness) -> Constellation:
    scenario = file.scenario
    first_s, last_s = scenario.first_s, scenario.first_s + scenario.duration_s - 1
    week, path = first_s // gpstime.WEEK_S, file.path_of(scenario.orbits)
    try:
        built_in = tables.CONSTELLATIONS.get(scenario.orbits)
        almanac = built_in(week) if built_in else _almanac(path, week)
        if almanac is None:
            sets, on_air_s = _recorded_sets(path, week, first_s, last_s), None
        else:
            exact, scale = scenario.rf_simulator, scenario.small_terms_scale
            sets = sets_from_almanac(almanac, first_s, last_s, randomness, exact, scale)
            on_air_s = sets.known_ns // SECOND_NS
        constellation = Constellation(rounded_to_lnav(sets), on_air_s)
    except InputError as error:
        raise file.error(("orbits",), str(error)) from None
    except ValueError as error:
        raise file.error(("orbits",), f"{path}: not what GPS can broadcast: {error}.") from None

    sats = constellation.sats
    for second in (*range(first_s, last_s, _COVERAGE_STEP_S), last_s):
        if (
            count := constellation.transmits(sats, np.full(len(sats), second)).sum()
        ) < MIN_SATELLITES:
            when = gpstime.describe(second * SECOND_NS)
            raise file.error(("orbits",), f"{path} has only {count} satellites for {when}.")
    return constellation


def _almanac(path: Path, week: int) -> Ephemerides | None:
    """Read an almanac, or return None for a file of another kind."""
    head = next(InputFile(path).chunks(), b"")[:HEAD_BYTES]
    return InputFile(path, week).almanac() if is_yuma(head) else None


def _recorded_sets(path: Path, week: int, first_s: int, last_s: int) -> Ephemerides:
    sets = Ephemerides()
    for records in InputFile(path, week):
        sets = Ephemerides.join([sets, records.ephemerides]).without_repeats()
    if not len(sets):
        raise InputError(f"{path} is no YUMA almanac, and holds no GPS ephemerides.")
    toe_s = sets.time_ns // SECOND_NS
    near = (toe_s >= first_s - SET_INTERVAL_S) & (toe_s <= last_s + SET_INTERVAL_S)
    if not near.any():
        span = " to ".join(gpstime.describe(int(f(sets.time_ns))) for f in (np.min, np.max))
        raise InputError(f"{path} has ephemerides for {span}. Set `start` within that time.")
    sets = sets[near]
    return sets.with_columns(iodc=sets.iodc & 0x300 | sets.iode)
