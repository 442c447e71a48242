import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.errors import InputError
from flexedge.files.settings import load_site
from flexedge.files.text import MIB, read_lines, read_text

SETTINGS = '[site]\nid = "b"\ntimezone = "Europe/Berlin"\nstate_dir = "Büro"\n'


@given(
    st.lists(st.text("aZ 1,ü€語😀"), min_size=1),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_unicode_file_gives_its_lines(tmp_path_factory, lines, encoding, end):
    path = tmp_path_factory.mktemp("t") / "text"
    path.write_bytes("".join(line + end for line in lines).encode(encoding))
    assert list(read_lines(path)) == [line + "\n" for line in lines]


def test_a_letter_or_a_line_end_may_straddle_two_reads(tmp_path):
    text = "a" * (MIB - 1) + "ü" + "b" * (MIB - 2) + "\r\nc"
    (path := tmp_path / "text").write_bytes(text.encode())
    assert read_text(path) == text.replace("\r", "")


@pytest.mark.parametrize(
    ("text", "code_page"),
    [("Zähler €", "windows-1252"), ("Zużycie", "windows-1250"), ("Расход", "windows-1251")],
)
def test_a_legacy_code_page_is_read_and_named(tmp_path, caplog, text, code_page):
    (path := tmp_path / "text").write_bytes(f"a\n{text}".encode(code_page))
    assert read_text(path) == f"a\n{text}"
    assert f"line 2 is not UTF-8, so it is read as {code_page}" in caplog.text


@pytest.mark.parametrize(
    "saved",
    [
        SETTINGS.encode("utf-16"),
        SETTINGS.encode("cp1252"),
        SETTINGS.replace("\n", "\r").encode("utf-8-sig"),
        SETTINGS.replace(" = ", "\xa0=\xa0").encode(),
        f"```toml\n{SETTINGS}```\n".encode(),
    ],
    ids=range(5),
)
def test_settings_saved_another_way_are_the_same(tmp_path, saved):
    (path := tmp_path / "site.toml").write_bytes(saved)
    assert load_site(path).site.state_dir.name == "Büro"


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.toml: No such file"):
        read_text(tmp_path / "gone.toml")
