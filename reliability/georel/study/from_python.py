"""A study with no file: a dict with a study file's keys, or a problem with those that it lacks."""

from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from pprint import pformat
from typing import Any

import numpy as np

from georel.contract import Model
from georel.errors import InputError, located
from georel.files.frames import as_frame, as_plain, as_rows, is_labelled, is_table
from georel.inputs.correlations import Rank, read_correlations
from georel.inputs.kinds import Domain
from georel.problem.definition import Problem
from georel.problem.signature import model_for, signature_of
from georel.problem.surrogate import Shared, surrogate_of
from georel.study.load import Python, Study, assembled
from georel.study.objects import Given, fingerprint
from georel.study.schema import ModelTable, checked_study

_TABLES = ("sample", "tests", "data", "reference", "coordinates")
_KINDS = ("name", "function", "limit_states", "command", "runs")


def _of_problem(problem: Problem) -> dict[str, Any]:
    """A constant that is itself a dict would pass for the table of an input."""
    inputs = {
        name: {"value": Given.of(own)} if isinstance(own, Mapping) else own
        for name, own in problem.inputs.items()
    }
    pairs = read_correlations(problem.correlations, problem.inputs).items()
    model = {"function": problem.model, "on_invalid": problem.on_invalid, "vectorized": problem.vectorized}
    if isinstance(shared := problem.surrogate, Shared):
        model["surrogate"] = {"max_evaluations": shared.max_evaluations, "batch": shared.batch}
    return {
        "model": model,
        "inputs": inputs,
        "domain": problem.domain or {},
        "correlations": [
            {"between": pair, "rank" if isinstance(own, Rank) else "rho": float(own)} for pair, own in pairs
        ],
        "service_life": problem.service_life,
        "observations": problem.observations,
    }


def _entry(given: Any) -> Any:
    """An input, as a study file would give it or as an object."""
    if isinstance(given, Mapping) and not is_labelled(given):
        return {key: _parameter(key, own) for key, own in given.items()}
    if isinstance(given, np.generic):
        return given.item()
    return given if isinstance(given, str | int | float | Given | None) else Given.of(given)


def _parameter(key: str, given: Any) -> Any:
    if isinstance(given, PathLike):
        return str(given)
    if key == "value" or (key in _TABLES and is_table(given)):
        return _entry(given) if key == "value" else Given.of(given)
    return as_rows(given) if is_labelled(given) else as_plain(given)


def _swept(given: Any) -> Any:
    if isinstance(given, Mapping) and not is_labelled(given):
        return {key: _swept(own) for key, own in given.items()}
    values = as_plain(np.asarray(given) if is_labelled(given) else given)
    return (
        [own if isinstance(own, list | dict) else _entry(own) for own in values]
        if isinstance(values, list)
        else values
    )


def _cases(given: Any, names: Collection[str]) -> tuple[Any, Any]:
    """The table [cases], and its rows if they are no file. An index that sets no input names the cases."""
    import pandas as pd

    table = dict(given) if isinstance(given, Mapping) and "file" in given else {"file": given}
    if not is_table(rows := table["file"]):
        return table | {"file": str(rows) if isinstance(rows, PathLike) else rows}, None
    with located("cases"):
        frame = as_frame(rows)
        index = pd.DataFrame(rows).index if isinstance(rows, pd.DataFrame | pd.Series) else frame.index
    plain = index.name is None and index.equals(pd.RangeIndex(len(index)))
    sets = str(index.name).partition(".")[0].partition(" ")[0].lower() in (
        *map(str.lower, names),
        "domain",
        "weight",
    )
    named = not {"case", "name", "id"}.isdisjoint(str(column).lower() for column in frame.columns)
    if not (plain or sets or named or index.nlevels > 1):
        frame = frame.drop(columns=index.name or [], errors="ignore").assign(case=list(map(str, index)))
    return table | {"file": "cases"}, frame


def _model(given: Any, problem: Problem | None, names: Any) -> tuple[dict[str, Any], Model | None, str]:
    """The table [model], and any model that only Python can give, with its fingerprint."""
    tabular = isinstance(given, Mapping) and not given.keys().isdisjoint(_KINDS)
    table = dict(given) if tabular else {"function": given}
    if given is None or (problem is None and tabular and isinstance(table.get("function", ""), str)):
        return table if tabular else {}, None, ""
    own, keys = table.pop("function"), [key for key in table if key not in ModelTable.model_fields]
    settings = {key: table.pop(key) for key in keys}
    model = problem.setup.model if problem else model_for(own, dict.fromkeys(names, 0.0), settings)
    model = getattr(surrogate_of(model.function), "solver", None) or model
    return table, model, fingerprint([own, problem.settings if problem else settings])


def _words(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _words(own) for key, own in given.items() if own not in (None, [], {})}
    if isinstance(given, list):
        return list(map(_words, given))
    return given.words if isinstance(given, Given) else given


def study_from(given: Any, keys: Mapping[str, Any], path: Path, out: Path | None) -> Study:
    """`keys` take the place of those of `given`. Files are found from the folder of `path`."""
    problem = given if isinstance(given, Problem) else None
    if problem is None and not isinstance(given, Mapping):
        raise InputError(f"A study is a file's path, a gr.Problem or a dict, not {type(given).__name__}.")
    raw, rows = {**(_of_problem(problem) if problem else given), **keys}, None
    if isinstance(inputs := raw.pop("inputs", {}), Mapping):
        inputs = {name: _entry(own) for name, own in inputs.items()}
    with located("study"):
        raw["model"], model, code = _model(source := raw.get("model"), problem, inputs)
        if (cases := raw.pop("cases", None)) is not None:
            raw["cases"], rows = _cases(
                cases, [*inputs, *(signature_of(model.function).names if model else ())]
            )
        raw["domain"] = vars(domain) if isinstance(domain := raw.get("domain", {}), Domain) else domain
        if isinstance(names := raw.get("analyses"), list | tuple) and all(
            isinstance(own, str) for own in names
        ):
            raw["analyses"] = {name: {} for name in names}
        file = runs.get("file") if isinstance(runs := raw["model"].get("runs"), Mapping) else None
        raw = as_plain(raw | {"sweep": _swept(raw.get("sweep", {}))}, tables=True) | {"inputs": inputs}
        if file is not None:  # a table stays one
            raw["model"]["runs"]["file"] = file
        table = checked_study(raw, own_model=model is not None)
    if model is not None:
        own = source["function"] if isinstance(source, Mapping) and "function" in source else source
        named = as_plain(own) if isinstance(own, str | Mapping) else Given(own, "")
        raw["model"] = {
            "function": named,
            **as_plain(problem.settings if problem else {}, tables=True),
            **raw["model"],
        }
    if rows is not None:
        raw["cases"]["file"] = Given(rows, "")
    if is_table(file):
        raw["model"]["runs"] = raw["model"]["runs"] | {"file": Given(as_frame(file), "")}
    labels = (problem.units, problem.descriptions) if problem else ({}, {})
    calls = problem.surrogate.calls if problem and isinstance(problem.surrogate, Shared) else {}
    return assembled(
        path,
        pformat(_words(raw), width=110, sort_dicts=False),
        table,
        out,
        Python(model, code, rows, *labels, calls),
    )
