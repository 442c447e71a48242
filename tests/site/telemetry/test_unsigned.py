import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.devices import METER, Bench

TOTAL = METER | {"signal": "total_kw", "unit": "W"}


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize(
    ("settings", "divisor", "kw"),
    [
        ({}, 1, 0.903),
        ({"scale": 10}, 1, 9.03),
        ({"scale": -1}, 1, -0.903),
        ({}, 10, 0.09),
        ({"unit": "kW"}, 100, 9.03),
        ({"unit": "kW"}, 1000, 0.903),
    ],
)
def test_export_that_is_sent_unsigned_is_unknown(bits, settings, divisor, kw):
    bench = Bench(TOTAL | settings)
    counts = [903] * 15 + [-207, -4001, -15_003] * 10 + [903] * 15
    for minute, count in enumerate(counts):
        bench.send(minute, count % 2**bits / divisor)
        if minute == 16:
            bench.restart()
    assert bench.steps(60, "total_kw") == [kw, None, None, kw]
    assert "unsigned" in bench.suspicion()


@pytest.mark.parametrize("bits", [16, 32])
def test_an_idle_plant_that_reads_just_below_zero_is_no_load_from_the_first_reading(bits):
    bench = Bench(METER | {"unit": "W"})
    bench.series([2**bits - 12] * 15 + [9000] * 15 + [2**bits - 12] * 15)
    assert bench.steps(45) == [None, 9, None]
    assert "unsigned" in bench.suspicion()


def test_frost_that_is_sent_unsigned_names_its_cause():
    bench = Bench(METER | {"signal": "outdoor_temp_c", "scale": 0.1})
    bench.series([4, 2**16 - 25], every=15)
    assert bench.steps(30, "outdoor_temp_c") == [0.4, None]
    assert "unsigned" in bench.suspicion()


@pytest.mark.parametrize(
    ("settings", "sent"),
    [
        ({"signal": "hvac_kw"}, [300, 64_000, 65_400, 300]),
        ({}, [9000, 63_000, 65_400, 9000]),
        ({}, [40_000, 300, 65_400]),
        ({}, [70_000, 300, 65_400]),
        ({}, [300, -200, 65_400]),
        ({}, [300.5, 65_400.5]),
        ({"max_kw": 80}, [300, 65_400]),
    ],
)
def test_a_real_load_of_that_size_is_kept(settings, sent):
    bench = Bench(TOTAL | settings)
    bench.series(sent)
    assert bench.said() == [watts / 1000 for watts in sent]


@given(st.lists(st.integers(-1500, 1500), max_size=40), st.sampled_from([16, 32]))
def test_no_drifting_load_is_read_as_its_unsigned_twin(changes, bits):
    bench, watts = Bench(TOTAL), [2000]
    for change in changes:
        watts.append(min(max(watts[-1] + change, -20_000), 20_000))
    bench.series([w % 2**bits for w in watts])
    assert all(
        isinstance(said, str) or said == w / 1000
        for said, w in zip(bench.said(), watts, strict=True)
    )
