"""The scenario file. `docs/reference/simulator.md` describes it."""

import datetime
import difflib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from firmware_specs.sbas.l5 import SLOTS
from hil.config.device import Checks
from hil.config.documents import (
    Document,
    Geo,
    Height,
    KeyPath,
    Latitude,
    Listed,
    Longitude,
    Names,
    Number,
    Satellite,
    Satellites,
    Whole,
)
from hil.config.settings import apply_pairs
from hil.errors import HilError
from hil.overwriting import note_inputs
from hil.simulator.faults import AnyFault
from hil.simulator.faults.base import Fault
from hil.simulator.faults.signals import Bands
from monitor.gnss import gpstime
from monitor.gnss.ephemeris import MOST_ECCENTRIC
from monitor.gnss.records import Position
from monitor.gnss.table import Floats
from monitor.sbas.l1.content import GEO_RADIUS_M
from monitor.settings import Section
from monitor.simulation.atmosphere import KLOBUCHAR_ALPHA
from monitor.simulation.observation import TRACKING_MASK_DEG

BUILT_IN = Path(__file__).with_name("scenarios")
#: The keys that describe a simulated world, which a recording brings along itself.
_OF_A_WORLD = (
    *("start", "duration_s", "orbits", "approach", "trajectory", "network", "receiver"),
    *("signals", "sbas", "taps", "ionosphere", "code_biases", "multipath", "rf_simulator"),
    "small_terms_scale",
)
_PLACES = ("antenna", "approach", "trajectory", "network")


def _gps_moment(given: Any) -> datetime.datetime:
    try:
        moment = datetime.datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise ValueError("should be GPS time, written like 2025-03-01 18:00:00") from None
    if moment.tzinfo or moment.microsecond:
        raise ValueError("should be a whole second of GPS time, with no time zone")
    if not 2000 <= moment.year <= 2078:
        raise ValueError("should lie in the years 2000 to 2078, which two-digit years can tell")
    return moment


def _fit_for_files(name: str) -> str:
    if not re.fullmatch(r"\w[\w-]{0,31}", name):
        raise ValueError("should be letters, digits, _ and -, at most 32, since it names files")
    return name


def _epoch_rate(rate_hz: int) -> int:
    if rate_hz not in (1, 2, 4, 5, 10, 20):
        raise ValueError("should be 1, 2, 4, 5, 10 or 20")
    return rate_hz


class Antenna(Section):
    name: Annotated[str, AfterValidator(_fit_for_files)] = "user"
    lat_deg: Latitude
    lon_deg: Longitude
    height_m: Height

    @property
    def position(self) -> Position:
        return Position(self.lat_deg, self.lon_deg, self.height_m)


class Approach(Antenna):
    """The position is that of touchdown."""

    course_deg: Number = Field(ge=-360, le=360)
    touchdown_s: Whole | None = Field(default=None, ge=0)  # None: the last second
    speed_m_s: Number = Field(default=70, gt=0, le=300)
    glide_deg: Number = Field(default=3, gt=0, le=15)
    level_height_m: Number = Field(default=900, ge=0, le=12_000)


class Trajectory(Section):
    name: Annotated[str, AfterValidator(_fit_for_files)] = "user"
    file: str


class SimulatedReceiver(Section):
    rate_hz: Annotated[Whole, AfterValidator(_epoch_rate)] = 1
    #: The satellites in view at the start are acquired one by one within this time.
    acquisition_s: Whole = Field(default=0, ge=0, le=3600)
    mask_deg: Number = Field(default=TRACKING_MASK_DEG, ge=0, le=60)


class SimulatedIonosphere(Section):
    #: A factor on all its delays.
    activity: Number = Field(default=1, ge=0, le=4)
    #: A factor on the daytime delay of the model that GPS broadcasts.
    model_scale: Whole = Field(default=1, ge=0, le=10)

    @property
    def model_alpha(self) -> Floats:
        return self.model_scale * np.array(KLOBUCHAR_ALPHA)


class SimulatedNetwork(Section):
    stations: Names = ["all"]  # noqa: RUF012
    receivers: Whole = Field(default=3, ge=1, le=9)  # at each station


class GeoSatellite(Section):
    prn: Geo
    lon_deg: Longitude | None = None  # None: where its service has it, or over a local coverage


def _switch(given: Any) -> Any:
    """`true` stands for a group with its defaults, and `false` for none."""
    return {"true": {}, "false": None}.get(str(given).lower(), given)


