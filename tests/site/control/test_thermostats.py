"""What holds of the zones whatever happens."""

import pytest

from flexedge.messages.topics import Incoming
from support.sites import DAY, HOUR, config
from support.thermostats import Building, Thermostat, zone_inputs


def written(thermostat, key="cool"):
    return [command[key] for command in thermostat.commands if key in command]


def test_each_zone_moves_from_its_own_set_point_within_the_band_and_goes_back():
    zones = {name: Thermostat(cool) for name, cool in zip("abc", (22, 25, 27), strict=True)}
    building = Building(zones).call()
    assert building.states() == {"a": "moved", "b": "moved", "c": "no_room"}
    assert [zone.offset_c for zone in building.run(10).last("status").zones] == [2, 1, 0]
    building.run(2 * HOUR)
    assert [written(zone) for zone in zones.values()] == [[24, 22], [26, 25], []]
    assert set(building.states().values()) == {"normal"}


def test_heating_mirrors_cooling():
    building = Building({"a": Thermostat(25, 21, 21)}, site={"mode": "heating"}).call(-3).cancel()
    assert building.east.commands == [{"heat": 19}, {"heat": 21}]


def test_without_a_command_topic_nothing_is_written():
    inputs = [{k: v for k, v in one.items() if "command" not in k} for one in zone_inputs()]
    building = Building(inputs=inputs).call().run(60)
    assert (building.east.commands, building.states()) == ([], {"east": "read_only"})


def test_a_dry_run_logs_each_command_once_and_sends_none(caplog):
    caplog.set_level("INFO")
    building = Building(dry_run=True).call().run(2 * HOUR)
    logged = [line.partition("would send ")[2] for line in caplog.messages if "would send" in line]
    assert logged == [f"""'{{"cool": {cool}}}' to 't/east/set'""" for cool in (25, 23)]
    assert not building.east.commands


def test_standing_down_puts_it_back_and_the_event_then_goes_on():
    building = Building().call()
    for _ in range(3):
        building.deliver(building.agent.stand_down(building.now))
    assert written(building.east) == [25, 23]
    assert written(building.restart().run(60).east) == [25, 23, 25]


@pytest.mark.parametrize("down_s", [2 * HOUR, 60 * DAY])
@pytest.mark.parametrize("is_mute", [False, True])
def test_after_a_kill_it_goes_back_however_late_the_restart(down_s, is_mute):
    building = Building().call().restart().run(600)
    building.east.is_mute = is_mute
    assert written(building.restart(down_s).run(60).east) == [25, 23]


def test_it_goes_back_even_if_its_input_has_left_the_settings():
    building = Building().call().restart(input=()).run(60)
    assert written(building.east) == [25, 23]


def test_a_move_waits_for_its_checkpoint_and_the_way_back_for_nothing():
    building = Building()
    building.faults = ["disk_error"]
    assert not building.call().east.commands
    building.faults = []
    building.run(20).faults = ["disk_error"]
    commands = [message for message in building.cancel().said if message.slot]
    assert [message.needs_checkpoint for message in commands] == [True, False]


def test_events_in_a_row_both_start_from_the_normal_set_point():
    building = Building({"a": Thermostat(heat=16)})
    start = building.now
    building.call(-2).call(2, start=start + HOUR, id_="then").run(3 * HOUR)
    assert written(building.east) == [21, 25, 23]


def test_an_event_soon_after_another_does_not_step_from_a_value_that_is_on_its_way_back():
    building = Building({"a": Thermostat(22, late_s=180)}).call().run(300).cancel()
    building.call(id_="again").run(2 * HOUR)
    assert (set(written(building.east)), building.east.cool) == ({22, 24}, 22)


@pytest.mark.parametrize("chosen", [21, 23, 24.5, 25.5])
def test_a_persons_set_point_is_neither_fought_nor_undone(chosen):
    building = Building().call()
    building.east.cool = chosen
    assert building.run(60).states() == {"east": "overridden"}
    assert written(building.restart().run(3 * HOUR).east) == [25]


