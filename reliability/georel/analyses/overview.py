"""What the report shows of the problem itself, gathered while the problem is at hand."""

import json
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import xarray as xr

from georel.analyses.labels import LIMIT_STATE
from georel.analyses.nominal import explained, explanations
from georel.analyses.realisations import PLACES, on_nodes
from georel.analyses.return_levels import fitted_curve
from georel.analyses.running import run
from georel.contract import Array, Shape
from georel.errors import RunError
from georel.execution.executor import current_executor, one_blas_thread
from georel.fields.layers import LayeredField
from georel.inputs.bias import BiasFit
from georel.inputs.correlations import Correlations, Rank
from georel.inputs.kinds import following
from georel.inputs.location_scale import LocationScale
from georel.inputs.uncertainties import FittedParameter
from georel.preparation.compilation import Diagnostics
from georel.preparation.surrogate import preparations
from georel.problem.definition import Problem
from georel.problem.description import describe, layer_names
from georel.problem.diagnostics import as_given, limit_state_formulas
from georel.problem.realisation import plain
from georel.problem.signature import Formulas
from georel.problem.statement import shown_nominal
from georel.reliability.job import Block, Job, numbered
from georel.reliability.quantiles import with_factors
from georel.reliability.updating import update
from georel.results.findings import least_reliable_first
from georel.results.reading import Reading
from georel.runs.evidence import evidence

MOST_SAMPLES = 2**14
_LEAST_SAMPLES = 2**7
_BINS = 40
_REALISATIONS = 8
_PROFILE_NODES, _MAP_NODES = 160, 64
_Plain = int | float | str


def input_rows(problem: Problem) -> list[dict[str, Any]]:
    """Every input, then the model's defaults that were left in place."""
    nominal, known = shown_nominal(problem.setup), problem.setup.model.inputs
    defaults = [name for name, value in problem.setup.signature.defaults.items() if isinstance(value, _Plain)]
    given = {
        name: own
        for name, own in problem.setup.given.items()
        if name in {*problem.inputs, *problem.setup.brought} and not isinstance(own, FittedParameter)
    }
    meanings = {name: own.description for name, own in known.items()}
    for name, own in reversed(list(problem.setup.uncertainties.items())):
        meanings[own.statistics] = f"what more readings of {name} would settle"
        meanings[own.transformation] = f"the error of the test behind {name}, which all its readings share"
    return [
        {
            "name": name,
            "unit": problem.unit_of(name),
            "description": meanings.get(name, ""),
            "remark": str(problem.descriptions.get(name, "")),
            "nominal": nominal[name] if isinstance(nominal[name], _Plain) else str(nominal[name]),
            "definition": describe(given[name]) if name in given else "default",
        }
        for name in dict.fromkeys([*given, *defaults])
    ]


def posteriors(problem: Problem) -> dict[str, Any]:
    """For each field that was fitted, the prior and the posterior of its parameters."""
    fitted = {name: own.statistics.parameters for name, own in problem.setup.fields.items()}
    return {name: [each.to_dict() for each in own] for name, own in fitted.items() if own}


def _short(values: Any, digits: int = 5) -> Any:
    """Nested lists, to the few digits that a picture needs."""
    return np.char.mod(f"%.{digits}g", np.asarray(values, dtype=float)).astype(float).tolist()


def _model(problem: Problem) -> dict[str, Any]:
    model = problem.setup.model
    formulas, rhos = limit_state_formulas(model), cast(Correlations, problem.correlations).items()
    states = Formulas(formulas).described
    return {
        "name": model.name,
        "summary": model.summary,
        "validity": model.validity,
        "surface": model.surface,
        "limit_states": {
            name: {"unit": state.unit, "description": state.description}
            for name, state in {**states, **model.limit_states}.items()
        },
        "correlations": [[*pair, rho] for pair, rho in rhos if not isinstance(rho, Rank)],
        "ranks": [[*pair, rho] for pair, rho in rhos if isinstance(rho, Rank)],
        "averaging_length": problem.setup.grid.averaging_length,
        "sections": problem.setup.sections,
        "length": problem.domain.length if problem.domain else None,
    }


def _holes(problem: Problem, shapes: Sequence[Shape]) -> list[dict[str, Any]]:
    """Where the readings lie that condition the soil of these shapes, however far along y they are."""
    found, across = {}, [x for shape in shapes for x, _ in shape.points]
    for shape in shapes:
        fields = (problem.setup.fields.get(name) for name in sorted(problem.timeline.behind(shape.reads)))
        for read in (own.measurements for own in fields if own and own.measurements):
            for x in np.unique(read.x[(min(across) <= read.x) & (read.x <= max(across))]):
                z = np.quantile(read.z[read.x == x], [0, 1])
                ends = np.interp(x, *np.transpose(shape.datum)) - z if shape.upward else z
                found[x, *ends] = {"kind": "borehole", "points": _short([(x, end) for end in ends], 8)}
    return [own | {"label": "", "upward": shapes[0].upward} for own in found.values()]


