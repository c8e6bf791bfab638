"""A live run's own broadcast, as EMS lines on a ZeroMQ socket."""

from drivers.transports.address import parse_address
from drivers.transports.link import LinkError
from drivers.transports.opening import open_link
from hil.errors import HilError
from hil.live.status import Fields
from hil.master.files import ems_lines
from monitor.results import Results


class Uplink:
    """Never waits: a subscriber that falls behind loses frames, as it would on the air."""

    def __init__(self, url: str) -> None:
        try:
            address = parse_address(url, sending=True)
            if address.kind != "zmq" or address.pipeline:
                raise LinkError(f"{url}: the stream goes to a PUB socket, such as zmq+tcp://:5561.")
            self._link = open_link(address)
        except LinkError as error:
            raise HilError(str(error)) from None
        self.url = self._link.url

    def add(self, results: Results) -> None:
        if len(results.master.frames):
            self._link.write(ems_lines(results.master), 0)

    def show(self, status: Fields) -> None:
        """The stream carries no status."""

    def close(self) -> None:
        self._link.close()
