"""Choosing a design by its expected cost, and pricing what could be found out first."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from georel.analyses.designs import Designs
from georel.analyses.labels import INPUT, Variables, dataset, with_ends
from georel.analyses.probability import MAX_EVALUATIONS
from georel.analyses.running import analysis, run
from georel.contract import SYSTEM, Array
from georel.design.cost_curve import least_with, smooth
from georel.design.risk import Choice, choose
from georel.design.scan import Scanner
from georel.events.margins import Margins
from georel.preparation.common_grid import spanning
from georel.preparation.compilation import Diagnostics
from georel.problem.costs import Costs, costs_of
from georel.problem.definition import Problem
from georel.reliability.active_learning import BATCH, BUDGET, TARGET_COV, Plan
from georel.reliability.active_learning.designs import learn_designs
from georel.reliability.estimate import Estimate
from georel.reliability.jackknife import T_95, standard_error
from georel.reliability.job import Job
from georel.reliability.updating import update
from georel.status import invalid_sentence, sentences, worst

_LEARNT = 5
"""The designs at which a dear model is called."""
_Note = tuple[str, str]


def _chosen(
    designs: Designs, costs: Costs, between: Sequence[float], most: int, seed: int
) -> tuple[Choice | None, _Note]:
    """On one grid for all the designs. Any surrogate is made once, for their whole range."""
    problems = [designs.at(value) for value in np.linspace(between[0], between[1], 3)]
    prepared = problems[1].setup.model.prepare is not None

    def work(job: Job, diagnostics: Diagnostics) -> tuple[Choice | None, _Note]:
        at = event_at = designs.events(diagnostics)
        job, calls = job.on(event_at(float(np.mean(between)))), job.budget
        if job.event.dear:
            budget = min(most, BUDGET * (1 + job.event.survived))
            plan = Plan(budget, BATCH, TARGET_COV, job.key("active_learning"))
            job, at = learn_designs(job, event_at, np.linspace(between[0], between[1], _LEARNT), plan)
        job.budget.limit = MAX_EVALUATIONS
        job = update(job, 0.03)
        note = (job.posterior.status, job.posterior.message) if job.posterior else ("ok", "")
        job.budget.limit = max(most, MAX_EVALUATIONS) if problems[1].dear else most
        scanner = Scanner(costs, lambda value: job.on(at(value)))
        choice = None if note[0] == "failed" else choose(scanner, *between)
        designs.evaluations += calls.spent
        return choice, note

    return run(spanning(problems, designs.solve_for) if prepared else problems[1], seed, work, "Risk")


def _checks(designs: Designs, choice: Choice, seed: int) -> tuple[Estimate, list[_Note]]:
    """The system's pf at the best value, and how fresh samples on its own grid bear out the curve."""
    value, names, notes = float(choice.curve.value[0]), Margins.of(designs.problem).names, []
    for indices, pfs in sorted(choice.pfs.items(), key=lambda item: len(item[0])):
        label = SYSTEM if len(indices) > 1 else names[indices[0]]
        own = Designs(designs.problem, designs.solve_for, label, seed=seed)
        found, curve = own.estimate(value, stream=1), smooth(choice.values, pfs, value)
        designs.evaluations, designs.warnings = designs.evaluations + own.evaluations, own.warnings
        slack = 3 * standard_error(curve) + 0.1 * curve[0]
        matters = np.fmax(found.pf, curve[0]) > 1e-9
        if matters and (curve[0] + slack < found.lower or curve[0] - slack > found.upper):
            shown = f"{found.pf:.2g}" if found.pf > 0 else f"below {found.upper:.2g}"
            fresh = f"Fresh sampling gives {own.limit_state} a pf of {shown} here"
            notes.append(("suspect", f"{fresh}, but the curve has {curve[0]:.2g}."))
        if found.status not in ("ok", "bound") or len(indices) == len(names):
            notes.append((found.status, found.message))
    return found, [*notes, ("ok", invalid_sentence(found.invalid))]


def _within(name: str, dims: Any, middle: Any, half: Any, least: float = -np.inf) -> Variables:
    return with_ends(name, dims, middle, np.maximum(middle - half, least), middle + half)


