"""What no bench run can show."""

from collections.abc import Iterator

from hil.output.wording import duration
from hil.report.markup import Html, bullets
from hil.report.view import RunView
from monitor.gpstime import DAY_S
from monitor.performance.availability import CONTINUITY_WINDOW_S

_ALLOWED_CONTINUITY_RISK = 8e-6


def section(run: RunView) -> Iterator[Html]:
    longest_s = max(each["duration_s"] or 0 for each in run.stations.values())
    needed_days = CONTINUITY_WINDOW_S / _ALLOWED_CONTINUITY_RISK / DAY_S
    yield bullets(
        [
            "Nothing here is certified. This is a test bench, not for navigation, and no evidence "
            "of compliance. Its rules were compiled from public documents and implementations, "
            "not from RTCA DO-229 or ICAO Annex 10 themselves.",
            "No bench run can show an integrity risk of 1e-7. A pass says only that no error "
            "reached its level and no monitor tripped, here and during this run. It does not say "
            "that a service was available for long enough.",
            f"An approach is allowed a continuity risk of 8e-6 per {CONTINUITY_WINDOW_S} s, which "
            f"is one break in {needed_days:.0f} days. This run lasted {duration(longest_s)}.",
            "Errors are only as good as the stated position, and include the multipath of an "
            "antenna on the ground, which the airborne noise model does not cover.",
            "Any misleading epoch fails a run. In service it is an integrity failure only if it "
            "outlasts the time to alert without a warning.",
            "Levels and errors are those of the all-in-view solution. A user who tracks fewer "
            "satellites has others.",
        ]
    )