def sketch(problem: Problem) -> list[dict[str, Any]]:
    """The section at nominal values, if the model draws one."""
    draw, nominal = problem.setup.model.sketch, problem.setup.nominal_numbers
    shapes = next((own.shapes for own in explanations(problem).values() if own.shapes), None)
    if shapes is None:
        shapes = draw({name: nominal[name] for name in problem.setup.signature.names}) if draw else []
    drawn = [
        {"kind": s.kind, "points": _short(s.points, 8), "label": str(s.label), "upward": s.upward}
        for s in shapes
    ]
    return drawn + _holes(problem, shapes)


def slices(problem: Problem) -> dict[str, Any]:
    """Of the critical slip at nominal values, if the model gives them."""
    if (table := next((own.slices for own in explanations(problem).values() if own.slices), None)) is None:
        return {}
    columns = [
        [own.description, own.unit, values.tolist() if values.dtype == object else values.round(4).tolist()]
        for own, values in table.columns.values()
    ]
    return {"columns": columns, "note": table.note}


def bias_tests(fit: BiasFit, used_at: float | None = None) -> dict[str, Any]:
    """The tests, with the fit's 5%, 50% and 95% points over their range and out to where it is used."""
    reach = [*fit.positions, *([] if used_at is None else [used_at])]
    along, table = np.linspace(min(reach), max(reach), 25), {}
    if fit.table:
        table = {"censored": fit.table.censored.tolist(), "sites": fit.table.sites.tolist()}
        table["predicted"] = _short(fit.table.predicted)
    return table | {
        "against": fit.against,
        "positions": _short(fit.positions),
        "ratios": _short(fit.ratios),
        "along": _short(along),
        "quantiles": _short([fit.quantile(probability, along) for probability in (0.05, 0.5, 0.95)]),
        "used_at": used_at,
    }


def biases(problem: Problem) -> dict[str, Any]:
    return {
        name: bias_tests(fit, float(plain(fit.formula(problem.setup.nominal))))
        for name, fit in problem.inputs.items()
        if isinstance(fit, BiasFit)
    }


def fits(problem: Problem) -> dict[str, Any]:
    """For each input that is fitted to a sample, to return values or to quantiles."""
    given = {name: as_given(own) for name, own in problem.inputs.items()}
    return {
        name: fitted_curve(own)
        for name, own in given.items()
        if isinstance(own, LocationScale) and own.origin
    }


def _thinned(nodes: Array, grid: Mapping[str, Array], axes: list[str], most: int) -> tuple[Array, Any]:
    """(sample, y, x, z) on at most `most` nodes along `axes`, and through the middle of the others."""
    places = {}
    for number, axis in reversed(list(enumerate(PLACES, 1))):
        size = nodes.shape[number]
        picks = np.linspace(0, size - 1, min(size, most)).round().astype(int) if axis in axes else size // 2
        nodes = nodes.take(picks, number)
        if size > 1:
            places[axis] = _short(grid[axis][picks], 8)
    return nodes, places


def realisations(problem: Problem, seed: int) -> dict[str, Any]:
    """For each field: its median and a few realisations along one axis, and one of them over two."""
    inputs, found = problem.setup, {}
    placed = [name for name in following(inputs.given, "xyz") if name in inputs.signature.names]
    if not (names := dict.fromkeys([*inputs.layered, *inputs.fields, *placed])):
        return {}
    u = inputs.space.draw((seed, "realisations"), _REALISATIONS)
    depths = np.linspace(0, inputs.places["z"][-1], _PROFILE_NODES)
    nodes = on_nodes(inputs, np.hstack([np.zeros((len(u), 1)), u]), depths)
    for name in (name for name in names if name in nodes):
        axes = [axis for axis in "zxy" if nodes[name].shape[1 + PLACES.index(axis)] > 1]
        grid = (
            {**inputs.places, "z": depths}
            if isinstance(inputs.nominal[name], LayeredField)
            else inputs.places
        )
        if axes:
            lines, places = _thinned(nodes[name], grid, axes[:1], _PROFILE_NODES)
            found[name] = {"places": places, "median": _short(lines[0]), "lines": _short(lines[1:])}
        if len(axes) > 1:
            maps, places = _thinned(nodes[name][1:2], grid, axes[:2], _MAP_NODES)
            found[name]["map"] = {"places": places, "values": _short(maps[0], 4)}
    return found


def layers(problem: Problem) -> dict[str, Any]:
    """For each layered input, its layers' names and the nominal depths between them."""
    return {
        name: {
            "names": layer_names(given.layers),
            "depths": list(map(plain, problem.setup.nominal[name].boundaries[: len(given.boundaries)])),
        }
        for name, given in problem.setup.layered.items()
    }


def _least_margins(job: Job, block: Block) -> Array:
    return np.asarray(job.margins(job.draw(job.key("margins", block[0]), block[1])).min(axis=1))


