"""The next runs for a table of a solver's runs, and how settled the study's answer is without them."""

from collections.abc import Mapping, Sequence
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from georel.analyses.planning import SETTLED, Need, Planner
from georel.analyses.training import constants_of, from_table, holding, on_any_grid
from georel.errors import InputError, first_few
from georel.problem.definition import Problem
from georel.problem.surrogate import MOST_RUNS
from georel.runs.fit import Fit, Solver
from georel.runs.new_rows import Writer, rounded
from georel.runs.run import Columns
from georel.runs.table import Rows
from georel.runs.verdict import too_few, unproven
from georel.study.load import Study
from georel.study.run import check_analyses, loaded
from georel.study.surrogate import scope_of
from georel.validation import whole

_MOST = 500


def _chosen(
    fit: Fit | None, rows: Rows, solver: Solver, count: int, planner: Planner
) -> tuple[dict[str, list[Need]], list[Columns]]:
    needs = planner.needs() if fit and not too_few(fit) else {}
    earlier, pending = ([run.inputs for run in own] for own in (rows.runs, rows.to_do(solver)))
    chosen = planner.batch(fit, [need for own in needs.values() for need in own], earlier, pending, count)
    return needs, rounded([own.columns for own in chosen], earlier) if chosen else []


def _state(fit: Fit | None, needs: Mapping[str, Sequence[Need]], first: int) -> tuple[bool, list[str]]:
    """Whether the answer is settled, and why, with the conclusion first."""
    if fit is None or too_few(fit):
        done = f"Only {len(fit.runs)} of the runs have outputs" if fit else "No run has given a number yet"
        return False, [f"Not settled. {done}, and about {first} are needed to fill the space."]
    found = [
        (need.settled, f"With {name}, {need.words}." if name else f"{need.words[0].upper()}{need.words[1:]}.")
        for name, own in needs.items()
        for need in own
    ]
    waiting = [words for settled, words in found if not settled]
    if waiting or fit.doubts:
        aim = f"Stop once pf is known within a factor of {SETTLED:g}."
        return False, [f"Not settled after {len(fit.runs):,} runs. {aim}", *waiting[:8]]
    if len(fit.runs) < first + 4 or unproven(fit):
        return False, [
            f"Not settled. The error looks small, but {len(fit.runs)} runs are too few to prove it."
        ]
    return True, [
        f"Settled after {len(fit.runs):,} runs: you can stop, and run the study.",
        *[w for _, w in found[:8]],
    ]


def proposed(study: Study, count: int) -> xr.Dataset:
    count = whole("count", count, 0, _MOST)
    if (runs := study.runs) is None:
        raise InputError(
            f"{study.path}: its model has no table of runs to add to. Give it the key runs. For a command "
            "or a function, surrogate = true chooses and makes the runs by itself."
        )
    check_analyses(study, calling=False)
    with study.locating():
        planner, rows, solver = from_table(scope := scope_of(study))
        if len(rows.runs) + count > MOST_RUNS:
            raise InputError(f"The table has {len(rows.runs):,} runs, and the limit is {MOST_RUNS:,}.")
        fit, pending = runs.shared.fit, rows.to_do(solver)
        with holding(runs.shared, trial=True):
            needs, new = on_any_grid(planner, partial(_chosen, fit, rows, solver, count))
            settled, lines = _state(fit, needs, on_any_grid(planner, Planner.first_runs))
        cells, folders = Writer(runs, rows, constants_of(runs, scope)).add(pending, new)
    notes = [*(fit.doubts if fit else ())]
    if waiting := [run.name.removeprefix("line ") for run in pending]:
        notes.append(
            f"Earlier runs are still to do (line {first_few(waiting, 8)}). The new ones keep clear of them."
        )
    if len(new) < count:
        notes.append(
            "There are fewer new runs than were asked for, since the inputs have no other values to take."
        )
    columns = {name: ("row", np.array([row[name] for row in cells])) for name in (cells[0] if cells else ())}
    attrs = {"settled": int(settled), "message": "\n".join(lines), "warnings": "\n".join(notes)}
    return xr.Dataset(
        columns, attrs=attrs | {"file": str(runs.path or ""), "folders": "\n".join(map(str, folders))}
    )


def propose(
    study: str | PathLike[str] | Problem | Mapping[str, Any],
    count: int = 8,
    *,
    sweep: Mapping[str, Any] | None = None,
    cases: Any = None,
    analyses: Mapping[str, Mapping[str, Any]] | Sequence[str] | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Add `count` rows with blank outputs to the table of a study whose model is `Runs`, and return them.

    The study and the arguments from `sweep` on are as for `run_study`. The first runs fill the space, and
    later ones go where the study's results are in doubt. The attribute `settled` is 1 once no more are
    needed, and `message` says why. With `count=0` it only says that. A table from Python is left as it is.
    """
    keys = {"sweep": sweep, "cases": cases, "analyses": analyses, "seed": seed}
    with loaded(study, {key: own for key, own in keys.items() if own is not None}, None) as own:
        return proposed(own, count)