def test_a_person_who_changed_it_while_the_agent_was_down_wins_too():
    building = Building().call().restart(2 * HOUR)
    building.east.cool = 21
    building.deliver(building.agent.control(building.now))
    assert written(building.run(HOUR).east) == [25]


@pytest.mark.parametrize(("reported", "commands"), [(21, [25]), (25, [25, 23])])
def test_after_a_boot_with_a_wrong_clock_it_goes_back_unless_a_person_has_set_it(
    reported, commands
):
    building = Building().call().restart(-3000 * DAY)
    agent, building.east.cool = building.agent, reported
    building.deliver(agent.stand_down(building.now, ["clock_behind"]))
    agent.receive_untimed(Incoming("t/east", building.east.reports(0)[0], building.now))
    building.deliver(agent.stand_down(building.now, ["clock_behind"]))
    assert written(building.east) == commands


def test_a_person_who_later_picks_our_value_keeps_it():
    building = Building().call()
    for chosen in (21, 25):
        building.east.cool = chosen
        building.run(300)
    assert building.run(2 * HOUR).east.cool == 25


def test_a_write_that_lands_on_a_persons_value_is_undone_to_that_value():
    building = Building({"a": Thermostat(late_s=180)}).call()
    building.east.cool = 21
    assert written(building.run(600).east)[:2] == [25, 21]
    assert building.run(2 * HOUR).east.cool == 21


@pytest.mark.parametrize("echoes", [False, True])
@pytest.mark.parametrize("is_over", [False, True])
def test_a_person_wins_over_a_command_that_is_still_on_its_way(echoes, is_over):
    building = Building({"a": Thermostat(late_s=180, echoes=echoes)}).call()
    if is_over:
        building.run(600).cancel()
    building.east.cool = 21
    assert building.run(2 * HOUR).east.cool == 21


def test_a_return_that_is_only_echoed_is_flagged():
    building = Building({"a": Thermostat(echoes=True)}).call().run(60)
    building.east.is_deaf = True
    assert building.run(10 * HOUR, 60).states() == {"a": "stuck"}
    assert written(building.east) == [25, 23, 23, 23, 23]


def test_a_zone_that_is_set_during_the_event_before_it_could_move_is_left_alone():
    building = Building({"a": Thermostat(27)}).call()
    building.east.cool = 22
    assert not building.run(2 * HOUR).east.commands


@pytest.mark.parametrize("late_s", [0, 20, 180])
@pytest.mark.parametrize("echoes", [False, True])
def test_a_rounded_late_or_echoed_report_is_no_person(late_s, echoes):
    thermostat = Thermostat(72.5, 66, 72, step=1, late_s=late_s, echoes=echoes)
    building = Building({"a": thermostat}, zone_inputs(unit="degF", resolution=0.5))
    thermostat.cool = 72
    assert building.run(20).call().run(600).states() == {"a": "moved"}
    assert (written(thermostat), thermostat.cool) == ([75.5], 76)
    building.run(2 * HOUR)
    assert (thermostat.cool, len(thermostat.commands) <= 3) == (72, True)


def test_a_write_that_was_never_confirmed_is_tried_thrice_and_still_undone():
    building = Building()
    building.east.is_deaf = True
    assert written(building.call().run(3 * HOUR).east) == [25, 25, 25, 23]


def test_a_write_that_lands_after_its_undoing_is_undone_again():
    building = Building()
    building.east.is_deaf = True
    building.call().cancel().run(360)
    building.east.is_deaf, building.east.cool = False, 25
    assert building.run(600).east.cool == 23


def test_a_zone_that_does_not_go_back_is_flagged_and_seldom_tried():
    building = Building().call()
    building.east.is_deaf = True
    building.cancel().run(5 * HOUR, 60)
    assert written(building.east) == [25, 23, 23, 23, 23]
    assert "zone_stuck" in building.last("status").flags
    building.east.is_deaf = False
    assert building.run(3 * HOUR, 60).states() == {"east": "normal"}


