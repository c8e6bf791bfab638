"""Opens what a plan's stream goes to: the PUB socket, the live page, or both."""

from collections.abc import Callable
from contextlib import ExitStack, closing

from hil.live.publisher import Publisher
from hil.live.snapshots import Snapshots
from hil.live.station import Plan
from hil.web.process import PageProcess


def open_publisher(plan: Plan, stack: ExitStack, tell: Callable[[str], None]) -> Publisher:
    page = None
    if plan.live.web is not False:
        page = stack.enter_context(closing(PageProcess(plan.live.web, tell)))
        tell(f"Live page: {page.url}")
    publisher = Publisher(
        plan.live.publish,
        [receiver.name for receiver in plan.setup.receivers],
        snapshots=Snapshots(plan.setup),
        page=page.send if page else None,
    )
    if plan.live.publish:
        tell(f"Publishing on {publisher.url}")
    return stack.enter_context(closing(publisher))
