"""The problem printed back, so that a misreading shows before any work is done."""

from rich.console import Console

from georel.cli.tables import table, text
from georel.inputs.kinds import Domain, marginal_of
from georel.inputs.location_scale import LocationScale
from georel.problem.definition import Problem
from georel.problem.intent import doubts, life_doubts, target_doubt
from georel.problem.statement import drawn, scope, spreads
from georel.results.rows import figure
from georel.study.load import Study


def _target(study: Study) -> list[str]:
    if (beta := study.table.target_beta) is None:
        return []
    period = " in the worst year" if study.table.target_period == "annual" else " over the life"
    return [f"The target is β = {beta:g}{period * bool(study.table.service_life)}."]


def _print_inputs(console: Console, problem: Problem) -> None:
    rows = [
        [
            f"{own.name} {own.place}".strip(),
            problem.unit_of(own.name),
            *(figure(value, ".3g" if abs(value) < 100 else ".4g") for value in own[2:]),
            drawn(own.name, problem.setup, problem.timeline),
        ]
        for own in spreads(problem.setup)
    ]
    if rows:
        console.print(table(["random input", "unit", "mean", "std", "5%", "95%", "drawn"], rows))
    for name, own in problem.inputs.items():
        if isinstance(found := marginal_of(own), LocationScale) and found.origin:
            console.print(text(f"{name}: {found.words}."), soft_wrap=True)
    constants = {name: own for name, own in problem.inputs.items() if isinstance(own, int | float | str)}
    listed = (
        f"{name} = {figure(own)} {problem.unit_of(name)}".rstrip(" -") for name, own in constants.items()
    )
    if constants:
        console.print(text(f"\nConstants: {', '.join(listed)}."), soft_wrap=True)


def print_statement(console: Console, study: Study) -> list[str]:
    """Of the first sound case. It returns the reasons to look at the study again."""
    case = next(case for case in study.cases if not case.error)
    problem = case.problem
    setup, timeline = problem.setup, problem.timeline
    console.print(text(study.table.title or study.path.stem, "bold"))
    if study.dimensions:
        console.print(text(f"{len(study.cases):,} cases. The first has {case.name}."))
    _print_inputs(console, problem)
    lines = [*scope(setup, timeline, problem.domain or Domain()), *_target(study)]
    console.print(text("\n" + " ".join(lines)), soft_wrap=True)
    found = [*doubts(setup, timeline, problem.units), *life_doubts(setup, timeline, timeline.dated)]
    return list(filter(None, [*found, target_doubt(study.table.target_beta or 0.0), *problem.remarks]))
