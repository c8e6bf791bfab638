"""A station's days added up, as `summary.json` of an archive gives them."""

from collections import Counter
from datetime import datetime
from itertools import pairwise
from typing import Any

from hil.archive import seams
from hil.archive.calendar import date_of
from hil.archive.day import DayResult
from hil.archive.spreads import Histograms
from hil.output.verdict import INCONCLUSIVE, STATUSES
from monitor.performance.availability import GAP_STEPS
from monitor.performance.distribution import Spread
from monitor.receivers import Receiver
from monitor.results import EpochResults
from monitor.user.levels import ALERT_LIMITS

Fields = dict[str, Any]

_COUNTS = ("epochs", "solved", "with_errors")


def worst(statuses: list[str]) -> str:
    """Of nothing, nothing was checked."""
    return min(statuses, key=STATUSES.index, default=INCONCLUSIVE)


class StationTotals:
    """Takes a station's days in order."""

    def __init__(self, receiver: Receiver) -> None:
        self.receiver = receiver
        #: A row for each day.
        self.days: dict[int, Fields] = {}
        self.events: Counter[str] = Counter()
        self._counts: Counter[str] = Counter()
        self._available: Counter[str] = Counter()
        self._breaks: Counter[str] = Counter()
        self._reasons: Counter[str] = Counter()
        self._histograms = Histograms().by_name
        self._ended = EpochResults()

    def add(self, day: int, result: DayResult, folder: str) -> None:
        ended = self._ended if day - 1 in self.days else EpochResults()
        row: Fields = {"station": self.receiver.name, "date": date_of(day)}
        if result.refusal:
            row |= {"status": INCONCLUSIVE, "text": f"not replayed: {result.refusal}"}
            row |= {"folder": None, "seam": None, "epochs": 0, "warnings": []}
        else:
            summary = result.summary
            station = summary["statistics"]["stations"][self.receiver.name]
            row |= {key: summary["verdict"][key] for key in ("status", "text")}
            seam = seams.seam(ended, result.led_in) if self.days else seams.FIRST
            row |= {"folder": folder, "seam": seam, **_figures(station)}
            row |= {"warnings": summary["warnings"]}
            self._count(station, result, ended)
        self.days[day], self._ended = row, result.last

    def _count(self, station: Fields, result: DayResult, ended: EpochResults) -> None:
        self.events.update(result.summary["counts"]["events"])
        self._counts.update({key: station[key] for key in _COUNTS})
        self._reasons.update(station["reasons"])
        for name, filled in result.histograms.items():
            self._histograms[name].add_filled(filled)
        for service in ALERT_LIMITS:
            figures = station["services"][service.label]
            self._available[service.label] += figures["available_epochs"]
            self._breaks[service.label] += figures["breaks"]
            if len(ended) and len(result.first):  # a break at midnight is in neither day
                self._breaks[service.label] += int(
                    ended.service[-1] >= service > result.first.service[0]
                )

    def summary(self) -> Fields:
        rows = [row for row in self.days.values() if row["epochs"]]
        epochs, position = self._counts["epochs"], self.receiver.position
        unrecorded = self._unrecorded_epochs(rows)
        spreads = {name: _fields(each.spread()) for name, each in self._histograms.items()}
        indices = [row["safety_index"] for row in rows if row["safety_index"] is not None]
        return {
            "status": worst([row["status"] for row in self.days.values()]),
            "position": position._asdict() if position else None,
            "measurements": not self.receiver.ideal,
            "days": len(self.days),
            "first": rows[0]["first"] if rows else None,
            "last": rows[-1]["last"] if rows else None,
            **{key: self._counts[key] for key in _COUNTS},
            "unrecorded_epochs": unrecorded,
            "reasons": dict(self._reasons.most_common()),
            "levels": {"hpl": spreads["hpl"], "vpl": spreads["vpl"]},
            "accuracy": {"horizontal": spreads["hpe"], "vertical": spreads["vpe"]},
            "safety_index": max(indices, default=None),
            "misleading_epochs": sum(row["misleading_epochs"] for row in rows),
            "services": {
                name: {
                    "available_epochs": (available := self._available[name]),
                    "availability": available / epochs if epochs else None,
                    "availability_counting_gaps": (
                        available / (epochs + unrecorded) if epochs else None
                    ),
                    "breaks": self._breaks[name],
                }
                for name in (service.label for service in reversed(ALERT_LIMITS))
            },
        }

    @staticmethod
    def _unrecorded_epochs(rows: list[Fields]) -> int:
        """From the first epoch to the last: within each day, and between one and the next."""
        missing = sum(row["unrecorded_epochs"] for row in rows)
        for earlier, later in pairwise(rows):
            apart = datetime.fromisoformat(later["first"]) - datetime.fromisoformat(earlier["last"])
            interval_s = earlier["interval_s"] or later["interval_s"] or 1
            if apart.total_seconds() > GAP_STEPS * max(interval_s, 1):
                missing += round(apart.total_seconds() / interval_s) - 1
        return missing


def _fields(spread: Spread | None) -> Fields | None:
    return None if spread is None else spread._asdict()


def _figures(station: Fields) -> Fields:
    indices = [each["max"] for each in station["safety_index"].values() if each]
    return {
        **{key: station[key] for key in (*_COUNTS, "first", "last", "interval_s", "test_mode")},
        "unrecorded_epochs": station["recording_gaps"]["missing_epochs"],
        "geos": station["geos"],
        "availability": {name: each["availability"] for name, each in station["services"].items()},
        "levels": station["levels"],
        "accuracy": station["accuracy"],
        "safety_index": max(indices, default=None),
        "misleading_epochs": station["misleading"]["epochs"] if station["misleading"] else 0,
    }
