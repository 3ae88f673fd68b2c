"""Plain HTML for a notebook, in which every text stays text."""

from collections.abc import Iterable, Sequence
from html import escape

_LEFT = ' style="text-align: left; padding: 0.2em 0.7em"'


def paragraph(text: str, strong: bool = False) -> str:
    """A notebook would read what stands between dollar signs as mathematics, unless each is set apart."""
    return f"<p><strong>{_text(text)}</strong></p>" if strong else f"<p>{_text(text)}</p>" * bool(text)


def _text(text: str) -> str:
    return escape(text).replace("$", "<span>$</span>")


def bullets(title: str, lines: Sequence[str]) -> str:
    items = "".join(f"<li>{_text(line)}</li>" for line in lines)
    return f"{paragraph(title, True)}<ul>{items}</ul>" * bool(items)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th{_LEFT}>{_text(title)}</th>" for title in header)
    body = "".join(
        "<tr>" + "".join(f"<td{_LEFT}>{_text(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>" * bool(body)
