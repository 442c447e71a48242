"""Runs the daemon's `Agent` on recorded data, using the recording's clock."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from flexedge.messages.event import Event
from flexedge.messages.topics import Incoming, Outgoing
from flexedge.signals import WEATHER_SIGNALS, Step
from flexedge.site.agent import Agent
from flexedge.timeline.grid import DAY_S, HOUR_S


class Replay:
    """Moves an agent from step to step, and tells it of each event when the event starts."""

    def __init__(self, agent: Agent, events: Sequence[Event] = (), show_from: float = 0) -> None:
        self._agent = agent
        self._grid = agent.config.grid
        self._events = deque(sorted(events, key=lambda event: event.start))
        self._show_from = show_from
        # Ranks and promises need earlier messages, so those are computed but not yielded.
        open_from = show_from - agent.site.events.rebound_s - DAY_S
        looks_back = [event.start_s for event in events if event.end_s >= open_from]
        self._publish_from = min([show_from, *looks_back]) - agent.config.period_s - HOUR_S
        self._next: int | None = None

    def use_as_weather_forecast(self, steps: Sequence[Step]) -> None:
        """Load the recorded weather as if it were a weather forecast."""
        middles = np.array([step.start + self._grid.step_s / 2 for step in steps])
        for signal in WEATHER_SIGNALS:
            values = np.array([step.values.get(signal, np.nan) for step in steps])
            self._agent.site.weather.put(signal, middles, values)

    def of_steps(self, steps: Iterable[Step]) -> Iterator[Outgoing]:
        """Replay stored steps. Each enters the history only at its end, so nothing leaks ahead."""
        for step in steps:
            yield from self._run_to(step.start)
            self._agent.site.history.put(step)
            yield from self._run_to(step.start + self._grid.step_s)

    def of_messages(self, messages: Iterable[Incoming]) -> Iterator[Outgoing]:
        for message in messages:
            yield from self._run_to(message.arrival)
            self._agent.receive(message)

    def _run_to(self, time: float) -> Iterator[Outgoing]:
        if self._next is None:
            self._next = self._grid.floor(time) + self._grid.step_s
        for now in itertools.takewhile(
            lambda boundary: boundary <= time, itertools.count(self._next, self._grid.step_s)
        ):
            self._announce(before=now)
            messages = self._agent.advance(now, publish=now >= self._publish_from)
            if now >= self._show_from:
                yield from messages
            self._agent.drain_steps()
            self._next = now + self._grid.step_s

    def _announce(self, before: int) -> None:
        while self._events and self._events[0].start_s < before:
            event = self._events.popleft()
            self._agent.take_event(event, event.start_s)
