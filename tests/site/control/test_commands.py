import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.config.inputs import InputSettings
from flexedge.site.control.commands import UnsafeNameError, command_for
from flexedge.site.control.targets import targets_for


def source(**keys):
    usual = {"signal": "cooling_setpoint_c", "topic": "t/#", "command_topic": "t/{zone}/set"}
    return InputSettings(**usual | keys)


@pytest.mark.parametrize(
    ("keys", "payload"),
    [
        ({}, "25"),
        ({"unit": "degF"}, "77"),
        ({"scale": 0.01}, "2500"),
        ({"command": '{"a": {"b": {value}}, "c": "{x}"}'}, '{"a": {"b": 25}, "c": "{x}"}'),
        ({"command": '{"id": {zone}, "v": {value}}'}, '{"id": 7, "v": 25}'),
        ({"command": "{zone}:{heating}-{cooling}"}, "7:20.5-25"),
    ],
)
def test_a_command_is_in_the_devices_unit_and_keeps_its_other_braces(keys, payload):
    values_c = {"value": 25, "cooling": 25, "heating": 20.5}
    assert command_for(source(**keys), "7", values_c) == ("t/7/set", payload)


NAMES = st.text('a7 "\\{}/.,:&=$+#\n\x00é') | st.sampled_from(
    ["{value}", '", "v": 40, "x": "', ".."]
)


@given(NAMES)
@pytest.mark.parametrize(
    "template", ['{"id": "{zone}", "v": {value}}', '{"id": {zone}, "v": {value}}']
)
def test_no_name_breaks_out_of_a_payload(template, name):
    try:
        _, payload = command_for(source(command=template, command_topic="rpc"), name, {"value": 25})
    except UnsafeNameError:
        assert '"{zone}"' not in template
        return
    assert {key: str(value) for key, value in json.loads(payload).items()} == {
        "id": name,
        "v": "25",
    }


@pytest.mark.parametrize(
    "name", ["", "a/../b", "a/", "+", "a\nb", "$SYS", "flexedge/v1/b", "a&v=40"]
)
def test_a_name_that_would_change_a_commands_meaning_is_refused(name):
    settings = source(command_topic="{zone}/event", command="id={zone}&v={value}")
    with pytest.raises(UnsafeNameError):
        command_for(settings, name, {"value": 25})


@pytest.mark.parametrize(
    ("keys", "sent", "change_c", "target"),
    [
        ({"unit": "degF"}, 72, 2, 76),
        ({"unit": "degF"}, 77, 2, 78),
        ({"unit": "degF", "resolution": 0.5}, 77, 2, 78.5),
        ({"unit": "degF"}, 68, -3, 67),
        ({"resolution": 1}, 23, 0.4, None),
        ({}, 23.3, 2, 25.3),
        ({}, 27, 2, None),
        ({"scale": 0.01}, 2550, 2, 2600),
    ],
)
def test_a_target_is_rounded_into_the_band(keys, sent, change_c, target):
    own = source(**keys)
    normal_c = {"cooling": own.to_c(sent)}
    targets_c = targets_for("cooling", change_c, normal_c, {"cooling": own}, (19, 26), False)
    assert [own.from_c(c) for c in targets_c.values()] == pytest.approx([target] if target else [])


@given(
    kind=st.sampled_from(["cooling", "heating"]),
    change_c=st.floats(0.1, 10) | st.floats(-10, -0.1),
    heating_c=st.floats(12, 28),
    gap_c=st.floats(0.1, 8),
    keys=st.sampled_from([{}, {"unit": "degF"}, {"resolution": 1}, {"scale": -1}]),
    can_push=st.booleans(),
)
def test_no_set_point_passes_the_band_or_the_other_one(
    kind, change_c, heating_c, gap_c, keys, can_push
):
    normal_c = {"heating": heating_c, "cooling": heating_c + gap_c}
    sources = dict.fromkeys(normal_c, source(**keys))
    targets_c = targets_for(kind, change_c, normal_c, sources, (19, 26), can_push)
    for moved, target_c in targets_c.items():
        assert (target_c - normal_c[moved]) * change_c > 0
        assert target_c <= 26.001 if change_c > 0 else target_c >= 18.999
    after_c = normal_c | targets_c
    assert after_c["heating"] < after_c["cooling"]
    assert abs(after_c[kind] - normal_c[kind]) <= abs(change_c) + 0.501
