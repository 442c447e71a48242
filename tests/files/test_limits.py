"""Files that would grow without end in memory are refused, with the limit that they pass."""

import os
import random

import pytest

from flexedge.errors import InputError
from flexedge.files.events import read_events
from flexedge.files.model import MAX_MODEL_BYTES, load_model
from flexedge.files.settings import load_site
from support.damage import unzipped, workbook, zipped
from support.exports import lines, refusal
from support.sites import config

SHEET = "xl/worksheets/sheet1.xml"


def changed(part, mark, added):
    """A workbook with XML put in before `mark`, and ballast against the limit on packing."""
    members = unzipped(workbook(A=[["Time", "kWh"]]))
    members[part] = members[part].replace(mark.encode(), (added + mark).encode())
    return zipped(members | {"ballast": random.Random(0).randbytes(100_000)})


def with_strings(xml):
    return zipped(unzipped(rows("")) | {"xl/sharedStrings.xml": f"<sst>{xml}</sst>"})


def rows(xml):
    return changed(SHEET, "</sheetData>", xml)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: rows(f"<row>{'<c/>' * 100_000}</row>"), "70,000 tags in a row"),
        (lambda: with_strings(f"<si>{'<r/>' * 100_000}</si>"), "70,000 tags in a row or a text"),
        (lambda: with_strings("<si/>" * 210_000), "text that no cell uses"),
        (lambda: rows("<row/>" * 300_000), "2,000,000 empty cells"),
        (lambda: rows('<row><c r="XFD1"/></row>' * 2000), "20,000,000 skipped cells"),
        (lambda: rows(f"<row><c><v>{'1' * 3_000_000}</v></c></row>"), "bytes in a row"),
        (lambda: rows("<a>" * 200), "100 levels"),
        (lambda: changed("xl/styles.xml", "</fonts>", "<font/>" * 210_000), "200,000 styles"),
        (lambda: changed("xl/workbook.xml", "</sheets>", "<sheet/>" * 500), "400 sheets"),
        (lambda: zipped({f"{n:0200}": "" for n in range(5000)}), "limit of 2000 parts"),
        (lambda: "<feed>" + "<entry/>" * 310_000, "300,000 tags"),
        (lambda: "<feed>" + "".join(f"<t{n}/>" for n in range(3000)), "2,000 different names"),
        (lambda: '"a\n",' * 100_000, "262,144 characters"),
        (lambda: lines(["," * 1999] * 26_000), "cells in empty rows"),
        (lambda: lines(["ab," * 1900] * 400), "which is the limit"),
        (lambda: lines("time" + ",x" * 1999, ["2026-06-01 00:00,1"] * 16_000), "30,000,000 cells"),
    ],
)
def test_data_past_a_limit_is_refused(tmp_path, make, said):
    assert said in refusal(tmp_path, make())


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: "a = " + "[" * 5000, "32 levels"),
        (lambda: "a = " + "[" * 40 + "]" * 40, "32 levels"),
        (lambda: "a = " + "{a = " * 5000, "32 levels"),
        (lambda: "\n" + "a." * 50_000 + "a = 1", "line 2: nested"),
        (lambda: "[" + '"a b" . ' * 50_000 + "a]", "line 1: nested"),
        (lambda: "a = [" + "1," * 300_000 + "]", "200,000 keys and values"),
        (lambda: "a = " + "1" * 5000, "not valid TOML"),
        (lambda: "#" * 5 * 2**20, "4 MiB"),
    ],
)
def test_settings_past_a_limit_are_refused(tmp_path, make, said):
    (path := tmp_path / "site.toml").write_text(make())
    with pytest.raises(InputError, match=rf"site\.toml: .*{said}"):
        load_site(path)


def test_an_events_file_past_its_limit_is_refused(tmp_path):
    (path := tmp_path / "events.csv").write_text(
        lines("start,end,setpoint_change_c" + "," * 1990, ["x"] * 3000)
    )
    with pytest.raises(InputError, match="8,000,000 characters"):
        read_events(path, config().zone)


def test_a_model_past_its_limit_is_refused(tmp_path):
    (path := tmp_path / "m.onnx").touch()
    os.truncate(path, MAX_MODEL_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        load_model(path)
