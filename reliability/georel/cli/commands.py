"""What the commands do. The command line imports this only when one is run."""

import json
import shlex
import sys
from pathlib import Path

import xarray as xr
from rich.console import Console

from georel.analyses.nominal import evaluate, explained, explanations
from georel.analyses.overview import input_rows, sketch
from georel.analyses.training import from_table
from georel.cli import program
from georel.cli.statement import print_statement
from georel.cli.summary import print_summary
from georel.cli.tables import bullets, nominal_table, open_console, table, text
from georel.contract import Quantity
from georel.errors import GeorelError, InputError, ModelError
from georel.execution.stopping import WorkLost
from georel.files.writing import write_atomically
from georel.inputs.functions import described, function_names, function_signature, usage
from georel.problem.definition import Problem
from georel.problem.signature import External, load_model, model_names, signature_of
from georel.problem.surrogate import SurrogateModel
from georel.results.file import RESULTS
from georel.results.reading import Reading
from georel.results.rows import figure
from georel.study.load import load_study
from georel.study.output import REPORT
from georel.study.run import check_analyses, execute, train_surrogate
from georel.study.surrogate import scope_of
from georel.study.work import try_model

_NAMED = 9
_SECTION = "section.svg"
_CHECKED = 200
"""The most cases whose model `check` calls. Every case's inputs are checked."""


def run(
    path: Path, out: Path | None, cluster: str | None, workers: int | None, fresh: bool, retry_failed: bool
) -> int:
    out, console = out or Path("results") / path.stem, open_console()

    def say(line: str) -> None:
        console.print(text(line), soft_wrap=True)

    try:
        study = load_study(path, out)
        bullets(console, "Check before you rely on it", print_statement(console, study))
        console.print()
        # The user's own code may never return, and only a process can be ended.
        cluster = cluster or ("local" if study.table.time_limit and study.runs_users_code else "threads")
        reading, done = execute(study, out, cluster, workers, fresh, retry_failed, say)
    except (ModelError, WorkLost) as error:
        if (out / RESULTS).is_file():
            raise type(error)(f"{error} The results in {out} are old, from an earlier run.") from error
        raise
    print_summary(reading, console)
    count = done.saved.reused
    were = "analysis was" if count == 1 else "analyses were"
    reused = f" {count:,} finished {were} reused; --fresh starts over." if count else ""
    files = ", summary.csv and report.html" if (out / REPORT).is_file() else " and summary.csv"
    console.print(text(f"\nWrote results.nc{files} to {out}.{reused}"), soft_wrap=True)
    if done.failed:
        print(text(_failures(done.failed, len(study.cases))).plain, file=sys.stderr)
    return int(bool(done.failed))


def _failures(failed: dict[str, str], cases: int) -> str:
    first, *others = (f"{name}: {message}" for name, message in failed.items())
    lines = [f"Error: {len(failed):,} of {cases:,} cases failed, the first with {first}"]
    lines += [f"Also {line}" for line in others[:_NAMED]]
    lines += [f"... and {len(others) - _NAMED:,} more, in summary.csv."] * (len(others) > _NAMED)
    return "\n".join([*lines, "The same command runs only these again."])


