"""What the Monte Carlo assumes. The defaults are the paper's, unless a comment says otherwise."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from monitor.raim.residual import Statistic
from monitor.settings import RaimSettings, Section

Method = Literal["local", "grid-10", "grid-5"]
GRID_STEP_DEG: dict[Method, float] = {"grid-10": 10.0, "grid-5": 5.0}
SOLAR_CYCLE_YEARS = 11
_LIVE = RaimSettings()

Sigma = Annotated[float, Field(ge=0, le=100)]
Probability = Annotated[float, Field(ge=0, le=1)]
Cost = Annotated[float, Field(ge=0, le=1e12)]


class Budget(Section):
    """Table 1: the errors that do not grow with distance, each one sigma."""

    receiver_m: Sigma = 0.5
    multipath_m: Sigma = 0.5
    ephemeris_m: Sigma = 0.4
    survey_m: Sigma = 0.5
    clock_acceleration_m_s2: float = Field(default=0.004, ge=0, le=1)
    #: Latency included.
    correction_age_s: float = Field(default=12.0, ge=0, le=600)

    @property
    def clock_m(self) -> float:
        """Eq 1."""
        return 0.5 * self.clock_acceleration_m_s2 * self.correction_age_s**2

    @property
    def sigma_m(self) -> float:
        return math.hypot(
            self.receiver_m, self.multipath_m, self.ephemeris_m, self.survey_m, self.clock_m
        )


class Season(Section):
    name: str
    two_sigma_m: Sigma
    probability: Probability


class Ionosphere(Section):
    #: Table 2.
    seasons: tuple[Season, ...] = (
        Season(name="summer", two_sigma_m=0.68, probability=0.45),
        Season(name="winter", two_sigma_m=1.05, probability=0.45),
        Season(name="equinox", two_sigma_m=1.18, probability=0.09),
        Season(name="storm", two_sigma_m=1.85, probability=0.01),
    )
    #: One date of the solar cycle, in place of all. Its peak is at 2.75.
    solar_year: float | None = Field(default=None, ge=0, le=SOLAR_CYCLE_YEARS)
    #: Eq 6.
    tails: bool = True
    #: What the paper's "distance from that grid point to the user" is measured to.
    grid_baseline: Literal["pierce-point", "user"] = "pierce-point"

    @model_validator(mode="after")
    def _seasons_fill_the_year(self) -> Self:
        if abs((total := sum(each.probability for each in self.seasons)) - 1) > 1e-9:
            raise ValueError(f"the probabilities of the seasons add up to {total:.10g}, not to 1")
        return self


class Costs(Section):
    """Table 3."""

    detected: Cost = 1.0
    missed: Cost = 300.0
    #: On top of `missed`, for each half metre begun beyond the limit.
    missed_per_bin: Cost = 10.0
    false_alarm: Cost = 1.025
    not_available: Cost = 0.025


class Isolation(Section):
    threshold_m: float = Field(default=_LIVE.isolation_threshold_m, gt=0)
    #: Of the corners in eq 11: those of eq 2, as the text says, or the factor that it prints.
    weights: Literal["interpolation", "printed"] = "interpolation"


class Model(Section):
    seed: int = Field(default=1, ge=0)
    #: For each user, and for each of those. The limits keep one user's arrays small.
    geometries: int = Field(default=100, ge=1, le=2000)
    samples: int = Field(default=200, ge=1, le=10_000)
    step_s: float = Field(default=900.0, gt=0, le=86_400)
    elevation_mask_deg: float = Field(default=7.5, ge=5, le=45)
    geos_lon_deg: list[Annotated[float, Field(ge=-180, le=180)]] = Field(
        default=[-180.0, -55.0, -18.5, 63.0], max_length=20
    )
    #: Of each GPS satellite, in each geometry. Ours: the paper does not give its figures.
    outage_probability: Probability = 0.015
    budget: Budget = Budget()
    ionosphere: Ionosphere = Ionosphere()
    max_vdop: float = Field(default=_LIVE.isolation_max_vdop, gt=0)
    #: The paper's RPE.
    error_limit_m: float = Field(default=15.0, gt=0)
    statistic: Statistic = "usual"
    costs: Costs = Costs()
    isolation: Isolation = Isolation()
