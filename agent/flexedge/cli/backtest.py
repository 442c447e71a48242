from functools import partial
from pathlib import Path

import click

from flexedge.cli import _many_sites as many
from flexedge.cli._file_options import file_options
from flexedge.cli._options import FILE, config_option, events_option, time_of
from flexedge.errors import InputError
from flexedge.files.exports.options import FileOptions
from flexedge_export import TRAINABLE

#: The table's level. The report has all five.
_LEVEL = 0.9


@click.command("backtest", epilog=many.EPILOG)
@many.inputs_argument
@config_option
@click.option("--out", type=FILE, required=True, help="The HTML report to write.")
@click.option(
    "--model",
    "models",
    metavar="MODEL",
    multiple=True,
    help=f"A model file, starter, or one of {', '.join(TRAINABLE)} to train before --from. "
    "Repeat it to compare; without it, the model in the settings and the starter.",
)
@click.option("--from", "start", metavar="TIME", help="Score the forecasts issued from then.")
@many.until_option
@events_option
@click.option(
    "--truth",
    "truth_path",
    type=Path,
    metavar="FILE",
    help="The load without --events, as time and baseline_hvac_kw or baseline_total_kw. "
    "Offers are scored against it, and else against the events' results.",
)
@click.option("--perfect-weather", is_flag=True, help="Use the recorded weather as a forecast.")
@many.workers_option
@many.scheduler_option
@file_options
def command(
    paths: tuple[Path, ...],
    config_path: Path,
    out: Path,
    models: tuple[str, ...],
    start: str | None,
    until: str | None,
    events_path: Path | None,
    truth_path: Path | None,
    perfect_weather: bool,
    workers: int | None,
    scheduler: str | None,
    options: FileOptions,
) -> None:
    """Score models, plain baselines and offers on past data, and write a report."""
    from flexedge_export.backtest.job import backtest, contenders
    from flexedge_export.backtest.offers import read_truth
    from flexedge_export.backtest.report import as_text, report
    from flexedge_export.backtest.scoring import Backtest
    from flexedge_export.cluster import Failure, Job, run_sites
    from flexedge_export.sites import SiteFiles, check_output, site_files, write_whole

    if truth_path and not events_path:
        raise InputError("--truth is for scoring events. Give --events too.")
    sites = site_files(paths, config_path, events_path, options)
    check_output(out, sites, truth_path)

    def prepare(site: SiteFiles) -> Job[Backtest]:
        config = site.settings()
        first = time_of(start, "--from", config.zone) if start else None
        chosen = contenders(models, site, config)
        recording = site.read(config, time_of(until, "--until", config.zone) if until else None)
        truth = read_truth(site.own(truth_path), recording) if truth_path else None
        return partial(backtest, recording, chosen, first, perfect_weather, truth=truth)

    finished = {site.label: made for site, made in run_sites(sites, prepare, scheduler, workers)}
    outcomes = {site.label: finished[site.label] for site in sites}
    results = {label: made for label, made in outcomes.items() if isinstance(made, Backtest)}
    failures = [made for made in outcomes.values() if isinstance(made, Failure)]
    if results:
        click.echo(as_text(results, _LEVEL))
        messages = [failure.message for failure in failures]
        write_whole(
            out, report(results, messages, _LEVEL, perfect_weather).encode(errors="replace")
        )
    many.exit_if_any_failed(failures)
