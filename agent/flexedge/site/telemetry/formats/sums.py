"""Paths that add up terms, such as a meter's phases. JMESPath drops a null term without a word."""

import copy
import math
from typing import Any

import jmespath
from jmespath.functions import Functions, signature
from jmespath.visitor import TreeInterpreter

from flexedge.site.telemetry.formats.paths import is_null_at, nodes_of, plain_keys
from flexedge.site.telemetry.values import WIDE_CODES

_PROJECTIONS = ("projection", "value_projection", "filter_projection")


class _Tally(Functions):
    """Counts what the sums of one search have added, and what they lacked."""

    added = 0
    lacking = 0

    @signature({"types": ["array"]})
    def _func_sum(self, terms: list[Any]) -> float | None:
        usable = [
            x for x in terms if type(x) in (int, float) and x not in WIDE_CODES and math.isfinite(x)
        ]
        self.added += len(usable)
        self.lacking += len(terms) - len(usable)
        return sum(usable) if len(usable) == len(terms) else None

    @signature({"types": []}, {"types": []})
    def _func_term(self, item: Any, keys: list[str]) -> Any:
        """What the keys lead to, with NaN for a null, which a projection would drop."""
        if (item is not None or not keys) and is_null_at(item, keys):
            return math.nan
        for key in keys:
            item = item.get(key) if isinstance(item, dict) else None
        return item


def has_sum(expression: str) -> bool:
    return any(_is_sum(node) for node in nodes_of(dict(jmespath.compile(expression).parsed)))


def _is_sum(node: dict[str, Any]) -> bool:
    return bool(node["type"] == "function_expression" and node["value"] == "sum")


class SumPath:
    def __init__(self, expression: str) -> None:
        tree: Any = jmespath.compile(expression).parsed
        self._plain = tree
        # The library shares its parsed trees, so change a copy.
        self._strict = copy.deepcopy(tree)
        nodes = nodes_of(self._strict)
        #: A filter may pick more terms at one time than at another.
        self.is_filtered = any(node["type"] == "filter_projection" for node in nodes)
        for node in nodes:
            if node["type"] in _PROJECTIONS:
                _keep_nulls(node["children"])
        if any(node["type"] == "multi_select_list" for node in nodes):
            self._plain = self._strict  # It makes a null of each key that is missing.
        self._tally = _Tally()
        self._interpreter = TreeInterpreter(jmespath.Options(custom_functions=self._tally))

    def search(self, document: Any, has_null: bool) -> tuple[Any, int, int]:
        """What it finds, how many terms were added, and how many had no value."""
        tally = self._tally
        tally.added = tally.lacking = 0
        try:
            found = self._interpreter.visit(self._strict if has_null else self._plain, document)
        except Exception:  # Its functions pass on whatever Python raises for an odd value.
            found = None
        return found, tally.added, tally.lacking


def _keep_nulls(children: list[Any]) -> None:
    keys = [] if children[1]["type"] == "identity" else plain_keys(children[1])
    if keys is not None:
        arguments = [{"type": "current"}, {"type": "literal", "value": keys}]
        children[1] = {"type": "function_expression", "value": "term", "children": arguments}
