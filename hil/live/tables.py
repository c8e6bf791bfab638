"""The records of one arrival, as a plain mapping of the tables that have rows."""

from typing import Any

from monitor.records import Records
from monitor.table import Bools, Ints

NOTHING = Records()
#: The tables of a receiver's own, as against navigation data.
MEASURED = tuple(name for name, each in NOTHING.tables().items() if "receiver" in each.layout())

#: Lighter than `Records`: a network has hundreds of arrivals a second.
Tables = dict[str, Any]


def earliest_ns(times_ns: Ints) -> int:
    return times_ns.item(times_ns.argmin())  # a quarter of the time of `min`


def keep(tables: Tables, name: str, rows: Bools) -> None:
    tables[name] = tables[name][rows]
    if not len(tables[name]):
        del tables[name]


def joined(first: Tables, second: Tables) -> Tables:
    both = {name: each.join([each, second[name]]) for name, each in first.items() if name in second}
    return first | second | both
