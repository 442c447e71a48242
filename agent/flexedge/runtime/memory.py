"""Keeps a daemon's process small. Call `stay_lean` before any library is imported.

The libraries import a tenth of the daemon's memory for features that it never uses. Those imports
are put off, not forbidden: if one is needed after all, it happens then.
"""

import contextlib
import ctypes
import importlib
import os
import sys
from types import ModuleType
from typing import Any

_SELDOM_USED = (
    *("narwhals", "narwhals.stable", "narwhals.stable.v2", "scipy"),  # For river's data frames.
    "urllib.request",  # For paho's proxies.
    "dateutil.parser",  # For the recipes of sqlite-utils.
    *("bz2", "lzma"),  # For the archives of shutil.
    "difflib",  # For a misspelt setting.
)
_M_ARENA_MAX = -8


def limit_memory() -> None:
    # Else BLAS keeps a thread for every core, for matrices of a few rows.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    _call_glibc("mallopt", _M_ARENA_MAX, 1)
    # sqlite-utils imports pandas wherever it is installed, and copes without it.
    sys.modules.setdefault("pandas", None)  # type: ignore[arg-type]
    for name in _SELDOM_USED:
        defer(name)
    # For the plugins of pydantic and sqlite-utils.
    defer("importlib.metadata", __path__=[], entry_points=_entry_points)
    # `unique` and `median` ask these, and no array is masked before its module is loaded.
    defer("numpy.ma", is_masked=lambda _: False, isMaskedArray=lambda _: False)


def release_memory() -> None:
    """Give back what a burst of work has freed, which the C library would keep."""
    _call_glibc("malloc_trim", 0)


def defer(name: str, **known: object) -> None:
    """Put off importing a module until something in it, other than what is `known`, is needed."""
    parent, _, child = name.rpartition(".")
    holder = (sys.modules.get(parent) or importlib.import_module(parent)) if parent else None
    if name not in sys.modules:
        module = sys.modules[name] = _Deferred(name)
        vars(module).update(known)
        if holder:
            setattr(holder, child, module)


class _Deferred(ModuleType):
    def __getattr__(self, attribute: str) -> Any:
        if attribute == "__file__":  # `inspect` asks every module for it.
            raise AttributeError(attribute)
        return getattr(_load(self.__name__), attribute)


def _load(name: str) -> ModuleType:
    package = name.partition(".")[0]
    for other, module in list(sys.modules.items()):
        if isinstance(module, _Deferred) and other.partition(".")[0] == package:
            del sys.modules[other]
    return importlib.import_module(name)


def _entry_points(**selection: str) -> Any:
    return _load("importlib.metadata").entry_points(**selection)


def _call_glibc(function: str, *arguments: int) -> None:
    with contextlib.suppress(AttributeError):
        getattr(ctypes.CDLL(None), function)(*arguments)
