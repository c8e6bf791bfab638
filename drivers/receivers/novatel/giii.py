"""The WAAS G-III's native CORRDATA, read with the facts that its owner gives in the profile."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from drivers.protocols import GIII
from drivers.receivers.findings import Findings
from drivers.receivers.groups import read_groups
from drivers.receivers.messages import Messages
from drivers.receivers.novatel.taps import tap_offsets_s
from drivers.receivers.numbering import NO_SIGNAL
from drivers.receivers.reader import Handler, Reader
from firmware_specs import giii, novatel
from firmware_specs.bytefields import Bits, Octets, size_of
from monitor.constants import L1_HZ, L5_HZ
from monitor.records import Taps
from monitor.signals import CARRIER_HZ, Signal, is_gps, is_sbas
from monitor.table import Ints

if TYPE_CHECKING:
    from firmware_specs.correlators import IdentityField

IDENTITY_NOTE = (
    "CORRDATA is passed over: where an entry names its satellite and signal is not public. Fill in "
    "correlators.corrdata (prn, signal, signals) and the tap offsets in the receiver's profile, "
    "or log ALLSQMI and ALLSQMQ."
)


class GiiiReader(Reader):
    protocol = GIII
    advice = {  # noqa: RUF012
        giii.Id.MEASUREMENTDATA: "The layout of the G-III's MEASUREMENTDATA is not public; "
        "measurements come from RANGE.",
        giii.Id.RAWFRAMEDATA: "The layout of the G-III's RAWFRAMEDATA is not public; navigation "
        "data comes from RAWWAASFRAMEWP and RAWGPSSUBFRAMEWP.",
    }

    def handlers(self) -> Mapping[Any, Handler]:
        return {giii.Id.CORRDATA: self._read_taps}

    def bodies(self, frames: Messages) -> Messages:
        logs = frames.read(giii.HEADER)
        logs = replace(logs, end=logs.end - size_of(novatel.TRAILER))
        return logs.timed(logs["week"], logs["tow_ms"] / 1000, logs["week"] != 0)

    def _read_taps(self, messages: Messages, found: Findings) -> None:
        profile = self.correlators
        if not profile or not profile.corrdata:
            messages.note(IDENTITY_NOTE)
            messages.only(np.zeros(len(messages), bool), "the profile lacks its identity fields")
            return
        heads = messages.with_time().read(novatel.COUNT)
        groups = read_groups(heads, giii.CORRDATA_ENTRY, giii.CORRDATA_BIN)
        identity = groups.heads["identity"]
        sat = _number(identity, profile.corrdata.prn)
        code = _number(identity, profile.corrdata.signal)
        signal = np.full(len(sat), NO_SIGNAL)
        for value, name in profile.corrdata.signals.items():
            signal[code == value] = Signal[f"L{name}"]
        known = (is_gps(sat) | is_sbas(sat)) & (signal != NO_SIGNAL)
        groups.messages.count(
            groups.message_of_head[~known], "an entry of an unknown satellite or signal"
        )
        for carrier_hz, key in ((L1_HZ, "l1_tap_offsets_ns"), (L5_HZ, "l5_tap_offsets_ns")):
            wanted = known & (CARRIER_HZ[signal] == carrier_hz)
            fits, offset_s = tap_offsets_s(groups, wanted, getattr(profile, key), key)
            rows = np.flatnonzero(fits[groups.head_of_member])
            entry, bins = groups.head_of_member[rows], groups.members[rows]
            log = groups.message_of_head[entry]
            time_ns = groups.messages.time_ns[log]
            taps = Taps(
                time_ns, sat[entry], signal[entry], offset_s, bins["in_phase"], bins["quadrature"]
            )
            found.add_taps(groups.messages.position[log], taps)


def _number(identity: Octets, field: "IdentityField") -> Ints:
    octets = identity[:, field.byte : field.byte + field.size].astype(np.int64)
    return Bits(field.first_bit, field.width).of(octets @ 256 ** np.arange(field.size))
