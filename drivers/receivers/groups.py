"""Messages that list groups: a head with a `count`, then that many members, then the next head."""

import struct
from typing import Any, NamedTuple

import numpy as np

from drivers.receivers.messages import WRONG_COUNT, Messages, ranks
from firmware_specs.bytefields import dtype_of, gather, size_of
from monitor.table import Array, Ints


class Groups(NamedTuple):
    messages: Messages  # those whose counts fit their length
    heads: Array
    message_of_head: Ints
    members: Array
    head_of_member: Ints
    head_starts: Ints  # in the data
    member_starts: Ints


def read_groups(
    messages: Messages, head: Any, member: Any, steps: tuple[Array, Array] | None = None
) -> Groups:
    """Read `count` groups from each message. `steps` are the sizes, where a message states them."""
    head_steps, member_steps = steps or (
        np.full(len(messages), size_of(head)),
        np.full(len(messages), size_of(member)),
    )
    starts, fits = _head_starts(messages, head, member, head_steps, member_steps)
    owner = np.repeat(np.arange(fits.sum()), messages["count"][fits])
    heads = gather(head, messages.data, starts)
    counts = heads["count"].astype(np.int64)
    head_of = np.repeat(np.arange(len(heads)), counts)
    first = starts + head_steps[fits][owner]
    member_starts = first[head_of] + ranks(counts) * member_steps[fits][owner][head_of]
    members = gather(member, messages.data, member_starts)
    fitting = messages.only(fits, WRONG_COUNT)
    return Groups(fitting, heads, owner, members, head_of, starts, member_starts)


def _head_starts(
    messages: Messages, head: Any, member: Any, head_steps: Array, member_steps: Array
) -> tuple[Ints, Array]:
    """Each head's place follows from the one before, so this walk cannot be vectorised."""
    fields: Any = dtype_of(head).fields
    count_type, count_at = fields["count"]
    read_count = struct.Struct(f"<{count_at}x{count_type.char}").unpack_from
    data, head_bytes, member_bytes = messages.data.data, size_of(head), size_of(member)
    starts: list[int] = []
    fits = []
    columns = (messages.start, messages.end, messages["count"], head_steps, member_steps)
    for place, end, count, head_step, member_step in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        before, last_start, members = len(starts), end - head_step, 0
        for _ in range(count if head_step >= head_bytes else 0):
            if place > last_start:
                break
            starts.append(place)
            members += (size := read_count(data, place)[0])
            place += head_step + size * member_step
        whole = len(starts) - before == count and place <= end
        fits.append(whole and (member_step >= member_bytes or not members))
        if not fits[-1]:
            del starts[before:]
    return np.array(starts, np.int64), np.array(fits, bool)
