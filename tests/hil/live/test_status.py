import json
import math

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from hil.live.json_text import WrittenObject, encoded, members, parted
from hil.live.status import epoch_texts
from monitor.results import EpochResults, OutputColumn, Results

TIES = st.integers(-(10**7), 10**7).map(lambda count: (count + 0.5) / 10**4)


@given(st.lists(st.floats(-1e8, 1e8) | TIES, min_size=1, max_size=30))
@example([0.00005, 2.67505, -0.0, 1e300, math.inf, math.nan])
def test_published_numbers_are_rounded_as_python_rounds_them(values):
    blank = {name: 0 for name, each in EpochResults.layout().items() if each.fill is None}
    epochs = EpochResults(
        **blank | {"time_ns": np.arange(len(values)), "hpl_m": values, "geo": 131}
    )
    rows = [json.loads(b"{%b}" % each) for each in epoch_texts(Results(epochs), ["user"])]
    assert [row["hpl_m"] for row in rows] == [
        round(each, 4) if abs(each) < 1e14 else None for each in values
    ]
    assert {repr(row["geo"]) for row in rows} == {"131"}
    assert [row["satellites"] for row in rows] == [[]] * len(values)


def test_columns_are_written_as_json_writes_their_values():
    names = ['a "b", c\n', "", "=Zürich\udcff"]
    columns = [
        OutputColumn("name", np.array([2, 0, 1]), labels=np.array(names)),
        OutputColumn("x_m", np.array([100.0, -0.25, np.nan]), 3),
        OutputColumn("count", np.array([100, 0, -7])),
        OutputColumn("used", np.array([True, False, True])),
        OutputColumn("utc", np.array(["2025-03-01T00:00:01.5"] * 3, "M8[ms]")),
    ]
    rows = [(names[2], 100.0, 100, True), (names[0], -0.25, 0, False), (None, None, -7, True)]
    for text, row in zip(parted(*members(columns)), rows, strict=True):
        fields = dict(
            zip([c.name for c in columns], [*row, "2025-03-01T00:00:01.500Z"], strict=True)
        )
        assert b"{%b}" % text == json.dumps(fields, separators=(",", ":")).encode()
        for name in names:
            message = {"name": name, "rows": [WrittenObject(b"{%b}" % text, {})] * 2}
            assert json.loads(encoded(message)) == {"name": name, "rows": [fields] * 2}
