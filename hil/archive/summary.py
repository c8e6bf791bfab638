"""The summary of a whole archive, its verdict, and its few lines for the terminal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

from hil.archive import seams
from hil.archive.calendar import date_of
from hil.archive.listing import Listing
from hil.archive.survey import Survey
from hil.archive.totals import Fields, StationTotals, worst
from hil.output import wording
from hil.output.folder import REPORT
from hil.output.verdict import PASS, STATUSES, doubted, heading
from hil.output.wording import counted, listed, metres, percent
from monitor.performance.distribution import RESOLUTION

FORMAT_VERSION = 1

_STATIONS_SHOWN = 8
_WARNINGS_SHOWN = 10


def archive_summary(
    listing: Listing, surveys: Sequence[Survey], totals: Sequence[StationTotals], notes: list[str]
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
        "program": f"sbas-hil {version('sbas-hil')}",
        "archive": {"first_day": date_of(span[0]), "last_day": date_of(span[-1])},
        "verdict": _verdict(days, stations, missing, len(unused)),
        "test_mode": any(row.get("test_mode") for row in days),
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
    text += f"; {missing} more without data" * (missing > 0)
    text += f"; {counted(unused, 'file')} not used" * (unused > 0)
    if status == PASS:
        text += ". Errors stayed below their protection levels, and no monitor tripped"
    else:
        first = next(row for row in days if row["status"] == status)
        text += f". {first['station']} on {first['date']}: {first['text'].rstrip('.')}"
    absent = [name for name, each in stations.items() if not each["days"]]
    doubts = [f"there is no data of {listed(absent)}"] * bool(absent)
    return doubted({"status": status, "text": text}, doubts)


def _gap_warnings(stations: Fields) -> Iterator[str]:
    for name, station in stations.items():
        if station["missing_days"]:
            yield f"{name}: no data for {listed(station['missing_days'])}."


def _named(days: list[Fields]) -> str:
    return listed([f"{row['station']} {row['date']}" for row in days])


def _seam_warnings(days: list[Fields]) -> Iterator[str]:
    if found := [row for row in days if row["seam"] == seams.OTHER_GEO]:
        yield (
            f"{_named(found)}: the day began on another GEO than the day before ended on, so from "
            "there the levels may differ from those of an unbroken replay. Give --geo to fix one."
        )
    if found := [row for row in days if row["seam"] == seams.DIFFERENT]:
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
    lines += [wording.TEST_MODE] * summary["test_mode"]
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
