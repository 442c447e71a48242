import random

import pytest

from support.damage import damaged, read_or_refuse, samples

SAMPLES = samples()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", SAMPLES)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, kind):
    rng, path = random.Random(kind), tmp_path / "damaged"
    for _ in range(12):
        path.write_bytes(damaged(SAMPLES[kind], rng))
        read_or_refuse(kind, path)
