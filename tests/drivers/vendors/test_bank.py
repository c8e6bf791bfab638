"""Pieces of several streams that are decoded together give what each gives alone."""

import random
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.detect import AutoDecoder
from drivers.vendors.stream import ReceiverDecoder
from tests.drivers.vendors import made, streams
from tests.drivers.vendors.test_properties import PROFILE, damaged_stream

#: Headers that claim 40 bytes, 3000 bytes and an impossible length, and an NMEA sentence.
JUNK = [
    b"\xb5\x62\x02\x15\x28\x00",
    b"\xb5\x62\x02\x15\xb8\x0b",
    b"$@\0\0\0\0\x03\0",
    b"$GPTXT,01,01,02,hi*4C\r\n",
]


def pieces_of(source, chance):
    data = damaged_stream(source, chance)[:30_000]
    for _ in range(chance.choice([0, 6])):
        at = chance.randrange(len(data))
        data = data[:at] + chance.choice(JUNK) + data[at:]
    cuts = sorted(chance.randrange(len(data)) for _ in range(15))
    return [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]


def check_together(sources, seed):
    chance, banks = random.Random(seed), []
    waiting = [pieces_of(source, chance) for source in sources]
    together = [ReceiverDecoder(None, PROFILE, banks) for _ in sources]
    alone = [ReceiverDecoder(None, PROFILE) for _ in sources]
    turns = [stream for stream, own in enumerate(waiting) for _ in own]
    chance.shuffle(turns)
    (bank,) = banks
    while turns:
        size = chance.choice([2, 10, 100])
        batch, turns = [(stream, waiting[stream].pop(0)) for stream in turns[:size]], turns[size:]
        batch.sort(key=lambda piece: piece[0])
        pieces = bank.feed(batch)
        for index, (stream, data) in enumerate(batch):
            assert pieces.records(index).equals(alone[stream].feed(data))
    for one, other in zip(together, alone, strict=True):
        assert one.finish().equals(other.finish())
        assert one.tally == other.tally


@pytest.mark.parametrize("sources", [["ubx", "sbf", "novatel"], streams.LOGS], ids=["made", "real"])
@settings(max_examples=12)
@given(seed=st.integers(0, 1 << 32))
def test_each_piece_gets_its_own_records_whatever_the_damage(sources, seed):
    chance = random.Random(seed)
    check_together([chance.choice(sources)] * 2 + [chance.choice(sources)], seed)


def test_only_recognised_streams_are_fed_together():
    banks, data = [], streams.encode("sbf", made.scene(6))
    half = len(data) // 2
    known, fresh = (AutoDecoder(banks=banks) for _ in range(2))
    before = known.feed(data[:half])
    ((numbers, pieces),) = AutoDecoder.feed_together({fresh: {0: data}, known: {1: data[half:]}})
    assert numbers == [1]
    rest = pieces.records(0)
    assert type(rest).join([before, rest]).equals(fresh.feed(data))
    assert len(rest.epochs)
    assert known.tally == fresh.tally