def _surrogate_errors(problem: Problem, choice: Choice, check: Estimate) -> tuple[float, float, float]:
    """How far the best value, its cost and the risk may move, by the fresh interval of a surrogate's pf."""
    if not (problem.setup.model.prepare or problem.dear or problem.surrogate_model) or not check.pf > 0:
        return 0.0, 0.0, 0.0
    curve, values = choice.curve, choice.values
    pf = float(smooth(values, choice.pfs[max(choice.pfs, key=len)][0], curve.value[0]))
    factors = np.array([check.lower, check.upper]) / pf
    moved = [least_with(values, curve, factor) for factor in factors] - least_with(values, curve, 1.0)
    value, cost = np.abs(moved).max(axis=0)
    return value, cost, np.abs(factors - 1).max()


def _labelled(problem: Problem, choice: Choice, check: Estimate) -> Variables:
    curve, values = choice.curve, choice.values
    totals = curve.building + curve.risk
    invariant = [name not in problem.timeline.yearly for name in problem.setup.space.sources]
    information: Array = np.zeros((len(invariant), 3))
    information[invariant] = choice.information
    # The curve is interpolated between the designs, which adds a little to the sampling error.
    # Where the risk turns, the interpolant can turn only at a design.
    cell = min(int(np.searchsorted(values, curve.value[0], "right")), len(values) - 1) - 1
    steps = np.diff(curve.risk[0])[max(cell - 1, 0) : cell + 2]
    gap = np.diff(values)[cell] * (0.5 if steps[0] < 0 < steps.max() else 0.02)
    shift, extra, share = _surrogate_errors(problem, choice, check)
    shift, extra = shift + gap, extra + 5e-4 * curve.least[0]
    information[:, 2] += share * information[:, 0]
    errors = T_95 * standard_error(totals) + share * curve.risk[0]
    return {
        **_within("value", (), curve.value[0], T_95 * standard_error(curve.value) + shift),
        **_within("expected_cost", (), curve.least[0], T_95 * standard_error(curve.least) + extra),
        **with_ends("pf", (), check.pf, check.lower, check.upper),
        "beta": ((), -ndtri(check.pf)),
        **_within("information_value", INPUT, information[:, 0], information[:, 2], 0.0),
        "scan_value": ("scan", values),
        "scan_cost": ("scan", curve.building[0]),
        "scan_risk": ("scan", curve.risk[0]),
        "scan_pf": ("scan", choice.pfs[max(choice.pfs, key=len)][0]),
        **_within("scan_expected_cost", "scan", totals[0], errors, 0.0),
    }


@analysis
def risk(
    problem: Problem,
    *,
    solve_for: str,
    between: Sequence[float],
    cost: float | str,
    failure_cost: float | str | Mapping[str, float | str],
    discount_rate: float = 0.0,
    max_evaluations: int = 30_000_000,
    seed: int = 0,
) -> xr.Dataset:
    """The `value` of a constant or mean with the least `expected_cost`: `cost` plus the risk of failure.

    A failure is paid once, discounted from the end of its year. In a table by limit state, each is paid when
    it first fails. `information_value` is the expected cost saved by knowing an input before choosing. It
    is 0 for a yearly one. Knowing a field means knowing the one number of it that the structure feels.
    """
    prices = {"cost": cost, "failure_cost": failure_cost, "discount_rate": discount_rate}
    options = {"solve_for": solve_for, "between": between, **prices}
    designs, costs = Designs.of(problem, options), costs_of(problem, Margins.of(problem).names, options)
    choice, doubt = _chosen(designs, costs, between, max_evaluations, seed)
    variables: Variables = {INPUT: (INPUT, list(problem.setup.space.sources))}
    notes = [doubt]
    if choice is None:
        variables |= dict.fromkeys(("value", "expected_cost", "pf", "beta"), ((), np.nan))
        variables["information_value"] = (INPUT, np.full(len(problem.setup.space.sources), np.nan))
    else:
        if (value := choice.curve.value[0]) in between:
            edge = f"The least cost is at the edge of the range, {solve_for} = {value:g}"
            notes.append(("suspect", f"{edge}, so a better design may lie beyond. Widen between."))
        if not choice.excess(2.0) <= 1:
            advice = "read the intervals, or raise max_evaluations"
            notes.append(("imprecise", f"The sampling error is large: {advice}."))
        check, found = _checks(designs, choice, seed)
        variables |= _labelled(problem, choice, check)
        notes += [(status, words.replace(doubt[1], "").strip()) for status, words in found]
    variables |= {
        "evaluations": ((), designs.evaluations),
        "status": ((), np.array(worst([status for status, _ in notes]), dtype=object)),
        "message": ((), np.array(sentences(*dict.fromkeys(words for _, words in notes)), dtype=object)),
    }
    return dataset(problem, variables, designs.warnings)
