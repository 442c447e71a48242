from functools import partial
from pathlib import Path

import click

from flexedge.cli import _many_sites as many
from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option, events_option, time_of
from flexedge.errors import InputError
from flexedge.files.exports.options import FileOptions
from flexedge_export import TRAINABLE


@click.command("train", epilog=many.EPILOG)
@many.inputs_argument
@config_option
@click.option("--out", type=FILE, required=True, help="The model file to write.")
@click.option(
    "--model",
    type=click.Choice(TRAINABLE),
    default=TRAINABLE[0],
    show_default=True,
    help="The starter model tuned to the site, or an architecture trained from nothing.",
)
@many.until_option
@events_option
@click.option("--trials", type=click.IntRange(min=1), default=1, help="Hyperparameter sets to try.")
@click.option("--epochs", type=click.IntRange(min=1), help="The most passes over the data.")
@click.option("--seed", type=click.IntRange(0, 2**32), default=0, help="Fixes every random draw.")
@many.workers_option
@many.scheduler_option
@file_options
def command(
    paths: tuple[Path, ...],
    config_path: Path,
    out: Path,
    model: str,
    until: str | None,
    events_path: Path | None,
    trials: int,
    epochs: int | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    options: FileOptions,
) -> None:
    """Fit a forecaster to a site's past, and export it as ONNX."""
    from flexedge_export.cluster import Failure, Job, run_sites
    from flexedge_export.sites import SiteFiles, check_output, site_files, write_whole
    from flexedge_export.training.job import Trained, train
    from flexedge_export.training.recipes import RECIPES

    sites = site_files(paths, config_path, events_path, options)
    if len({site.own(out).resolve() for site in sites}) < len(sites):
        raise InputError(
            f"--out: several sites would write {out}. "
            "Put {name} or {folder} in it, as in 'models/{name}.onnx'."
        )

    def prepare(site: SiteFiles) -> Job[Trained]:
        check_output(site.own(out), [site])
        config = site.settings()
        recording = site.read(config, time_of(until, "--until", config.zone) if until else None)
        return partial(train, recording, RECIPES[model], trials=trials, epochs=epochs, seed=seed)

    failures = []
    for site, outcome in run_sites(sites, prepare, scheduler, workers):
        if isinstance(outcome, Failure):
            failures.append(outcome)
            continue
        try:
            write_whole(site.own(out), outcome.onnx)
        except InputError as error:
            failures.append(Failure.of(site, error))
        else:
            click.echo(f"{site.own(out)}: {outcome.summary()}")
    many.exit_if_any_failed(failures)
