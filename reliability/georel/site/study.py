"""A study's `su = { data = "vane.csv", ... }` as a random field."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from georel.errors import InputError
from georel.files.frames import is_table
from georel.inputs.kinds import RandomField
from georel.site.fitting.field import MARGINAL, as_field, check_usable
from georel.site.fitting.fit import FieldFit, checked_scales, fit_field, paths_in
from georel.site.intent import idle_keys, implied_test, mismatches, unlike_the_data, unlike_the_fit
from georel.site.options import Cone, Layout, cone_from
from georel.validation import flag, known_keys

_LAYOUT = tuple(field.name for field in fields(Layout))
_CONE = tuple(field.name for field in fields(Cone))
_FIT = ("holes", "positions", "depth_range", "spacing", "trend", "distribution", "datum", "prior")
_TEST = ("transformation_cov", "vane_correction", "liquid_limit", "plasticity_index")
_GIVEN = ("mean", "cov", "std", "noise", "scale_of_fluctuation", "correlation", "statistical_uncertainty")
_PLACING = ("coordinates", "condition", "origin", "bearing")
_KEYS = ("data", "reference", *_TEST, *_LAYOUT, *_CONE, *_FIT, *_GIVEN, *MARGINAL, *_PLACING)


def field_from_data(
    spec: Mapping[str, Any],
    folder: Path,
    fits: dict[str, FieldFit] | None = None,
    name: str = "su",
    unit: str | None = None,
) -> tuple[RandomField, list[Path]]:
    """The field that an input's table describes, and the data files that it read.

    The cases of a sweep share their `fits`, so that the same files and options are fitted once. The input's
    `name` and `unit` say what the data are expected to be.
    """
    _check_keys(spec)
    tables = {key: spec[key] for key in ("data", "reference", "coordinates") if is_table(spec.get(key))}
    coordinates = _files("coordinates", spec, folder, [])
    reference = _files("reference", spec, folder, coordinates)
    paths = _files("data", spec, folder, coordinates + reference)
    given = checked_scales(spec.get("scale_of_fluctuation"))
    held = {axis: given[axis] for axis in given if axis != "z"}
    options = {key: spec[key] for key in (*_FIT, *_TEST) if key in spec}
    options["layout"] = Layout(
        **{"test": implied_test(name, spec)} | {k: spec[k] for k in _LAYOUT if k in spec}
    )
    options |= {
        "coordinates": tables.get("coordinates", next(iter(coordinates), None)),
        "reference": tables.get("reference", reference) if "reference" in spec else None,
    }
    options["cone"] = cone_from(**{key: spec.get(key) for key in _CONE})
    known = {} if fits is None else fits

    def fitted(held: Mapping[str, float]) -> FieldFit:
        if (key := repr((paths, [*map(id, tables.values())], options, sorted(held.items())))) not in known:
            known[key] = fit_field(tables.get("data", paths), scale_of_fluctuation=held, **options)
        return known[key]

    fit = fitted(held)
    if fit.fitted.kind in ("qc", "qt"):
        raise InputError(f"{fit.read.source} holds cone resistance. Give nkt and unit_weight to make it su.")
    doubts = list(mismatches(name, spec, fit.read))
    check_usable(fit, spec)
    notes = list(unlike_the_fit(given, fit))
    if fit.scale_of_fluctuation["z"] is None or spec.get("statistical_uncertainty", True):
        fit = fitted(given)
    if len(held) == 1:  # giving one horizontal θ leaves the other as the holes show it
        free = fitted({axis: fit.held[axis] for axis in fit.held if axis == "z"})
        given = {axis: own for axis, own in free.scale_of_fluctuation.items() if own and axis != "z"} | given
    field = as_field(fit, spec, given)
    means = field.mean_at(np.median(fit.read.depth))
    doubts += unlike_the_data(spec, unit, fit, 0.0 if means is None else float(means))
    field = replace(
        field, notes=(*field.notes, *notes, *idle_keys(spec, unit, fit)), doubts=(*doubts, *field.doubts)
    )
    return field, paths + coordinates + reference


def _files(key: str, spec: Mapping[str, Any], folder: Path, apart: list[Path]) -> list[Path]:
    """Those that a key names, by name or by pattern."""
    if is_table(spec.get(key)):
        return []
    names = spec[key] if isinstance(spec.get(key), list | tuple) else [spec[key]] if key in spec else []
    if not all(isinstance(file, str | Path) for file in names):
        raise InputError(f"{key} must be a file's name or a list of them, not {spec[key]!r}.")
    return paths_in([Path(folder) / file for file in names], apart)


def _check_keys(spec: Mapping[str, Any]) -> None:
    known_keys(spec, _KEYS)
    if not isinstance(spec.get("coordinates", ""), str | Path) and not is_table(spec["coordinates"]):
        raise InputError(f"coordinates must be a file's name, not {spec['coordinates']!r}.")
    for key in ("condition", "statistical_uncertainty"):
        flag(key, spec.get(key, False))
    if "std" in spec and ("cov" in spec or spec.get("distribution") != "normal"):
        raise InputError('std goes with distribution = "normal" and no cov. Otherwise give cov alone.')
