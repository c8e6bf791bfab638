"""Damaged text, cut anywhere: no crash, and the same records and tally as in one piece."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.decoder import InputError
from drivers.detect import AutoDecoder
from tests.drivers.streams import decode
from tests.drivers.text_samples import SAMPLES

#: Raise it for a longer search.
EXAMPLES = int(os.environ.get("HIL_FUZZ_EXAMPLES", "30"))

TOKENS = [
    *(bytes([byte]) for byte in b'\n\r\t\x00\xff -.09DEG>#{}[]",;:'),
    *(b"9" * 25, b"1e999", b"nan", b"null", b"-1", b"[]", b"{}", b"\xef\xbb\xbf", b" " * 70),
]
PLACE = st.integers(0, 1 << 16)
EDIT = st.tuples(
    PLACE,
    st.sampled_from([0, 0, 1, 1, 2, 16, 90]),
    st.sampled_from(TOKENS) | st.binary(max_size=3) | st.tuples(PLACE, st.integers(1, 200)),
)


def edited(data, edits):
    """Each edit replaces some bytes by a token, or by a stretch from elsewhere in the text."""
    for place, lost, put in edits:
        at = place % (len(data) + 1)
        if isinstance(put, tuple):
            put = data[put[0] % (len(data) + 1) :][: put[1]]
        data = data[:at] + put + data[at + lost :]
    return data


def outcome(data, cuts=()):
    try:
        return decode(data, cuts)
    except InputError as error:
        return None, str(error)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=EXAMPLES)
@given(edits=st.lists(EDIT, max_size=5), cuts=st.lists(PLACE, min_size=1, max_size=8))
def test_any_damage_and_any_cuts(name, edits, cuts):
    data = edited(SAMPLES[name].encode() * 2, edits)
    whole, whole_tally = outcome(data)
    records, tally = outcome(data, [cut % len(data) for cut in cuts])
    assert tally == whole_tally
    assert whole is None or records.equals(whole)


@pytest.mark.parametrize("name", SAMPLES)
@settings(max_examples=EXAMPLES // 4)
@given(edits=st.lists(EDIT, max_size=5), size=st.integers(30, 200))
def test_pieces_that_are_fed_together_get_the_records_that_each_gets_alone(name, edits, size):
    """A recording's replay feeds them together, and must close epochs as the live run did."""
    sample = SAMPLES[name].encode()
    alone, together, data = AutoDecoder(), AutoDecoder(), edited(sample, edits) + sample
    assert alone.feed(sample).equals(together.feed(sample))
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    fed = list(AutoDecoder.feed_together({together: dict(enumerate(pieces))}))
    assert fed or "navigation" in str(alone.tally.formats)
    for numbers, records in fed:
        assert all(records.records(n).equals(alone.feed(pieces[n])) for n in numbers)
        assert together.tally == alone.tally
