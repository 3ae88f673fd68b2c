"""All that one surrogate has to serve: the cases, and the designs that their analyses solve for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np

import georel
from georel.design.load_combinations import with_leading
from georel.design.root_finding import scan_points
from georel.errors import located
from georel.execution.executor import Executor, current_executor, using
from georel.fields.space import generator
from georel.problem.definition import Problem

_SENSITIVITIES = ("sobol", "shapley", "morris", "polynomial_chaos")
_SPREAD = 18
"""The most problems over which runs are spread to fill the space."""
_LOOSE: dict[str, dict[str, Any]] = {
    "calibrate": {"target_cov": 0.1},
    "partial_factors": {"target_cov": 0.1},
    "risk": {"max_evaluations": 10**6},
}


def _interleaved(count: int) -> list[int]:
    """The ends first, and then the rest in an order that covers the range early."""
    rest = generator((0, "cases")).permutation(max(count - 2, 0)) + 1
    return list(dict.fromkeys([0, count - 1, *rest.tolist()]))


@dataclass(eq=False)
class Scope:
    """The problems that share a surrogate, by name, and the analyses of them as (kind, options)."""

    problems: Mapping[str, Problem]
    analyses: Sequence[tuple[str, Mapping[str, Any]]]
    seed: int = 0
    weights: Sequence[float] | None = None
    spread: list[Problem] = field(init=False)

    def __post_init__(self) -> None:
        names = list(self.problems)
        self._names = [names[index] for index in _interleaved(len(names))]
        cases = [self.problems[name] for name in self._names[:_SPREAD]]
        ranges = {(o["solve_for"], *o["between"]): o for _, o in self.analyses if o.get("solve_for")}
        levels = [(own, value) for own in ranges.values() for value in scan_points(*own["between"]).tolist()]
        pairs = zip(range(min(len(cases) * len(levels), _SPREAD + len(levels))), cycle(cases), cycle(levels))
        self.spread = cases + [_design(case, *level)[0] for _, case, level in pairs]

    def _solved(self, name: str, kind: str, options: Mapping[str, Any], known: dict[int, Any]) -> list[float]:
        """The designs that an analysis gives on the surrogate as it is, or else the ends of its range."""
        given, problem = {**options, **_LOOSE[kind]}, self.problems[name]
        with using(Executor(current_executor().stop)):
            if kind != "partial_factors":
                values = getattr(georel, kind)(problem, **given)["value"]
            else:
                if id(options) not in known:
                    known[id(options)] = georel.partial_factors(self.problems, weights=self.weights, **given)
                values = known[id(options)]["value"].sel(case=name)
        found = np.ravel(values)
        return [*found[np.isfinite(found)].tolist(), *list(options["between"]) * bool(np.isnan(found).any())]

    def designs(self) -> Iterator[tuple[str, Problem, set[str], str | None]]:
        """Each with its name, what is asked of it, and any one limit state that is aimed at."""
        asked, known = (
            {_asked(*own) for own in self.analyses if not own[1].get("solve_for")},
            dict[int, Any](),
        )
        for name in self._names:
            if asked:
                yield name, self.problems[name], {part for own in asked for part in own}, None
            for kind, options in (own for own in self.analyses if own[1].get("solve_for")):
                for value in dict.fromkeys(self._solved(name, kind, options, known)):
                    words = ", ".join(filter(None, [name, f"{options['solve_for']} = {value:.4g}"]))
                    for problem in _design(self.problems[name], options, float(f"{value:.4g}")):
                        yield words, problem, {"pf", "nominal"}, options.get("limit_state") or ""


def _asked(kind: str, options: Mapping[str, Any]) -> tuple[str, ...]:
    if kind in _SENSITIVITIES and options.get("of") != "failure":
        return ("variance",)
    return ("nominal",) if kind == "evaluate" else ("pf", "variance") if options.get("quantiles") else ("pf",)


def _design(problem: Problem, options: Mapping[str, Any], value: float) -> list[Problem]:
    """With each variable load leading in turn, if there are companions."""
    with located(f"solve_for = '{options['solve_for']}' at {value:g}"):
        design = problem.with_value(options["solve_for"], value)
    companions = options.get("companions") or {}
    return [with_leading(design, companions, name) for name in companions] or [design]
