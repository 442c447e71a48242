from support.fleets import Fleet, capacity, offer

GHOSTS = [f"ghost{n}" for n in range(1000)]
LOUD = capacity("0", members=GHOSTS, mode="heating", flags=["drift"])


def total(*more, **settings):
    fleet = Fleet(fleet=settings).hear("capacity", *(capacity(f"s{n}") for n in range(5)), *more)
    return fleet.advance()["capacity"]


def test_a_claimed_size_sets_the_mode_and_the_flags_only_if_it_is_trusted():
    plain, trusted = total(LOUD), total(LOUD, aggregators=["0"])
    assert (plain["mode"], plain["flags"]) == ("cooling", ["few_events"])
    assert (trusted["mode"], trusted["flags"]) == ("heating", ["drift", "few_events"])


def test_one_members_products_neither_push_out_the_others_nor_swell_the_total():
    many = [offer(duration_s=60 + n, sites=1000) for n in range(200)]
    rare = capacity("rare", offers=[offer(step_c=1)])
    offers = total(capacity("0", offers=many, members=GHOSTS), rare)["offers"]
    assert {(1, 3600), (2, 3600)} <= {(o["step_c"], o["duration_s"]) for o in offers}
    assert len(offers) == 14
