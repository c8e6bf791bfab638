"""Answers configuration commands as a receiver would. What is played does not change."""

import re
from collections.abc import Callable

from drivers.framer import Framer
from firmware_specs import commands, ubx

Answerer = Callable[[bytes], bytes]

_LONGEST_LINE_BYTES = 2048
_SEPTENTRIO_COMMAND = re.compile(rb"((set|get|exe|lst)[a-z]+|[sgel][a-z0-9]{2,4})(,[ -~]*)?", re.I)
_NOVATEL_COMMAND = re.compile(
    rb"(log|unlog|unlogall|com|serialconfig|sbascontrol|interfacemode|assign\w*|fix|ecutoff)"
    rb"( [ -~]*)?",
    re.I,
)


def answerer(protocol: str) -> Answerer | None:
    """For `ubx`, `sbf` or `novatel`. Sources of other formats take no commands."""
    if protocol == "ubx":
        return _UbxAnswers()
    if protocol == "sbf":
        return _LineAnswers(_SEPTENTRIO_COMMAND, commands.septentrio_answer)
    if protocol == "novatel":
        return _LineAnswers(_NOVATEL_COMMAND, commands.novatel_answer)
    return None


class _UbxAnswers:
    def __init__(self) -> None:
        self._framer = Framer()

    def __call__(self, heard: bytes) -> bytes:
        frames = self._framer.feed(heard)
        return b"".join(self._answer(frame.id) for frame in frames if frame.protocol == "ubx")

    def _answer(self, message_id: int) -> bytes:
        if message_id == commands.MON_VER_ID:
            version = commands.MON_VER.build({"software": "sbas-hil player", "hardware": "none"})
            return ubx.frame(message_id, version)
        is_command = message_id >> 8 == commands.CFG_CLASS
        return commands.ubx_answer(message_id, accepted=True) if is_command else b""


class _LineAnswers:
    def __init__(self, known: re.Pattern[bytes], answer: Callable[[bytes, bool], bytes]) -> None:
        self._known = known
        self._answer = answer
        self._rest = b""

    def __call__(self, heard: bytes) -> bytes:
        *lines, rest = re.split(rb"[\r\n]+", self._rest + heard)
        self._rest = rest[-_LONGEST_LINE_BYTES:]
        return b"".join(self._answer_line(line.strip()) for line in lines)

    def _answer_line(self, line: bytes) -> bytes:
        if line.endswith(commands.SEPTENTRIO_WAKE.strip()):
            line = b""
        return self._answer(line, bool(self._known.fullmatch(line)))
