"""Adds up each station's days into the archive's summary and verdict."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from hil.archive.days import DIFFERENT, FIRST, OTHER_GEO, DayResult, Histograms
from hil.archive.days import seam as seam_between
from hil.archive.period import StationPeriod, operations_of
from hil.archive.survey import FileSurvey, Listing, date_of
from hil.config.settings import Settings
from hil.output import wording
from hil.output.folder import REPORT
from hil.output.verdict import INCONCLUSIVE, PASS, STATUSES, Conclusion, amended, heading
from hil.output.wording import counted, listed, metres, percent, program_name
from monitor.gnss.records import Receiver
from monitor.results import EpochResults
from monitor.statistics.availability import GAP_STEPS
from monitor.statistics.integrity import RESOLUTION, Spread
from monitor.user.protection_levels import ALERT_LIMITS

Fields = dict[str, Any]

_COUNTS = ("epochs", "solved", "with_errors")


def worst(statuses: list[str]) -> str:
    """Returns the worst status. An empty list is inconclusive, since nothing was checked."""
    return min(statuses, key=STATUSES.index, default=INCONCLUSIVE)


class StationTotals:
    """Adds up a station's days, which must come in order."""

    def __init__(self, receiver: Receiver, settings: Settings) -> None:
        self.receiver = receiver
        self.period = StationPeriod(operations_of(settings))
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
            seam = seam_between(ended, result.led_in) if self.days else FIRST
            row |= {"folder": folder, "seam": seam, **_figures(station)}
            row |= {key: summary[key] for key in ("self_referenced", "warnings")}
            assert result.period
            row["operations"] = self.period.add(*result.period)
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
            "operations": self.period.summary(unrecorded),
        }

    @staticmethod
    def _unrecorded_epochs(rows: list[Fields]) -> int:
        """Counts the epochs that are missing within the days and between them."""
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


FORMAT_VERSION = 1

_STATIONS_SHOWN = 8
_WARNINGS_SHOWN = 10


def archive_summary(
    listing: Listing,
    surveys: Sequence[FileSurvey],
    totals: Sequence[StationTotals],
    notes: list[str],
) -> Fields:
    days = [row for each in totals for row in each.days.values()]
    numbers = [day for each in totals for day in each.days]
    span = range(min(numbers), max(numbers) + 1)
    stations = {
        each.receiver.name: each.summary() | {"missing_days": list(_missing(each, span))}
        for each in totals
    }
    unused = [each.refusal for each in surveys if each.refusal]
    missing = len(span) * len(totals) - len(days)
    return {
        "format_version": FORMAT_VERSION,
        "program": program_name(),
        "archive": {"first_day": date_of(span[0]), "last_day": date_of(span[-1])},
        "verdict": _verdict(days, stations, missing, len(unused)),
        "test_mode": any(row.get("test_mode") for row in days),
        "self_referenced": any(row.get("self_referenced") for row in days),
        "counts": {
            "station_days": len(days),
            "station_days_missing": missing,
            **{key: sum(each[key] for each in stations.values()) for key in ("epochs", "solved")},
            "events": dict(sorted(sum((each.events for each in totals), Counter[str]()).items())),
        },
        "statistics": {"percentiles": RESOLUTION, "stations": stations},
        "days": days,
        "inputs": [each.summary for each in surveys if not each.refusal],
        "unused_files": unused,
        "settings": listing.settings.model_dump(),
        "geo_requested": listing.geo,
        "warnings": [
            *notes,
            *_gap_warnings(stations),
            *_seam_warnings(days),
            *_day_warnings(days),
            *(f"not used: {refusal}" for refusal in unused),
            *(line for each in surveys for line in each.remarks),
        ],
    }


def _missing(totals: StationTotals, span: range) -> Iterator[str]:
    for is_missing, group in groupby(span, lambda day: day not in totals.days):
        if is_missing:
            first, *others = group
            yield f"{date_of(first)} to {date_of(others[-1])}" if others else date_of(first)


