"""Draw the response's priors again: python -m flexedge_export.priors."""

from pathlib import Path

import click

from flexedge.site.capacity import simulated
from flexedge.site.capacity.curve import Parameters
from flexedge_export.priors.population import population_beliefs
from flexedge_export.priors.simulation import simulate
from flexedge_export.sites import write_whole

_DAYS = 140
_HEAD = '''"""Each parameter's mean and standard deviation over {count} simulated buildings.

There is a column for each of KEYS. `python -m flexedge_export.priors` writes this file.
"""
'''


@click.command()
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=simulated.__file__)
@click.option("--buildings", type=click.IntRange(min=2), default=160)
@click.option("--rounds", type=click.IntRange(min=1), default=3)
def main(out: Path, buildings: int, rounds: int) -> None:
    """Simulate buildings and their events, and write how their responses vary."""
    beliefs = population_beliefs(simulate(buildings, _DAYS), rounds)
    lines = [_HEAD.format(count=buildings), "# fmt: off", "KEYS = ("]
    lines += [*(f'    "{key}",' for key in beliefs), ")"]
    for column, title in enumerate(("MEANS", "DEVIATIONS")):
        lines.append(f"{title} = {{")
        for row, name in enumerate(Parameters._fields):
            cells = "".join(f"{table[row, column]:z7.2f}," for table in beliefs.values())
            lines.append(f"""    {f'"{name}":':17}({cells}),""")
        lines.append("}")
    write_whole(out, "\n".join([*lines, ""]).encode())


if __name__ == "__main__":
    main()
