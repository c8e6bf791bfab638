"""Sends a profile's commands one at a time, and checks each acknowledgement."""

import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from drivers.transports.link import Link
from firmware_specs import commands
from firmware_specs.profile import Command, Profile

#: u-blox promises an answer within a second. The rest is for a busy line.
ANSWER_TIMEOUT_S = 1.5
_NO_ANSWER = "no answer"
#: Enough to hold an answer that arrives in pieces.
_KEPT_BYTES = 1024


@dataclass
class Outcome:
    profile: Profile
    #: Each command that was not accepted, and why not.
    failures: list[tuple[Command, str]] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return all(command.optional for command, _ in self.failures)

    def describe(self) -> str:
        total = len(self.profile.commands)
        text = f"{self.profile.title}: {total - len(self.failures)} of {total} commands accepted"
        return "; ".join([text, *(f"{each.purpose}: {why}" for each, why in self.failures)])


class Configurator:
    def __init__(self, link: Link, listen: Callable[[], bytes]) -> None:
        """`listen` reads the link for a moment, so that its owner sees every byte as well."""
        self._link = link
        self._listen = listen
        self._port = ""

    def configure(self, profiles: Sequence[Profile]) -> Outcome | None:
        """Apply the first profile whose first command is accepted. None if nothing answers.

        If every profile is refused, the outcome is that of the last one to get an answer.
        """
        unanswered: set[str] = set()
        last: tuple[Profile, str] | None = None
        for profile in profiles:
            if profile.protocol in unanswered or not profile.commands:
                continue
            failure = (
                self._send(profile, profile.commands[0]) if self._wake(profile) else _NO_ANSWER
            )
            if failure == _NO_ANSWER:
                unanswered.add(profile.protocol)
                continue
            if not failure:
                return self._send_the_rest(profile, failure)
            last = (profile, failure)
        return self._send_the_rest(*last) if last else None

    def _send_the_rest(self, profile: Profile, first_failure: str) -> Outcome:
        failures = [first_failure, *(self._send(profile, each) for each in profile.commands[1:])]
        pairs = zip(profile.commands, failures, strict=True)
        return Outcome(profile, [(command, why) for command, why in pairs if why])

    def _wake(self, profile: Profile) -> bool:
        if profile.protocol != "sbf":
            return True
        prompt = self._ask(commands.SEPTENTRIO_WAKE, commands.SEPTENTRIO_PROMPT)
        self._port = prompt[1].decode() if prompt else ""
        return prompt is not None

    def _send(self, profile: Profile, command: Command) -> str:
        """Why the command failed. Empty if it was accepted."""
        request, accepted, refused = commands.exchange(profile.protocol, command, self._port)
        answer = self._ask(request, accepted, refused)
        if answer is None:
            return _NO_ANSWER
        if answer.re is accepted:
            return ""
        return f"refused ({answer[1].decode()})" if refused.groups else "refused"

    def _ask(self, request: bytes, *answers: re.Pattern[bytes]) -> re.Match[bytes] | None:
        heard = b""
        deadline_s = time.monotonic() + ANSWER_TIMEOUT_S
        while time.monotonic() < deadline_s:
            if request:
                request = request[self._link.write(request, 0.05) :]
            heard = heard[-_KEPT_BYTES:] + self._listen()
            if found := [match for each in answers if (match := each.search(heard))]:
                return min(found, key=re.Match.start)
        return None
