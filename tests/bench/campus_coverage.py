"""How often the interval of a campus's reduction holds the truth, on made-up campuses."""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from flexedge_export.planning.effects import estimate_effects, reduced
from support.campus import campus

REACH_95 = 1.96


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--campuses", type=int, default=200)
    parser.add_argument("--buildings", type=int, default=124)
    options = parser.parse_args()
    print("tested  campus, noise alone  campus  half-width  untested buildings")
    for tested in (6, 20):
        rows = []
        for seed in range(options.campuses):
            buildings, beta, kwh = campus(options.buildings, tested, seed)
            effects = estimate_effects(buildings, [])
            day = reduced(kwh[None], effects)
            miss = abs(day.load[0] - kwh @ np.exp(beta)) / REACH_95
            each = (np.abs(effects.beta - beta) < REACH_95 * effects.se)[tested:].mean()
            width = REACH_95 * day.se[0] / kwh.sum()
            rows.append((miss < day.noise_se[0], miss < day.se[0], width, each))
        print("{:6} {:20.1%} {:7.1%} {:11.1%} {:19.1%}".format(tested, *np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
