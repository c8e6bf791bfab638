"""Reading a report back."""

import base64
import json
from html.parser import HTMLParser

import numpy as np


def _arrays(fields):
    if "bdata" not in fields:
        return fields
    shape = [int(each) for each in fields["shape"].split(",")]
    return np.frombuffer(base64.b64decode(fields["bdata"]), "<f4").reshape(shape)


class Page(HTMLParser):
    """The text and the charts of each section, by its anchor, and every tag."""

    def __init__(self, markup):
        super().__init__()
        self.text, self.charts, self.tags = {}, {}, []
        self._section = self._inside = None
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.append((tag, attributes))
        self._inside = attributes.get("type", tag)
        if tag == "section":
            self._section = attributes["id"]
            self.text[self._section], self.charts[self._section] = "", []

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "application/json":
            self.charts[self._section].append(json.loads(data, object_hook=_arrays))
        elif self._section and self._inside != "script":
            self.text[self._section] += data + " "

    def traces(self, section, figure=0):
        traces = self.charts[section][0]["figures"][figure]["traces"]
        return {each.get("name", index): each for index, each in enumerate(traces)}
