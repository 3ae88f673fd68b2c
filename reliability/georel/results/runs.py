"""The evidence for a surrogate of a solver's runs, as rows of tables."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from georel.results.reading import Reading
from georel.results.rows import BLANK, Cell, Row, number


def column(values: Sequence[float | None]) -> NDArray[np.float64]:
    return np.array(values, dtype=float)


def label(reading: Reading, name: str) -> str:
    """Of an input or an output. A field stands there as its mean."""
    return "mean " * (name in reading.overview["runs"]["fields"]) + reading.labelled(name)


def accuracy(reading: Reading) -> Iterator[Row]:
    """For each output, how well each run is predicted from the others."""
    for name, own in reading.overview["runs"]["outputs"].items():
        seen, predicted, lower, upper = (column(own[key]) for key in ("run", "predicted", "lower", "upper"))
        errors, count = (predicted - seen)[known := np.isfinite(seen)], int(known.sum())
        held = int(((lower <= seen) & (seen <= upper)).sum())
        yield [
            Cell("output", name, "name"),
            number("runs", count, "d"),
            Cell("range", f"{np.nanmin(seen):.4g} to {np.nanmax(seen):.4g}", "number"),
            number("typical error", float(f"{np.median(np.abs(errors)):.2g}"), "g"),
            number("largest error", float(f"{np.abs(errors).max():.2g}"), "g"),
            Cell("within their interval", f"{held} of {count}", "number"),
        ]


def _cells(reading: Reading, name: str, values: dict[str, float | None], look: str = "") -> Row:
    shown = {key: own for key, own in values.items() if "/" not in key}
    numbers = [
        Cell(label(reading, key), BLANK if v is None else f"{v:.5g}", f"number {look}")
        for key, v in shown.items()
    ]
    return [Cell("run", name, look), *numbers]


def _run(reading: Reading, place: int, inputs: Sequence[str]) -> Row:
    evidence = reading.overview["runs"]
    values = {name: evidence["inputs"][name][place] for name in inputs}
    values |= {name: own["run"][place] for name, own in list(evidence["outputs"].items())[:4]}
    return _cells(reading, evidence["names"][place], values)


def nearest(reading: Reading) -> Iterator[Row]:
    """The design point, and then the runs. Of many inputs, it has those that matter most."""
    if point := reading.overview["runs"]["design_point"]:
        inputs = point["ranked"][:6]
        values = {name: point["inputs"][name] for name in inputs} | dict(list(point["outputs"].items())[:4])
        yield _cells(reading, "design point", values, "strong")
        yield from (_run(reading, place, inputs) for place in point["nearest"])


def mistyped(reading: Reading) -> Iterator[Row]:
    evidence = reading.overview["runs"]
    for name, own in evidence["outputs"].items():
        for place, value in own["mistyped"]:
            given = number("in the table", own["run"][place], ".6g")
            yield [
                Cell("run", evidence["names"][place]),
                Cell("output", name, "name"),
                given,
                number("by the other runs", value),
            ]
