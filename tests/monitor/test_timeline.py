import numpy as np
import pytest

from monitor.gnss.gpstime import LONG_AGO_NS
from monitor.gnss.records import Epochs
from monitor.gnss.timeline import NO_KEY, Timeline


@pytest.mark.parametrize("count", [0, 1, 7, 200])
@pytest.mark.parametrize("in_order", [False, True])
def test_look_ups_agree_with_a_plain_search(count, in_order):
    random = np.random.default_rng(count)
    key = random.choice([NO_KEY, 0, 3, 4, 9], count)
    known_ns = np.arange(count) // 2 + random.integers(0, 12, count)
    timeline = Timeline(Epochs(np.arange(count)), key, known_ns)
    asked, time_ns = random.integers(-2, 12, (2, 300)), random.integers(-3, count // 2 + 15, 300)
    time_ns = np.sort(time_ns) if in_order else time_ns

    def newest(own, now_ns):
        return max(np.flatnonzero((key == own) & (own >= 0) & (known_ns <= now_ns)), default=None)

    def next_one(own, now_ns):
        later = (timeline.key == own) & (timeline.known_ns > now_ns)
        return min(np.flatnonzero(later), default=0)

    expected = [[newest(*each) for each in zip(line, time_ns, strict=True)] for line in asked]
    found = timeline.rows.time_ns[timeline.latest(asked, time_ns)]
    assert np.where(found == LONG_AGO_NS, None, found).tolist() == expected
    following = [next_one(*each) for each in zip(asked[0], time_ns, strict=True)]
    assert timeline.following(asked[0], time_ns).tolist() == following
