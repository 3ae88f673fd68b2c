"""The options of the analyses, checked in one place for Python calls and study files alike."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

from georel.design.code_format import checked_combinations, checked_factor, checked_factors
from georel.design.load_combinations import checked_companions
from georel.errors import InputError, located
from georel.inputs.expressions import parse
from georel.validation import choice, flag, fraction, number, positive, whole


class UsualCount(int):
    """A default that suits a fast model. A program sets it aside, but not the same number if given."""


class UsualShare(float):
    """The same for a ratio."""


def chosen(value: Any) -> Any:
    """An option's value, or None if it was left at such a default."""
    return None if isinstance(value, UsualCount | UsualShare) else value


def _text(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a name in quotes, not {value!r}.")
    return value


def _names(name: str, value: object) -> list[str]:
    if not isinstance(value, list | tuple):
        raise InputError(f'{name} must be a list of names, as in ["phi"], not {value!r}.')
    return [_text(f"Each of {name}", item) for item in value]


def _numbers(name: str, value: Any) -> tuple[float, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(number(name, item) for item in (value if listed else [value]))


def _between(name: str, value: object) -> tuple[float, ...]:
    ends = _numbers(name, value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"{name} must be two rising numbers, as in [1.0, 8.0], not {value!r}.")
    return ends


def _targets(name: str, value: object) -> tuple[float, ...]:
    targets = _numbers(name, value)
    if len(targets) > 100:
        raise InputError(f"{name} may hold at most 100 targets, not {len(targets):,}.")
    if not targets or len(set(targets)) < len(targets) or max(map(abs, targets)) > 8:
        raise InputError(f"{name} must be one or more different numbers between -8 and 8, not {value!r}.")
    return targets


def _levels(name: str, value: object) -> tuple[float, ...]:
    levels = tuple(fraction(name, level) for level in _numbers(name, value))
    if not 0 < len(set(levels)) == len(levels) <= 1000:
        raise InputError(f"{name} must be up to 1,000 different levels, as in [0.05, 0.5, 0.95].")
    return levels


def _fractiles(name: str, value: object) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of inputs and their fractiles, as in {{ su = 0.05 }}.")
    return {str(key): fraction(f"{name}.{key}", level) for key, level in value.items()}


def _rate(name: str, value: object) -> float:
    return fraction(name, value) if number(name, value) else 0.0


def _cost(name: str, value: object) -> float | str:
    if isinstance(value, str):
        with located(name):
            return parse(value).text
    if (cost := number(name, value)) < 0:
        raise InputError(f"{name} cannot be negative, but it is {cost:g}.")
    return cost


def _costs(name: str, value: object) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _cost(f"{name}.{key}", cost) for key, cost in value.items()}
    return _cost(name, value)


_MOST_EVALUATIONS = 10**12
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "seed": partial(whole, least=0),
    "samples": whole,
    "batch": partial(whole, most=1000),
    "target_cov": fraction,
    "max_evaluations": partial(whole, least=100, most=_MOST_EVALUATIONS),
    "max_iterations": partial(whole, most=10**6),
    "check_samples": partial(whole, least=0, most=10**8),
    "trajectories": partial(whole, least=4, most=10**6),
    "sampler": partial(choice, known=("random", "sobol")),
    "of": partial(choice, known=("margin", "failure")),
    "second_order": flag,
    "solve_for": _text,
    "limit_state": _text,
    "between": _between,
    "target_beta": _targets,
    "load_factor": positive,
    "method": partial(choice, known=("sampling", "form")),
    "companions": checked_companions,
    **dict.fromkeys(("multiply", "divide", "combination_factors"), checked_factors),
    "resistance_factor": checked_factor,
    "combinations": checked_combinations,
    "characteristic": _fractiles,
    "friction_angles": _names,
    "fit": partial(choice, known=("closest", "never_below")),
    "target_period": partial(choice, known=("life", "annual")),
    "quantiles": _levels,
    "prior": flag,
    "cost": _cost,
    "failure_cost": _costs,
    "discount_rate": _rate,
}
_SAMPLES = {
    "monte_carlo": (1, 10**11),
    "importance_sampling": (10, 10**8),
    "subset_simulation": (100, 10**7),
    "sobol": (64, 10**8),
    "shapley": (64, 10**8),
    "polynomial_chaos": (40, 10**6),
    "sample": (1, 10**8),
}
"""The least and the most of each analysis."""
_SEARCHING = (
    *("failure_probability", "active_learning", "importance_sampling"),
    *("form", "sorm", "calibrate", "partial_factors", "risk"),
)
_MOST_SECTIONS = 10_000
"""For the analyses that search for design points, which correlate each section's with every other's."""


def check_sections(analysis: str, sections: int) -> None:
    if analysis in _SEARCHING and sections > _MOST_SECTIONS:
        raise InputError(
            f"{analysis} takes at most {_MOST_SECTIONS:,} sections, not {sections:,}. Lower sections or "
            "length in the domain, or use monte_carlo or subset_simulation."
        )


def checked(analysis: str, options: Mapping[str, Any], dear: bool = False) -> dict[str, Any]:
    """The options' values. None stands for an option that is left out. A `dear` model may have few calls."""
    few = dear or analysis == "active_learning"
    checks = _CHECKS | ({"max_evaluations": partial(whole, least=4, most=_MOST_EVALUATIONS)} if few else {})
    values = {name: own if chosen(own) is None else checks[name](name, own) for name, own in options.items()}
    if analysis == "partial_factors" and isinstance(options.get("target_beta"), Real):
        values["target_beta"] = float(options["target_beta"])  # one target is no dimension of its results
    if values.get("samples") is not None:
        least, most = _SAMPLES[analysis]
        whole("samples", values["samples"], 256 if values.get("sampler") == "sobol" else least, most)
    if "seed" in values and values["seed"] is None:
        raise InputError("seed must be a whole number, so that the result can be reproduced.")
    return values
