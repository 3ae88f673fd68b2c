"""A model's bias, fitted to load tests and used as an input."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Value
from georel.errors import InputError, located, suggest
from georel.files.cells import split_unit
from georel.files.units import conflict
from georel.files.voids import voids
from georel.inputs.distribution import Distribution
from georel.inputs.expressions import Expression, parse
from georel.inputs.families import Normal, student_quantile
from georel.validation import flag

MAX_TESTS = 100_000
_MEASURED = re.compile(r"\b(meas(ured)?|obs(erved)?|actual|experimental)\b|実測|実験")
_PREDICTED = re.compile(r"\b(pred(icted|iction)?|calc(ulated)?|computed|theory|theoretical)\b|計算|予測")
_UNIT_ENDING = re.compile(r"_([km]n|[km]pa|knm|kips?|tonnes?|[kp]sf|psi|[cm]m)$", re.IGNORECASE)
_UNUSUAL, _ABSURD = 3.0, 100.0  # factors between what was measured and what was predicted


@dataclass(frozen=True)
class _Student(Distribution):
    degrees_of_freedom: int
    _slow: ClassVar[bool] = True

    def _quantile(self, u: Array) -> Array:
        return student_quantile(u, self.degrees_of_freedom)

    def with_mean(self, mean: float) -> Self:
        raise InputError("A fitted bias has no mean to set.")


@dataclass(frozen=True, eq=False)
class BiasFit:
    """ln(measured / predicted) = intercept + slope · against + an error of std `residual_std`.

    As an input its nominal value is 1. With `statistical_uncertainty` it follows the Student-t predictive
    distribution, which widens when the tests are few and away from their centre. Each of `doubts` makes
    every analysis that uses it `suspect`.
    """

    intercept: float
    slope: float
    residual_std: float
    tests: int
    against: str | None
    statistical_uncertainty: bool
    ratios: Array = field(repr=False)
    positions: Array = field(repr=False)
    left_out: int = 0
    doubts: tuple[str, ...] = ()

    @cached_property
    def formula(self) -> Expression:
        return parse(self.against or "0")

    @cached_property
    def _error(self) -> Distribution:
        if not self.statistical_uncertainty:
            return Normal(0.0, 1.0)
        return _Student(self.tests - (2 if self.against else 1))

    def from_normal(self, u: Array, position: Value, repeats: int = 1) -> Array:
        """`repeats` tiles the samples, for positions that differ between sections."""
        spread: Value = self.residual_std
        error = self._error.from_normal(u)
        error = error if repeats == 1 else np.tile(error, repeats)
        if self.statistical_uncertainty:
            centre, scatter = self.positions.mean(), self.tests * self.positions.var()
            leverage = (position - centre) ** 2 / scatter if self.against else 0.0
            spread = spread * np.sqrt(1 + 1 / self.tests + leverage)
        exponent = self.intercept + self.slope * position + spread * error
        return np.asarray(np.exp(np.clip(exponent, -50.0, 50.0)))

    def quantile(self, probability: Value, against: Value = 0.0) -> Array:
        """The bias that a new case at `against` falls below with this probability."""
        return self.from_normal(np.asarray(ndtri(probability)), against)

    def warnings(self, name: str, position: float) -> list[str]:
        low, high = self.positions.min(), self.positions.max()
        notes = [f"'{name}' leaves out {self.left_out} tests that have blank cells."] * (self.left_out > 0)
        usual = float(np.median(self.ratios))
        if _UNUSUAL < max(usual, 1 / usual) <= _ABSURD:
            notes.append(
                f"In the tests of '{name}', measured is typically {usual:.3g} times predicted. Check that "
                "the two are one quantity in one unit."
            )
        if abs(position - (low + high) / 2) > 0.503 * (high - low):
            notes.append(
                f"'{name}' is used at {self.against} = {position:.3g}, beyond the tested range of "
                f"{low:.3g} to {high:.3g}: it is an extrapolation."
            )
        return notes


def read_tests(path: Path, names: list[str], **options: str | None) -> dict[str, Array]:
    """The named columns of a table of tests. The first two, measured and predicted, must share a unit."""
    from georel.files.table import read_table

    table = read_table(path, expect=names, guess=False, **options)
    units = [table.unit(name) for name in names[:2]]
    with located(table.source):
        _check_count(len(table))
        _check_units(names, units)
    tests = table.without_summaries()
    return {name: tests.numbers(name) for name in names}


def _check_count(count: int) -> None:
    if count > MAX_TESTS:
        raise InputError(f"tests has {count:,} rows, and the limit is {MAX_TESTS:,}.")


def _check_units(names: list[str], units: list[str | None]) -> None:
    """Where no unit is stated, a name may end in one, as load_kN does."""
    endings = [split_unit(name)[1] or "".join(_UNIT_ENDING.findall(name)) for name in names[:2]]
    measured, predicted = (unit or ending for unit, ending in zip(units, endings, strict=True))
    if conflict(measured, predicted):
        raise InputError(
            f"'{names[0]}' is in {measured}, and '{names[1]}' in {predicted}. Give both in one unit."
        )


def _columns(tests: Any, names: list[str]) -> dict[str, Array]:
    if isinstance(tests, str | PathLike):
        return read_tests(Path(tests), names)
    for name in names:
        if name not in tests:
            raise InputError(f"The tests have no column '{name}'. {suggest(name, map(str, tests))}")
    _check_units(names, [None, None])
    try:
        columns = np.array([np.asarray(tests[name], dtype=float) for name in names]).reshape(len(names), -1)
    except (TypeError, ValueError):
        raise InputError(
            f"The tests' {', '.join(names)} must be columns of numbers, of one length."
        ) from None
    _check_count(columns.shape[1])
    return dict(zip(names, columns, strict=True))


def _doubts(measured: str, predicted: str, ratios: Array) -> Iterator[str]:
    first, second = (name.casefold().replace("_", " ") for name in (measured, predicted))
    crossed = _PREDICTED.search(first) or _MEASURED.search(second)
    if crossed and not _MEASURED.search(first) and not _PREDICTED.search(second):
        yield (
            f"measured = '{measured}' and predicted = '{predicted}' seem to be swapped, which inverts the "
            "bias. Swap them, or rename the columns."
        )
    if not 1 / _ABSURD <= (usual := float(np.median(ratios))) <= _ABSURD:
        yield f"'{measured}' is typically {usual:.3g} times '{predicted}'. Give both in one unit."
    elif (odd := np.abs(np.log(ratios / usual)) > np.log(_ABSURD)).any():
        yield (
            f"In one test '{measured}' is {ratios[odd][0]:.3g} times '{predicted}', and in most it is about "
            f"{usual:.2g} times. Check that row's unit."
        )


def fit_bias(
    tests: str | PathLike[str] | Mapping[str, Any],
    *,
    measured: str,
    predicted: str,
    against: str | None = None,
    statistical_uncertainty: bool = True,
) -> BiasFit:
    """Regress ln(measured / predicted) on `against`, by least squares.

    `tests` is a table file, a DataFrame or a dict of columns. `against` is an expression, evaluated on
    the columns for the fit and on the inputs for each sample. Without it the bias has one mean.
    """
    if isinstance(statistical_uncertainty, str):  # "false" would count as true
        flag("statistical_uncertainty", statistical_uncertainty)
    formula = parse(against or "0")
    columns = _columns(tests, [measured, predicted, *formula.names])
    blank = [np.isnan(column) | (voids(column) & (column < 0)) for column in columns.values()]
    whole = ~np.any(blank, axis=0)
    columns = {name: column[whole] for name, column in columns.items()}
    count, unknowns = int(whole.sum()), 2 if against else 1
    if count < unknowns + 2:
        raise InputError(f"A bias needs at least {unknowns + 2} complete tests, and there are {count}.")
    for name in (measured, predicted):
        if not (np.isfinite(columns[name]) & (columns[name] > 0)).all():
            raise InputError(f"Every value of '{name}' must be positive, and one is {columns[name].min():g}.")
    ratios, positions = columns[measured] / columns[predicted], np.zeros(count) + formula(columns)
    if not np.isfinite(positions).all():
        raise InputError(f"against = '{against}' is not a finite number for every test.")
    if against and np.ptp(positions) == 0:
        raise InputError(f"against = '{against}' is the same for every test. Leave it out.")
    fit = np.polynomial.polynomial.polyfit(positions, np.log(ratios), unknowns - 1)
    intercept, slope = float(fit[0]), float(fit[1]) if against else 0.0
    residuals = np.log(ratios) - intercept - slope * positions
    std = float(np.sqrt(residuals @ residuals / (count - unknowns)))
    if std < 1e-12:
        raise InputError("The tests have no scatter about the fit. Check measured and predicted.")
    left_out, doubts = whole.size - count, tuple(_doubts(measured, predicted, ratios))
    return BiasFit(
        intercept, slope, std, count, against, statistical_uncertainty, ratios, positions, left_out, doubts
    )
