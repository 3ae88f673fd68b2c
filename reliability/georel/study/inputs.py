"""One entry of a study's [inputs] as an input."""

from pathlib import Path
from typing import Any

import numpy as np

from georel.errors import InputError, located, suggest
from georel.files.frames import is_table
from georel.inputs.bias import fit_tests
from georel.inputs.families import FAMILIES
from georel.inputs.forms import in_any_form, keys_of
from georel.inputs.kinds import Derived, Layered, RandomField, mean_table
from georel.study.objects import Given
from georel.study.schema import BiasTable, validated
from georel.validation import choice

LABELS = ("unit", "description")
_KINDS = ("distribution", "expression", "tests", "data", "layers", "value")
_FIELD_KEYS = ("scale_of_fluctuation", "correlation", "doubts", "valid_depths", "transformation_cov")
_LENGTHS = ("correlation_length", "len_scale", "length_scale", "theta", "autocorrelation_length")
_OTHER_NAMES = {
    "sd": "std",
    "sigma": "std",
    "stdev": "std",
    "mu": "mean",
    "min": "lower",
    "max": "upper",
    "cv": "cov",
    "loc": "location",
    "xi": "shape",
    "data": "sample",
    "file": "sample",
    "return_periods": "return_values",
    "return_levels": "return_values",
    "percentiles": "quantiles",
    "fractiles": "quantiles",
}


def _refuse_unknown(table: dict[str, Any], known: list[str]) -> None:
    for key in (key for key in table if key not in known):
        usual = _OTHER_NAMES.get(key, key)
        hint = suggest(usual if usual in known else key, [*known, *LABELS])
        raise InputError(f"unknown key '{key}'. {hint}")


def _random(table: dict[str, Any]) -> Any:
    name = table.pop("distribution")
    if isinstance(name, str) and ("pareto" in name.lower() or "extreme" in name.lower()):
        raise InputError(
            f"distribution cannot be {name!r}. Did you mean '{'gpd' if 'pareto' in name.lower() else 'gev'}'?"
        )
    family = FAMILIES[choice("distribution", name, list(FAMILIES))]
    by_depth = isinstance(table.get("mean"), list) and "mean" in keys_of(family)
    profile = mean_table(table["mean"]) if by_depth else None
    _refuse_unknown(table, [*keys_of(family), *_FIELD_KEYS])
    thetas, correlation, doubts, valid, factor = (table.pop(key, None) for key in _FIELD_KEYS)
    if profile:
        table["mean"] = float(np.mean([mean for _, mean in profile]))
    marginal = family(**table) if table else in_any_form(family)
    if thetas is None and correlation is not None:
        raise InputError("correlation names a field's model, so it needs a scale_of_fluctuation too.")
    if thetas is None and profile is None:
        if doubts or valid or factor:
            raise InputError(
                "doubts, valid_depths and transformation_cov belong to a field. Give a "
                "scale_of_fluctuation, or drop them."
            )
        return marginal
    return RandomField(
        marginal,
        {} if thetas is None else thetas,
        correlation=correlation or "exponential",
        mean=profile,
        doubts=doubts or (),
        valid_depths=valid,
        transformation_cov=0.0 if factor is None else factor,
    )


def _refuse_lengths(table: dict[str, Any]) -> None:
    for key in (key for key in table if key in _LENGTHS):
        raise InputError(
            f"'{key}' has several definitions, so give scale_of_fluctuation = {{ z = ... }} instead. "
            "That is Vanmarcke's θ, the integral of the correlation function: twice the L in exp(−|τ|/L)."
        )


def _from_table(table: dict[str, Any], folder: Path) -> tuple[Any, list[Path]]:
    if "tests" in table:
        tests = table["tests"]
        bias = validated(BiasTable, table | {"tests": ""} if is_table(tests) else table)
        files = [] if is_table(tests) else [tests := folder / bias.tests]
        return fit_tests(tests, bias.reading, **bias.model_dump(exclude={"tests", *bias.reading})), files
    if "layers" in table or "boundaries" in table:
        _refuse_unknown(table, ["layers", "boundaries"])
        return Layered(table.get("layers", []), table.get("boundaries", [])), []
    if "distribution" in table:
        files = [folder / table["sample"]] if isinstance(table.get("sample"), str) else []
        return _random(table | {"sample": files[0]} if files else table), files
    for key in ("expression", "value"):
        if key in table:
            _refuse_unknown(table, [key])
            return Derived(table[key]) if key == "expression" else table[key], []
    known = {key for family in FAMILIES.values() for key in keys_of(family)}
    _refuse_unknown(table, [*_KINDS, *sorted(known), *_FIELD_KEYS, *BiasTable.model_fields])
    raise InputError(
        f'say what it is, as in distribution = "lognormal". A table needs one of {", ".join(_KINDS)}.'
    )


def _made(entry: Any) -> Any:
    return entry.made() if isinstance(entry, Given) else entry


def read_input(name: str, entry: Any, folder: Path, fits: dict[str, Any]) -> tuple[Any, list[Path]]:
    """The input, and the data files that it was made from."""
    if isinstance(entry, str) and entry == "give a value":
        raise InputError(
            f"inputs.{name}: `georel fit` found no strength here. Give a number or a distribution."
        )
    with located(f"inputs.{name}"):
        if not isinstance(entry, dict):
            return _made(entry), []
        for key in LABELS:
            if not isinstance(entry.get(key, ""), str):
                raise InputError(f"{key} must be text in quotes.")
        table = {key: _made(value) for key, value in entry.items() if key not in LABELS}
        _refuse_lengths(table)
        if "data" in table:
            from georel.site.study import field_from_data

            return field_from_data(table, folder, fits, name, entry.get("unit"))
        return _from_table(table, folder)
