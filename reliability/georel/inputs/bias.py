"""A model's bias, fitted to load tests and used as an input."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Value
from georel.errors import InputError
from georel.inputs.bias_posterior import Posterior, Predictive
from georel.inputs.distribution import Distribution
from georel.inputs.expressions import Expression, parse
from georel.inputs.families import Normal, StudentT
from georel.inputs.forms import in_any_form
from georel.inputs.load_tests import LoadTests, read_tests
from georel.validation import flag

_MOST_GROUPED = 2000
_MEASURED = re.compile(r"\b(meas(ured)?|obs(erved)?|actual|experimental)\b|実測|実験")
_PREDICTED = re.compile(r"\b(pred(icted|iction)?|calc(ulated)?|computed|theory|theoretical)\b|計算|予測")
_UNUSUAL, _ABSURD = 3.0, 100.0  # factors between what was measured and what was predicted


def _bounded(exponent: Value) -> Array:
    return np.asarray(np.exp(np.clip(exponent, -50.0, 50.0)))


@dataclass(frozen=True, eq=False)
class BiasFit:
    """ln(measured / predicted) = intercept + slope · against + an error of std `residual_std`.

    As an input its nominal value is 1. With `statistical_uncertainty` it follows the Student-t predictive
    distribution, which widens when the tests are few and away from their centre. Each of `doubts` makes
    every analysis that uses it `suspect`.

    Tests that are grouped by site share a further error, of std `site_std`. With those, or with tests that
    stopped short, the numbers are those of maximum likelihood, and the input follows the Bayesian predictive
    distribution for a new site.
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
    site_std: float = 0.0
    table: LoadTests | None = field(default=None, repr=False)
    predictive: Predictive | None = field(default=None, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def stopped_short(self) -> int:
        return int(self.table.censored.sum()) if self.table else 0

    @cached_property
    def sites(self) -> int:
        return len(set(self.table.sites)) if self.table else 1

    @cached_property
    def formula(self) -> Expression:
        return parse(self.against or "0")

    @cached_property
    def _error(self) -> Distribution:
        if not self.statistical_uncertainty:
            return Normal(0.0, 1.0)
        return in_any_form(
            StudentT, location=0.0, scale=1.0, degrees_of_freedom=self.tests - 1 - bool(self.against)
        )

    def from_normal(self, u: Array, position: Value, repeats: int = 1) -> Array:
        """`repeats` tiles the samples, for positions that differ between sections."""
        if self.predictive:
            x = (position - self.positions.mean()) / (self.positions.std() or 1.0)
            return _bounded(self.predictive(u if repeats == 1 else np.tile(u, repeats), x))
        spread: Value = np.hypot(self.residual_std, self.site_std)
        error = self._error.from_normal(u)
        error = error if repeats == 1 else np.tile(error, repeats)
        if self.statistical_uncertainty:
            centre, scatter = self.positions.mean(), self.tests * self.positions.var()
            leverage = (position - centre) ** 2 / scatter if self.against else 0.0
            spread = spread * np.sqrt(1 + 1 / self.tests + leverage)
        return _bounded(self.intercept + self.slope * position + spread * error)

    def quantile(self, probability: Value, against: Value = 0.0) -> Array:
        """The bias that a new case at `against` falls below with this probability."""
        return self.from_normal(np.asarray(ndtri(probability)), against)

    def warnings(self, name: str, position: float) -> list[str]:
        low, high = self.positions.min(), self.positions.max()
        notes = [f"'{name}' leaves out {self.left_out} tests that have blank cells."] * (self.left_out > 0)
        notes += [f"'{name}': {note}" for note in self.notes]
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


def _check_sites(sites: Any, failed: Any, positions: Array) -> None:
    """Both variances need something to measure them by, among the tests that failed."""
    groups = [positions[failed & (sites == site)] for site in np.unique(sites[failed])]
    within = any(map(np.ptp, groups))
    if len(groups) < (least := 2 + int(np.ptp(positions) > 0 and not within)):
        raise InputError(
            f"site: the scatter between sites needs tests that failed at {least} sites or more, and there "
            f"{'is 1' if len(groups) == 1 else f'are {len(groups)}'}. Leave site out."
        )
    if failed.sum() <= len(groups) + within:
        raise InputError(
            "site: too few tests failed at any one site to show the scatter there. Leave site out."
        )


def _from_posterior(fit: BiasFit, tests: LoadTests) -> BiasFit:
    """The fit made again, for the tests that stopped short and for the sites."""
    if fit.tests > _MOST_GROUPED:
        raise InputError(f"With censored or site the limit is {_MOST_GROUPED:,} tests, not {fit.tests:,}.")
    sites = np.unique(tests.sites, return_inverse=True)[1]
    if tests.sites[0] and fit.sites < fit.tests:
        _check_sites(sites, ~tests.censored, fit.positions)
    else:  # with one test at each site, their scatter is already that of a new site
        sites = 0 * sites
    centre, spread = fit.positions.mean(), fit.positions.std() or 1.0
    terms = np.vander((fit.positions - centre) / spread, 2 if fit.against else 1, increasing=True)
    posterior = Posterior(np.log(fit.ratios), terms, tests.censored, sites)
    line, within, between = posterior.likeliest()
    slope = float(line[1] / spread) if fit.against else 0.0
    return replace(
        fit,
        intercept=float(line[0] - slope * centre),
        slope=slope,
        residual_std=within,
        site_std=between,
        predictive=posterior.predictive() if fit.statistical_uncertainty else None,
    )


def _notes(tests: LoadTests, named: Mapping[str, str | None]) -> Iterator[str]:
    for column in tests.columns:
        if named.get(key := column.casefold(), "") is None:
            yield f'its tests have a column "{column}", which is not used. Give {key} = "{column}" to use it.'
    if 1 < (sites := len(set(tests.sites))) < 5:
        yield f"{sites} sites say little of the scatter between sites, so a new site's bias has long tails."


def fit_tests(
    source: Any,
    reading: Mapping[str, Any],
    measured: str,
    predicted: str,
    against: str | None,
    statistical_uncertainty: bool,
    censored: str | None,
    site: str | None,
) -> BiasFit:
    """As `fit_bias`. `reading` says how to read a file."""
    formula = parse(against or "0")
    tests = read_tests(source, [measured, predicted, *formula.names], censored, site, reading)
    columns, failed, unknowns = tests.numbers, ~tests.censored, 2 if against else 1
    if (count := int(failed.sum())) < unknowns + 2:
        kind = "complete tests" + " that reached failure" * bool(censored)
        raise InputError(f"A bias needs at least {unknowns + 2} {kind}, and there are {count}.")
    for name in (measured, predicted):
        if not (np.isfinite(columns[name]) & (columns[name] > 0)).all():
            raise InputError(f"Every value of '{name}' must be positive, and one is {columns[name].min():g}.")
    ratios, positions = columns[measured] / columns[predicted], np.zeros(len(failed)) + formula(columns)
    if not np.isfinite(positions).all():
        raise InputError(f"against = '{against}' is not a finite number for every test.")
    if against and np.ptp(positions[failed]) == 0:
        which = "every test" + " that failed" * bool(censored)
        raise InputError(f"against = '{against}' is the same for {which}. Leave it out.")
    line = np.polynomial.polynomial.polyfit(positions[failed], np.log(ratios[failed]), unknowns - 1)
    intercept, slope = float(line[0]), float(line[1]) if against else 0.0
    residuals = (np.log(ratios) - intercept - slope * positions)[failed]
    std = float(np.sqrt(residuals @ residuals / (count - unknowns)))
    if std < 1e-12:
        raise InputError("The tests have no scatter about the fit. Check measured and predicted.")
    fit = BiasFit(
        *(intercept, slope, std, len(failed), against, statistical_uncertainty, ratios, positions),
        left_out=tests.left_out,
        doubts=tuple(_doubts(measured, predicted, ratios)),
        table=tests,
        notes=tuple(_notes(tests, {"censored": censored, "site": site})),
    )
    return _from_posterior(fit, tests) if site is not None or fit.stopped_short else fit


def fit_bias(
    tests: Any,
    *,
    measured: str,
    predicted: str,
    against: str | None = None,
    statistical_uncertainty: bool = True,
    censored: str | None = None,
    site: str | None = None,
) -> BiasFit:
    """Regress ln(measured / predicted) on `against`.

    `tests` is a table file, a pandas or xarray object, or a dict of columns. `against` is an expression,
    evaluated on the columns for the fit and on the inputs for each sample. Without it the bias has one mean.
    `censored` names a column that is true where a test stopped short of failure, and `site` a column that
    groups the tests. The bias is then that of a new site.
    """
    if isinstance(statistical_uncertainty, str):  # "false" would count as true
        flag("statistical_uncertainty", statistical_uncertainty)
    return fit_tests(tests, {}, measured, predicted, against, statistical_uncertainty, censored, site)
