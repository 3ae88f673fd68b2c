"""One analysis of a result, whole or in part, and the years that its numbers refer to."""

import json
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr


class Interval(NamedTuple):
    value: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Period:
    """`life` is 0 without a service life. `annual` picks the year that is likeliest to see a failure."""

    life: int = 0
    annual: bool = False

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], target_period: str | None = None) -> Self:
        """From the attributes of an analysis."""
        life = int(attrs.get("service_life", 0))
        return cls(life, bool(life) and target_period == "annual")

    @property
    def words(self) -> str:
        if not self.life:
            return ""
        return "in the worst year" if self.annual else f"over {self.life:,} year{'s' * (self.life > 1)}"

    def after(self, text: str) -> str:
        """`text`, followed by the period if there is one."""
        return f"{text} {self.words}".rstrip()

    @property
    def axis(self) -> str:
        return self.after("β") if self.life else "reliability index β"


class Group:
    """One analysis, or the part of it at `index`: a case, a limit state, a target or an input.

    `group[variable]` is as `isel`, which is too slow for a long sweep. A variable that it lacks is NaN.
    """

    def __init__(self, name: str, dataset: xr.Dataset) -> None:
        self.name, self.kind, self.dataset = name, str(dataset.attrs["analysis"]), dataset
        self.options = json.loads(dataset.attrs["options"])
        self.rule = json.loads(dataset.attrs.get("rule", "{}"))
        self.sweep: list[str] = json.loads(dataset.attrs["sweep"])
        self.period = Period.of(dataset.attrs, self.options.get("target_period"))
        self.index: dict[Any, int] = {}
        self._variables = {key: (own.dims, own.values) for key, own in dataset.variables.items()}

    def __contains__(self, variable: str) -> bool:
        return variable in self._variables

    def __getitem__(self, variable: str) -> Any:
        if variable not in self:
            return np.nan
        dims, values = self._variables[variable]
        value = values[tuple(self.index.get(dim, slice(None)) for dim in dims)]
        return value.item() if isinstance(value, np.generic) else value

    def get(self, variable: str, default: Any) -> Any:
        return self[variable] if variable in self._variables else default

    def interval(self, variable: str) -> Interval:
        return Interval(self[variable], self[f"{variable}_lower"], self[f"{variable}_upper"])

    def along(self, *dims: str) -> list[Self]:
        """Its parts, one for each combination of places on `dims`."""
        parts = []
        for index in np.ndindex(*(len(self[dim]) for dim in dims)):
            parts.append(part := copy(self))
            part.index = self.index | dict(zip(dims, index, strict=True))
        return parts

    def by(self, dim: str) -> dict[Any, Self]:
        """Its parts along one dimension, by their labels."""
        return {part[dim]: part for part in self.along(dim)}

    def cases(self) -> list[Self]:
        return self.along(*self.sweep)

    def designs(self) -> list[Self]:
        """Of a calibration: each case, once for each target."""
        return [own for case in self.cases() for own in case.targets()]

    def targets(self) -> list[Self]:
        """Its part for each target. With one target or none, that may be no dimension."""
        return self.along("target_beta") if "target_beta" in self.dataset.dims else [self]

    @property
    def case(self) -> dict[str, Any]:
        """Its labels, by swept name."""
        return {dim.removesuffix("_swept"): self[dim] for dim in self.sweep}


def costliest(cases: Iterable[Group]) -> Group:
    """The case of a `risk` analysis with the highest expected cost, which is the one shown in detail."""
    return max(cases, key=lambda own: np.nan_to_num(own["expected_cost"], nan=-1.0))


def savings(case: Group) -> dict[str, Interval]:
    """What knowing each input saves in a case of a `risk` analysis, the most valuable first."""
    known = [own for own in case.along("input") if own["information_value"] >= 0]
    known.sort(key=lambda own: -own["information_value"])
    return {own["input"]: own.interval("information_value") for own in known}


def worth_knowing(case: Group) -> list[tuple[str, Interval]]:
    """The savings that are surely above zero."""
    return [(name, saved) for name, saved in savings(case).items() if saved.lower > 0]


def shift(of_input: Group) -> float:
    """How far the observations have moved an input's quantiles, in standard deviations."""
    moved = np.abs(of_input["posterior_quantile"] - of_input["prior_quantile"])
    return float(moved.max() / (of_input["prior_std"] or np.inf))
