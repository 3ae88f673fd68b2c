"""FORM and SORM, and the design points as engineers read them."""

import json
from collections.abc import Callable
from dataclasses import asdict

import numpy as np
import xarray as xr

from georel.analyses.labels import INPUT, INVALID, LIMIT_STATE, Variables, column, outcome, texts
from georel.analyses.options import UsualCount, chosen
from georel.analyses.realisations import placed, shown
from georel.analyses.running import analysed, analysis
from georel.analyses.updates import over_time
from georel.contract import Array, Field
from georel.events.event import Event
from georel.fields.reading import GridField
from georel.fields.source import POINTS
from georel.preparation.surrogate import at_design_points, preparations
from georel.problem.definition import Problem
from georel.reliability.failure_modes import Mode, distinct, location
from georel.reliability.form import Approximation, check, locate, system
from georel.reliability.importance_factors import importance
from georel.reliability.job import Job
from georel.reliability.sorm import bend
from georel.reliability.updating import update

_CHECK_SAMPLES = UsualCount(16_000)


def design_values(event: Event, mode: Mode) -> Array:
    """Each input's value at a design point: a field's where it is furthest from its median."""
    inputs, u = event.inputs, location(event, mode)[:, None]
    moved, still = inputs.space.normals(u), inputs.space.normals(0 * u)
    there, values = inputs.values(moved, 1, mode.section, event.held(mode.year)), []
    for name in inputs.space.sources:
        if not isinstance(field := there[name], GridField):
            values.append(field.at(z=inputs.grid["z"][0])[0] if isinstance(field, Field) else field[0])
            continue
        keys = [key for key in (name, name + POINTS) if key in moved]
        shifts = [np.abs(moved[k] - still[k])[..., min(mode.section, moved[k].shape[2] - 1), 0] for k in keys]
        if shifts[-1].max() > shifts[0].max():
            x, z = inputs.grid.points[shifts[-1].argmax()]
            values.append(field.at(z, x)[0])
        else:
            values.append(field.values.ravel()[np.broadcast_to(shifts[0], field.values.shape[:2]).argmax()])
    return np.array(values)


def _design_fields(job: Job, governing: list[Mode | None]) -> Variables:
    event, problem, regular = job.event, job.event.model.problem, job.event.model.problem.setup
    u = np.stack([location(event, m) if m else np.zeros(event.one_year.dimension) for m in governing], 1)
    missing = np.array([0.0 if mode else np.nan for mode in governing])
    names = [*regular.fields, *regular.layered]
    whole = regular if event.inputs.grid.regular is regular.grid else regular.on(event.inputs.grid.regular)
    nodes = shown(whole, regular, event.inputs.space.expected(u, whole.space)) if names else {}
    fields = {f"design_field_{name}": nodes[name] + missing[:, None, None, None] for name in names}
    variables = placed(problem, LIMIT_STATE, fields)
    if event.sections > 1:
        y = event.inputs.grid["y"]
        variables["design_y"] = (LIMIT_STATE, [y[m.section] if m else np.nan for m in governing])
    if event.timeline.dated:
        variables["design_year"] = (LIMIT_STATE, [float(m.year) if m else np.nan for m in governing])
    preparation = preparations(problem, job.executor, job.seed).get(None)
    if preparation and (draw := preparation.prepared.mechanism):
        shapes = [[asdict(s) for s in draw(at_design_points(event, [m]))] if m else [] for m in governing]
        drawn = [json.dumps(own, default=lambda array: array.tolist()) for own in shapes]
        variables["mechanism"] = (LIMIT_STATE, texts(drawn))
    return variables


def _labelled(job: Job, results: list[Approximation]) -> Variables:
    sources, found = list(job.event.inputs.space.sources), [distinct(result.modes) for result in results]
    betas = np.full((len(results), max(*map(len, found), 1)), np.nan)
    points = np.full((*betas.shape, len(sources)), np.nan)
    for row, modes in enumerate(found):
        for rank, mode in enumerate(modes):
            betas[row, rank], points[row, rank] = mode.design.beta, design_values(job.event, mode)
    names = {"pf": "pf", "beta": "beta", "pf_section": "section", "pf_check": "checked", INVALID: "invalid"}
    return {
        INPUT: (INPUT, sources),
        "mode": ("mode", np.arange(betas.shape[1])),
        **{name: (LIMIT_STATE, column(results, own)) for name, own in names.items()},
        "importance": ((LIMIT_STATE, INPUT), [importance(job, result.modes) for result in results]),
        "design_point": ((LIMIT_STATE, INPUT), points[:, 0]),
        "mode_beta": ((LIMIT_STATE, "mode"), betas),
        "mode_design_point": ((LIMIT_STATE, "mode", INPUT), points),
        **_design_fields(job, [modes[0] if modes else None for modes in found]),
        **outcome(results),
    }


def _by_label(job: Job, approximate: Callable[[Job, int], Approximation]) -> list[Approximation]:
    if job.posterior and job.posterior.status == "failed":
        return [Approximation(status="failed")] * len(job.event.labels)
    results = [approximate(job, index) for index in range(len(job.event.names))]
    return [*results, system(job.event, results)] if len(results) > 1 else results


def _approximate(
    problem: Problem, iterations: int, check_samples: int, seed: int, curved: bool
) -> xr.Dataset:
    samples = (chosen(check_samples) or 0) if problem.dear else check_samples

    def unchecked(job: Job, index: int) -> Approximation:
        found = locate(job, index, iterations)
        return bend(job, found) if curved else found

    def method(job: Job) -> tuple[Job, Variables]:
        job = update(job, 0.05 if samples else None)
        results = _by_label(job, lambda job, index: check(job, index, unchecked(job, index), samples))
        priors = _by_label(job.on(job.event.prior), unchecked) if job.event.observed else []
        return job, _labelled(job, results) | over_time(job, results, priors)

    result = analysed(problem, seed, method, "SORM" if curved else "FORM")
    result.attrs["options"] = {"check_samples": samples}
    return result


@analysis
def form(
    problem: Problem, *, max_iterations: int = 100, check_samples: int = _CHECK_SAMPLES, seed: int = 0
) -> xr.Dataset:
    """The first-order reliability method, from several starts, with each input's `importance`.

    It is exact only where the surface is flat in the standard normal space. So it draws up to
    `check_samples` (by default none for a program) about the design points, and is `suspect` if they
    disagree by a factor of 1.5. Over a life, the design point is that of the year likeliest to fail.
    """
    return _approximate(problem, max_iterations, check_samples, seed, curved=False)


@analysis
def sorm(
    problem: Problem, *, max_iterations: int = 100, check_samples: int = _CHECK_SAMPLES, seed: int = 0
) -> xr.Dataset:
    """`form` with the surface's curvature at each design point. It is exact only for a paraboloid."""
    return _approximate(problem, max_iterations, check_samples, seed, curved=True)
