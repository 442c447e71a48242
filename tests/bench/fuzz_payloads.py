"""Fuzz the payload parsers, discovery and the capture reader. Needs `pip install atheris`."""

import argparse
import json
import logging
import math
import sys
import tempfile
import tomllib
from datetime import UTC
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("corpus", type=Path, help="a folder for the inputs found, and any crash")
    arguments = parser.parse_args()

    import atheris

    with atheris.instrument_imports(include=["flexedge"]):
        from flexedge.errors import InputError
        from flexedge.files.capture import read_capture
        from support.devices import sparkplug
        from support.fuzzing import TOPICS, discovered, swallow
        from support.sites import MONDAY

    entity = {"~": "a", "stat_t": "~/b", "dev_cla": "power", "unit_of_meas": "W", "name": "x"}
    seeds = [
        (0, b"1.234,5 W"),
        (0, b"v=1&t=2026-06-01+01%3A59&tempf=50"),
        (0, b'm,a=b v=1i,power=2,s="x" %d\n' % MONDAY),
        (0, {"v": [1, 2], "t": [MONDAY, "2026-06-01T03:00"], "utc_offset_seconds": 0}),
        (0, {"v": 1, "t": "2026-06-01T00:00:00+00:00", "model": "x", "id": 1, "power": [1]}),
        (0, [{"bn": "v", "bt": MONDAY, "bv": 1, "v": 2, "u": "W"}, {"n": "/temp", "v": 20}]),
        (0, {"list": [{"dt": MONDAY, "main": {"temp": 290}}], "current": {"time": 1}}),
        (1, sparkplug(MONDAY, {"name": "v", "alias": 1, "int": 5}, {"name": "kw", "double": 1.0})),
        (2, entity | {"val_tpl": "{{ value_json['a'].b[0] | float(0) }}"}),
        (2, {"cmps": {"a": entity | {"p": "sensor"}, "b": {"p": "climate", "curr_temp_t": "t"}}}),
        (4, {"tst": "2026-06-01T00:00:00Z+0200", "topic": "a", "payload": "1", "payloadlen": 1}),
    ]
    arguments.corpus.mkdir(exist_ok=True)
    for number, (target, seed) in enumerate(seeds):
        body = seed if isinstance(seed, bytes) else json.dumps(seed).encode()
        (arguments.corpus / f"seed-{number}").write_bytes(bytes([target]) + body)
    logging.disable()

    def try_one(data):
        target, payload = sum(data[:1]) % (len(TOPICS) + 1), data[1:]
        if target < len(TOPICS):
            assert all(math.isfinite(r.value + r.time) for r in swallow(TOPICS[target], payload))
            tomllib.loads(discovered(TOPICS[target], payload))
            return
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(payload)
            try:
                assert all(
                    math.isfinite(message.arrival) for message in read_capture(Path(file.name), UTC)
                )
            except InputError:
                return

    options = [f"-max_total_time={arguments.seconds}", f"-artifact_prefix={arguments.corpus}/"]
    atheris.Setup([sys.argv[0], str(arguments.corpus), "-timeout=10", *options], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
