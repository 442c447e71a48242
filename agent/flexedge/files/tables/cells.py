"""Text normalisation and errors shared by the cell parsers."""

import re
import unicodedata

_DECORATION = re.compile(r"\x1b\[[0-9;]*m|[\u200b-\u200f\u202a-\u202e]")
_PLAIN = str.maketrans({"−": "-", "–": "-", "—": "-", "’": "'"})
_UNACCENTED = str.maketrans({"ø": "o", "ł": "l", "æ": "ae", "ı": "i", "đ": "d"})


class CellError(ValueError):
    """A cell that cannot be read. `index` counts the cells before it in its column."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def plain(cell: str) -> str:
    """The cell with Unicode variants normalised, and spreadsheet text quoting removed."""
    text = _DECORATION.sub("", unicodedata.normalize("NFKC", cell)).translate(_PLAIN).strip()
    if text.startswith("'"):
        return text[1:].removesuffix("'")
    return text[1:].strip('"') if text.startswith('="') else text


def folded(text: str) -> str:
    """`text` in lower case and without accents."""
    parts = unicodedata.normalize("NFKD", plain(text).casefold().translate(_UNACCENTED))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", parts))


def key(name: str) -> str:
    """A column's name as code would spell it: "HVAC (kW)" gives "hvac_kw"."""
    return "_".join(re.findall(r"[^\W_]+", folded(name)))


def shown(text: str) -> str:
    """A user's text, quoted and cut to fit in a message."""
    return repr(text if len(text) <= 70 else text[:67] + "...")
