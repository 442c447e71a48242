import numpy as np
import pytest

from flexedge.stats.durations import table_for
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office

NOW = MONDAY + 16 * DAY


@pytest.fixture(scope="module")
def tables():
    """What an office with a few events offers to shed for one to four hours."""
    agent = new_agent(config(offer={"step_c": [2], "duration_min": [60, 120, 180, 240]}))
    events = [event(MONDAY + day * DAY + (2 + day % 3) * 4 * HOUR, 2) for day in range(7, 12)]
    agent.resume(step for step in office(17, events=events) if step.start < NOW)
    for one in events:
        agent.take_event(one, NOW)
    agent.advance(NOW)
    offered = agent.parts()["offers"].offers.tables
    return {product.duration_s: table for product, table in offered.items() if product.sheds}


@pytest.mark.parametrize("hours", [2, 3])
def test_a_length_in_between_is_close_to_what_the_site_would_offer_for_it(tables, hours):
    own = tables[hours * HOUR]
    between = table_for(hours * HOUR, {d: tables[d] for d in (HOUR, 4 * HOUR)}, HOUR)
    error = (between - own)[:, [1, 5]] / own[:, 5].sum()
    # A delay bends the response over its length, and a line between two lengths passes under it.
    assert error.clip(min=0).sum(axis=0).max() < 0.03
    assert np.abs(error).sum(axis=0).max() < 0.1


def test_nothing_is_made_up_outside_the_lengths_on_offer(tables):
    assert [table_for(duration_s, tables, HOUR) for duration_s in (1800, 5 * HOUR)] == [None, None]
