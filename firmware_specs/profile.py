"""Receiver profiles: baud rates, the commands that enable messages, and multicorrelator taps."""

import re
from importlib.resources import files
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from firmware_specs import ubx
from firmware_specs.giii import IDENTITY_BYTES

SignalCode = Literal["1C", "1W", "1L", "1X", "5Q", "5I", "5X"]


def _distinct(offsets_ns: tuple[float, ...]) -> tuple[float, ...]:
    if any(a == b for a, b in pairwise(sorted(offsets_ns))):
        raise ValueError("two taps have the same offset")
    return offsets_ns


def _not_zero(value: float) -> float:
    if value == 0:
        raise ValueError("must not be 0")
    return value


OffsetsNs = Annotated[tuple[float, ...], Field(min_length=1), AfterValidator(_distinct)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class IdentityField(_Section):
    """An unsigned little-endian number inside the 12 bytes that open a CORRDATA entry."""

    byte: int = Field(ge=0)
    size: Literal[1, 2, 4]
    #: Where the number is only some bits of those bytes: the lowest of them, and how many.
    first_bit: int = Field(default=0, ge=0)
    bits: int | None = Field(default=None, ge=1)

    @property
    def width(self) -> int:
        return self.bits or 8 * self.size - self.first_bit

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.byte + self.size > IDENTITY_BYTES:
            raise ValueError(f"the field must lie within the first {IDENTITY_BYTES} bytes")
        if self.width < 1 or self.first_bit + self.width > 8 * self.size:
            raise ValueError("first_bit and bits must lie within the field's size")
        return self


class CorrdataIdentity(_Section):
    """Which satellite and signal a WAAS G-III CORRDATA entry belongs to."""

    prn: IdentityField
    signal: IdentityField
    #: The RINEX code for each value of the signal field. Other values are passed over.
    signals: dict[int, SignalCode] = Field(min_length=1)


class Correlators(_Section):
    """What a multicorrelator log does not say itself.

    Facts that no public document gives have no default. The receiver's owner fills them in; until
    then the decoder counts the log's frames and says which key it needs.
    """

    #: Where the taps sit, in the order of the log. Prompt is 0, and late is positive.
    l1_tap_offsets_ns: OffsetsNs | None = None
    l5_tap_offsets_ns: OffsetsNs | None = None
    #: The two-sided bandwidth ahead of the correlators.
    bandwidth_mhz: float | None = Field(default=None, gt=0)
    #: Septentrio SQMSamples: one count of a sample's offset. Negative if early counts as positive.
    sqm_samples_offset_unit_ns: Annotated[float, AfterValidator(_not_zero)] | None = None
    corrdata: CorrdataIdentity | None = None


Byte = Annotated[int, Field(ge=0, le=0xFF)]

_FOLDER = files("firmware_specs") / "profiles"
#: Text commands that write or erase the receiver's non-volatile memory.
_PERSISTENT = re.compile(
    r"\b(save\w*|freset|nvmrestore|exeCopyConfigFile|eccf|exeResetReceiver|erst)\b", re.IGNORECASE
)


def _keys_may_be_text(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    return {int(key, 0) if isinstance(key, str) else key: value for key, value in keys.items()}


def _values_fit(keys: dict[int, int]) -> dict[int, int]:
    for key, value in keys.items():
        if not 0 <= value < 256 ** ubx.value_bytes(key):
            raise ValueError(f"{value} does not fit the key {key:#x}")
    return keys


Keys = Annotated[
    dict[int, int],
    Field(min_length=1, max_length=64),
    BeforeValidator(_keys_may_be_text),
    AfterValidator(_values_fit),
]
_FORMS = ("line", "enable", "period_ms", "keys", "keys_by_port", "nmea", "sbas_prns", "systems")


class Command(BaseModel):
    """One start-up command, in exactly one form. None of them outlives a power cycle."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    purpose: str
    #: A refusal is reported, but does not make the configuration fail.
    optional: bool = False
    #: The rate that this command gives a UART. It is sent only if the port in use is slower, and
    #: if our end can follow.
    baud: Annotated[int, Field(gt=0)] | None = None
    #: It is sent only if the port in use is a UART that is slower than this.
    below_baud: Annotated[int, Field(gt=0)] | None = None
    #: How long the receiver needs after it.
    pause_s: Annotated[float, Field(gt=0, le=10)] | None = None
    #: A command in text. `{port}` stands for the port in use.
    line: Annotated[str, Field(pattern=r"^[ -~]{1,500}$")] | None = None
    #: u-blox CFG-MSG: the class and id of a message to send at every epoch on this port.
    enable: tuple[Byte, Byte] | None = None
    #: u-blox CFG-RATE.
    period_ms: Annotated[int, Field(ge=25, le=0xFFFF)] | None = None
    #: u-blox CFG-VALSET, to the RAM layer.
    keys: Keys | None = None
    #: The same, with other keys for each port.
    keys_by_port: dict[Literal["I2C", "UART1", "UART2", "USB", "SPI"], Keys] | None = None
    #: u-blox CFG-PRT: no NMEA on this port. It also sets `baud`, if that is given.
    nmea: Literal[False] | None = None
    #: u-blox CFG-SBAS: search every PRN.
    sbas_prns: Literal["all"] | None = None
    #: u-blox CFG-GNSS: whether to track each of these systems.
    systems: (
        Annotated[dict[Literal["SBAS", "GALILEO", "BEIDOU", "GLONASS"], bool], Field(min_length=1)]
        | None
    ) = None

    @field_validator("line")
    @classmethod
    def _is_volatile(cls, line: str | None) -> str | None:
        if line and (found := _PERSISTENT.search(line)):
            raise ValueError(f"{found[0]} changes the receiver for good, which a profile may not")
        return line

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in _FORMS) != 1:
            raise ValueError(f"a command needs exactly one of {', '.join(_FORMS)}")
        return self


class Profile(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    version: Literal[1]
    title: str
    #: The name of the vendor whose command dialect the receiver speaks.
    protocol: str
    #: Serial rates to try first, the factory setting leading.
    baud_rates: tuple[Annotated[int, Field(gt=0)], ...] = ()
    #: For a receiver that does not say what it is, profiles that have a rank are tried in its
    #: order. So a profile's first command for all ports should be one that only it knows.
    rank: int | None = None
    commands: tuple[Command, ...] = ()
    correlators: Correlators | None = None


def profile_names() -> list[str]:
    return sorted(each.name.removesuffix(".yaml") for each in _FOLDER.iterdir())


def builtin_profile(name: str) -> Profile:
    """One of `profile_names()`."""
    return Profile.model_validate(yaml.safe_load((_FOLDER / f"{name}.yaml").read_bytes()))


def ranked_profiles() -> list[Profile]:
    """The profiles to try on an unknown receiver, in order."""
    profiles = map(builtin_profile, profile_names())
    return sorted((p for p in profiles if p.rank is not None), key=lambda p: p.rank or 0)
