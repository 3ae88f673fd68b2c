"""The output folder: its lock, its saved work, and three files that agree, or an error says which is old."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from html import escape
from os import PathLike
from pathlib import Path

from georel.errors import InputError, RunError
from georel.execution.checkpoints import Store, remedy, writing_to
from georel.files.writing import write_atomically
from georel.results.file import RESULTS, encode
from georel.results.reading import Reading, Result
from georel.results.table import summary_csv
from georel.study.lock import locked

REPORT, SUMMARY, _WORK = "report.html", "summary.csv", ".georel-work"
_DRAWING = threading.Lock()
"""Matplotlib and xarray save and restore the warning filters, and two threads at once may leak one."""


@contextmanager
def opened(out: Path, fresh: bool) -> Iterator[Store]:
    """The folder's store, held against other runs."""
    if any(place.exists() and not place.is_dir() for place in (out, *out.parents)):
        raise InputError(
            f"{out} is a file, or lies under one, so the results cannot go there. Choose a folder."
        )
    with writing_to(out):
        out.mkdir(parents=True, exist_ok=True)
        with locked(out):
            if fresh or (out / _WORK).is_file():
                Store(out).remove(_WORK)
            (out / _WORK).mkdir(exist_ok=True)
            yield Store(out / _WORK)


def _write_numbers(reading: Reading, out: Path) -> None:
    """Both are drafted before either is replaced. The table goes first: a spreadsheet may hold it open."""
    replaced: list[Path] = []
    try:
        files = {out / SUMMARY: summary_csv(reading), out / RESULTS: encode(reading.tree)}
        write_atomically(files, replaced.append)
    except OSError as error:
        old = [name for name in (RESULTS, SUMMARY, REPORT) if (out / name).is_file()]
        old = [name for name in old if out / name not in replaced]
        name = SUMMARY if error.filename == str(out / SUMMARY) else RESULTS
        state = f" {SUMMARY} is from this run." * bool(replaced)
        state += f" Still old, from an earlier run: {', '.join(old)}." * bool(old)
        raise RunError(
            f"Cannot write {out / name}: {error.strerror or error}.{state} {remedy(error, name)}, and run "
            "the same command: the finished work is saved."
        ) from error


class Report(str):
    """The report's HTML, which a notebook shows as the page."""

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox srcdoc="{escape(self)}" style="width: 100%; height: 80vh; border: 0"></iframe>'
        )


def make_report(results: Result, out: str | PathLike[str] | None = None) -> str:
    """The report as HTML, which is also written to the file `out` if that is given.

    `results` are a study's. What one analysis returned serves too, but holds no description of the inputs.
    """
    from georel.report import render

    if out is not None and Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report is a web page, so its name must end in .html.")
    with _DRAWING:
        page = Report(render(results))
    if out is not None:
        with writing_to(Path(out).parent):
            Path(out).parent.mkdir(parents=True, exist_ok=True)
            write_atomically({Path(out): page.encode()})
    return page


def write_outputs(reading: Reading, out: Path) -> None:
    """The numbers go first, so that trouble with the report cannot lose them or leave an old one by them."""
    _write_numbers(reading, out)
    with suppress(OSError):
        (out / REPORT).unlink(missing_ok=True)
    try:
        page = make_report(reading)
        write_atomically({out / REPORT: page.encode()})
    except Exception as error:
        trouble = f"{REPORT} could not be written ({type(error).__name__}: {error})."
        if isinstance(error, OSError):
            trouble = f"{REPORT} could not be written: {error.strerror or error}. {remedy(error, REPORT)}."
        rest = f"{RESULTS} and {SUMMARY} are from this run, and complete. To try again: georel report {out}"
        if (out / REPORT).is_file():
            raise RunError(f"{trouble} The one there is old, from an earlier run. {rest}") from error
        logging.getLogger("georel").warning(f"Warning: {trouble} {rest}")
