import pytest

from flexedge.fleet.ledger.settlement import settle
from flexedge.timeline.stamps import iso
from support.fleets import Fleet, result, stepped
from support.sites import DAY, HOUR, MONDAY

NOON = MONDAY + 12 * HOUR
TERMS = {"start": iso(NOON), "end": iso(NOON + HOUR), "setpoint_change_c": 2}


def booked(**settings):
    """Three sites that promise 41.8 kW each, and have shares of 40."""
    fleet = Fleet(fleet=settings).hear("capacity", *map(stepped, "abc"))
    fleet.dispatch(120, NOON)
    fleet.answer(*"abc")
    return fleet


def rows_after(fleet, *results):
    fleet.now = NOON + 3 * HOUR
    fleet.hear("result", *results).advance()
    return settle(fleet.aggregator.ledger.events["e"], fleet.aggregator.config.fleet)


def reports(*delivered, **more):
    return [result(site, NOON, kw, **more) for site, kw in zip("abc", delivered, strict=False)]


def market(**by_rule):
    return {
        rule: {"baseline_kw": 500, "delivered_kw": kw, "days": 10} for rule, kw in by_rule.items()
    }


@pytest.mark.parametrize(
    ("delivered", "total_kw", "paid_kw", "statuses"),
    [
        ((50, 45, 30), 125, 125, ["met", "met", "short", "met"]),
        ((60, 60, 60), 180, 144, ["met"] * 4),
        ((40, 30, 26), 96, 96, ["met", "short", "short", "short"]),
        ((40, 30, 25), 95, 0, ["met", "short", "short", "short"]),
        ((50, None), 50, 0, ["met", "not_measured", "no_result", "incomplete"]),
        ((), None, None, ["no_result"] * 4),
    ],
)
def test_the_results_are_totalled_under_the_markets_rule(delivered, total_kw, paid_kw, statuses):
    rows = rows_after(booked(pay_baseline="own"), *reports(*delivered, noise=2))
    assert [row.status for row in rows] == statuses
    assert (rows[-1].site, rows[-1].delivered_kw, rows[-1].paid_kw) == ("fleet", total_kw, paid_kw)


@pytest.mark.parametrize(
    ("settings", "paid_kw"),
    [({}, 105), ({"pay_baseline": "high_x_of_y"}, 135), ({"pay_baseline": "own"}, 123)],
)
def test_pay_follows_the_chosen_baseline_with_our_own_estimate_beside_it(settings, paid_kw):
    results = reports(41, 41, 41, market=market(mean_of_10=35, high_x_of_y=45))
    total = rows_after(booked(**settings), *results)[-1]
    assert (total.delivered_kw, total.market_delivered_kw, total.paid_kw) == (123, paid_kw, paid_kw)


def test_a_member_is_judged_against_its_share_and_its_promise_separately():
    rows = rows_after(booked(), *reports(41, 42, 39))[:3]
    verdicts = [(row.status, row.promise) for row in rows]
    assert verdicts == [("met", "broken"), ("met", "kept"), ("short", "broken")]


def test_a_minute_of_shed_is_not_settled_as_an_hour():
    total = rows_after(booked(pay_baseline="own"), *reports(60, 60, 60, end=iso(NOON + 60)))[-1]
    assert (total.delivered_kw, total.delivered_kwh, total.paid_kw) == (3, 3, 0)


def test_an_event_that_was_cut_short_is_settled_for_the_time_that_it_ran():
    fleet = booked(pay_baseline="own")
    fleet.now = NOON + 900
    fleet.ask(cancelled=True)
    # Site c missed the cancellation, and ran for the whole hour.
    total = rows_after(fleet, *reports(40, 40, end=iso(NOON + 900)), result("c", NOON, 40))[-1]
    assert (total.end, total.status) == (iso(NOON + 900), "cancelled")
    assert (total.delivered_kw, total.delivered_kwh, total.paid_kwh) == (120, 30, 30)


def test_only_this_events_results_count_and_each_once():
    strays = result("b", NOON - DAY, 99), result("c", NOON, 99, "other"), result("x", NOON, 99)
    rows = rows_after(booked(), *strays, *(result("a", NOON, kw) for kw in (None, 50, 70)))
    assert [row.delivered_kw for row in rows] == [50, None, None, 50]


def test_load_that_moved_the_wrong_way_counts_against_the_total():
    rows = rows_after(booked(), *reports(10, 20, 30, direction="absorb"))
    assert (rows[0].status, rows[-1].delivered_kw) == ("wrong_direction", -60)


def called():
    fleet = Fleet().hear("capacity", *map(stepped, "abc"))
    fleet.ask(**TERMS, committed_kw=250)
    fleet.answer(*"abc")
    return fleet


def test_a_buyer_gets_one_result_and_a_missing_part_is_flagged():
    fleet = called()
    fleet.advance(NOON + 3 * HOUR)
    assert "result" not in fleet.hear("result", *reports(90, 80)).advance()
    total = fleet.advance(NOON + 5 * HOUR)["result"]
    assert (total["id"], total["delivered_kw"], total["committed_kw"]) == ("e", 170, 250)
    assert (total["promised"]["median_kw"], total["flags"]) == (300, ["missing_results"])
    assert "result" not in fleet.restart().advance(NOON + 2 * DAY)


def test_a_buyers_event_that_was_cut_short_is_reported_without_a_promise():
    fleet = called()
    fleet.now = NOON + 1800
    fleet.ask(cancelled=True)
    fleet.now = NOON + 3 * HOUR
    total = fleet.hear("result", *reports(30, 30, 30)).advance()["result"]
    assert (total["end"], total["delivered_kw"], total["promised"]) == (iso(NOON + 1800), 90, None)
