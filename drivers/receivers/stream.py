"""The front door: bytes of any mix of receiver protocols in, records out, and back."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drivers.decoder import Tally
from drivers.framer import Framer, Frames
from drivers.receivers.encoder import Encoder
from drivers.receivers.findings import Findings
from drivers.receivers.novatel.encoder import NovatelEncoder
from drivers.receivers.novatel.giii import GiiiReader
from drivers.receivers.novatel.reader import NovatelReader
from drivers.receivers.reader import Reader
from drivers.receivers.sbf.encoder import SbfEncoder
from drivers.receivers.sbf.reader import SbfReader
from drivers.receivers.timeline import Timeline
from drivers.receivers.ubx.encoder import UbxEncoder
from drivers.receivers.ubx.reader import UbxReader
from monitor.records import Records

if TYPE_CHECKING:
    from firmware_specs.profile import Profile

READERS: tuple[type[Reader], ...] = (UbxReader, SbfReader, NovatelReader, GiiiReader)
ENCODERS: dict[str, type[Encoder]] = {
    "ubx": UbxEncoder,
    "sbf": SbfEncoder,
    "novatel": NovatelEncoder,
}

#: Larger input is taken in pieces, so that the working arrays stay small.
_PIECE_BYTES = 1 << 20
_NOTHING = Records()


def holds_frames(head: bytes) -> bool:
    """Whether the first bytes of a file or stream have a receiver frame with a good check."""
    framer = Framer()
    return bool(len(framer.feed(head)) or len(framer.finish()))


class ReceiverDecoder:
    """A `Decoder` for UBX, SBF and NovAtel streams.

    `reference_week` settles the era of a stream that has only the ten-bit week. The profile is
    needed only for multicorrelator logs.
    """

    def __init__(self, reference_week: int | None = None, profile: "Profile | None" = None) -> None:
        self.tally = Tally()
        self._framer = Framer(self.tally)
        self._timeline = Timeline(self.tally, reference_week)
        correlators = profile.correlators if profile else None
        self._readers = [reader(self.tally, correlators) for reader in READERS]

    def feed(self, data: bytes) -> Records:
        if len(data) > _PIECE_BYTES:
            starts = range(0, len(data), _PIECE_BYTES)
            return Records.join([self.feed(data[at : at + _PIECE_BYTES]) for at in starts])
        frames = self._framer.feed(data)
        return self._decode(frames, final=False) if len(frames) else _NOTHING

    def finish(self) -> Records:
        return self._decode(self._framer.finish(), final=True)

    def _decode(self, frames: Frames, final: bool) -> Records:
        found = Findings()
        # Any bit pattern can arrive in a float. What comes of it is checked, not warned about.
        with np.errstate(all="ignore"):
            for reader in self._readers:
                ids = {
                    number for protocol, number, _ in frames.kinds if protocol is reader.protocol
                }
                if ids or final:
                    reader.read(frames, ids, found, final)
            tables = found.tables() | self._timeline.feed(found.events(), final)
        self.tally.notes.sort()  # the order in which they arise depends on the cuts
        return replace(_NOTHING, **tables)