_Angle = Annotated[Number, Field(ge=-math.pi, le=math.pi)]


class RangingOrbit(Section):
    """Holds fields of MT39 and MT40 at the start. The node puts each GEO at its longitude then."""

    a_m: Number = GEO_RADIUS_M
    eccentricity: Number = Field(default=2e-4, ge=0, le=MOST_ECCENTRIC)
    i_rad: Number = Field(default=1e-3, ge=0, lt=math.pi)
    i_dot_rad_s: Number = 0
    perigee_rad: _Angle = 0
    m0_rad: _Angle = 0
    cuc_rad: Number = 0
    cus_rad: Number = 0
    agf0_m: Number = 0
    agf1_m_s: Number = 0


class L5Service(Section):
    edition: Literal["ed259", "ed259a"] = "ed259a"
    #: The integrity messages go inside type 0.
    under_test: bool = False
    #: The nominal Galileo constellation is tracked and corrected too.
    galileo: bool = False
    geo_ranging: Annotated[RangingOrbit | None, BeforeValidator(_switch)] = None
    #: Further slots of the mask, whose satellites are not to be used.
    idle_slots: Annotated[list[Annotated[Whole, Field(ge=1, le=SLOTS)]], Listed] = []  # noqa: RUF012


class CorrectedError(Section):
    """Describes an error of some satellites that the broadcast corrects. Rates count from the
    start.
    """

    satellites: Satellites
    dx_m: Number = 0
    dy_m: Number = 0
    dz_m: Number = 0
    clock_m: Number = 0
    fast_m: Number = 0
    dvx_m_s: Number = 0
    dvy_m_s: Number = 0
    dvz_m_s: Number = 0
    clock_rate_m_s: Number = 0
    fast_rate_m_s: Number = 0


_Issue = Annotated[Whole, Field(ge=0, le=3)]
_MaskNumber = Annotated[Whole, Field(ge=1, le=210)]


class Sbas(Section):
    """A key that is None follows the manner."""

    manner: Literal["generic", "waas", "egnos", "msas", "kass"] = "generic"
    coverage: Literal["waas", "egnos", "msas", "kass", "local"] | None = None
    geos: (
        Annotated[
            list[
                Annotated[
                    GeoSatellite,
                    BeforeValidator(lambda x: x if isinstance(x, dict) else {"prn": x}),
                ]
            ],
            Listed,
            Field(min_length=1, max_length=3),
        ]
        | None
    ) = None
    mask: Annotated[list[_MaskNumber], Listed, Field(min_length=1, max_length=51)] | None = None
    velocity_code: Whole | None = Field(default=None, ge=0, le=1)
    iodp: _Issue | None = None
    iodi: _Issue | None = None
    #: A factor on the satellites' random errors, and so on their corrections.
    correction_scale: Number = Field(default=1, ge=0, le=5)
    corrections: list[CorrectedError] = []  # noqa: RUF012
    #: The errors of the corrections, as a share of the broadcast sigmas.
    error_share: Number = Field(default=0.3, ge=0, le=10)
    #: Unless it is 0, the whole grid is sent ahead of its turn from this second on.
    grid_again_s: Whole = Field(default=0, ge=0)
    #: The indicator of MT7.
    degradation_index: Whole | None = Field(default=None, ge=0, le=15)
    l5: Annotated[L5Service | None, BeforeValidator(_switch)] = None


class SimulatedTaps(Section):
    nominal_deformations: bool = True
    receiver_biases: bool = True
    multipath: bool = True
    #: The satellites whose signals are nearly ideal, as those of Block III are.
    block_iii: Annotated[list[Satellite], Listed] = [4, 11, 14, 18, 23, 28]  # noqa: RUF012


