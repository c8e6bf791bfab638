"""The `correlators` section of a receiver profile: what a multicorrelator log does not say itself.

Facts that no public document gives have no default. The receiver's owner fills them in; until
then the decoder counts the log's frames and says which key it needs.
"""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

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
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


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
    #: Where the taps sit, in the order of the log. Prompt is 0, and late is positive.
    l1_tap_offsets_ns: OffsetsNs | None = None
    l5_tap_offsets_ns: OffsetsNs | None = None
    #: The two-sided bandwidth ahead of the correlators.
    bandwidth_mhz: float | None = Field(default=None, gt=0)
    #: Septentrio SQMSamples: one count of a sample's offset. Negative if early counts as positive.
    sqm_samples_offset_unit_ns: Annotated[float, AfterValidator(_not_zero)] | None = None
    corrdata: CorrdataIdentity | None = None
