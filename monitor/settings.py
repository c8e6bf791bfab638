"""The settings that bear on results. `docs/settings.md` lists them."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

K_VERTICAL = 5.33
K_HORIZONTAL_PA = 6.0
K_HORIZONTAL_NPA = 6.18


class Section(BaseModel):
    """A group of settings in which a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SbasSettings(Section):
    mt0: Literal["stop", "as-mt2"] = "stop"
    l5_edition: Literal["auto", "ed259", "ed259a"] = "auto"


class UserSettings(Section):
    service: Literal["l1"] = "l1"
    mode: Literal["auto", "pa", "npa"] = "auto"
    airborne_noise: Literal["aad-a", "aad-b"] = "aad-a"
    geo_ranging: bool = True
    smoothing_startup: Literal["inflate", "wait", "ignore"] = "inflate"
    unhealthy_gps: Literal["follow-sbas", "exclude"] = "follow-sbas"
    elevation_mask_deg: float = Field(default=5.0, ge=5, lt=90)


class UpmSettings(Section):
    """The user position monitor. The defaults are those of Walter and Blanch."""

    chi2_vertical_threshold: float = Field(default=round(K_VERTICAL**2, 4), gt=0)
    chi2_horizontal_threshold: float = Field(default=K_HORIZONTAL_PA**2, gt=0)
    legacy_k: float = Field(default=3.5, gt=0)
    legacy_udre_share: float = Field(default=2 / 3, gt=0)
    legacy_give_share: float = Field(default=1 / 3, gt=0)


class DualSettings(Section):
    """The ionosphere-free user, and the levels of Walter, Blanch and Enge."""

    levels: Literal["auto", "always", "off"] = "auto"
    airborne_model: Literal["scaled", "ed259a"] = "scaled"
    k_v_md: float = Field(default=3.5, gt=0, le=K_VERTICAL)
    k_h_md: float = Field(default=4.5, gt=0)
    nominal_bias_m: float = Field(default=0.5, ge=0)
    fault_free_udre_share: float = Field(default=0.3, gt=0)
    fault_free_give_share: float = Field(default=0.3, gt=0)


class EngineSettings(Section):
    sbas: SbasSettings = SbasSettings()
    user: UserSettings = UserSettings()
    upm: UpmSettings = UpmSettings()
    dual: DualSettings = DualSettings()
