"""`hil study raim`: the Monte Carlo of Pullen, Enge and Parkinson."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.documents import Document
    from hil.scale import Pool
    from hil.studies.study import Findings


def run(document: "Document", tell: Callable[[str], None], pool: "Pool") -> "Findings":
    from hil.studies.raim.findings import findings

    return findings(document, tell, pool)
