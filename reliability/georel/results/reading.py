"""Any result as the figures and the report read it: its groups, its findings and its overview."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import xarray as xr

from georel.errors import InputError, suggest
from georel.results.findings import Finding, findings, governing, least_reliable_first
from georel.results.group import Group, Period


class Absent(InputError):
    """The result does not hold what a figure needs."""


def _regular(dataset: xr.Dataset) -> xr.Dataset:
    """A dataset with the dimensions of a study's group, even after `.sel` has taken some away."""
    if "analysis" not in dataset.attrs:
        raise InputError("A figure needs a result of georel, with its attributes.")
    swept = [name for name in json.loads(dataset.attrs.get("sweep", "[]")) if name in dataset.coords]
    if "factor_solved" in dataset:  # its factors are of all the cases, and its one target needs no dimension
        dataset = dataset.expand_dims([name for name in swept if name not in dataset.dims])
        whole = {
            name: dataset[name].isel(dict.fromkeys(swept, 0), drop=True, missing_dims="ignore")
            for name in dataset
            if str(name).startswith("factor")
        }
        return dataset.assign(whole).transpose(*swept, ...).assign_attrs(sweep=json.dumps(swept))
    outer = [*swept, *(name for name in ("limit_state", "target_beta") if name in dataset.coords)]
    dataset = dataset.expand_dims([name for name in outer if name not in dataset.dims])
    return dataset.transpose(*outer, ...).assign_attrs(sweep=json.dumps(swept))


def _common_cases(datasets: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The cases that every group still has: `.sel` on a tree misses a group that has renamed the key."""
    dims = {name: json.loads(dataset.attrs["sweep"]) for name, dataset in datasets.items()}
    fewest: dict[str, Any] = {}
    for name, dataset in datasets.items():
        for dim in dims[name]:
            key, labels = dim.removesuffix("_swept"), dataset[dim].values
            fewest[key] = min(fewest.get(key, labels), labels, key=len)
    return {
        name: dataset.sel({dim: fewest[dim.removesuffix("_swept")] for dim in dims[name]})
        for name, dataset in datasets.items()
    }


@dataclass(frozen=True)
class Reading:
    tree: xr.DataTree

    @cached_property
    def groups(self) -> list[Group]:
        return [Group(name, node.to_dataset()) for name, node in self.tree.children.items()]

    @cached_property
    def cases(self) -> list[list[Finding]]:
        return list(findings(self.groups, self.period, self.target)) if self.groups else []

    @cached_property
    def overview(self) -> dict[str, Any]:
        return dict(json.loads(self.tree.attrs.get("overview", "{}")))

    @cached_property
    def overview_case(self) -> dict[str, Any]:
        return dict(json.loads(self.tree.attrs.get("overview_case", "{}")))

    @cached_property
    def focus(self) -> list[Finding]:
        """The findings of the least reliable case."""
        if not self.cases:
            raise Absent("This figure needs an analysis of the limit states, and the result has none.")
        return least_reliable_first(self.cases)[0]

    @cached_property
    def swept(self) -> dict[str, list[Any]]:
        """The labels of each swept key."""
        return {key: labels.tolist() for key, labels in self.groups[0].case.items()}

    @property
    def target(self) -> float | None:
        target = self.tree.attrs.get("target_beta")
        return None if target is None else float(target)

    @property
    def period(self) -> Period:
        """What the findings and the target refer to."""
        return Period.of(self.groups[0].dataset.attrs, self.tree.attrs.get("target_period"))

    @property
    def life(self) -> Period:
        return Period(self.period.life)

    @property
    def observations(self) -> list[str]:
        return str(self.groups[0].dataset.attrs.get("observations", "")).splitlines()

    def finding(self, limit_state: str | None) -> Finding:
        """Of the least reliable case: the named limit state, or the governing one."""
        named = {finding.limit_state: finding for finding in self.focus}
        return named[choose("limit_state", limit_state, [governing(self.focus).limit_state, *named])]

    def having(self, variable: str) -> list[Group]:
        return [group for group in self.groups if variable in group]

    @property
    def calibrations(self) -> list[Group]:
        return self.having("reduction_factor")

    @property
    def codes(self) -> list[Group]:
        return self.having("factor_solved")

    @property
    def decisions(self) -> list[Group]:
        return self.having("expected_cost")

    @property
    def inputs(self) -> dict[str, dict[str, Any]]:
        """The overview's description of each input."""
        return {row["name"]: row for row in self.overview.get("inputs", [])}

    def part(self, name: str, lacking: str) -> Any:
        """A part of the overview. `lacking` says why it may be empty."""
        if not self.overview:
            raise Absent("This figure needs the results of a whole study, or a gr.Problem.")
        left_out = any(value not in self.swept.get(key, [value]) for key, value in self.overview_case.items())
        if left_out and name != "biases":
            raise Absent(
                f"The results hold this figure only for the case {case_name(self.overview_case)}, which the "
                "selection leaves out. For another, pass its gr.Problem."
            )
        if not self.overview.get(name):
            raise Absent(self.overview["omitted"].get(name, lacking))
        return self.overview[name]

    def labelled(self, key: str) -> str:
        """An input, or a swept key, with its unit where that is known."""
        units = {name: row["unit"] for name, row in self.inputs.items()}
        head, _, rest = (key, "", "") if key in units else key.partition(".")
        lengths = ("scale_of_fluctuation", "depth", "width", "length", "spacing", "averaging_length")
        own = rest in (
            "",
            "mean",
            "std",
            "value",
            "nominal",
            "lower",
            "upper",
            "location",
            "scale",
            "threshold",
        )
        return with_unit(key, units.get(head, "") if own else "m" if rest.startswith(lengths) else "")

    def margin_unit(self, limit_state: str) -> str:
        states = self.overview.get("model", {}).get("limit_states", {})
        return str(states.get(limit_state, {}).get("unit", ""))


Result: TypeAlias = xr.DataTree | xr.Dataset | Reading


def read(result: Result) -> Reading:
    if isinstance(result, Reading):
        return result
    if not isinstance(result, xr.DataTree | xr.Dataset):
        raise InputError(f"A figure needs a result of georel, not {type(result).__name__}.")
    root: Mapping[Any, Any]
    if isinstance(result, xr.Dataset):
        root, own = (
            {"warnings": result.attrs.get("warnings", "")},
            {str(result.attrs.get("analysis")): result},
        )
    else:
        nodes = dict(result.children) or {str(result.name): result}
        root, own = result.root.attrs, {name: node.to_dataset() for name, node in nodes.items()}
    regular = _common_cases({name: _regular(dataset) for name, dataset in own.items()})
    return Reading(xr.DataTree.from_dict({"/": xr.Dataset(attrs=root), **regular}))


def choose(what: str, name: str | None, known: Sequence[str]) -> str:
    """`name` if it is known, or the first that is if none is given."""
    if name is not None and name not in known:
        raise InputError(f"{what} = {name!r} is not in this result. {suggest(str(name), known)}")
    return known[0] if name is None else name


def with_unit(name: str, unit: str) -> str:
    return name if unit in ("", "-") else f"{name} ({unit})"


def label(value: Any) -> str:
    """A swept value, with every digit that may tell it from its neighbours."""
    return f"{value:.8g}" if isinstance(value, float) else str(value)


def case_name(case: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label(value)}" for key, value in case.items())
