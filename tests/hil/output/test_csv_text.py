from decimal import Decimal

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hil.output import csv_text
from hil.output.columns import OutputColumn


def text(*columns):
    return b"".join(csv_text.rows(columns)).decode()


@given(st.lists(st.floats(-1e6, 1e6), min_size=1), st.integers(0, 9))
def test_numbers_are_rounded_to_their_decimals(values, decimals):
    cells = text(OutputColumn("", np.array(values), decimals)).split()
    for cell, value in zip(cells, values, strict=True):
        assert cell == f"{Decimal(cell):.{decimals}f}"
        assert abs(Decimal(cell) - Decimal(value)) <= Decimal("0.7") / 10**decimals


def test_what_is_not_a_number_is_empty_and_zero_has_no_sign():
    values = np.array([np.nan, np.inf, -1e300, -1e-9, 9.99996])
    labels = OutputColumn("", np.array([0, 1, 0, 0, 0]), labels=np.array(["", "a,b"]))
    assert text(OutputColumn("", values, 4), labels) == ',\n,"a,b"\n,\n0.0000,\n10.0000,\n'


def test_numbers_of_every_length_keep_all_their_digits():
    for decimals in range(10):
        counts = [n for power in range(15) for n in (10**power - 1, 10**power, -7 * 10**power - 1)]
        cells = text(OutputColumn("", np.array(counts) / 10**decimals, decimals)).split()
        assert cells == [f"{Decimal(n).scaleb(-decimals):f}" for n in counts]


def test_labels_of_every_length_are_whole():
    labels = ["abcdefghi"[:length] for length in range(10)]
    column = OutputColumn("", np.arange(10)[::-1], labels=np.array(labels))
    assert text(column, column).splitlines() == [f"{each},{each}" for each in labels[::-1]]


def test_many_rows():
    assert text(OutputColumn("", np.arange(5000))).split() == [str(n) for n in range(5000)]


def test_the_kernel_is_compiled_once_with_labels_or_without():
    """A live run warms it up without labels, and must not compile it again at its first epoch."""
    for labels in (None, np.array(["one"])):
        list(csv_text.rows([OutputColumn("x", np.zeros(1, int), labels=labels)]))
    assert len(csv_text._format.signatures) == 1
