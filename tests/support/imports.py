"""Runs the command in a process of its own, and fails it if it imports certain packages."""

import sys

_SCRIPT = """
import sys
from flexedge.cli import main
main(sys.argv[2:], standalone_mode=False)
sys.exit(", ".join(set(sys.argv[1].split()) & set(sys.modules)) or 0)
"""


def flexedge_without(packages, *arguments):
    """The command line to run."""
    return [sys.executable, "-c", _SCRIPT, " ".join(packages), *map(str, arguments)]
