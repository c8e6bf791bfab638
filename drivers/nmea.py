"""Count the NMEA sentences in the bytes that lie between binary frames."""

import numpy as np

from firmware_specs.bytefields import Octets

#: The standard allows 82, but vendors' own sentences are longer.
LONGEST_SENTENCE_BYTES = 1024

_HEX = np.full(256, 256)
_HEX[list(b"0123456789ABCDEF")] = _HEX[list(b"0123456789abcdef")] = range(16)


class SentenceCounter:
    def __init__(self) -> None:
        self._tail = np.zeros(0, np.uint8)

    def count(self, more: Octets) -> int:
        """How many sentences with a good checksum these bytes complete."""
        text = np.concatenate([self._tail, more])
        stars = np.flatnonzero(text[:-2] == ord("*"))
        stars = stars[stars >= len(self._tail) - 2]
        self._tail = text[-LONGEST_SENTENCE_BYTES - 2 :].copy()
        dollars = np.flatnonzero(text == ord("$"))
        if not len(stars) or not len(dollars):
            return 0
        starts = dollars[np.searchsorted(dollars, stars) - 1]
        running = np.bitwise_xor.accumulate(text)
        stated = _HEX[text[stars + 1]] * 16 + _HEX[text[stars + 2]]
        whole = (stars > starts + 1) & (stars - starts < LONGEST_SENTENCE_BYTES)
        return int(np.count_nonzero(whole & (running[stars - 1] ^ running[starts] == stated)))
