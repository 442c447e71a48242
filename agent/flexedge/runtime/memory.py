"""Keeps a daemon's process small, through the settings that its libraries and glibc offer."""

import contextlib
import ctypes
import os

_M_ARENA_MAX = -8


def limit_memory() -> None:
    """Call it before numpy and pydantic are imported, since they read these only then."""
    # By default BLAS keeps a thread for every core, and our matrices have only a few rows.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def release_memory() -> None:
    """Give back what a burst of work has freed, which the C library would keep."""
    _call_glibc("malloc_trim", 0)


def _call_glibc(function: str, *arguments: int) -> None:
    with contextlib.suppress(AttributeError):  # Other C libraries lack these functions.
        getattr(ctypes.CDLL(None), function)(*arguments)
