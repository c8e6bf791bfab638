"""The settings that bear on results. `docs/reference/settings.md` lists them."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from monitor.gnss.signals import parse_sat, sat_name

K_VERTICAL = 5.33
K_HORIZONTAL_PA = 6.0
K_HORIZONTAL_NPA = 6.18


class Section(BaseModel):
    """A group of settings in which a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class SbasSettings(Section):
    #: `as-mt2` reads the type 0 of a system under test as a type 2, or on L5 as the type 34, 35 or
    #: 36 inside it, and marks the results. On L1 an all-zero type 0 is always an alarm.
    mt0: Literal["stop", "as-mt2"] = "stop"
    #: The edition of ED-259 whose layout of MT32 is read.
    l5_edition: Literal["auto", "ed259", "ed259a"] = "auto"


class UserSettings(Section):
    #: The broadcast that is followed: L1, or the DFMC service on L5. The two are never mixed.
    service: Literal["l1", "dfmc"] = "l1"
    #: `auto` uses precision approach, and non-precision approach where that gives no service.
    mode: Literal["auto", "pa", "npa"] = "auto"
    #: The receiver's noise: 0.36 m, or 0.11 + 0.13 e^(−E/4°) m. A GEO has 1.8 m in both.
    airborne_noise: Literal["aad-a", "aad-b"] = "aad-a"
    #: Whether to range on the GEO in use, where it offers that.
    geo_ranging: bool = True
    #: For a filter's first 360 s: inflate σ_air, leave the satellite out, or do nothing.
    smoothing_startup: Literal["inflate", "wait", "ignore"] = "inflate"
    #: Whether a satellite that GPS flags as unhealthy is used while the SBAS corrects it.
    unhealthy_gps: Literal["follow-sbas", "exclude"] = "follow-sbas"
    #: Satellites below this elevation are not used.
    elevation_mask_deg: float = Field(default=5.0, ge=5, lt=90)
    #: Satellites that the user leaves out, such as `G05,G13`. The studies do not.
    exclude: list[str] = []

    #: Our user waits, or takes the larger bound, wherever the published rules leave a doubt.
    cautious: ClassVar[bool] = True

    @field_validator("exclude", mode="before")
    @classmethod
    def _named(cls, given: object) -> list[str]:
        words = given if isinstance(given, list | tuple) else str(given).strip("[]").split(",")
        return [sat_name(parse_sat(str(each))) for each in words if str(each).strip()]

    @property
    def excluded(self) -> list[int]:
        return [parse_sat(each) for each in self.exclude]


class AircraftSettings(UserSettings):
    """A user with the lowest levels that the rules allow an aircraft: the floor of the bench."""

    cautious: ClassVar[bool] = False


class UpmSettings(Section):
    """The user position monitor. The defaults are those of Walter and Blanch."""

    #: K_V², the threshold of the vertical chi-square test.
    chi2_vertical_threshold: float = Field(default=round(K_VERTICAL**2, 4), gt=0)
    #: K_H², the threshold of the horizontal chi-square test.
    chi2_horizontal_threshold: float = Field(default=K_HORIZONTAL_PA**2, gt=0)
    #: The factor of the legacy monitor's level.
    legacy_k: float = Field(default=3.5, gt=0)
    #: The legacy monitor's internal UDRE, as a share of the broadcast one.
    legacy_udre_share: float = Field(default=2 / 3, gt=0)
    #: The legacy monitor's internal GIVE, as a share of the broadcast one.
    legacy_give_share: float = Field(default=1 / 3, gt=0)
    #: Whether every subset of the satellites is solved, for the Stanford-ESA diagrams.
    subsets: bool = False


