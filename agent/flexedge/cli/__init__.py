"""The `flexedge` command. Each public module here is one subcommand, and exports `command`.

Subcommands import what they need inside their function, so that `--help` stays quick and the
daemon never loads the workstation's libraries.
"""

import importlib
import io
import logging
import pkgutil
import sys
from typing import Any

import click

from flexedge import __version__
from flexedge.errors import InputError

_EXTRAS = {
    "demo": ("amqtt",),
    "export": ("dask", "distributed", "matplotlib", "onnx", "pandas", "torch", "tqdm"),
}


class BadInput(click.ClickException):
    exit_code = 2


def _modules() -> dict[str, str]:
    names = (module.name for module in pkgutil.iter_modules(__path__))
    return {n.rstrip("_").replace("_", "-"): n for n in names if not n.startswith("_")}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_modules())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        module = _modules().get(cmd_name)
        return importlib.import_module(f"{__name__}.{module}").command if module else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from None
        except ModuleNotFoundError as error:
            for extra, packages in _EXTRAS.items():
                if (error.name or "").partition(".")[0] in packages:
                    cure = f"In a clone of flexedge, run: pip install '.[{extra}]'"
                    raise BadInput(f"this command needs {error.name}. {cure}") from None
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="flexedge")
def main() -> None:
    """Tell an aggregator how much load a building can move, and how surely."""
    # Results are data for other programs, so they are UTF-8 whatever the locale says.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    log = logging.getLogger("flexedge")
    log.handlers = [logging.StreamHandler(sys.stderr)]
    log.setLevel(logging.INFO)
