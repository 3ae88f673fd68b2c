"""What the commands show of a study's external program."""

import shlex
import shutil
from dataclasses import replace
from pathlib import Path

from rich.console import Console

from georel.analyses.nominal import evaluate
from georel.cli.tables import bullets, nominal_table, open_console, table, text
from georel.errors import InputError, ModelError, first_few
from georel.execution.stopping import Stop
from georel.problem.definition import Problem
from georel.program.call import Call, Result
from georel.program.model import ProgramModel
from georel.study.load import load_study


def _direct(problem: Problem) -> Problem:
    return replace(problem, surrogate=False) if problem.surrogate else problem


def _nominal_call(problem: Problem, program: ProgramModel) -> Call:
    """The command and its files at nominal values. Nothing is run."""
    return program.call(problem.setup.arguments(problem.setup.nominal))


def _run_nominal(problem: Problem, program: ProgramModel) -> Result:
    """Make that call here, whether or not it is saved, and keep its folder."""
    launcher = program.deck.launcher
    launcher.store.create()
    result = launcher.run(_nominal_call(problem, program), Stop(), keep_as="nominal")
    if result.failed:
        launcher.store.forget(result.key)
        raise ModelError(result.message)
    return result


def describe(console: Console, problem: Problem, path: Path) -> None:
    """What a call would run, for a reader who has yet to decide whether to trust it."""
    program = (problem := _direct(problem)).setup.model.function
    assert isinstance(program, ProgramModel)
    command, deck = _nominal_call(problem, program).command, program.deck
    lines = [f"\nEach call runs: {shlex.join(command)}"]
    for label, names in (("Filled in", list(deck.templates)), ("Copied", list(deck.launcher.copies))):
        lines += [f"{label}: {first_few(names, 10)}"] * bool(names)
    if deck.points:
        lines.append(f"Points: {len(deck.points.rows):,}")
    if Path(command[0]).name == command[0] and not shutil.which(command[0]):
        lines.append(f"'{command[0]}' is not on this machine's PATH. It must be on that of the workers.")
    lines.append(f"Nothing was run. To try one call: georel call {shlex.quote(str(path))}")
    console.print(text("\n".join(lines)), soft_wrap=True)


def call(path: Path, out: Path | None) -> None:
    study = load_study(path, out or Path("results") / path.stem)
    case, console = study.cases[0], open_console()
    with study.locating(case.name):
        if not isinstance(program := (problem := _direct(case.problem)).setup.model.function, ProgramModel):
            raise InputError("Its model has no command to call. georel check shows its nominal margins.")
        result = _run_nominal(problem, program)
        if study.dimensions:
            console.print(text(f"The first of {len(study.cases):,} cases: {case.name}."))
        took = f"It took {result.record.seconds:.3g} s in {result.record.folder}"
        console.print(text(took), soft_wrap=True)
        console.print(table(["output", "value"], [[n, f"{v:.10g}"] for n, v in result.outputs.items()]))
        nominal = evaluate(problem)
    console.print(nominal_table(nominal))
    bullets(console, "Warnings", nominal.attrs["warnings"].splitlines())
