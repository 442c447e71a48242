from pathlib import Path

import click

from flexedge.cli._options import FILE, config_option
from flexedge.errors import InputError


@click.command("backup")
@config_option
@click.option("--out", type=FILE, required=True, help="The file to write; it is replaced whole.")
def command(config_path: Path, out: Path) -> None:
    """Copy the database of a site or an aggregator. Safe while the daemon runs."""
    from flexedge.runtime.storage.database import FILE_NAME, explained, reading, verify
    from flexedge.runtime.storage.recovery import copy_database

    folder = _state_dir(config_path)
    path = folder / FILE_NAME
    with explained(path):
        if not path.exists():
            raise InputError(f"{folder}: nothing is stored yet. Check state_dir in {config_path}.")
        if not out.resolve().parent.is_dir():
            raise InputError(f"{out}: its folder does not exist. Make it first.")
        inside = out.resolve().parent == folder.resolve() and out.name.startswith("flexedge.")
        if inside or out.resolve() in (config_path.resolve(), path.resolve()):
            raise InputError(f"{out}: the daemon needs that name. Choose another for --out.")
        with reading(path) as db:
            verify(db, path)
            with explained(out):
                copy_database(db.conn, out)
    click.echo(f"{out}: {out.stat().st_size / 1e6:.1f} MB")


def _state_dir(config_path: Path) -> Path:
    import contextlib
    import tomllib

    from flexedge.config import load_site
    from flexedge.config.fleet import load_fleet
    from flexedge.files.text import read_text

    with contextlib.suppress(tomllib.TOMLDecodeError):
        if "fleet" in tomllib.loads(read_text(config_path)):
            return load_fleet(config_path).fleet.state_dir
    return load_site(config_path).site.state_dir