def test_no_try_is_spent_while_the_broker_is_down():
    building = Building().call()
    building.faults = ["broker_down"]
    building.run(4 * HOUR, 60).faults = []
    assert written(building.run(60).east) == [25, 23]


def test_a_zone_that_leaves_the_band_is_released_for_the_rest_of_the_event():
    zones = {"a": Thermostat(), "b": Thermostat(), "hot": Thermostat(temp=27)}
    building = Building(zones).call()
    for zones["a"].temp in (26.2, 26.5, 24):
        building.run(60)
    assert building.states() == {"a": "released", "b": "moved", "hot": "released"}
    assert [written(zone) for zone in zones.values()] == [[25, 23], [25], []]


def test_an_excluded_off_or_silent_zone_is_never_written_to():
    zones = {name: Thermostat() for name in ("lab-1", "off", "heats", "silent", "parked")}
    building = Building(zones, exclude_zones=["lab-*"], site={"comfort_c": None})
    zones["off"].mode, zones["heats"].mode, zones["silent"].is_mute = "off", "heat", True
    zones["parked"].cool = 35
    building.run(2 * HOUR, 60).call()
    assert building.states() == {"lab-1": "excluded", "silent": "silent"} | dict.fromkeys(
        ("off", "heats", "parked"), "off"
    )
    assert not any(zone.commands for zone in building.run(2 * HOUR, 60).thermostats.values())


@pytest.mark.parametrize(("more", "state"), [({}, "silent"), ({"hold_min": 600}, "normal")])
def test_a_retained_report_shows_life_only_of_a_device_that_reports_on_change(more, state):
    building = Building(inputs=zone_inputs(**more))
    building.agent.receive(Incoming("t/old", b'{"cool": 23}', building.now, retained=True))
    assert building.states()["old"] == state


def test_a_zone_that_is_switched_off_gets_its_set_point_back_once_it_is_on():
    building = Building().call()
    building.east.mode = "off"
    assert written(building.run(5 * HOUR, 60).east) == [25]
    building.east.mode = "cool"
    assert written(building.run(60).east) == [25, 23]


def test_a_mode_on_a_topic_of_its_own_counts():
    inputs = [
        {"signal": "cooling_setpoint_c", "topic": "z/+/set", "command_topic": "t/{zone}/set"},
        {"signal": "hvac_mode", "topic": "z/+/mode", "field": "value"},
    ]
    building = Building(inputs=inputs)
    for topic, payload in (("z/7/set", b"23"), ("z/7/mode", b'{"value": 0}')):
        building.agent.receive(Incoming(topic, payload, building.now))
    assert building.states() == {"7": "off"}


def test_a_thermostat_that_turns_to_a_range_is_written_through_that_input():
    cooling = {"signal": "cooling_setpoint_c", "command_topic": "t/{zone}/set"}
    inputs = [
        cooling | {"topic": "z/+/single", "command": '{"single": {value}}'},
        cooling | {"topic": "z/+/high", "command": '{"high": {value}}'},
    ]
    building = Building(inputs=inputs)
    for topic, payload in (("single", b"22"), ("single", b"null"), ("high", b"23")):
        building.agent.receive(Incoming(f"z/east/{topic}", payload, building.now))
    assert building.call().east.commands == [{"high": 25}]


def test_a_value_in_another_unit_than_the_commands_is_not_written():
    building = Building()
    building.east.cool = "73 °F"
    assert building.run(20).call().states() == {"east": "wrong_unit"}


def test_under_a_wide_filter_a_command_makes_no_zone():
    building = Building(inputs=zone_inputs(topic="t/#"))
    building.agent.receive(Incoming("t/east/set", b'{"cool": 25}', building.now))
    assert list(building.states()) == ["east"]


def test_a_set_point_that_is_in_the_way_moves_first_and_comes_back_last():
    building = Building({"a": Thermostat(24, 22, gap=2)}).call(-2).run(2 * HOUR)
    assert building.east.commands == [{"heat": 20}, {"cool": 22}, {"cool": 24}, {"heat": 22}]