def check(path: Path, out: Path | None) -> None:
    study = load_study(path)
    check_analyses(study, calling=not study.shared)
    if study.runs:
        with study.locating():
            from_table(scope_of(study))
    if study.shared and study.shared.fit:
        train_surrogate(study)
    waiting = bool(study.shared and not study.shared.fit)
    step = -(-len(study.cases) // _CHECKED)
    notes: list[str] = []
    for index, case in enumerate(study.cases):
        try:
            with study.locating(case.name):
                notes += case.problem.warnings
                if index == 0:
                    nominal = None if study.program or waiting else evaluate(case.problem)
                if index % step == 0 and not waiting:
                    try_model(case.problem)
        except GeorelError as error:
            raise InputError(str(error)) from None
    first = study.cases[0].problem
    console = open_console()
    notes = print_statement(console, study) + notes
    rows = [
        [row["name"], figure(row["nominal"]), row["unit"], row["definition"]] for row in input_rows(first)
    ]
    console.print(table(["input", "nominal", "unit", "definition"], rows))
    if study.program:
        program.describe(console, first, path)
    elif nominal is None:
        words = f"It has no finished runs yet. To add rows: georel propose {shlex.quote(str(path))}"
        console.print(
            text(f"\n{words if study.runs else 'The function is slow, so it was not called.'}"),
            soft_wrap=True,
        )
    else:
        _print_nominal(console, nominal)
        bullets(console, "At nominal values", [f"{n}: {words}" for n, words in explained(first).items()])
    notes += own.warnings if isinstance(own := first.setup.model.function, External | SurrogateModel) else []
    bullets(console, "Warnings", list(dict.fromkeys(notes)))
    if not waiting and any(own.shapes for own in explanations(first).values()):
        console.print(text(_draw(first, (out or Path("results") / path.stem) / _SECTION)), soft_wrap=True)
    console.print(text(f"\n{path} is valid. It runs {', '.join(study.analyses)}."), soft_wrap=True)


def _draw(problem: Problem, file: Path) -> str:
    """The section with its critical slip. It says where that is, or why it is not."""
    from georel.report.svg import section_file

    drawing = json.dumps({"sketch": sketch(problem)})
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically({file: section_file(Reading(xr.DataTree(xr.Dataset(attrs={"overview": drawing}))))})
    except OSError as error:
        return f"\nThe section could not be drawn in {file}: {error.strerror or error}. Give --out."
    return f"\nThe section is drawn in {file}."


def _print_nominal(console: Console, nominal: xr.Dataset) -> None:
    if "field" in nominal.dims:
        header, rows = ["field", "nodes along x, z, y", "terms", "variance kept"], []
        for name in nominal["field"].values:
            own = nominal.sel(field=name)
            nodes = " × ".join(map(str, own["field_nodes"].values))
            rows.append([name, nodes, own["field_terms"].item(), f"{own['field_variance_kept'].item():.2%}"])
        console.print(table(header, rows))
    console.print(nominal_table(nominal))


def _summary(name: str) -> str:
    try:
        return load_model(name).summary
    except GeorelError as error:
        return str(error)


def models(name: str | None) -> None:
    console = open_console()
    if name is None:
        console.print(table(["model", "what it checks"], [[own, _summary(own)] for own in model_names()]))
        if names := function_names():
            console.print(table(["function for expressions", "what it gives"], map(described, names)))
        return
    if name in function_names() and name not in model_names():
        console.print(text(f"{name}({usage(function_signature(name))})", "bold"))
        console.print(text(described(name)[1]))
        return
    model = load_model(name)
    signature, rows = signature_of(model.function), []
    console.print(text(name, "bold"), text(model.summary), sep=": ")
    if model.settings:
        meanings = [
            [key, own.unit, own.description, ", ".join(own.choices)] for key, own in model.settings.items()
        ]
        console.print(
            table(
                ["setting", "unit", "meaning"],
                [[*row[:2], ": ".join(filter(None, row[2:]))] for row in meanings],
            )
        )
        console.print(
            text("\nThe settings go under [model]. Any number in them may be the name of an input.")
        )
    for key in signature.names:
        quantity, default = model.inputs.get(key, Quantity("", "")), signature.defaults.get(key, "required")
        notes = [quantity.description, *[f"({', '.join(quantity.choices)})"] * bool(quantity.choices)]
        notes += ["[may vary over the section]"] * (key in signature.fields)
        plain = isinstance(default, int | float | str)
        shown = figure(default) if plain else "none" if default is None else str(default)
        rows.append([key, quantity.unit, shown, " ".join(notes).strip()])
    console.print(table(["input", "unit", "default", "meaning"], rows))
    if model.limit_states:
        rows = [[key, state.unit, state.description] for key, state in model.limit_states.items()]
        console.print(table(["limit state", "unit", "meaning"], rows))
    if model.validity:
        console.print(text(f"\nRange of validity: {model.validity}"))
