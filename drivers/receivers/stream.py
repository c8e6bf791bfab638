"""The front door: bytes of any mix of receiver protocols in, records out, and back."""

from typing import TYPE_CHECKING

from drivers.framer import Framer
from drivers.receivers.bank import DecoderBank
from drivers.receivers.encoder import Encoder
from drivers.receivers.novatel.encoder import NovatelEncoder
from drivers.receivers.sbf.encoder import SbfEncoder
from drivers.receivers.ubx.encoder import UbxEncoder
from monitor.records import Records

if TYPE_CHECKING:
    from firmware_specs.profile import Profile

ENCODERS: dict[str, type[Encoder]] = {
    "ubx": UbxEncoder,
    "sbf": SbfEncoder,
    "novatel": NovatelEncoder,
}

#: Larger input is taken in pieces, so that the working arrays stay small.
_PIECE_BYTES = 1 << 20


def holds_frames(head: bytes) -> bool:
    """Whether the first bytes of a file or stream have a receiver frame with a good check."""
    framer = Framer()
    return bool(len(framer.feed(head)) or len(framer.finish()))


class ReceiverDecoder:
    """A `Decoder` for UBX, SBF and NovAtel streams.

    `reference_week` settles the era of a stream that has only the ten-bit week. The profile is
    needed only for multicorrelator logs. Decoders that are given the same `banks` share one for
    each kind of correlators, and can be fed together through it.
    """

    def __init__(
        self,
        reference_week: int | None = None,
        profile: "Profile | None" = None,
        banks: list[DecoderBank] | None = None,
    ) -> None:
        correlators = profile.correlators if profile else None
        banks = [] if banks is None else banks
        if not any(each.correlators == correlators for each in banks):
            banks.append(DecoderBank(correlators))
        self.bank = next(each for each in banks if each.correlators == correlators)
        self.stream = self.bank.open(reference_week)
        self.tally = self.bank.tallies[self.stream]

    def feed(self, data: bytes) -> Records:
        if len(data) > _PIECE_BYTES:
            starts = range(0, len(data), _PIECE_BYTES)
            return Records.join([self.feed(data[at : at + _PIECE_BYTES]) for at in starts])
        return self.bank.feed([(self.stream, data)])[0]

    def finish(self) -> Records:
        return self.bank.finish(self.stream)
