"""What `hil calibrate` learns, as its file holds it."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from monitor import codes
from monitor.deformation.peak import Code
from monitor.settings import Section
from monitor.signals import is_sbas, sat_name
from monitor.sqm.verdicts import METRIC_COUNTS, Check

CheckName = Literal["l1", "l5", "l1_coherence", "l5_coherence"]
_TYPE_STEP = 0.03


def type_of(check: Check, sat: int) -> str:
    """Satellites of one type share a bias. Each GEO has filters, and so a type, of its own."""
    if is_sbas(sat):
        return sat_name(sat)
    excess = Code(sat).slope - 1 if check == Check.L1 and sat in codes.PRNS else 0
    return "normal" if abs(excess) < _TYPE_STEP else "narrow" if excess > 0 else "wide"


class ReceiverBiases(Section):
    gps: list[float] | None = None
    geo: list[float] | None = None


class CheckCalibration(Section):
    """Each inner list has a value for each metric."""

    samples: int = Field(ge=0)
    elevations_deg: list[float] = Field(min_length=1)
    #: Of one receiver's settled metrics, at each of the elevations.
    sigmas: list[list[Annotated[float, Field(gt=0)]]]
    #: The most that a healthy satellite stood from its type. It is added to the thresholds.
    nominal_bias: list[Annotated[float, Field(ge=0)]]
    #: What the signal model leaves of each type's bias.
    type_biases: dict[str, list[float]]
    receiver_biases: dict[str, ReceiverBiases]

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        rising = all(low < high for low, high in pairwise(self.elevations_deg))
        if not rising or len(self.sigmas) != len(self.elevations_deg):
            raise ValueError("elevations_deg must rise, with a row of sigmas for each")
        return self


class Calibration(Section):
    version: Literal[1]
    #: The settings that the sigmas and biases depend on.
    smoothing_s: float
    inputs: list[str] = []  # noqa: RUF012
    checks: dict[CheckName, CheckCalibration] = Field(min_length=1)

    @model_validator(mode="after")
    def _has_all_metrics(self) -> Self:
        for name, each in self.checks.items():
            count = METRIC_COUNTS[Check[name.upper()]]
            biases = [b for both in each.receiver_biases.values() for b in (both.gps, both.geo)]
            rows = [*each.sigmas, each.nominal_bias, *each.type_biases.values(), *biases]
            if any(row is not None and len(row) != count for row in rows):
                raise ValueError(f"each row of {name} needs {count} values, one for each metric")
        return self

    def of(self, check: Check) -> CheckCalibration | None:
        return next(
            (each for name, each in self.checks.items() if name == check.name.lower()), None
        )
