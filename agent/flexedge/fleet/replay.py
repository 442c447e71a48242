"""Runs the aggregator on recorded messages, using their arrival times as the clock."""

import itertools
from collections.abc import Iterable, Iterator

from flexedge.fleet.aggregator import Aggregator
from flexedge.fleet.members.reports import LONGEST_S
from flexedge.messages.topics import Incoming, Outgoing


def replay_fleet(aggregator: Aggregator, messages: Iterable[Incoming]) -> Iterator[Outgoing]:
    """Messages must be in order of arrival. Each output reflects all messages up to its time."""
    grid, last = aggregator.grid, None
    for arrival, together in itertools.groupby(messages, lambda message: message.arrival):
        if last is not None:
            # After a long gap every offer has expired, so the rest of the gap is skipped.
            silence = range(grid.ceil(last), grid.ceil(min(arrival, last + LONGEST_S)), grid.step_s)
            for boundary in silence:
                yield from aggregator.advance(boundary, all_in=True)
        for message in together:
            aggregator.receive(message)
        last = arrival
    if last is not None:
        yield from aggregator.advance(last, all_in=True)
