"""The keys of a study's file. `docs/availability.md` explains them."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from hil.simulator.tables import WAAS_GEO_LON_DEG
from hil.simulator.values import Geo, Height, Latitude, Longitude, Number, Whole
from monitor.gpstime import DAY_S
from monitor.settings import DualSettings, SbasSettings, Section, UserSettings
from monitor.volume.outcome import LevelsKind
from monitor.volume.settings import GiveSettings, MaastQuirks, UdreSettings

LONGEST_S = 3660 * DAY_S
MOST_STATIONS = 300


def _text(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError("YAML reads this word as true or false: put it in quotes")
    if isinstance(given, int | float | datetime.date):
        return str(given)
    # An escape in YAML can make half a character, which no file can hold.
    return (
        " ".join(given.encode(errors="replace").decode().split()) if type(given) is str else given
    )


def _items(given: Any) -> Any:
    """One value stands for a list of one, and `a,b` for two, since `--set` gives only text."""
    if isinstance(given, str):
        return [part.strip() for part in given.strip().strip("[]").split(",") if part.strip()]
    return given if isinstance(given, list | tuple) else [given]


def _ends(given: Any) -> Any:
    ends = _items(given)
    if len(ends) not in (1, 2):
        raise ValueError("should be two numbers, such as [20, 55], or one")
    return ends[0], ends[-1]


def _northward(ends: tuple[float, float]) -> tuple[float, float]:
    return min(ends), max(ends)


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


def _moment(given: Any) -> datetime.datetime:
    try:
        moment = datetime.datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise ValueError("should be GPS time, written like 2020-01-01 18:00:00") from None
    if moment.tzinfo or moment.microsecond or not 1981 <= moment.year <= 2120:
        raise ValueError("should be a whole second of GPS time, 1981 to 2120, with no time zone")
    return moment


def slug(name: str) -> str:
    """A name as a column of the CSV file may bear it."""
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")


Items = BeforeValidator(_items)
Name = Annotated[str, Field(min_length=1, max_length=80), BeforeValidator(_text)]
Files = Annotated[list[Annotated[str, Field(min_length=1)]], Items, Field(min_length=1)]
Moment = Annotated[datetime.datetime, BeforeValidator(_moment)]
Seconds = Annotated[Whole, Field(gt=0, le=LONGEST_S)]
Share = Annotated[Number, Field(gt=0, le=1)]
Limit = Annotated[Number, Field(gt=0, le=1e5)]
Latitudes = Annotated[tuple[Latitude, Latitude], BeforeValidator(_ends), AfterValidator(_northward)]
Longitudes = Annotated[tuple[Longitude, Longitude], BeforeValidator(_ends)]


class Station(Section):
    """Without a position, `waas` or the code of one of its stations."""

    name: Name
    lat_deg: Latitude | None = None
    lon_deg: Longitude | None = None
    height_m: Height = 0


class GeoEntry(Section):
    """Without a longitude, one of the WAAS GEOs."""

    prn: Geo
    lon_deg: Longitude | None = None
    ranging: bool | None = None


class Outage(Section):
    of: Name  # a satellite or a station
    from_s: Annotated[Whole, Field(ge=0, le=LONGEST_S)] = 0
    duration_s: Seconds | None = None


Stations = Annotated[list[Annotated[Station, _short_for("name")]], Items]
Geos = Annotated[list[Annotated[GeoEntry, _short_for("prn")]], Items]
Outages = Annotated[list[Annotated[Outage, _short_for("of")]], Items]


class Configuration(Section):
    frequency: Literal["single", "dual"] = "single"
    levels: LevelsKind = "standard"
    user: UserSettings = UserSettings()
    dual: DualSettings = DualSettings()

    almanac: Files = Field(default=["gps24"])
    stations: Stations = Field(default=[Station(name="waas")], min_length=1)
    geos: Geos = Field(default=[GeoEntry(prn=prn) for prn in WAAS_GEO_LON_DEG], min_length=1)
    outages: Outages = Field(default=[], max_length=1000)
    udre: UdreSettings = UdreSettings()
    give: GiveSettings = GiveSettings()
    maast: MaastQuirks = MaastQuirks()

    recording: Files | None = None
    geo: Geo | None = None
    date: Moment | None = None
    sbas: SbasSettings = SbasSettings()


PREDICTION_KEYS = ("almanac", "stations", "geos", "outages", "udre", "give", "maast")
RECORDING_KEYS = ("geo", "date", "sbas")


class Named(Configuration):
    name: Name


class Grid(Section):
    lat_deg: Latitudes | None = None
    lon_deg: Longitudes | None = None
    step_deg: Annotated[Number, Field(ge=0.001, le=90)] | None = None
    height_m: Height = 0


class Time(Section):
    start: Moment | None = None
    duration_s: Seconds | None = None
    step_s: Seconds | None = None
    warm_up_s: Annotated[Whole, Field(ge=0, le=DAY_S)] = 360


class Region(Section):
    """A box or an outline; with neither, `conus` or `alaska`."""

    name: Name
    lat_deg: Latitudes | None = None
    lon_deg: Longitudes | None = None
    outline: Annotated[list[tuple[Latitude, Longitude]], Field(min_length=3)] | None = None

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if bool(self.lat_deg) != bool(self.lon_deg) or (self.lat_deg and self.outline):
            raise ValueError("give both `lat_deg` and `lon_deg`, or else `outline`")
        return self


class Limits(Section):
    name: Name
    hal_m: Limit = 40
    val_m: Limit | None = None


Shares = Annotated[list[Share], Items]
Regions = Annotated[list[Annotated[Region, _short_for("name")]], Items, Field(max_length=12)]


class Study(Configuration):
    version: Literal[1] = 1
    title: Name = "Availability study"
    grid: Grid = Grid()
    time: Time = Time()
    quantile: Annotated[Share, Field(ge=0.5)] = 0.99
    coverage_at: Shares = Field(default=[0.95, 0.99, 0.999], min_length=1, max_length=6)
    regions: Regions | None = None
    limits: list[Limits] = Field(
        default=[Limits(name="LP"), Limits(name="VAL 20 m", val_m=20)], max_length=8
    )
    configurations: Annotated[list[Named], Field(min_length=1, max_length=12)] | None = None
    compare: Annotated[list[tuple[Name, Name]], Field(max_length=12)] | None = None
