"""Lay out many messages of one type at once."""

from typing import Any, NamedTuple

import numpy as np

from drivers.receivers.messages import ranks
from firmware_specs.bytefields import Octets, scatter, size_of
from monitor.table import Array, Ints


class Piece(NamedTuple):
    rows: Array  # records of one layout
    message: Ints  # that each belongs to
    offset: Ints | int  # in the body


class Bodies(NamedTuple):
    length: Ints
    pieces: list[Piece]


class Written(NamedTuple):
    """Whole frames, and the moment at which the receiver sends each."""

    sent_ns: Ints
    data: Octets
    start: Ints
    end: Ints


def fixed(rows: Array) -> Bodies:
    """A record for each message."""
    return Bodies(np.full(len(rows), rows.itemsize), [Piece(rows, np.arange(len(rows)), 0)])


def listed(heads: Array, entries: Array) -> Bodies:
    """For each message a head, then its `count` entries."""
    counts = heads["count"].astype(np.int64)
    message = np.repeat(np.arange(len(heads)), counts)
    piece = Piece(entries, message, heads.itemsize + ranks(counts) * entries.itemsize)
    return Bodies(heads.itemsize + counts * entries.itemsize, [*fixed(heads).pieces, piece])


def grouped(heads: Array, groups: Array, members: Array) -> Bodies:
    """For each message a head, then its `count` groups, each followed by its `count` members."""
    counts, sizes = heads["count"].astype(np.int64), groups["count"].astype(np.int64)
    message = np.repeat(np.arange(len(heads)), counts)
    edges = np.concatenate([[0], np.cumsum(groups.itemsize + sizes * members.itemsize)])
    message_edges = edges[np.concatenate([[0], np.cumsum(counts)])]
    offset = heads.itemsize + edges[:-1] - message_edges[message]
    member_offset = np.repeat(offset + groups.itemsize, sizes) + ranks(sizes) * members.itemsize
    pieces = [
        Piece(groups, message, offset),
        Piece(members, np.repeat(message, sizes), member_offset),
    ]
    return Bodies(heads.itemsize + np.diff(message_edges), [*fixed(heads).pieces, *pieces])


def framed(sent_ns: Ints, headers: Array, bodies: Bodies, trailer: Any = None) -> Written:
    """Headers and bodies in one buffer, with room for the trailers."""
    length = headers.itemsize + bodies.length + (size_of(trailer) if trailer else 0)
    end = np.cumsum(length)
    start = end - length
    data = np.zeros(length.sum(), np.uint8)
    scatter(headers, data, start)
    for rows, message, offset in bodies.pieces:
        scatter(rows, data, start[message] + headers.itemsize + offset)
    return Written(sent_ns, data, start, end)


def run_starts(*keys: Array) -> Ints:
    """The first row of each run of rows that agree in all keys."""
    first = np.zeros(len(keys[0]), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(first)


def run_lengths(starts: Ints, rows: int) -> Ints:
    return np.diff(starts, append=rows)
