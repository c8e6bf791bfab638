"""Takes out of our user the caution that goes beyond the rule, so that no device is held to it.

`docs/protection-levels.md` lists that caution, and `docs/avionics.md` what is done about it here.
"""

from dataclasses import replace

import numpy as np

from monitor.bench.bounds import Terms
from monitor.dfmc.messages import DfmcMessages
from monitor.gpstime import LONG_AGO_NS, SECOND_NS
from monitor.reasons import Reason
from monitor.records import FRAME_RECEPTION_NS
from monitor.sbas.indices import IODF_ALERT, LOST_MESSAGES_S, UDREI_LIMITS, Mode
from monitor.sbas.messages import Messages, Receptions
from monitor.table import Bools, Ints

_NULL_TYPE = 63
#: Time enough for the two fast corrections that our user waits for.
_TWO_CORRECTIONS_NS = UDREI_LIMITS.npa_s * SECOND_NS


class UnbrokenLink:
    """Hears a null message from each known GEO in every second in which none came."""

    def __init__(self) -> None:
        self._last_s: dict[int, int] = {}

    def hear(self, messages: Messages, until_ns: int) -> Messages:
        frames, end_s = messages.receptions, (until_ns - FRAME_RECEPTION_NS) // SECOND_NS
        parts = [frames]
        for geo in {*self._last_s, *frames.geo.tolist()}:
            heard_s = frames.time_ns[frames.geo == geo] // SECOND_NS
            first_s = self._last_s[geo] + 1 if geo in self._last_s else int(heard_s[0])
            time_ns = np.setdiff1d(np.arange(first_s, end_s + 1), heard_s) * SECOND_NS
            self._last_s[geo] = max(end_s, first_s - 1)
            kind, alarm = np.array(_NULL_TYPE), np.array(False)
            parts += [Receptions(time_ns, time_ns + FRAME_RECEPTION_NS, np.array(geo), kind, alarm)]
        frames = Receptions.join(parts)
        return replace(messages, receptions=frames[np.argsort(frames.time_ns, kind="stable")])


class PlainHearing(UnbrokenLink):
    """On L5 it also counts each age from a message's last bit, a second later than our user."""

    def hear(self, messages: Messages, until_ns: int) -> Messages:
        heard = super().hear(messages, until_ns)
        if not isinstance(heard, DfmcMessages):
            return heard
        aging = {name: rows for name, rows in heard.tables().items() if name != "receptions"}
        later = {name: r.with_columns(time_ns=r.time_ns + SECOND_NS) for name, r in aging.items()}
        return replace(heard, **later)


def _latest_ns(moments_ns: Ints, time_ns: Ints) -> Ints:
    padded_ns = np.append(LONG_AGO_NS, np.sort(moments_ns))
    return padded_ns[np.searchsorted(padded_ns, time_ns, "right") - 1]


def _udreis_void(heard: Messages, time_ns: Ints) -> Bools:
    """From the fourth lost message until UDREIs have come again."""
    sent_ns = heard.receptions.time_ns
    before_gap = np.append(np.diff(sent_ns) > LOST_MESSAGES_S * SECOND_NS, True)[: len(sent_ns)]
    void_ns = sent_ns[before_gap] + FRAME_RECEPTION_NS + LOST_MESSAGES_S * SECOND_NS + 1
    on_l5 = (heard.dfreis, heard.corrections) if isinstance(heard, DfmcMessages) else ()
    renewed_ns = np.concatenate([each.known_ns for each in (heard.fast, heard.integrity, *on_l5)])
    return _latest_ns(void_ns, time_ns) > _latest_ns(renewed_ns, time_ns)


def relaxed(terms: Terms, heard: Messages, mode: Mode) -> Terms:
    """`terms` are of a user with `PlainHearing`, and `heard` is what its GEO truly sent."""
    fast, integrity, time_ns = heard.fast, heard.integrity, terms.time_ns

    def soon_after(moments_ns: Ints) -> Bools:
        return time_ns - _latest_ns(moments_ns, time_ns) <= _TWO_CORRECTIONS_NS

    mt6_alerts_ns = integrity.known_ns[(integrity.iodf == IODF_ALERT).any(axis=1)]
    alerted = soon_after(np.append(mt6_alerts_ns, fast.known_ns[fast.iodf == IODF_ALERT]))
    terms = terms.changed(eps_rrc_m=terms.eps_rrc_m * ~alerted, eps_er_m=0.0)

    new_iodp = soon_after(fast.known_ns[1:][np.diff(fast.iodp) != 0])
    excused = (terms.reason == Reason.NO_RANGE_RATE) & (new_iodp | (mode is Mode.NPA))
    parts_m = terms.sigma_udre_m * terms.delta_udre, terms.eps_fc_m, terms.eps_ltc_m
    terms = terms.with_columns(
        eps_rrc_m=np.where(excused, 0, terms.eps_rrc_m),
        sigma_flt_m=np.where(excused, np.linalg.norm(parts_m, axis=0), terms.sigma_flt_m),
    )
    # Too few satellites is the reason given to those that could be used, if there were more.
    used = terms.used | (terms.reason == Reason.TOO_FEW_SATELLITES) | excused
    void = _udreis_void(heard, time_ns) & (mode is Mode.PA)
    return terms.with_columns(
        used=used & ~void & ~np.isnan(terms.sigma_m),
        reason=np.where(void, Reason.MESSAGES_LOST, terms.reason),
    )
