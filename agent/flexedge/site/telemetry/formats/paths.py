"""JMESPath, with a short cut for the plain paths that nearly all inputs have."""

from collections.abc import Callable
from typing import Any

import jmespath

Finder = Callable[[Any], Any]


def compile_path(expression: str) -> Finder:
    """A function that gives what the path finds in a document, and None where it fails."""
    compiled = jmespath.compile(expression)
    keys = plain_keys(dict(compiled.parsed))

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


def is_null_at(document: Any, keys: list[str]) -> bool:
    """Whether the keys lead to a null, and not just to nothing."""
    for key in keys:
        if not isinstance(document, dict) or key not in document:
            break
        document = document[key]
    return document is None


def nodes_of(tree: dict[str, Any]) -> list[dict[str, Any]]:
    """All the nodes of a parsed path, in the order in which they are written."""
    children = (child for child in tree["children"] if isinstance(child, dict))
    return [tree, *(node for child in children for node in nodes_of(child))]


def plain_keys(node: dict[str, Any]) -> list[str] | None:
    """The keys of a path that is nothing but keys."""
    if node["type"] == "field":
        return [node["value"]]
    if node["type"] != "subexpression":
        return None
    parts = [plain_keys(child) for child in node["children"]]
    return None if None in parts else [key for part in parts for key in part or ()]
