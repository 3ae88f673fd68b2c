"""A study with no file: a dict with a study file's keys, or a problem with those that it lacks."""

from collections.abc import Mapping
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
from georel.problem.signature import model_for
from georel.study.load import Python, Study, assembled
from georel.study.objects import Given, fingerprint
from georel.study.schema import ModelTable, checked_study

_TABLES = ("sample", "tests", "data", "reference", "coordinates")
_KINDS = ("name", "function", "limit_states", "command")


def _of_problem(problem: Problem) -> dict[str, Any]:
    """A constant that is itself a dict would pass for the table of an input."""
    inputs = {
        name: {"value": Given.of(own)} if isinstance(own, Mapping) else own
        for name, own in problem.inputs.items()
    }
    pairs = read_correlations(problem.correlations, problem.inputs).items()
    model = {"function": problem.model, "on_invalid": problem.on_invalid, "vectorized": problem.vectorized}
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
    return (
        given
        if isinstance(given, str | int | float | Given | None)
        else as_plain(given)
        if isinstance(given, np.generic)
        else Given.of(given)
    )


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


def _cases(given: Any) -> tuple[Any, Any]:
    """The table [cases], and its rows if they are no file. An index of texts names the cases."""
    table = dict(given) if isinstance(given, Mapping) and "file" in given else {"file": given}
    if not is_table(rows := table["file"]):
        return table | {"file": str(rows) if isinstance(rows, PathLike) else rows}, None
    with located("cases"):
        frame = as_frame(rows)
    if all(isinstance(label, str) for label in frame.index) and "case" not in frame.columns:
        frame = frame.rename_axis("case").reset_index()
    return table | {"file": "cases"}, frame


def _model(given: Any, problem: Problem | None, names: Any) -> tuple[dict[str, Any], Model | None, str]:
    """The table [model], and any model that only Python can give, with its fingerprint."""
    tabular = isinstance(given, Mapping) and not given.keys().isdisjoint(_KINDS)
    table = dict(given) if tabular else {"function": given}
    if given is None or (problem is None and tabular and isinstance(table.get("function", ""), str)):
        return as_plain(table, tables=True) if tabular else {}, None, ""
    own, settings = (
        table.pop("function"),
        {k: table.pop(k) for k in table.keys() - ModelTable.model_fields.keys()},
    )
    model = problem.setup.model if problem else model_for(own, dict.fromkeys(names, 0.0), settings)
    return table, model, fingerprint([own, problem.settings if problem else settings])


def _words(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _words(own) for key, own in given.items() if own not in (None, [], {})}
    return (
        list(map(_words, given))
        if isinstance(given, list)
        else given.words
        if isinstance(given, Given)
        else given
    )


def study_from(given: Any, keys: Mapping[str, Any], path: Path, out: Path | None) -> Study:
    """`keys` take the place of those of `given`. Files are found from the folder of `path`."""
    problem = given if isinstance(given, Problem) else None
    if problem is None and not isinstance(given, Mapping):
        raise InputError(f"A study is a file's path, a gr.Problem or a dict, not {type(given).__name__}.")
    raw, rows = {**(_of_problem(problem) if problem else given), **keys}, None
    if isinstance(inputs := raw.pop("inputs", {}), Mapping):
        inputs = {name: _entry(own) for name, own in inputs.items()}
    with located("study"):
        if (cases := raw.pop("cases", None)) is not None:
            raw["cases"], rows = _cases(cases)
        raw["model"], model, code = _model(source := raw.get("model"), problem, inputs)
        raw["domain"] = vars(domain) if isinstance(domain := raw.get("domain", {}), Domain) else domain
        if isinstance(names := raw.get("analyses"), list | tuple) and all(
            isinstance(own, str) for own in names
        ):
            raw["analyses"] = {name: {} for name in names}
        raw = as_plain(raw | {"sweep": _swept(raw.get("sweep", {}))}, tables=True) | {"inputs": inputs}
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
    labels = (problem.units, problem.descriptions) if problem else ({}, {})
    return assembled(
        path,
        pformat(_words(raw), width=110, sort_dicts=False),
        table,
        out,
        Python(model, code, rows, *labels),
    )
