"""Defines a scenario's checks and a device's declaration. See `docs/reference/avionics.md`."""

from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, AwareDatetime, BeforeValidator, Field, model_validator

from hil.config.documents import Geo, Items, Number, Satellites, Text, Whole
from monitor.settings import Section


class Reaction(Section):
    """A reaction that the rule demands, from a time that is worked out by hand."""

    #: The last bit of the first alert frame, or the moment of a time-out.
    at_s: Number = Field(ge=1)
    expect: Literal["no-service", "satellites-out", "higher-level"]
    satellites: Satellites | None = None
    #: When the error began that the alert tells of. Until the alert it is not the device's fault.
    onset_s: Number | None = Field(default=None, ge=0)
    #: This tells it from the scenario's other reactions.
    name: str = ""

    @model_validator(mode="after")
    def _names_satellites(self) -> Self:
        if (self.expect == "satellites-out") != bool(self.satellites):
            raise ValueError("`satellites` goes with `expect: satellites-out`, and only with that")
        return self


class Checks(Section):
    rule: str = ""
    #: The IDs of the requirements that the scenario tries.
    requirements: Annotated[list[Text], Items] = []  # noqa: RUF012
    operation: Literal[
        "LPV", "LPV-200", "LNAV/VNAV", "LP", "LNAV", "terminal", "en-route", "oceanic"
    ] = "LPV"
    #: These replace the operation's alert limits. A VAL of 0 means no vertical guidance.
    hal_m: Number | None = Field(default=None, gt=0)
    val_m: Number | None = Field(default=None, ge=0)
    #: The device is judged by the true position alone, as outside SBAS coverage.
    without_sbas: bool = False
    work_out_reactions: bool = False
    #: The device owes service from then on. None: from the reference's first service.
    from_s: Whole | None = Field(default=None, ge=0)
    margin_percent: Number = Field(default=20, ge=0)
    time_to_alert_s: Number = Field(default=0.8, ge=0)
    latency_s: Number = Field(default=0.5, ge=0)
    output_period_s: Number = Field(default=1, gt=0)
    position_margin_m: Number = Field(default=0.4, ge=0)
    recovery_s: Number = Field(default=15, ge=1, le=3600)
    reactions: list[Reaction] = []  # noqa: RUF012

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.without_sbas and (self.reactions or self.work_out_reactions):
            raise ValueError("`without_sbas` has no reference, and so takes no reactions")
        if self.without_sbas and (self.val_m or self.operation in ("LPV", "LPV-200", "LNAV/VNAV")):
            raise ValueError("`without_sbas` needs a lateral `operation`, such as LNAV")
        return self


def _stimulus_format(name: str) -> str:
    from drivers.vendors.contract import VENDORS

    vendors = (each.name for each in VENDORS.values() if each.formats[0].sbas_frames)
    if name not in (known := [*vendors, "open"]):
        raise ValueError(f"expected one of {', '.join(known)}")
    return name


def _airborne_noise(given: object) -> str | float:
    with suppress(ValueError):
        if 0 <= (sigma_m := float(str(given))) <= 10:
            return sigma_m
    if given not in ("aad-a", "aad-b"):
        raise ValueError("expected aad-a, aad-b, or σ_noise in metres from 0 to 10")
    return str(given)


class Device(Section):
    version: Literal[1] = 1
    name: str = ""
    firmware: Text = ""

    service: Literal["l1", "dfmc"] = "l1"
    l5_edition: Literal["auto", "ed259", "ed259a"] = "auto"
    airborne_model: Literal["scaled", "ed259a"] = "scaled"
    #: Whether it uses Galileo on L5.
    galileo: bool = True
    #: A number is σ_noise of a GPS satellite, in metres.
    airborne_noise: Annotated[str | float, BeforeValidator(_airborne_noise)] = "aad-a"
    elevation_mask_deg: Number = Field(default=5, ge=0, lt=90)
    geo_ranging: bool = True
    geo: Geo | None = None
    mt0: Literal["stop", "as-mt2"] = "stop"
    #: None: it may stay out after an outage, or come back in time.
    latches: bool | None = None
    #: Whether it falls back on non-precision approach.
    npa: bool = True
    #: Whether `all` has the scenarios of its own fault detection.
    fde: bool = False

    #: None: the first vendor's format that will do, and `open` for the reference device.
    stimulus: Annotated[str, AfterValidator(_stimulus_format)] | None = None
    answers: Literal["auto", "arinc429", "gdl90", "nmea", "vendor", "csv", "json"] = "auto"
    period_s: Number = Field(default=1, gt=0, le=30)
    resolution_m: Number = Field(default=0, ge=0)
    columns: dict[
        Literal[
            "gps_week",
            "tow_s",
            "utc",
            "hpl_m",
            "vpl_m",
            "valid",
            "lat_deg",
            "lon_deg",
            "height_m",
            "satellites",
            "hpl_fd_m",
            "mode",
            "alert",
        ],
        str,
    ] = {}  # noqa: RUF012
    vendor_levels: bool = False
    arinc_bit_32: Literal["parity", "error-flag"] = "parity"
    #: Its three octal digits.
    arinc_first_label: str | None = Field(
        default=None, pattern="^[0-3][0-7][0-7]$", coerce_numbers_to_str=True
    )

    #: When the RF simulator plays the scenario's first second, by this computer's clock.
    rf_start: AwareDatetime | None = None
    step_s: Whole = Field(default=30, ge=1)
    timeout_s: Number = Field(default=10, gt=0)
