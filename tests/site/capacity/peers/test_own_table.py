import pytest

from flexedge.errors import InputError
from flexedge.files.settings import load_site
from flexedge.site.capacity.peers import borrowed_effect
from support.sites import settings, write_toml

HEADER = "building,beta,se,floor_area_m2,office_share\n"


@pytest.fixture
def load(tmp_path):
    def run(table):
        (tmp_path / "peers.csv").write_text(table)
        building = {"peers": "peers.csv", "floor_area_m2": 2000, "peers_alpha": 1}
        return load_site(write_toml(tmp_path / "site.toml", settings(building=building))).building

    return run


def test_an_operators_table_replaces_the_built_in_one_and_is_read_once(load, tmp_path):
    building = load(HEADER + "a,-0.5,0.01,1000,0.5\nb,-0.9,0.01,5000,\n")
    (tmp_path / "peers.csv").unlink()
    assert borrowed_effect(building, []).beta == pytest.approx(0.75 * -0.5 + 0.25 * -0.9)


def test_one_peer_is_no_ground_for_certainty(load):
    effect = borrowed_effect(load(HEADER + "a,-0.1,0.01,2000,\n"), [])
    assert effect.beta == -0.1
    assert effect.se > 0.15


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER, "no rows"),
        ("building,floor_area_m2\na,5\n", "no column beta, se"),
        (HEADER + "a,-0.1,,2000,\n", "line 2: 'a' needs both beta and se"),
        (HEADER + "a,-12,1,2000,\n", "line 2: beta is -12"),
        (HEADER + "a,-0.1,0.1,2000,40\n", "line 2: office_share is 40, not from 0 to 1"),
        (HEADER + "a,-0.1,0.1,1,\na,-0.1,0.1,2,\n", "line 3: 'a' is on line 2 too"),
        ("building,beta,se,floor_area\na,-0.1,0.1,5\n", "did you mean 'floor_area_m2'"),
        (HEADER + "a,-0.1,0.1,,0.4\n", "give a feature here that is also a column of"),
    ],
)
def test_a_bad_table_is_refused_with_the_settings(load, table, message):
    with pytest.raises(InputError, match=r"site\.toml.*peers\.csv") as refusal:
        load(table)
    assert message in str(refusal.value)
