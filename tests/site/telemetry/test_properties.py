"""Each parser reads back what was written, and nothing that is sent makes it raise."""

import json
import math
import tomllib
from datetime import UTC, datetime, timedelta, timezone
from urllib.parse import urlencode

import jmespath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.app.discover.finding import path_of
from flexedge.site.telemetry.device_time import parse_stamp
from flexedge.site.telemetry.formats.documents import parse_form
from flexedge.site.telemetry.formats.influx import Point, parse_lines
from flexedge.site.telemetry.formats.paths import compile_path
from flexedge.site.telemetry.formats.senml import resolve
from flexedge.site.telemetry.formats.sparkplug import parse_metrics
from flexedge.site.telemetry.values import split_number
from support.devices import sparkplug
from support.fuzzing import TOPICS, discovered, swallow

finite = st.floats(allow_nan=False, allow_infinity=False)
keys = st.sampled_from(["a", "v", "t", "n", "bn", "bt", "bv", "u", "power", "temp", "em:0", ""])
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | keys,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=4),
    max_leaves=10,
)


@given(
    st.integers(-(10**9), 10**9), st.sampled_from([",.", ".,"]), st.sampled_from(["", " W", "°C"])
)
def test_numbers_are_read_in_either_convention(cents, marks, unit):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert split_number(text + unit) == (cents / 100, unit.strip() or None)


@given(
    st.integers(10**9, 4 * 10**9), st.sampled_from([1, 10**3, 10**6, 10**9]), st.integers(-48, 48)
)
def test_stamps_are_read_in_any_precision_and_offset(time, per_s, quarters):
    text = datetime.fromtimestamp(time, timezone(timedelta(minutes=15 * quarters))).isoformat()
    for stamp in (time * per_s, str(time * per_s), text):
        assert parse_stamp(stamp, UTC, 0) == pytest.approx(time, abs=1e-3)


@given(documents, st.lists(keys, min_size=1, max_size=3))
def test_the_short_cut_for_plain_paths_agrees_with_jmespath(document, path):
    expression = path_of(path)
    assert repr(compile_path(expression)(document)) == repr(jmespath.search(expression, document))


@given(st.dictionaries(st.text(min_size=1), st.text(min_size=1), max_size=4))
def test_a_form_is_read_back(form):
    assert parse_form(urlencode(form).encode()) == form


names = st.text('ab é,="', min_size=1, max_size=5)
fields = st.dictionaries(
    names, finite | st.integers() | st.booleans() | st.text('a ,="\\\n', max_size=5), min_size=1
)


@given(st.lists(st.tuples(names, st.dictionaries(names, names), fields), max_size=3))
def test_line_protocol_is_read_back(points):
    def name(text):
        return "".join(f"\\{sign}" if sign in ", =" else sign for sign in text)

    def value(item):
        if isinstance(item, str):
            return '"' + item.replace("\\", "\\\\").replace('"', '\\"') + '"'
        return f"{item}i" if type(item) is int else repr(item)

    lines = [
        name(measurement)
        + "".join(f",{name(key)}={name(item)}" for key, item in tags.items())
        + " "
        + ",".join(f"{name(key)}={value(item)}" for key, item in values.items())
        + " 17"
        for measurement, tags, values in points
    ]
    assert list(parse_lines("\n".join(lines).encode())) == [Point(*p, "17") for p in points]


@given(st.text(max_size=5), st.integers(), st.lists(st.tuples(st.text(max_size=5), st.integers())))
def test_senml_bases_change_nothing(prefix, base, records):
    plain = [{"n": prefix + name, "v": value} for name, value in records]
    based = [{"bn": prefix, "bv": base, "n": "first"}]
    based += [{"n": name, "v": value - base} for name, value in records]
    assert list(resolve(based))[1:] == list(resolve(plain))


@given(st.text(min_size=1), st.integers(0, 2**64 - 1), st.integers(-(2**63), 2**63 - 1), finite)
def test_sparkplug_is_read_back(name, alias, whole, real):
    payload = sparkplug(
        5, {"name": name, "datatype": 4, "long": whole % 2**64}, {"alias": alias, "double": real}
    )
    read = [(m.name, m.alias, m.stamp, m.value(m.datatype)) for m in parse_metrics(payload)]
    assert read == [(name, None, 5000, whole), (None, alias, 5000, real)]


payloads = st.binary(max_size=40) | documents.map(lambda document: json.dumps(document).encode())


@given(st.sampled_from(TOPICS), payloads)
def test_any_payload_gives_finite_readings_or_is_skipped(topic, payload):
    assert all(math.isfinite(r.value + r.time) for r in swallow(topic, payload))


@given(st.text(min_size=1, max_size=12), st.text(max_size=12))
def test_what_a_device_names_itself_stays_text_in_the_discovered_settings(level, key):
    topic = f"hvac/{level}"
    text = discovered(topic, json.dumps({f"power {key}": 5}).encode())
    tables = tomllib.loads(text)
    assert text.replace("\n", "").isprintable()
    assert set(tables) <= {"site", "input"}
    assert [source["topic"] for source in tables.get("input", [])] in ([], [topic])
