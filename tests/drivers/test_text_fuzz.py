"""Damaged text, cut anywhere: no crash, and the same records and tally as in one piece."""

import os

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.decoder import InputError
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
