"""The one error that reaches a user as a message, and the wording that such messages share."""

import difflib
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Every command imports this module, and `--help` should not wait for pydantic.
    from pydantic import ValidationError


class InputError(Exception):
    """Bad input. The message names the file, the place and the cure."""


def suggestion(word: str, choices: list[str]) -> str:
    """A hint that ends an error message: the nearest choice, or all of them if they are few."""
    close = difflib.get_close_matches(word, choices, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices)}" if len(choices) < 30 else "check its spelling"


def explain(error: "ValidationError") -> str:
    """Each fault as `place: cause`, on one line. Values are left out: they may be passwords."""
    faults = []
    for fault in error.errors():
        place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
        if fault["type"] == "missing":
            cause = "is missing; add it"
        faults.append(f"{place.lstrip('.')}: {cause}" if place else cause)
    return "; ".join(faults[:5])


def printable(text: str) -> str:
    """Outside text with line breaks and terminal codes escaped, as TOML and Python read them."""
    return "".join(sign if sign.isprintable() else _escaped(ord(sign)) for sign in text)


def _escaped(code: int) -> str:
    return f"\\u{code:04x}" if code < 0x10000 else f"\\U{code:08x}"
