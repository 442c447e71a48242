"""Sample files of each kind, and random damage to them."""

import io
import math
import zipfile
from zoneinfo import ZoneInfo

import openpyxl

from flexedge.errors import InputError
from flexedge.files.events import read_events
from flexedge.files.steps import read_steps
from support.exports import AUTUMN, ZONE, Meter, lines
from support.layouts import LAYOUTS
from support.sites import config

_SITE = config(site={"timezone": ZONE})
_SCRAPS = [
    *(bytes([byte]) for byte in b'\0\n\r\t",;.:-/ <>=#(09\xff'),
    *(
        text.encode()
        for text in ("²", "٣", "１", "\u2028", "ß", "İ", "24:00", "+14:00", "kWh", "9" * 30)
    ),
    *(b"1e308", b"1e29", b"nan", b"-inf", b"Total", b"\n\n", b"PT0M", b"2099-12-31", b"time"),
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return saved.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def samples():
    """The bytes of a good file, by its kind."""
    meter = Meter(AUTUMN, days=2, minutes=60)
    texts = {layout.__name__: layout(meter) for layout in LAYOUTS}
    texts["tidy"] = lines(
        "time,hvac_kw,occupancy", (f"{a.isoformat()},{k},1" for a, _, k, _ in meter)
    )
    texts["nem12"] = lines("100,NEM12", "200,41,E1,1,E1,N,M,kWh,30", f"300,20260110,{'0.5,' * 48}A")
    texts["wide"] = lines(
        "Day;" + ";".join(f"{hour:02}:00" for hour in range(24)),
        (f"1{day}.06.2026;{'0,5;1;' * 12}" for day in range(3, 5)),
    )
    texts["events"] = lines(
        "start,end,setpoint_change_c,id,committed_kw,cancelled",
        (f"{a.isoformat()},{b.isoformat()},2,e{k},{k},no" for a, b, k, _ in list(meter)[:3]),
    )
    files = {kind: text.encode() for kind, text in texts.items()}
    rows = [["Date", "Time", "kWh"], *([a.date(), a.time(), k] for a, _, k, _ in meter)]
    return files | {"xlsx": workbook(Data=rows), "zip": zipped({"a.csv": files["tidy"]})}


def damaged(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.5:
        members = unzipped(content)
        name = rng.choice(sorted(members))
        return zipped(members | {name: damaged(members[name], rng)})
    for _ in range(rng.choice((1, 1, 2, 5))):
        # Headers are short, and matter most.
        at = int(len(content) * rng.random() ** rng.choice((1, 4)))
        end = at + rng.choice((0, 1, 1, 3, 20, 300, len(content)))
        scrap = rng.choice((b"", rng.choice(_SCRAPS), rng.choice(_SCRAPS), content[at:end] * 2))
        if rng.random() < 0.15 and at < end <= at + 3:
            content = content.replace(content[at:end] or b",", scrap)
        else:
            content = content[:at] + scrap + content[end:]
    return content


def read_or_refuse(kind, path):
    """Fails unless the file gives finite steps in order, or an error that names it."""
    try:
        if kind == "events":
            assert all(event.start < event.end for event in read_events(path, ZoneInfo(ZONE)))
            return
        steps = list(read_steps(path, _SITE))
    except InputError as error:
        assert path.name in str(error)
        return
    assert [step.start for step in steps] == sorted({step.start for step in steps})
    assert all(math.isfinite(value) for step in steps for value in step.values.values())
