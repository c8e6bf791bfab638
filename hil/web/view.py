"""What a browser is sent: the whole run in brief, and one receiver in full."""

from hil.web.board import Board, Fields, Moment
from hil.web.conditions import conditions


def _monitors(now: Moment, index: int) -> list[Fields]:
    return [
        each | {key: each[key][index] for key in ("value", "threshold", "tripped")}
        for each in now.rows("monitors", "monitors")
    ]


def _any_monitor_runs(now: Moment) -> bool:
    verdicts = [each for monitor in now.rows("monitors", "monitors") for each in monitor["tripped"]]
    states = [each["state"] for each in now.rows("signal_quality", "satellites")]
    return any(each is not None for each in verdicts) or "monitored" in states


def view(board: Board, wanted: str | None) -> Fields:
    """An unknown name stands for the first receiver."""
    now = board.now()
    names = [each["station"] for each in now.stations or (now.setup or {}).get("stations", [])]
    index = names.index(wanted) if wanted in names else 0
    found = conditions(now)
    alerted = {name for each in found if each.level == "alert" for name in each.stations}
    fields = {
        "monitor": now.monitor,
        "age_s": now.age_s,
        "setup": now.setup,
        "names": names,
        "index": index,
        "history": board.history(names[index]) if names else None,
        "events": now.events,
        "last_alert": now.last_alert,
        "lost_messages": now.lost_messages,
    }
    if not now.current:
        return fields | {"current": None}
    status = now.current["status"]
    return fields | {
        "current": {
            "conditions": [each._asdict() for each in found],
            "any_monitor_runs": _any_monitor_runs(now),
            "services": [each["epoch"] and each["epoch"]["service"] for each in now.stations],
            "alerted": [name in alerted for name in names],
            "station": now.stations[index],
            "monitors": _monitors(now, index),
            **{key: status[key] for key in ("sources", "lacks", "messages_by_geo_and_type")},
            **{key: now.current.get(key) for key in ("grid", "signal_quality", "master")},
        }
    }
