"""The keys of `live` that matter to a run that is left alone. `docs/unattended.md` has them."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from hil.unattended.syslog import parse_target
from monitor.settings import Section


def _syslog_target(text: str) -> str:
    parse_target(text)
    return text


class UnattendedSettings(Section):
    rotate_mb: float = Field(default=1000, gt=0, le=1e9)
    rotate_hourly: bool = True
    #: None: where there is a limit, which could otherwise never touch the tables of a run.
    rotate_results: bool | None = None
    keep_days: float | None = Field(default=None, gt=0, le=1e6)
    keep_gb: float | None = Field(default=None, gt=0, le=1e9)
    summary_s: float = Field(default=600, gt=0, le=1e9)
    resume: Literal["all", "no-grid", "none"] = "all"
    syslog: Annotated[str, AfterValidator(_syslog_target)] | None = None
    alert_below: Literal["NPA", "LNAV/VNAV", "LPV", "LPV-200"] = "NPA"

    @property
    def has_limit(self) -> bool:
        return bool(self.keep_days or self.keep_gb)

    @property
    def rotates_results(self) -> bool:
        return self.has_limit if self.rotate_results is None else self.rotate_results

    def part_bytes(self, sources: int) -> int:
        """Of one file. Those in use cannot be deleted, so together they stay well below a limit."""
        share_mb = self.keep_gb * 1000 / (4 * (sources + 4)) if self.keep_gb else self.rotate_mb
        return max(round(min(self.rotate_mb, share_mb) * 1e6), 1)