class Scenario(Section):
    version: Literal[1]
    description: str = ""
    seed: Whole = Field(default=0, ge=0)
    base: str | None = None
    start: Annotated[datetime.datetime, BeforeValidator(_gps_moment)] = datetime.datetime(
        2025, 3, 1, 18
    )
    duration_s: Whole = Field(default=900, ge=1, le=31 * gpstime.DAY_S)
    orbits: str = "gps24"
    #: A factor on C_ic, C_is and a_f2 of the sets that are made from an almanac.
    small_terms_scale: Whole = Field(default=1, ge=0, le=100)
    antenna: Antenna | None = None
    approach: Approach | None = None
    trajectory: (
        Annotated[Trajectory, BeforeValidator(lambda x: {"file": x} if isinstance(x, str) else x)]
        | None
    ) = None
    network: (
        Annotated[SimulatedNetwork, BeforeValidator(lambda x: {} if x == "waas" else x)] | None
    ) = None
    receiver: SimulatedReceiver = SimulatedReceiver()
    ionosphere: SimulatedIonosphere = SimulatedIonosphere()
    code_biases: bool = True
    multipath: bool = True
    #: The world has nothing that a lab's RF simulator could not reproduce.
    rf_simulator: bool = False
    signals: Bands = ["L1", "L2", "L5"]  # noqa: RUF012
    sbas: Sbas = Sbas()
    taps: Annotated[SimulatedTaps | None, BeforeValidator(_switch)] = None
    faults: list[AnyFault] = []  # noqa: RUF012
    checks: Checks = Checks()  # for `hil test`

    @property
    def first_s(self) -> int:
        return int(gpstime.from_calendar(*self.start.timetuple()[:6])) // gpstime.SECOND_NS


@dataclass(frozen=True)
class ScenarioFile:
    """Describes a scenario, and where each of its values was written."""

    scenario: Scenario
    document: Document
    folder: Path  # from which the paths in it count

    def error(self, path: KeyPath, cause: str) -> HilError:
        return self.document.error(path, cause)

    def path_of(self, name: str) -> Path:
        return self.folder / Path(name).expanduser()

    def for_rf_simulator(self) -> "ScenarioFile":
        """Return the same scenario in the world that an RF simulator can reproduce."""
        return replace(self, scenario=self.scenario.model_copy(update={"rf_simulator": True}))


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.yaml"))


def read_scenario(name: str | Path) -> tuple[Document, Path]:
    """Read a file, or else the built-in scenario of that name, and give its folder."""
    path, names = Path(name), built_in_names()
    if not path.is_file() and str(name) in names:
        return Document.parse((BUILT_IN / f"{name}.yaml").read_bytes(), str(name)), BUILT_IN
    if not path.exists():
        close = difflib.get_close_matches(str(name), names, 1)
        hint = f"Did you mean {close[0]}?" if close else f"Built in: {', '.join(names)}."
        raise HilError(f"{name}: no such file, and no built-in scenario. {hint}")
    return Document.read(path), path.parent


def checked(document: Document, folder: Path) -> ScenarioFile:
    _check_kinds(document)
    scenario = document.validate(Scenario)
    given = scenario.model_fields_set
    if scenario.base is not None:
        for key in given.intersection(_OF_A_WORLD):
            raise document.error((key,), "a scenario with a `base` takes this from the recording.")
    elif len(places := [key for key in _PLACES if key in given]) != 1:
        cause = "give just one of `antenna`, `approach`, `trajectory` and `network`, or a `base`."
        raise document.error((places[1] if places else "antenna",), cause)
    if "L1" not in scenario.signals:
        raise document.error(("signals",), "L1 is needed: it carries the messages.")
    file = ScenarioFile(scenario, document, folder)
    named = scenario.base, scenario.orbits, scenario.trajectory and scenario.trajectory.file
    note_inputs(*(file.path_of(name) for name in named if name))
    return file


def fault_kinds() -> dict[str, type[Fault]]:
    return {each.model_fields["kind"].default: each for each in get_args(get_args(AnyFault)[0])}


def _check_kinds(document: Document) -> None:
    faults, kinds = document.values.get("faults"), list(fault_kinds())
    for index, fault in enumerate(faults if isinstance(faults, list) else ()):
        kind = fault.get("kind") if isinstance(fault, dict) else None
        if kind not in kinds:
            close = difflib.get_close_matches(str(kind), kinds, 1)
            hint = f"Did you mean `{close[0]}`?" if close else f"Known: {', '.join(kinds)}."
            cause = "a fault needs a `kind`." if kind is None else f"no fault is named {kind!r}."
            raise document.error(("faults", index, "kind"), f"{cause} {hint}")


def load_scenario(name: str | Path, pairs: Iterable[str] = ()) -> ScenarioFile:
    """Load a file or a built-in name, overridden by the `key=value` pairs of `--set`."""
    document, folder = read_scenario(name)
    apply_pairs(document, pairs)
    return checked(document, folder)
