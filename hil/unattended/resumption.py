"""Hands what an earlier run held to the engine, once the new run's data has told the time.

The user is then one whose link was down for the gap: each message keeps the time at which it came,
and times out as it would have. `docs/unattended.md` says what that does and does not protect.
"""

from dataclasses import replace

import numpy as np

from drivers.sbas import messages_for
from hil.output.wording import counted
from hil.unattended.navigation import Keeper, latest_ns, worth_keeping
from monitor import gpstime
from monitor.engine import Engine
from monitor.gpstime import LONG_AGO_NS
from monitor.records import Records
from monitor.results import Event
from monitor.sbas.indices import IONO_LIMITS, LOST_MESSAGES_S
from monitor.sbas.messages import FastCorrections, Integrity
from monitor.settings import EngineSettings
from monitor.signals import SAT_LIMIT


class Resumption:
    """It goes by the data alone, so a replay does the same."""

    def __init__(
        self, settings: EngineSettings, stored: Records, keeper: Keeper | None = None
    ) -> None:
        #: For the summary.
        self.warnings: list[str] = []
        self._settings, self._keeper = settings, keeper
        self._waiting = stored or None
        self._events: list[Event] = []
        #: By GEO: when the last reloaded frame was sent.
        self._last_sent_ns = np.full(SAT_LIMIT, LONG_AGO_NS)

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def follow(self, admitted: Records, engine: Engine) -> Records:
        """Before the engine takes a block. Returns what it should take."""
        frames = admitted.sbas_frames
        if self._waiting is not None and (len(frames) or len(admitted.epochs)):
            now_ns = int(np.append(frames.known_ns, admitted.epochs.time_ns).min())
            kind, detail = self._reload(self._waiting, now_ns, engine)
            self._waiting, self._events = None, [Event(now_ns, kind, detail=detail)]
        if not (is_new := frames.time_ns > self._last_sent_ns[frames.geo]).all():
            admitted = replace(admitted, sbas_frames=frames[is_new])
        if self._keeper:
            self._keeper.add(admitted)
        return admitted

    def _reload(self, stored: Records, now_ns: int, engine: Engine) -> tuple[str, str]:
        stop_ns = latest_ns(stored)
        stop = f"the earlier run's data ends at {gpstime.describe(max(stop_ns, 0))}"
        # Even its older part is not used then: time that repeats may be another scenario's.
        if stop_ns >= now_ns:
            return self._refuse(f"{stop}, which is not before this run's")
        if not (held := worth_keeping(stored, now_ns)):
            return self._refuse(f"{stop}, and has expired")

        frames = held.sbas_frames
        messages = messages_for(self._settings, frames)
        if self._settings.user.service == "l1":
            messages = replace(messages, fast=FastCorrections(), integrity=Integrity())
        engine.reload(held, messages, stop_ns)
        np.maximum.at(self._last_sent_ns, frames.geo, frames.time_ns)

        gap_s = float(gpstime.seconds(now_ns - stop_ns))
        if len(frames) and LOST_MESSAGES_S < gap_s < IONO_LIMITS.pa_s:
            self.warnings.append(
                f"The run began with SBAS data from before a gap of {gap_s:.0f} s. As after any "
                "loss of the signal, a type 0 or a raised bound in that gap would have been "
                "missed. The older data was used until it was replaced or timed out."
            )
        sets = len(held.ephemerides) + len(held.galileo)
        return "resumed", (
            f"reloaded {counted(len(frames), 'SBAS frame')} and {counted(sets, 'ephemeris set')} "
            f"after a gap of {gap_s:.0f} s; each is used only until its time-out"
        )

    def _refuse(self, cause: str) -> tuple[str, str]:
        if self._keeper:
            self._keeper.disown()
        return "not_resumed", f"{cause}, so nothing is reloaded"
