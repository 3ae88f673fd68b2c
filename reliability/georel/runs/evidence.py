"""What the report shows of a surrogate: how well it predicts its runs, and those by the design point."""

from typing import Any

import numpy as np

from georel.reliability.job import Job
from georel.runs.assessment import assess
from georel.runs.candidates import fit_of
from georel.runs.fit import Fit
from georel.runs.run import Columns, joined, taken

_NEAREST = 8


def _numbers(values: Any) -> list[float | None]:
    return [float(f"{own:.7g}") if np.isfinite(own) else None for own in np.ravel(values)]


def _output(fit: Fit, name: str) -> dict[str, Any]:
    """By run, with None where it has no number."""
    table, places = np.full((4, len(fit.runs)), np.nan), {run: index for index, run in enumerate(fit.runs)}
    table[:, [places[run] for run in fit.valid(name)]] = [
        fit.responses[name].values,
        *fit.responses[name].cross_validated,
    ]
    found: dict[str, Any] = dict(
        zip(("run", "predicted", "lower", "upper"), map(_numbers, table), strict=True)
    )
    mistyped = [[places[run], value] for (output, run), value in fit.mistyped.items() if output == name]
    failed = [places[run] for run in fit.used[name] if np.isnan(run.outputs[name])]
    return found | {"mistyped": mistyped, "failed": failed}


def _effects(fit: Fit, point: Columns, outputs: list[str]) -> dict[str, float]:
    """How far the outputs move about a point, as each input moves by a fifth of its spread among the runs."""
    found = {}
    for name, own in fit.columns.items():
        step, here = own.mean(axis=0).std() / 5, point.get(name, np.zeros((1, 1)))
        pair = {**point, name: here + np.array([[-step, step]])}
        moves = (
            np.ptp(fit.responses[o].mean(pair)) / (fit.responses[o].values.std() or 1.0) for o in outputs
        )
        found[name] = float(np.nan_to_num(sum(moves)))
    return found


def _design_point(job: Job, fit: Fit) -> dict[str, Any]:
    """Of the likeliest limit state that has outputs. Runs are near it by the spread that the runs have."""
    parts = [assess(job, index) for index, name in enumerate(job.event.names) if fit.solver.uses[name]]
    own = max(parts, key=lambda own: own.pfs[0])
    point = own.at(own.design_points[0])[0].columns
    both, outputs = joined([fit.columns, point]), list(fit.solver.uses[own.state])
    gaps = [((c[:, :-1] - c[:, -1:]) ** 2).mean(axis=0) / (c[:, :-1].var() or 1.0) for c in both.values()]
    effects = _effects(fit, point, outputs)
    return {
        "limit_state": own.state,
        "inputs": {name: _numbers(column.mean())[0] for name, column in taken(both, len(fit.runs)).items()},
        "outputs": {name: _numbers(response.mean(point))[0] for name, response in fit.responses.items()},
        "outside": next((why for why, _ in own.outside()), ""),
        "nearest": np.argsort(np.sum(gaps, axis=0), kind="stable")[:_NEAREST].tolist(),
        "ranked": [
            name for name in sorted(effects, key=effects.__getitem__, reverse=True) if "/" not in name
        ],
    }


def evidence(job: Job) -> dict[str, Any]:
    """A field stands there as the mean of its readings. `job` has any posterior already."""
    fit = fit_of(job.event)
    searched = job.event.space.dimension and not (job.posterior and job.posterior.status == "failed")
    return {
        "source": fit.source,
        "names": [run.name for run in fit.runs],
        "inputs": {name: _numbers(own.mean(axis=0)) for name, own in fit.columns.items()},
        "fields": [name for name, own in fit.columns.items() if len(own) > 1],
        "outputs": {name: _output(fit, name) for name in fit.responses},
        "design_point": _design_point(job, fit) if searched else {},
    }
