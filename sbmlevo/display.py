"""Small HTML tables, for notebooks."""

from collections.abc import Iterable
from itertools import islice

_MOST_ROWS = 20


def _escape(text: str) -> str:
    import html

    return html.escape(text)


def html_heading(text: str) -> str:
    """A line of bold text."""
    return f"<p><b>{_escape(text)}</b></p>"


def html_table(header: Iterable[str], rows: Iterable[Iterable[str]], count: int) -> str:
    """The first of `count` rows."""

    def row(cells: Iterable[str], tag: str = "td") -> str:
        return (
            "<tr>"
            + "".join(f'<{tag} style="text-align:left">{_escape(c)}</{tag}>' for c in cells)
            + "</tr>"
        )

    more = row([f"and {count - _MOST_ROWS:,} more"]) * (count > _MOST_ROWS)
    return f"<table>{row(header, 'th')}{''.join(map(row, islice(rows, _MOST_ROWS)))}{more}</table>"