class RaimSettings(Section):
    """The residual test and the isolation algorithm. `docs/methods/raim.md` explains them."""

    #: Whether the residual test runs.
    residual: bool = True
    #: The rate for each epoch. It sets the margin of exclusion, and the threshold without a table.
    false_alarm: float = Field(default=1e-5, ge=1e-15, le=0.1)
    #: √(SSE / (n − 4)), or SSE / √(n − 4) as Pullen et al. print it. With a false-alarm rate both
    #: trip alike. A table names its own.
    statistic: Literal["usual", "printed"] = "usual"
    #: The path of a table from `hil study raim`, from the current folder.
    thresholds: str | None = None
    #: Whether the isolation algorithm runs. Its second look-up of the grid slows a replay.
    isolation: bool = False
    #: The isolation algorithm's threshold T.
    isolation_threshold_m: float = Field(default=4.5, gt=0)
    #: The isolation algorithm is unavailable above this VDOP.
    isolation_max_vdop: float = Field(default=3.2, gt=0)


class FdeSettings(Section):
    """The position and HPL_FD without SBAS. `docs/methods/outside-coverage.md` explains them."""

    #: `auto` works them out only at epochs without an SBAS level.
    levels: Literal["auto", "always", "off"] = "auto"
    #: The rate of false alerts for each epoch. The default is unconfirmed.
    false_alarm: float = Field(default=3.33e-7, ge=1e-15, le=0.1)
    #: The chance that a fault takes the error past HPL_FD unseen.
    missed_detection: float = Field(default=1e-3, ge=1e-9, le=0.1)


class DualSettings(Section):
    """The ionosphere-free user, and the levels of Walter, Blanch and Enge."""

    #: `always` gives the columns in an L1 run without L5 measurements too: the L1 user's accuracy
    #: and, for an ideal user, the fault-aware levels.
    levels: Literal["auto", "always", "off"] = "auto"
    #: σ_air of the combination: 2.588 times that of `user.airborne_noise`, or the unconfirmed
    #: √(0.4² + (0.34 + 0.4 e^(−E/14°))²) m.
    airborne_model: Literal["scaled", "ed259a"] = "scaled"
    #: K_v,md, for which Walter, Blanch and Enge give 3 to 4.
    k_v_md: float = Field(default=3.5, gt=0, le=K_VERTICAL)
    #: K_H,md, for which they give 4 to 5.
    k_h_md: float = Field(default=4.5, gt=0)
    #: The bias b on each range. On L1 corrections 2 m is added to it.
    nominal_bias_m: float = Field(default=0.5, ge=0)
    #: σ_ff,flt over σ_UDRE or σ_DFRE.
    fault_free_udre_share: float = Field(default=0.3, gt=0)
    #: σ_ff,UIRE over σ_UIRE for the L1 user. It is our stand-in for "three times better".
    fault_free_give_share: float = Field(default=0.3, gt=0)


class SqmSettings(Section):
    """The signal quality and coherence monitors. `docs/methods/signal-quality.md` explains them."""

    #: The path of a file from `hil calibrate`, from the current folder.
    calibration: str | None = None
    #: The receiver's two-sided bandwidth, where no profile gives it.
    bandwidth_mhz: float = Field(default=24.0, ge=1, le=100)
    #: The time constant of the metrics.
    smoothing_s: float = Field(default=50.0, ge=11, le=3600)
    #: The time constant of the receiver biases.
    bias_smoothing_s: float = Field(default=1000.0, ge=1)
    #: The threshold, in σ.
    k_ffd: float = Field(default=6.0, gt=0)
    #: A factor on the part of each peak threshold that is left for healthy satellites to differ by.
    floor_scale: float = Field(default=1.0, ge=0, le=1.7)
    #: A factor on the multipath that is assumed on the taps, without a calibration.
    multipath_scale: float = Field(default=1.0, ge=0, le=10)
    #: The largest Tmax / Tmin on L1.
    l1_floor_divisor: float = Field(default=4.0, ge=1)
    #: The largest Tmax / Tmin on L5.
    l5_floor_divisor: float = Field(default=1.71, ge=1)
    #: Do Not Use lasts this long after the last trip.
    hold_s: int = Field(default=600, ge=0, le=86_400)
    #: The age of the oldest sample that counts.
    stale_s: float = Field(default=2.5, ge=1, le=10)
    #: The fewest receivers that give a verdict on a satellite.
    min_receivers: int = Field(default=1, ge=1)
    #: The fewest GPS satellites from which a reference is formed.
    min_satellites: int = Field(default=4, ge=3)
    #: The fewest GEOs from which a reference is formed.
    min_geos: int = Field(default=3, ge=3)
    #: The C/N0 at the horizon behind the analytic σ.
    horizon_cn0_dbhz: float = Field(default=35.0, ge=10, le=70)
    #: The C/N0 at the zenith behind the analytic σ.
    zenith_cn0_dbhz: float = Field(default=45.0, ge=10, le=70)
    #: Where code-carrier coherence is monitored. `always` includes ordinary receivers.
    coherence: Literal["with-taps", "always", "never"] = "with-taps"
    #: The coherence metric's σ at the horizon, without a calibration.
    coherence_horizon_sigma_m: float = Field(default=1.0, gt=0)
    #: The coherence metric's σ at the zenith, without a calibration.
    coherence_zenith_sigma_m: float = Field(default=0.3, gt=0)
    #: Tmax / Tmin of the coherence monitor.
    coherence_floor_divisor: float = Field(default=4.0, ge=1)


