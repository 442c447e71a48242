"""Feeds damaged files to the readers, and keeps the smallest that shows each fault."""

import argparse
import logging
import random
import sys
import time
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.damage import damaged, read_or_refuse, samples


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="A folder for the files that show faults.")
    parser.add_argument("--cpu-s", type=float, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    args.out.mkdir(parents=True, exist_ok=True)
    rng, good, path = random.Random(args.seed), samples(), args.out / "trial"
    runs, faults = 0, {}
    while time.process_time() < args.cpu_s:
        kind = rng.choice(sorted(good))
        content = damaged(good[kind], rng)
        path.write_bytes(content)
        runs += 1
        try:
            read_or_refuse(kind, path)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "flexedge" in frame.filename] or frames
            place = f"{Path(own[-1].filename).stem}-{own[-1].lineno}"
            if place not in faults:
                print(f"{place}: {kind}: {error!r:.150}: {own[-1].line}", flush=True)
            faults[place] = min(faults.get(place, content), content, key=len)
            (args.out / place).write_bytes(faults[place])
    print(f"{runs} files, {len(faults)} faults")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
