"""The words that head the columns of meter exports, in the languages that utilities use.

Words are folded: lower case, without accents. `*` stands for any letters.
"""

import re
from functools import lru_cache

from flexedge.inputs.files.cells import folded

_OBIS = re.compile(r"(?<![\d.])(\d\d?)[._](8|7|29|5|9)[._](\d)(?!\d)")
_SIGNED = re.compile(r"(?<![a-z0-9])(?:[ap]([-+])|([-+])[ap])(?![a-z0-9])")
_DIRECTIONS = {"1": "import", "2": "export", "15": "consumption", "16": "net"}


@lru_cache(maxsize=4096)
def words_of(label: str) -> tuple[str, ...]:
    """The folded words of a label, with OBIS codes and A+ and A- spelt out."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[kM]Wh?\b)|(?<=[a-z]{3})(?=Wh?\b)", " ", label[:300])
    text = _OBIS.sub(
        lambda m: f" {_DIRECTIONS.get(m[1], 'reactive')} {f't{m[3]}' * (m[3] != '0')} ",
        folded(text),
    )
    text = _SIGNED.sub(lambda m: " import " if "+" in m[0] else " export ", text)
    return tuple(re.findall(r"[^\W_]+|[%€$£°]", re.sub(r"(?<=[a-z]{3})(?=\d)", " ", text)))


class Words:
    """A set of words and phrases; `label in words` tells whether the label uses one."""

    def __init__(self, listed: str) -> None:
        choices = "|".join(listed.replace("*", r"\w*").split()).replace("_", " ")
        self._pattern = re.compile(rf"(?<!\S)(?:{choices})(?!\S)")

    def __contains__(self, label: str) -> bool:
        return bool(self._pattern.search(" ".join(words_of(label))))

    def removed_from(self, label: str) -> str:
        return self._pattern.sub(" ", " ".join(words_of(label)))


TOTAL = Words(
    "total totals totaal totale totalt gesamt* sum summe summa som somme suma subtotal razem celkem "
    "yhteensa итого всего 合計 合计"
)
_SUMMARY = Words("grand average mean avg max maximum min minimum")


def is_total(cell: str) -> bool:
    """Whether the cell opens a row that sums up the others."""
    return bool(words_of(cell)) and not _SUMMARY.removed_from(TOTAL.removed_from(cell)).strip()