GpsName = Annotated[str, Field(pattern=r"^G(0[1-9]|[12]\d|3[0-7])$")]
BiasNs = Annotated[float, Field(ge=-1000, le=1000)]


class MasterSettings(Section):
    """The master station. `docs/methods/master-station.md` explains them."""

    #: Whether it runs where there are enough stations and `user.service` is `l1`.
    enabled: bool = True
    #: The PRN of our own stream.
    geo: int = Field(default=120, ge=120, le=158)
    #: The fewest stations that must see a satellite for it to be monitored.
    min_stations: int = Field(default=4, ge=3)
    #: Only the multiples of this are used as epochs. The data's own interval needs no setting.
    interval_s: int = Field(default=1, ge=1, le=60)
    #: A factor on the σ of code noise and multipath.
    noise_scale: float = Field(default=1.0, ge=0.1, le=100)
    #: The prior σ of each axis of the ephemeris error.
    position_prior_m: float = Field(default=10.0, ge=1, le=100)
    #: The false-alarm rate of each test of stations and satellites.
    false_alarm: float = Field(default=1e-7, gt=0, le=0.01)
    #: PHMI. The default gives K_HMI = 6.2356.
    integrity_risk: float = Field(default=4.5e-10, gt=1e-20, le=0.01)
    #: K_FA of equation 14.
    k_fa: float = Field(default=5.0, ge=0, le=100)
    #: The least σ_flt, which is that of UDREI 5. Blanch et al. give no figure.
    floor_m: float = Field(default=0.91, ge=0, le=45)
    #: Whether the bound has the term for one faulty station.
    station_fault: bool = True
    #: The bias B. It is our stand-in, since the real one is not public.
    nominal_bias_m: float = Field(default=0.1, ge=0, le=10)
    #: A factor on the first condition of equation 11, in the UDREI that is sent.
    headroom: float = Field(default=1.15, ge=1, le=10)
    #: How long a fault keeps a satellite, a station or a grid point out.
    hold_s: int = Field(default=60, ge=6, le=86_400)
    #: `auto` relays a received ionospheric grid where there is one. `own` always sends ours.
    grid: Literal["auto", "own"] = "auto"
    #: Each satellite's P1 less C/A, such as `{G01: 1.418}`. A DCB file among the sources sets it.
    p1_c1_ns: dict[GpsName, BiasNs] = {}
    #: Each satellite's P1 less P2, in the same way. It takes the place of T_GD.
    p1_p2_ns: dict[GpsName, BiasNs] = {}
    #: Each satellite's P2 less L2C, in the same way.
    p2_c2_ns: dict[GpsName, BiasNs] = {}


class EngineSettings(Section):
    sbas: SbasSettings = SbasSettings()
    user: UserSettings = UserSettings()
    upm: UpmSettings = UpmSettings()
    sqm: SqmSettings = SqmSettings()
    master: MasterSettings = MasterSettings()
    dual: DualSettings = DualSettings()
    raim: RaimSettings = RaimSettings()
    fde: FdeSettings = FdeSettings()
