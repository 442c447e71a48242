import json
import os
import subprocess
import time
from datetime import UTC

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.errors import InputError
from flexedge.files.capture import BINARY_FORMAT, capture_steps, is_capture, read_capture
from support.brokers import program
from support.devices import METER, STAMPED, write_capture
from support.sites import MONDAY, config

LINE = json.dumps({"tst": "2026-06-01T00:00:00+0000", "topic": "m", "payload": "21 °C"})
PAYLOADS = [b'{"a":1.5}', "21 °C".encode(), b'19.8 \xb0C\r\n"\\\x85', b"\x08\xc8\x00\x01z"]


def record(broker, watcher, path, layout, payloads):
    """Run the real mosquitto_sub, in a zone that is not UTC."""
    for number, payload in enumerate(payloads):
        watcher.publish(f"m/{number}", payload, retain=True)
    arguments = ["-h", "127.0.0.1", "-p", str(broker.port), "-t", "m/#", "-C", str(len(payloads))]
    began = time.time()
    with path.open("wb") as file:
        subprocess.run(
            [program("mosquitto_sub"), *arguments, "-F", layout],
            stdout=file,
            env=os.environ | {"TZ": "IST-5:30"},
            check=True,
            timeout=60,
        )
    messages = sorted(read_capture(path, UTC))
    assert is_capture(path)
    assert all(began - 1 <= m.arrival <= time.time() and m.retained for m in messages)
    return [message.payload for message in messages]


def test_what_mosquitto_sub_records_is_read_back(broker, watcher, tmp_path, caplog):
    path = tmp_path / "capture"
    assert record(broker, watcher, path, BINARY_FORMAT, PAYLOADS) == PAYLOADS
    assert json.loads(record(broker, watcher, path, "%J", PAYLOADS[:1])[0]) == {"a": 1.5}
    assert record(broker, watcher, path, "%j", PAYLOADS) == [*PAYLOADS[:3], b"\x08\xc8"]
    assert BINARY_FORMAT in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_capture_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    path = tmp_path / "capture"
    path.write_bytes(f"\r\n{LINE}\r\n\r\n{LINE}\r\n".encode(encoding))
    assert is_capture(path)
    assert [m[:4] for m in read_capture(path, UTC)] == [("m", "21 °C".encode(), MONDAY, False)] * 2


@pytest.mark.parametrize("content", [b"", b"time,kw\n", b"PK\x03\x04\xff\xfe\x00", b"\xff\xfe\x00"])
def test_other_files_are_no_captures(tmp_path, content):
    path = tmp_path / "file"
    assert not is_capture(path)
    path.write_bytes(content)
    assert not is_capture(path)


@pytest.mark.parametrize(
    "bad", ["[]", "{", '{"tst": 1e30, "topic": "m", "payload": ""}', "[" * 9999]
)
def test_a_bad_line_is_named_unless_the_recording_broke_off_there(tmp_path, bad):
    path = tmp_path / "capture"
    path.write_text(f"{LINE}\n{bad}")
    assert len(list(read_capture(path, UTC))) == 1
    path.write_text(f"{LINE}\n{bad}\n{LINE}\n")
    with pytest.raises(InputError, match="capture: line 2 is not a message"):
        list(read_capture(path, UTC))


def test_the_steps_of_a_capture_are_mended_and_in_order(tmp_path):
    late_last = [(minute, minute) for minute in range(15, 29)] + [(29, m) for m in range(15)]
    path = write_capture(
        tmp_path / "capture",
        [(MONDAY + 60 * at, "m", {"t": MONDAY + 60 * m, "v": 1 + m // 15}) for at, m in late_last],
    )
    steps = capture_steps(path, config(site={"step_min": 15}, input=[STAMPED]))
    assert steps == [(MONDAY, {"hvac_kw": 1}), (MONDAY + 900, {"hvac_kw": 2})]


@pytest.mark.parametrize(("inputs", "cure"), [([], "discover"), ([METER], "readings")])
def test_a_capture_that_gives_nothing_is_refused_with_the_cure(tmp_path, inputs, cure):
    path = write_capture(tmp_path / "capture", [(MONDAY, "other", "1")])
    with pytest.raises(InputError, match=f"flexedge {cure}"):
        capture_steps(path, config(input=inputs))


@given(st.lists(st.tuples(st.integers(0, 2**32), st.text(), st.binary()), max_size=3))
def test_any_messages_are_read_back(tmp_path_factory, messages):
    path = write_capture(tmp_path_factory.getbasetemp() / "any-capture", messages)
    assert [(m.arrival, m.topic, m.payload) for m in read_capture(path, UTC)] == messages


def test_a_topic_survives_a_legacy_code_page(tmp_path):
    path = tmp_path / "capture"
    path.write_bytes(LINE.replace('"m"', '"büro"').encode("cp1252"))
    assert [message.topic for message in read_capture(path, UTC)] == ["büro"]