@pytest.mark.parametrize(("heat", "gap"), [(19, 4), (20, 4), (21, 3)])
@pytest.mark.parametrize("late_s", [0, 60])
def test_a_set_point_that_the_device_pushes_is_restored_too(heat, gap, late_s):
    thermostat = Thermostat(24, heat, gap=gap, late_s=late_s)
    building = Building({"a": thermostat}).call(-2).run(600)
    assert (thermostat.cool, thermostat.heat) == (22, 22 - gap)
    building.run(2 * HOUR)
    assert (thermostat.cool, thermostat.heat) == (24, heat)


def test_a_device_that_takes_both_set_points_gets_one_command():
    building = Building({"a": Thermostat(24, 22)}, zone_inputs(both=True)).call(-2).run(2 * HOUR)
    assert building.east.commands == [{"cool": 22, "heat": 20}, {"cool": 24, "heat": 22}]


def test_a_persons_change_of_the_other_set_point_stays():
    building = Building(inputs=zone_inputs(both=True)).call()
    building.east.heat = 17
    assert building.run(2 * HOUR).east.commands[-1] == {"cool": 23, "heat": 17}


@pytest.mark.parametrize("is_overridden", [False, True])
def test_a_release_is_sent_in_place_of_the_old_value(is_overridden):
    building = Building(inputs=zone_inputs(release='{"freed": 1}')).call()
    building.east.cool = 21 if is_overridden else 25
    building.run(20).cancel().east.cool = 22
    assert building.run(2 * HOUR).east.commands == [{"cool": 25}, {"freed": 1}]


def test_the_return_is_spread_out_with_the_warmest_first():
    zones = {name: Thermostat(temp=temp) for name, temp in zip("abc", (24, 25, 23), strict=True)}
    building = Building(zones, release_min=20).call().run(HOUR - 600)
    seen = [[zone.cool for zone in building.run(600).thermostats.values()] for _ in range(3)]
    assert seen == [[25, 23, 25], [23, 23, 25], [23, 23, 23]]


def test_a_cancellation_is_not_spread_out():
    building = Building({name: Thermostat() for name in "ab"}, release_min=20).call().run(120)
    assert [zone.cool for zone in building.cancel().thermostats.values()] == [23, 23]


@pytest.mark.parametrize(("mode", "mean_c"), [("cooling", 24), ("heating", 20)])
def test_the_zones_that_are_in_use_give_the_site_its_set_point(mode, mean_c):
    zones = {"a": Thermostat(23, 19), "b": Thermostat(25, 21), "servers": Thermostat(18, 12)}
    zones["parked"] = Thermostat(35, 5)
    building = Building(zones, site={"mode": mode}, exclude_zones=["servers"]).run(HOUR, 60)
    (step,) = building.agent.drain_steps()
    assert step.values == {"indoor_temp_c": 23, "setpoint_c": mean_c}


def test_with_every_zone_silent_nothing_is_offered_until_one_speaks():
    building = Building()
    building.east.is_mute = True
    assert not any(building.run(2 * HOUR, 60).last("capacity").offers[0].median_kw)
    assert "no_zones" in building.last("capacity").flags
    building.east.is_mute = False
    assert any(building.run(30).last("capacity").offers[0].median_kw)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signal": "setpoint_c"}, "is for cooling_setpoint_c"),
        ({"command_topic": "t/+/set"}, "must be a device's topic"),
        ({"command_topic": "flexedge/v1/{zone}/event"}, "must be a device's topic"),
        ({"command_topic": "t/set"}, "every zone would get the same"),
        ({"command": '{"cool": 25}'}, "would set nothing"),
        ({"topic": "t/east"}, "set `zone`"),
        ({"zone": "east"}, "leave `zone` out"),
    ],
)
def test_settings_that_could_not_work_are_refused_with_the_cause(keys, words):
    with pytest.raises(ValueError, match=words):
        config(input=[zone_inputs()[1] | keys])