def _verdict(days: list[Fields], stations: Fields, missing: int, unused: int) -> Fields:
    statuses = Counter(row["status"] for row in days)
    status = worst(list(statuses))
    tally = ", ".join(f"{statuses[each]} {each}" for each in STATUSES if statuses[each])
    text = f"{counted(len(days), 'station-day')}: {tally}"
    text += f"; {missing} more without data" if missing else ""
    text += f"; {counted(unused, 'file')} not used" if unused else ""
    if status == PASS:
        detail = "Errors stayed below their protection levels, and no monitor tripped"
    else:
        first = next(row for row in days if row["status"] == status)
        detail = f"{first['station']} on {first['date']}: {first['text'].rstrip('.')}"
    absent = [name for name, each in stations.items() if not each["days"]]
    verdict = Conclusion(status, text).then(". ", Conclusion(status, detail))
    if absent:
        verdict = amended(
            verdict, Conclusion(INCONCLUSIVE, f"there is no data of {listed(absent)}")
        )
    return {**verdict.fields(), "findings": list(verdict.findings)}


def _gap_warnings(stations: Fields) -> Iterator[str]:
    for name, station in stations.items():
        if station["missing_days"]:
            yield f"{name}: no data for {listed(station['missing_days'])}."


def _named(days: list[Fields]) -> str:
    return listed([f"{row['station']} {row['date']}" for row in days])


def _seam_warnings(days: list[Fields]) -> Iterator[str]:
    if found := [row for row in days if row["seam"] == OTHER_GEO]:
        yield (
            f"{_named(found)}: the day began on another GEO than the day before ended on, so from "
            "there the levels may differ from those of an unbroken replay. Give --geo to fix one."
        )
    if found := [row for row in days if row["seam"] == DIFFERENT]:
        yield (
            f"{_named(found)}: the lead-in did not end with the results of the day before, so the "
            "day may differ from an unbroken replay."
        )


def _day_warnings(days: list[Fields]) -> Iterator[str]:
    by_text: dict[str, list[Fields]] = {}
    for row in days:
        for text in row["warnings"] if row["folder"] else [row["text"]]:
            by_text.setdefault(text, []).append(row)
    return (f"{_named(rows)}: {text}" for text, rows in by_text.items())


def worst_first(summary: Fields) -> list[tuple[str, Fields]]:
    def rank(item: tuple[str, Fields]) -> tuple[int, float, float]:
        station = item[1]
        availability = sum(each["availability"] or 0 for each in station["services"].values())
        return STATUSES.index(station["status"]), -(station["safety_index"] or 0), availability

    return sorted(summary["statistics"]["stations"].items(), key=rank)


def archive_digest(summary: Fields, out: Path) -> str:
    stations, warnings = worst_first(summary), summary["warnings"]
    lines = [f"{heading(summary)}: {summary['verdict']['text']}."]
    lines += [wording.TEST_MODE] if summary["test_mode"] else []
    lines += [f"{name}: {_station_line(each)}" for name, each in stations[:_STATIONS_SHOWN]]
    if len(stations) > _STATIONS_SHOWN:
        lines.append(f"These are the worst {_STATIONS_SHOWN} of {len(stations)} stations.")
    lines += [f"warning: {line}" for line in warnings[:_WARNINGS_SHOWN]]
    if (more := len(warnings) - _WARNINGS_SHOWN) > 0:
        lines.append(f"warning: {more} more are in the summary.")
    report = f" (open {out / REPORT})" if summary["settings"]["output"]["report"] else ""
    return "\n".join([*lines, f"Results: {out}{report}"])


def _station_line(station: Fields) -> str:
    parts = [f"{station['status']}, {counted(station['days'], 'day')}, {station['epochs']} epochs"]
    if station["unrecorded_epochs"]:
        parts[0] += f" ({station['unrecorded_epochs']} more not recorded)"
    if station["solved"]:
        shares = station["services"].items()
        parts.append(", ".join(f"{name} {percent(each['availability'])}" for name, each in shares))
    if vpl := station["levels"]["vpl"]:
        parts.append(f"VPL 95% {metres(vpl['p95_m'])}")
    return "; ".join(parts)
