"""The manual names everything that a user can meet."""

import re
from pathlib import Path

from pydantic import BaseModel

from hil.output.columns import epoch_columns, satellite_columns
from hil.settings import Settings
from monitor.reasons import Reason
from monitor.results import EpochResults, SatelliteResults

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)


def undocumented(names):
    return [name for name in names if f"`{name}`" not in MANUAL]


def test_every_reason_and_column():
    columns = epoch_columns(EpochResults(), [""]) + satellite_columns(SatelliteResults(), [""])
    assert undocumented(column.name for column in columns) == []
    assert undocumented(reason.label for reason in Reason if reason.label) == []


def test_every_setting():
    sections = [(name, value) for name, value in Settings() if isinstance(value, BaseModel)]
    assert undocumented(f"{name}.{key}" for name, section in sections for key, _ in section) == []


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