def _histogram(values: Array) -> dict[str, Any]:
    """Bins over all but the far tails, which may be very long. None of them straddles zero."""
    finite, edges = values[np.isfinite(values)], np.empty(0)
    if finite.size:
        low, high = np.quantile(finite, [0.001, 0.99])
        width = (high - low) / _BINS or abs(high) / _BINS or 1.0
        first = np.ceil(low / width) - 1
        edges = (first + np.arange(_BINS + 2)) * width
    counts = np.histogram(-finite, -edges[::-1])[0][::-1] if finite.size else edges  # zero itself fails
    return {
        "edges": edges.tolist(),
        "counts": counts.tolist(),
        "samples": len(values),
        "failures": int((values <= 0).sum()),
    }


def _factor_histogram(factors: Array, resistance: float, load: float) -> dict[str, Any]:
    """Under `factor`, if there is one at nominal values and in most samples. No bin straddles 1."""
    if not load > 0 or np.isfinite(factors).mean() < 0.9:
        return {}
    found = _histogram(factors - 1)
    return {
        "factor": found
        | {"edges": [edge + 1 for edge in found["edges"]], "nominal": float(resistance / load)}
    }


def margin_histograms(problem: Problem, seed: int, samples: int) -> dict[str, Any]:
    """Of each limit state's margin and factor of safety at its weakest section, by plain sampling."""
    if not samples or not problem.setup.space.dimension or problem.service_life or problem.observations:
        return {}

    def work(job: Job, _: Diagnostics) -> dict[str, Any]:
        pieces = job.on(with_factors(job.event)).map(_least_margins, numbered(samples, job.piece(samples)))
        margins, factors = np.split(np.concatenate(pieces, axis=1), 2)
        rows = zip(job.event.names, margins, factors, *job.event.model.nominal(), strict=True)
        return {
            name: _histogram(own) | {"nominal": float(nominal)} | _factor_histogram(factor, *sides)
            for name, own, factor, nominal, *sides in rows
        }

    return run(problem, seed, work)


def failures(problem: Problem, seed: int) -> list[Any]:
    """The slip lines of a sample of failing sections, if the model's preparation gives them."""
    preparation = preparations(problem, current_executor(), seed).get(None)
    return (
        [np.round(shape.points, 2).tolist() for shape in preparation.prepared.failures] if preparation else []
    )


def runs(problem: Problem, seed: int) -> dict[str, Any]:
    """The evidence for a surrogate of a solver's runs."""
    return run(problem, seed, lambda job, _: evidence(update(job, 0.1)))


def shown_case(groups: Mapping[str, xr.Dataset]) -> tuple[int, ...] | None:
    """The index of the least reliable case, which is the one that the report shows in detail."""
    cases = Reading(xr.DataTree.from_dict(dict(groups))).cases
    return least_reliable_first(cases)[0][0].index if cases else None


def affordable_samples(problem: Problem, groups: Mapping[str, xr.Dataset], index: tuple[int, ...]) -> int:
    """How many samples the margin's picture may take: at most a quarter of what the case's analyses took."""
    counts = [group["evaluations"].values[index] for group in groups.values() if LIMIT_STATE in group.dims]
    spent = sum(int(count.max()) for count in counts)
    if problem.dear:
        return 0
    if counts and isinstance(problem.setup.model.function, Formulas):
        return MOST_SAMPLES
    return min(1 << (spent // 4).bit_length() - 1, MOST_SAMPLES) if spent >= 4 * _LEAST_SAMPLES else 0


def overview(problem: Problem, *, stream: int, samples: int) -> xr.Dataset:
    """An empty dataset whose attribute `overview` holds JSON. `stream` is the seed of its draws.

    A part that cannot be made is left out, with the reason under `omitted`: the analyses stand without it.
    """
    parts: dict[str, Callable[[], Any]] = {
        "inputs": partial(input_rows, problem),
        "model": partial(_model, problem),
        "explanations": partial(explained, problem),
        "slices": partial(slices, problem),
        "sketch": partial(sketch, problem),
        "biases": partial(biases, problem),
        "fits": partial(fits, problem),
        "fields": partial(realisations, problem, stream),
        "posteriors": partial(posteriors, problem),
        "layers": partial(layers, problem),
        "margins": partial(margin_histograms, problem, stream, samples),
    }
    if problem.surrogate_model:
        parts = {"runs": partial(runs, problem, stream), **parts}  # first, since it fits the surrogate
    if samples:
        parts["failures"] = partial(failures, problem, stream)
    found: dict[str, Any] = {"omitted": {}}
    for name, part in parts.items():
        try:
            with one_blas_thread:
                found[name] = part()
        except (RunError, OSError):
            raise
        except Exception as error:
            found["omitted"][name] = str(error) or type(error).__name__
    text = json.dumps(found, ensure_ascii=False, separators=(",", ":"), default=float)
    return xr.Dataset(attrs={"overview": text, "incomplete": bool(found["omitted"])})
