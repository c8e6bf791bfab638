"""What interrupted a source, for the summary: an event alone is too easily overlooked."""

from collections.abc import Iterator

from hil.output.wording import counted


class Outages:
    def __init__(self) -> None:
        self.is_silent = False
        self._ended_silences = 0
        self._link_losses = 0
        self._last_link_loss = ""

    def note(self, kind: str, detail: str, has_begun: bool) -> None:
        """The wait for a source's first data is no outage."""
        if kind == "source_silent":
            self.is_silent = has_begun
        elif kind == "source_resumed":
            self.end_silence()
        elif kind in ("link_lost", "link_loss"):
            self._link_losses += 1
            self._last_link_loss = detail

    def end_silence(self) -> None:
        self._ended_silences += self.is_silent
        self.is_silent = False

    def warnings(self) -> Iterator[str]:
        if self._ended_silences:
            yield f"it fell silent and came back, {counted(self._ended_silences, 'time')}"
        if self._link_losses:
            times = counted(self._link_losses, "time")
            yield f"its link failed {times}; the last: {self._last_link_loss}"
