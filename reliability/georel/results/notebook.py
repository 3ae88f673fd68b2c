"""A result as tables in a notebook.

Results are plain xarray objects, so the tables come from a formatter that is registered with IPython. Any
other object of xarray shows as it did.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import xarray as xr

from georel.files import markup

_BY_INPUT = ("design_point", "importance", "first_order", "total_order", "shapley", "mu_star")
_MOST_ROWS = 60


def _by_input(result: xr.Dataset | xr.DataTree) -> Iterator[str]:
    """For one analysis of one case: what it says of each input."""
    from georel.results.rows import figure

    names = [name for name in _BY_INPUT if name in result.data_vars]
    if (
        names
        and isinstance(result, xr.Dataset)
        and all({*result[n].dims} == {"limit_state", "input"} for n in names)
    ):
        rows = result[names].to_dataframe(["limit_state", "input"])[names].head(_MOST_ROWS).iterrows()
        cells = ([*map(str, labels), *map(figure, own)] for labels, own in rows)
        yield markup.table(["limit state", "input", *(name.replace("_", " ") for name in names)], cells)


def as_html(result: xr.Dataset | xr.DataTree) -> str:
    """What the terminal shows of a run."""
    from georel.results.reading import read
    from georel.results.summary import summary

    found = []
    for part in summary(read(result)):
        if part.columns:
            rows = zip(*([cell.text for cell in own] for own in part.columns), strict=True)
            found.append(markup.table([own[0].title for own in part.columns], rows))
        else:
            found.append(
                markup.bullets(part.heading, part.bullets)
                or markup.paragraph(part.heading or part.remark, bool(part.heading))
            )
    return "".join([*found, *_by_input(result)])


def _shown(before: Callable[[Any], Any] | None, result: Any) -> Any:
    usual, tables = before(result) if before else result._repr_html_(), ""
    if {"georel_version", "format_version"} & result.attrs.keys() and result.attrs.get(
        "analysis"
    ) != "sample":
        with suppress(Exception):  # a selection may lack what the tables need, and then shows as xarray's
            tables = as_html(result)
    return f"{tables}<details><summary>All its variables</summary>{usual}</details>" if tables else usual


def show_as_tables() -> None:
    """Register the formatter, if IPython is running and does not have it yet."""
    shell: Any = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    for kind in (xr.Dataset, xr.DataTree) if shell else ():
        formatter = shell.display_formatter.formatters["text/html"]
        if getattr(before := formatter.for_type(kind), "func", None) is not _shown:
            formatter.for_type(kind, partial(_shown, before))
