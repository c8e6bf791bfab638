"""The settings of a predicted broadcast. `docs/availability.md` explains them."""

from typing import Any, Literal

from pydantic import Field, model_validator

from monitor.settings import MasterSettings, Section

_MASTER = MasterSettings()


class UdreSettings(Section):
    model: Literal["baseline", "covariance", "no-mt28", "constant"] = "covariance"
    floor_m: float = Field(default=_MASTER.floor_m, ge=0, le=45)
    k_fa: float = Field(default=_MASTER.k_fa, ge=0, le=100)
    integrity_risk: float = Field(default=_MASTER.integrity_risk, gt=1e-20, le=0.01)
    min_stations: int = Field(default=_MASTER.min_stations, ge=1)
    #: Of the constant model, and of the GEOs. A sigma, such as a σ_DFRE, replaces the index.
    udrei: int = Field(default=5, ge=0, le=13)
    sigma_m: float | None = Field(default=None, gt=0, le=100)
    geo_udrei: int = Field(default=10, ge=0, le=14)
    geo_sigma_m: float | None = Field(default=None, gt=0, le=100)


class GiveSettings(Section):
    model: Literal["kriging", "constant"] = "kriging"
    givei: int = Field(default=9, ge=0, le=14)  # of the constant model


class MaastQuirks(Section):
    """Where Stanford's MAAST departs from the live user. `true` stands for all of them."""

    geo_radius: bool = False
    geo_ranging: bool = False
    geo_must_be_used: bool = False
    unhealthy_used: bool = False

    @model_validator(mode="before")
    @classmethod
    def _all_or_none(cls, given: Any) -> Any:
        return dict.fromkeys(cls.model_fields, given) if isinstance(given, bool | str) else given
