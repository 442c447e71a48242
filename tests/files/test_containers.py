"""Workbooks, archives and XML, and the limits on all files."""

import os
from datetime import timedelta

import pytest
from pytest import approx

from flexedge.errors import InputError
from flexedge.files.steps import read_steps
from support import layouts
from support.damage import unzipped, workbook, zipped
from support.exports import Meter, green_button, lines, load_of, refusal
from support.sites import config

METER = Meter(days=2, minutes=60)
ROWS = [["Date", "Time", "kWh"], *([a.date(), a.time(), kwh] for a, _, kwh, _ in METER)]
GREEN_BUTTON = layouts.green_button_with_export_and_gas(METER)
ENTITIES = '<!DOCTYPE x [<!ENTITY a "aaaaaaaa"><!ENTITY b "&a;&a;&a;&a;&a;&a;">]>'


@pytest.mark.parametrize(
    "sheets",
    [
        {"About": [["Made", ROWS[1][0]], ["Total", 99]], "Data": [["Title"], [], *ROWS]},
        {"Day 1": ROWS[:25], "Day 2": ROWS[:1] + ROWS[25:]},
        {"Export": [ROWS[0], *([*row[:2], 9] for row in ROWS[1:])], "Import": ROWS},
        {"A": [ROWS[0], *([d, timedelta(hours=t.hour + 1), k] for d, t, k in ROWS[1:])]},
        {"A": [["Time", "kWh"], *([a.replace(tzinfo=None), k] for a, _, k, _ in METER)]},
        {
            "A": [
                ROWS[0],
                *([d, t, str(k).replace(".", ",") if t.hour % 2 else k] for d, t, k in ROWS[1:]),
            ]
        },
    ],
    ids=[
        "notes first",
        "a sheet a day",
        "a sheet a direction",
        "ends",
        "one column",
        "text numbers",
    ],
)
def test_a_workbook_is_read_whatever_its_name(tmp_path, sheets):
    assert load_of(tmp_path, workbook(**sheets)) == approx(METER.hourly_kw())


@pytest.mark.parametrize(
    "saved",
    [
        zipped({"usage.xml": GREEN_BUTTON}),
        zipped({"usage.csv": layouts.account_preamble_and_inclusive_ends(METER)}),
        GREEN_BUTTON.encode("utf-16"),
        GREEN_BUTTON.replace("\n", "").replace("<entry>", " " * 500_000 + "<entry>"),
    ],
    ids=["zipped XML", "zipped CSV", "UTF-16", "one long line"],
)
def test_a_download_is_read_as_it_comes(tmp_path, saved):
    assert load_of(tmp_path, saved) == approx(METER.hourly_kw())


def test_green_button_net_energy_may_be_negative(tmp_path):
    readings = [(int(start), 3600, -500) for start in METER.starts]
    text = green_button(({"uom": 72, "flowDirection": 4}, readings))
    assert set(load_of(tmp_path, text).values()) == {-0.5}


def with_entities(content):
    members = unzipped(content)
    name = "xl/worksheets/sheet1.xml"
    return zipped(members | {name: ENTITIES.encode() + members[name]})


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: GREEN_BUTTON.replace("<feed", ENTITIES + "<feed"), "XML entities"),
        (lambda: '<!DOCTYPE x [<!ENTITY a SYSTEM "data.csv">]><x>&a;</x>', "XML entities"),
        (lambda: with_entities(workbook(A=ROWS)), "XML entities"),
        (lambda: "<a>" * 200, "nested over 100"),
        (lambda: GREEN_BUTTON[:-400], "XML is broken"),
        (lambda: GREEN_BUTTON.replace("<e:start>", "<e:start>x"), "line 4: a reading"),
        (lambda: "<html><table/></html>", "without Green Button"),
        (lambda: zipped({"a.csv": bytes(2**24)}), "200 times its size"),
        (lambda: zipped(unzipped(workbook(A=ROWS)) | {"x": bytes(2**24)}), "200 times its size"),
        (lambda: zipped({"a.csv": "", "b.csv": ""}), "Unpack it"),
        (lambda: workbook(A=ROWS)[:-100], "damaged"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), "Save it as xlsx"),
        (lambda: "a" * 6 * 2**20, "line is over the limit of 4 MiB"),
        (lambda: "a," * 3000, "2000 columns"),
        (lambda: lines(["a,b"] * 10_001), "no date in the 10,000 lines"),
    ],
)
def test_what_is_broken_or_past_a_limit_is_refused(tmp_path, make, said):
    assert said in refusal(tmp_path, make())


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    (path := tmp_path / "huge.csv").touch()
    os.truncate(path, 2**30 + 1)
    with pytest.raises(InputError, match="over the limit of 1024 MiB"):
        read_steps(path, config())
