"""The thin layer between methods and datasets: what every result carries."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from georel.inputs.bias import BiasFit
from georel.inputs.kinds import AXES
from georel.preparation.compilation import Diagnostics
from georel.problem.definition import Problem
from georel.problem.dependence import sensitivity_note
from georel.problem.intent import sign_remark
from georel.problem.realisation import Inputs
from georel.problem.signature import External
from georel.problem.surrogate import SurrogateModel
from georel.status import invalid_sentence, sentences

Variables = dict[str, tuple[Any, Any]]
LIMIT_STATE, INPUT = "limit_state", "input"
INVALID, MECHANISM = "invalid_share", "failure_mechanism"


def column(items: Sequence[Any], name: str) -> Any:
    return np.array([getattr(item, name) for item in items])


def texts(values: Sequence[str]) -> Any:
    return np.array(values, dtype=object)


def with_ends(name: str, dims: Any, estimate: Any, lower: Any, upper: Any) -> Variables:
    """A variable with the ends of its interval."""
    return {name: (dims, estimate), f"{name}_lower": (dims, lower), f"{name}_upper": (dims, upper)}


def _field_variables(inputs: Inputs) -> Variables:
    sources = [inputs.space.sources[name] for name in inputs.fields]
    if not sources:
        return {}
    varies = np.array([[axis in source.thetas for axis in AXES] for source in sources])
    spacing = [np.diff(inputs.grid[a])[inputs.grid.read.get(a, ...)].max(initial=0.0) for a in AXES]
    return {
        "field": ("field", list(inputs.fields)),
        "axis": ("axis", list(AXES)),
        "field_nodes": (("field", "axis"), np.where(varies, [len(inputs.grid[axis]) for axis in AXES], 1)),
        "field_spacing": (("field", "axis"), np.where(varies, spacing, np.nan)),
        "field_terms": ("field", [source.terms for source in sources]),
        "field_variance_kept": ("field", [source.variance_kept for source in sources]),
    }


def _bias_variables(problem: Problem) -> Variables:
    fits = {name: given for name, given in problem.inputs.items() if isinstance(given, BiasFit)}
    names = ("intercept", "slope", "residual_std", "tests", "site_std", "sites", "stopped_short")
    table: Variables = {f"bias_{name}": ("bias", column(list(fits.values()), name)) for name in names}
    return {"bias": ("bias", list(fits)), **table} if fits else {}


def _qualified(diagnostics: Diagnostics, variables: Variables) -> Variables:
    """With a prepared model's figures, and with every diagnostic in the intervals, statuses and messages."""
    variables = dict(variables)
    if preparation := diagnostics.preparations.get(None):
        variables |= {f"preparation_{name}": ((), float(own)) for name, own in preparation.figures.items()}
    if LIMIT_STATE not in variables:
        return variables
    if "pf" in variables and (ways := diagnostics.mechanisms):
        variables |= {MECHANISM: (MECHANISM, list(ways)), "mechanism_share": (MECHANISM, list(ways.values()))}
    for name in ("pf", "pf_prior", "pf_by_year", "pf_annual"):
        if (ends := (f"{name}_lower", f"{name}_upper"))[1] in variables:
            widened = diagnostics.widened(*(variables[end][1] for end in ends))
            variables |= {end: (variables[end][0], own) for end, own in zip(ends, widened, strict=True)}
    labels, statuses, messages = (variables[name][1] for name in (LIMIT_STATE, "status", "message"))
    shares = variables[INVALID][1] if INVALID in variables else np.zeros(len(labels))
    pfs = variables["pf"][1] if variables.get("pf", [None])[0] == LIMIT_STATE else np.zeros(len(labels))
    notes: Iterable[str] = map(sentences, messages, map(invalid_sentence, shares), map(sign_remark, pfs))
    if INPUT in variables:
        notes = (sentences(own, sensitivity_note(diagnostics.inputs)) for own in notes)
    rows = [diagnostics.qualify(*row, "pf" in variables) for row in zip(labels, statuses, notes, strict=True)]
    statuses, messages = zip(*rows, strict=True)
    return variables | {"status": (LIMIT_STATE, texts(statuses)), "message": (LIMIT_STATE, texts(messages))}


def outcome(results: Sequence[Any], evaluations: Any = None, along: str = LIMIT_STATE) -> Variables:
    """The three variables that every analysis has."""
    counts = column(results, "evaluations") if evaluations is None else np.full(len(results), evaluations)
    return {
        "evaluations": (along, counts),
        "status": (along, texts([result.status for result in results])),
        "message": (along, texts([result.message for result in results])),
    }


def dataset(
    problem: Problem,
    variables: Variables,
    warnings: Sequence[str] = (),
    diagnostics: Diagnostics | None = None,
) -> xr.Dataset:
    """`variables` with the record of the problem's fields, biases and warnings."""
    diagnostics, function = diagnostics or Diagnostics.of(problem), problem.setup.model.function
    of_calls = function.warnings if isinstance(function, External | SurrogateModel) else ()
    warnings = [*diagnostics.warnings, *of_calls, *warnings]
    variables = _qualified(diagnostics, variables) | _field_variables(diagnostics.inputs)
    variables |= _bias_variables(problem)
    if isinstance(function, SurrogateModel) and function.shared.fit:
        variables["runs"] = (), len(function.shared.fit.runs)
    attrs: dict[str, Any] = {"warnings": "\n".join(dict.fromkeys(warnings))}
    if problem.timeline.life:
        attrs["service_life"] = problem.timeline.life
    if problem.timeline.observations:
        attrs["observations"] = "\n".join(own.words for own in problem.timeline.observations)
    # Given plain arrays, xarray would import Dask to see whether they are its own, which takes 0.4 s.
    plain: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    for name, (dims, data) in variables.items():
        if dims in (name, (name,)):
            labels = np.asarray(data)
            indexes[name] = PandasIndex(pd.Index(labels), name, coord_dtype=labels.dtype)
        else:
            plain[name] = xr.Variable(dims, np.asarray(data), fastpath=True)
    coords = {name: index.create_variables()[name] for name, index in indexes.items()}
    return xr.Dataset(plain, xr.Coordinates(coords, indexes), attrs)
