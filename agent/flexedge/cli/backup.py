from pathlib import Path

import click

from flexedge.cli._options import FILE, config_option


@click.command("backup")
@config_option
@click.option("--out", type=FILE, required=True, help="The file to write; it is replaced whole.")
def command(config_path: Path, out: Path) -> None:
    """Copy the database of a site or an aggregator. Safe while the daemon runs."""
    from flexedge.app.stored import back_up
    from flexedge.files.settings import load_site_or_fleet

    back_up(load_site_or_fleet(config_path).state_dir, out, config_path)
    click.echo(f"{out}: {out.stat().st_size / 1e6:.1f} MB")
