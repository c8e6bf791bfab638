"""Stands in for the person who is not there: keeps the alerts true, and has the chores done."""

import math
from collections.abc import Callable, Sequence

from hil.live.core import Core
from hil.live.inbox import Inbox
from hil.live.status import Fields
from hil.live.watch import Pulse
from hil.output.folder import WriteError
from hil.unattended.alerts import START_UP_S, Alerts
from hil.unattended.chores import Chores
from hil.unattended.syslog import Syslog

#: A disk that stays full is mentioned again after this long.
_REMINDER_S = 60.0


class Attendant:
    """Its troubles go through the inbox as notices, so that the replay has their events too."""

    def __init__(
        self, core: Core, inbox: Inbox, alerts: Alerts, chores: Chores, syslog: Syslog | None
    ) -> None:
        self._core, self._inbox, self._alerts = core, inbox, alerts
        self._chores, self._syslog = chores, syslog
        self._told: set[str] = set()
        self._first_look_s = math.inf
        #: When a failure to write results was last told, and how many blocks were written by then.
        self._failed_s: float | None = None
        self._blocks_at_failure = 0

    @property
    def has_lost_results(self) -> bool:
        return self._failed_s is not None

    def meet_write_error(self, error: WriteError, now_s: float) -> None:
        detail = f"{error} Monitoring goes on, but the files miss results. Make room on the disk."
        self._alerts.note("results_not_written", detail)
        self._blocks_at_failure = self._blocks_written()
        if self._failed_s is None or now_s - self._failed_s >= _REMINDER_S:
            self._failed_s = now_s
            self._inbox.put_notice(None, "results_not_written", detail)

    def _blocks_written(self) -> int:
        folder = self._core.session.folder
        return folder.blocks_written if folder else 0

    def look(
        self,
        pulses: Sequence[Pulse],
        status: Fields,
        now_s: float,
        warnings: Callable[[], list[str]],
    ) -> None:
        """Between two blocks, twice a second."""
        for pulse in pulses:
            source = pulse.feed.source
            receiver = -1 if source.receiver is None else source.receiver
            self._alerts.note("source_silent", _absence(pulse), source.name, receiver)
        self._first_look_s = min(self._first_look_s, now_s)
        for receiver, station in enumerate(status["stations"]):
            if station["age_s"] is not None and station["epoch"] is None:
                self._alerts.note_stale(receiver, f"no epoch for {station['age_s']:.0f} s")
            elif station["age_s"] is None and now_s - self._first_look_s > START_UP_S:
                self._alerts.note_stale(receiver, f"no epoch yet, after {START_UP_S} s")
        # A small block may fit where a larger one did not, so one success proves little.
        if self._blocks_written() > self._blocks_at_failure + 1:
            self._alerts.note("results_not_written", "")
        try:
            self._chores.rotate()
        except WriteError as error:
            self.meet_write_error(error, now_s)
        for name, trouble in self._chores.look(now_s, warnings).items():
            self._alerts.note(name, trouble)
            self._tell(name, trouble)
        if self._syslog:
            self._tell("syslog_failed", self._syslog.trouble)

    def _tell(self, kind: str, trouble: str) -> None:
        if not trouble:
            self._told.discard(kind)
        elif kind not in self._told:
            self._told.add(kind)
            self._inbox.put_notice(None, kind, trouble)


def _absence(pulse: Pulse) -> str:
    """A file of navigation data may end. A receiver may not."""
    feed = pulse.feed
    if feed.is_behind:
        return feed.stoppage
    if feed.has_ended:
        return feed.refusal or "its input ended" * feed.measures
    return f"no data; its link is {pulse.link}" * pulse.is_silent
