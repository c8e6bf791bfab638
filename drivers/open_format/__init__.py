"""Our open format: records as JSON objects, in a file or as messages. See docs/open-format.md."""

from drivers.open_format.decoder import LOST_ON_LINK, OpenFormatDecoder
from drivers.open_format.encoder import OpenFormatEncoder

__all__ = ["LOST_ON_LINK", "OpenFormatDecoder", "OpenFormatEncoder"]
