"""CPU time and peak memory of `flexedge history` on one year and on ten years of 1-minute rows."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

SETTINGS = '[site]\nid = "bench"\ntimezone = "Europe/Berlin"\n'
CLOCKS = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]


def write_tidy(out, days, rng):
    out.write("time,total_kw,outdoor_temp_c\n")
    for day in days:
        rows = zip(CLOCKS, *rng.uniform(5, 30, (2, 1440)).round(2).tolist(), strict=True)
        out.writelines(f"{day}T{clock}:00+00:00,{kw},{temp}\n" for clock, kw, temp in rows)


def write_registers(out, days, rng):
    out.write("Datum;Uhrzeit UTC;Bezug (kWh);Einspeisung (kWh)\n")
    totals = np.array([5000.0])
    for day in days:
        totals = totals[-1] + np.cumsum(rng.uniform(0.1, 0.5, 1440))
        cells = (f"{total:.3f}".replace(".", ",") for total in totals.tolist())
        date = f"{day:%d.%m.%Y}"
        out.writelines(f"{date};{c};{kwh};12,5\n" for c, kwh in zip(CLOCKS, cells, strict=True))


LAYOUTS = {"tidy": write_tidy, "registers": write_registers}


def measure(path, settings):
    command = [sys.executable, "-m", "flexedge", "history", path, "--config", settings]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{path.name} was not read")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--layout", choices=LAYOUTS, nargs="+", default=list(LAYOUTS))
    args = parser.parse_args()
    print("layout,years,rows,file_mib,cpu_s,peak_mib")
    with tempfile.TemporaryDirectory() as folder:
        path, settings = Path(folder, "data.csv"), Path(folder, "site.toml")
        settings.write_text(SETTINGS)
        for layout in args.layout:
            for years in args.years:
                days = (np.datetime64("2015-01-01") + np.arange(365 * years)).tolist()
                with path.open("w") as out:
                    LAYOUTS[layout](out, days, np.random.default_rng(0))
                cpu_s, peak_mib = measure(path, settings)
                size_mib = path.stat().st_size / 2**20
                row = (
                    f"{layout},{years},{1440 * len(days)},{size_mib:.0f},{cpu_s:.1f},{peak_mib:.0f}"
                )
                print(row, flush=True)


if __name__ == "__main__":
    main()
