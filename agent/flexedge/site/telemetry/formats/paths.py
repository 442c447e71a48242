"""JMESPath, with a short cut for the plain paths that nearly all inputs have."""

from collections.abc import Callable
from typing import Any

import jmespath

Finder = Callable[[Any], Any]


def compile_path(expression: str) -> Finder:
    """A function that gives what the path finds in a document, and None where it fails."""
    compiled = jmespath.compile(expression)
    keys = _plain_keys(dict(compiled.parsed))

    def follow(document: Any) -> Any:
        try:
            for key in keys or ():
                document = document[key]
        except (KeyError, TypeError):
            return None
        return document

    def search(document: Any) -> Any:
        try:
            return compiled.search(document)
        except Exception:  # Its functions pass on whatever Python raises for an odd value.
            return None

    return follow if keys else search


def _plain_keys(node: dict[str, Any]) -> list[str] | None:
    if node["type"] == "field":
        return [node["value"]]
    if node["type"] != "subexpression":
        return None
    parts = [_plain_keys(child) for child in node["children"]]
    return None if None in parts else [key for part in parts for key in part or ()]
