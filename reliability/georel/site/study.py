"""A study's `su = { data = "vane.csv", ... }` as a random field."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from georel.errors import InputError
from georel.inputs.kinds import RandomField
from georel.site.fitting.field import MARGINAL, as_field, check_usable
from georel.site.fitting.fit import FieldFit, checked_scales, fit_field
from georel.site.intent import idle_keys, implied_test, mismatches, unlike_the_data
from georel.site.options import Cone, Layout, cone_from
from georel.validation import flag, known_keys

_LAYOUT = tuple(field.name for field in fields(Layout))
_CONE = tuple(field.name for field in fields(Cone))
_FIT = ("holes", "positions", "depth_range", "spacing", "trend", "distribution")
_GIVEN = ("mean", "cov", "std", "noise", "scale_of_fluctuation", "correlation", "statistical_uncertainty")
_PLACING = ("coordinates", "condition", "origin", "bearing")
_KEYS = ("data", *_LAYOUT, *_CONE, *_FIT, *_GIVEN, *MARGINAL, *_PLACING)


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
    names = spec["data"] if isinstance(spec["data"], list | tuple) else [spec["data"]]
    if not all(isinstance(file, str | Path) for file in names):
        raise InputError(f"data must be a file's name or a list of them, not {spec['data']!r}.")
    paths = [Path(folder) / file for file in names]
    given = checked_scales(spec.get("scale_of_fluctuation"))
    held = {axis: given[axis] for axis in given if axis != "z"}
    options = {key: spec[key] for key in _FIT if key in spec}
    options["layout"] = Layout(
        **{"test": implied_test(name, spec)} | {k: spec[k] for k in _LAYOUT if k in spec}
    )
    if "coordinates" in spec:
        options["coordinates"] = Path(folder) / spec["coordinates"]
    options["cone"] = cone_from(*(spec.get(key) for key in _CONE))
    known = {} if fits is None else fits

    def fitted(held: Mapping[str, float]) -> FieldFit:
        if (key := repr((paths, options, sorted(held.items())))) not in known:
            known[key] = fit_field(paths, scale_of_fluctuation=held, **options)
        return known[key]

    fit = fitted(held)
    if fit.fitted.kind in ("qc", "qt"):
        raise InputError(f"{fit.read.source} holds cone resistance. Give nkt and unit_weight to make it su.")
    doubts = list(mismatches(name, spec, fit.read))
    check_usable(fit, spec)
    if fit.scale_of_fluctuation["z"] is None:
        fit = fitted(given)
    scales = {axis: theta for axis, theta in fit.scale_of_fluctuation.items() if theta} | given
    if len(held) == 1:  # giving one horizontal θ leaves the other as the holes show it
        free = fitted({axis: fit.held[axis] for axis in fit.held if axis == "z"})
        scales = {axis: theta for axis, theta in free.scale_of_fluctuation.items() if theta} | scales
    field = as_field(fit, spec, scales)
    means = field.mean_at(np.median(fit.read.depth))
    doubts += unlike_the_data(spec, unit, fit, 0.0 if means is None else float(means))
    field = replace(field, notes=(*field.notes, *idle_keys(spec, unit, fit)), doubts=(*doubts, *field.doubts))
    return field, paths + ([options["coordinates"]] if "coordinates" in spec else [])


def _check_keys(spec: Mapping[str, Any]) -> None:
    known_keys(spec, _KEYS)
    if not isinstance(spec.get("coordinates", ""), str | Path):
        raise InputError(f"coordinates must be a file's name, not {spec['coordinates']!r}.")
    for key in ("condition", "statistical_uncertainty"):
        flag(key, spec.get(key, False))
    if "std" in spec and ("cov" in spec or spec.get("distribution") != "normal"):
        raise InputError('std goes with distribution = "normal" and no cov. Otherwise give cov alone.')
