"""Names the things that users will try and that we do not read."""

import re

WHAT_WE_READ = (
    "These are read: u-blox UBX, Septentrio SBF and NovAtel binary logs; RINEX observation and "
    "navigation files; SBAS messages as EMS, RINEX-B or RTKLIB .sbs; correlator taps as CSV; "
    "and the open format. Raw radio samples need SigMF, or NAME?rate=HZ&dtype=TYPE."
)

_UNPACK = "Unpack it, and give the files in it."
#: Formats that their first bytes give away, with what to tell the user.
SIGNATURES = {
    rb"\APK(\x03\x04|\x05\x06)": f"a zip archive. {_UNPACK}",
    rb"\A(?s:.{257})ustar": f"a tar archive. {_UNPACK}",
    rb"\A7z\xbc\xaf": f"a 7-Zip archive. {_UNPACK}",
    rb"\ARar!\x1a": f"a RAR archive. {_UNPACK}",
    rb"\A\xfd7zXZ": "compressed with xz. Unpack it first.",
    rb"\A\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first.",
    rb"\A%PDF-": "a PDF document.",
    rb"\A\s*(?i:<!doctype html|<html|<head|<\?xml)": (
        "a web page (HTML or XML), as a failed download or a login page leaves it. "
        "Download the file again."
    ),
    rb"\Aversion https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
    rb"\A#[a-d][PV]\d{4} ": (
        "SP3 precise orbits. SBAS corrects the broadcast orbits: give a RINEX navigation file."
    ),
    rb"\A.{60}IONEX VERSION": "an IONEX map of the ionosphere.",
    rb"\A.{60}ANTEX VERSION": "an ANTEX file of antenna calibrations.",
    rb"\A.{60}CRINEX VERS": "Hatanaka-compressed RINEX, which is read from files only.",
    rb"\A.{20}[CM].{39}RINEX VERSION / TYPE": "a RINEX file of clocks or of weather.",
}

_RTCM_START = re.compile(rb"\xd3[\x00-\x03]")
_RTCM_OVERHEAD_BYTES = 6
_RTCM_RUN = 3
_HEADLESS_RINEX = re.compile(rb"(?m)^(> \d{4}( [ \d]\d){5}\.\d{7}|[GRE]\d\d \d{4}( \d\d){5})")
_NOVATEL_ASCII = re.compile(rb"(?m)^#[A-Z0-9]+A,\w+,\d+,")


def describe(head: bytes, nmea_sentences: int) -> str:
    """What input that held nothing of ours seems to be, from its first bytes."""
    if _holds_rtcm_3(head):
        return (
            "RTCM 3 messages, which carry no SBAS frames. Record the receiver's own binary "
            "output, or convert the measurements to RINEX."
        )
    if _NOVATEL_ASCII.search(head):
        return "NovAtel logs in ASCII. Log their binary forms, whose names end in B."
    if nmea_sentences:
        return (
            f"only NMEA sentences ({nmea_sentences:,}), which carry no measurements or SBAS "
            "frames. Switch the receiver's binary raw output on (hil run --configure does so)."
        )
    if _HEADLESS_RINEX.search(head):
        return "RINEX records without their header. Give the whole file."
    if head.lstrip().startswith(b"{"):
        return 'JSON, but not the open format, whose messages hold "sbas_hil": 1.'
    if not head.strip():
        return "empty, or nothing but blanks."
    return f"no known format; it begins with {head.lstrip()[:40]!r}."


def _holds_rtcm_3(head: bytes) -> bool:
    """Whether several frames follow each other, each where the one before says that it ends."""
    for match in _RTCM_START.finditer(head):
        at, run = match.start(), 0
        while run < _RTCM_RUN and _RTCM_START.match(head, at):
            at += int.from_bytes(head[at + 1 : at + 3]) + _RTCM_OVERHEAD_BYTES
            run += 1
        if run == _RTCM_RUN or (match.start() == 0 and at == len(head)):
            return True
    return False
