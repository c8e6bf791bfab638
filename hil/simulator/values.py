"""The kinds of value in a scenario file, with errors that say what to write."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer

from monitor.signals import SBAS_SATS, parse_sat, sat_name


def _number(given: Any) -> Any:
    try:
        if not isinstance(given, bool):
            return given if isinstance(given, int) else float(given)
    except (TypeError, ValueError):
        pass
    raise ValueError("should be a plain number, in the unit that ends the key's name")


def _satellite(given: Any) -> int:
    return parse_sat(str(given))


def _geo(given: Any) -> int:
    if (sat := _satellite(given)) not in SBAS_SATS:
        raise ValueError("should be a GEO: a PRN from 120 to 158, or a name such as S31")
    return sat


def _listed(given: Any) -> Any:
    """One value stands for a list of one."""
    return given if isinstance(given, list | tuple) else [given]


Listed = BeforeValidator(_listed)
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Latitude = Annotated[Number, Field(ge=-90, le=90)]
Longitude = Annotated[Number, Field(ge=-180, le=360)]
Height = Annotated[Number, Field(ge=-1000, le=20_000)]
Metres = Annotated[Number, Field(ge=-1e6, le=1e6)]
Rate = Annotated[Number, Field(ge=-100, le=100)]
Satellite = Annotated[int, BeforeValidator(_satellite), PlainSerializer(sat_name)]
Geo = Annotated[int, BeforeValidator(_geo)]
Satellites = Annotated[list[Satellite], Listed, Field(min_length=1)]
Names = Annotated[list[str], Listed, Field(min_length=1)]
