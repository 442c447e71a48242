"""The parts of a report page. A plain string is always text; only `Markup` is HTML."""

import hashlib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")

_PAGE = Markup("""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
""")
_STYLE = Markup("""
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .6rem; text-align: right; border-bottom: 1px solid #e4e4e4; }
thead th { border-bottom: 2px solid #999; vertical-align: bottom; }
td { white-space: nowrap; }
tr > :first-child { text-align: left; }
figure { margin: 1.5rem 0; break-inside: avoid; }
figure svg { width: 100%; min-width: 36rem; height: auto; }
figcaption { font-size: .9rem; color: #555; }
""")


def page(title: str, parts: Iterable[Markup]) -> str:
    """A whole document that loads nothing from elsewhere."""
    return str(_PAGE.format(title=title, style=_STYLE, body=Markup("\n").join(parts)))


def heading(text: str, level: int = 2) -> Markup:
    return Markup("<h{0}>{1}</h{0}>").format(level, text)


def paragraph(text: str) -> Markup:
    return Markup("<p>{}</p>").format(text)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Markup:
    """The first column labels each row; the others are right-aligned, for numbers."""

    def row(cells: Sequence[str], tag: str) -> Markup:
        inner = Markup().join(Markup("<{0}>{1}</{0}>").format(tag, cell) for cell in cells)
        return Markup("<tr>{}</tr>\n").format(inner)

    frame = Markup('<div class="wide"><table><thead>{}</thead><tbody>{}</tbody></table></div>')
    return frame.format(row(header, "th"), Markup().join(row(cells, "td") for cells in rows))


@contextmanager
def drawing(width_in: float = 10, height_in: float = 3.4) -> Iterator[Figure]:
    """A figure in the reports' style. Draw on it inside the `with`."""
    with matplotlib.rc_context(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "grid.color": "#e8e8e8",
            "legend.frameon": False,
            "text.parse_math": False,  # Else a name with two dollar signs is parsed as math.
        }
    ):
        yield Figure((width_in, height_in), layout="constrained")


def chart(figure: Figure, caption: str) -> Markup:
    """A figure as inline SVG; the same figure always gives the same bytes."""
    drawn = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": caption}):
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(drawn, format="svg", metadata=metadata)
    svg = drawn.getvalue()
    svg = svg[svg.index("<svg") :]
    # matplotlib numbers the groups of every figure alike, and a page's ids must differ.
    prefix = "c" + hashlib.sha256(svg.encode()).hexdigest()[:8]
    svg = re.sub(r'( id="|"url\(#|href="#)(?=[^<>]*>)', rf"\1{prefix}-", svg)
    return Markup(
        '<figure><div class="wide" role="img" aria-label="{1}">{0}</div>'
        "<figcaption>{1}</figcaption></figure>"
    ).format(Markup(svg), caption)
