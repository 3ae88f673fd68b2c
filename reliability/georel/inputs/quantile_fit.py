"""The member of a family that has stated quantiles, or return values.

A return value of T years is the quantile 1 − 1/T of a year's maximum. Where there are more statements than
unknowns, the values are fitted by least squares.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import scipy
from scipy.special import expit, ndtr, ndtri

from georel.contract import Array
from georel.errors import InputError
from georel.files.frames import as_rows
from georel.inputs import standard as standards
from georel.inputs.parameters import Parameters
from georel.inputs.standard import Standard
from georel.validation import fraction, number

MOST = 100
EXAMPLES = {"quantiles": "[[0.05, 12.0], [0.95, 30.0]]", "return_values": "[[10, 4.3], [100, 5.6]]"}
_EXACT, _ROUNDED, _CONTRARY = 0.01, 0.06, 0.25
"""Misses in standard normals. At the last, a return period is out by a factor of about 2."""


def pairs_in(key: str, given: Any) -> list[tuple[float, Any]]:
    """Each probability or return period, with its value, which may still be an expression."""
    try:
        pairs = [(level, value) for level, value in as_rows(given)]
    except (TypeError, ValueError):
        pairs = []
    if not 0 < len(pairs) <= MOST:
        first = "a probability" if key == "quantiles" else "a return period in years"
        raise InputError(f"{key} must be 1 to {MOST} pairs of {first} and a value, as in {EXAMPLES[key]}.")
    for level, _ in pairs:
        if key == "quantiles":
            fraction("quantiles: a probability, which comes first in its pair,", level)
        elif not 1 < number("A return period", level) <= 1e12:
            raise InputError(
                f"A return period must be more than 1 year, not {level:g}: its value is that which a year's "
                "maximum passes with the probability 1 / period. Give the period first, as in "
                f"{EXAMPLES[key]}. The level that is passed once a year on average has a period of 1.58."
            )
    return pairs


@dataclass(frozen=True)
class Stated:
    """Pairs of `key`, in rising order, with their standard normal `scores`."""

    key: str
    levels: Array
    scores: Array
    values: Array

    @classmethod
    def of(cls, key: str, given: Any) -> "Stated":
        pairs = sorted(
            (float(level), number(f"Each of {key}", value)) for level, value in pairs_in(key, given)
        )
        what = "probability" if key == "quantiles" else "return period"
        for (first, low), (second, high) in pairwise(pairs):
            if first == second:
                raise InputError(f"{key} has the {what} {first:g} twice. Give each once.")
            if high <= low:
                hint = " A probability is that of lying below the value." * (key == "quantiles")
                raise InputError(
                    f"{key} are out of order: {low:g} at {first:g}, but {high:g} at {second:g}. The value "
                    f"must rise with the {what}, as in {EXAMPLES[key]}.{hint}"
                )
        levels, values = np.transpose(pairs)
        return cls(key, levels, ndtri(levels) if key == "quantiles" else -ndtri(1 / levels), values)

    def words(self, index: int) -> str:
        level = self.levels[index]
        return f"{100 * level:g}% value" if self.key == "quantiles" else f"{level:g}-year value"


def _shape(standard: Standard, unknown: float) -> float:
    peaked = isinstance(standard, standards.Triangular)
    return float(np.tanh(unknown) if standard.signed else expit(unknown) if peaked else np.exp(unknown))


def _solved(
    stated: Stated, known: Mapping[str, Any], others: Mapping[str, float], blank: Parameters
) -> Parameters:
    """`known` holds any of the location, scale and shapes, and `others` what else must hold, as a mean."""
    standard, values = blank.standard, stated.values
    shapes = [key for key in standard.shapes if key not in known]
    places = [*values, *(own for key, own in others.items() if key not in ("std", "cov"))]
    size = np.ptp(places) or others.get("std") or abs(values[0]) * others.get("cov", 0.3) or 1.0

    def built(unknowns: Any) -> Parameters:
        own = {key: _shape(standard, unknown) for key, unknown in zip(shapes, unknowns, strict=False)} | {
            **known
        }
        own_shapes, rest = tuple(own[key] for key in standard.shapes), iter(unknowns[len(shapes) :])
        last = float(standard.quantile(stated.scores[-1:], *own_shapes)[0])
        if "location" not in own:
            own["scale"] = own.get("scale") or size * np.exp(next(rest))
            own["location"] = values[-1] - own["scale"] * last + size * next(rest)
        elif "scale" not in own:
            own["scale"] = np.divide(values[-1] - own["location"], last) * np.exp(next(rest))
        return replace(blank, location=float(own["location"]), scale=float(own["scale"]), shapes=own_shapes)

    def misses(unknowns: Any) -> Array:
        with np.errstate(all="ignore"):
            own = built(unknowns)
            mean, std = own.moments() if others.keys() & {"mean", "std", "cov"} else (1.0, 1.0)
            found = {**own.keys, "mean": mean, "std": std, "cov": std / np.abs(mean)}
            more: Any = [
                (found[key] - wanted) / (wanted if key == "cov" else size) for key, wanted in others.items()
            ]
            every = np.append((own.quantile(stated.scores) - values) / size, more)
        return np.asarray(np.clip(np.nan_to_num(every, nan=1e6), -1e6, 1e6))

    placing = [(0.0,)] * sum(key not in known for key in ("location", "scale"))
    tried = np.linspace(-0.5, 0.5, 3) if standard.signed else np.arange(-4.0, 7.0)
    starts = sorted(product(*[tried] * len(shapes), *placing), key=lambda own: (misses(own) ** 2).sum())
    best: Any = None
    for start in starts[:12]:
        found = scipy.optimize.least_squares(misses, start, xtol=1e-14, ftol=1e-14, gtol=1e-14, max_nfev=300)
        best = found if best is None or found.cost < best.cost * (1 - 1e-6) else best
        if best.cost < 1e-20:
            break
    if others and np.abs(best.fun[len(values) :]).max() > 1e-6:
        raise InputError(
            f"No {standard.name} distribution has these {stated.key} together with this "
            f"{' and '.join(others)}. Check them against each other, or leave one out."
        )
    return built(best.x)


def through(
    stated: Stated, known: Mapping[str, Any], others: Mapping[str, float], blank: Parameters, shiftable: bool
) -> tuple[Parameters, list[str]]:
    """`blank` has the family, any truncation and any rate. Also any notes on how well it fits.

    If it is `shiftable`, its location is fitted too where that is needed and the statements are enough.
    """
    standard, key = blank.standard, stated.key
    unknown = [own for own in (*standard.shapes, "location", "scale") if own not in known]
    if (spare := len(stated.values) + len(others) - len(unknown)) < 0:
        instead = ', or give shape, or use "gumbel"' * (standard.maxima and "shape" in unknown)
        raise InputError(
            f"A {standard.name} distribution needs {len(unknown) - len(others)} {key} here, and "
            f"{len(stated.values)} {'is' if len(stated.values) == 1 else 'are'} given. Add a pair, as in "
            f"{EXAMPLES[key]}{instead or ', or give a cov or a mean as well'}."
        )
    if not unknown or (spare and others.keys() & {"mean", "std", "cov"}):
        raise InputError(
            f"{key} and the other parameters are more than a {standard.name} distribution has, so they may "
            f"contradict each other. Give the {key} alone, or the parameters alone."
        )
    low = max(
        known.get("location", -np.inf) if standard.starts or standard.bounded else -np.inf,
        _end(blank.lower, -1),
    )
    high = min(
        others.get("upper", np.inf),
        _end(blank.upper, 1),
        low + known.get("scale", np.inf) if standard.bounded and low > -np.inf else np.inf,
    )
    for value in stated.values[(stated.values <= low) | (stated.values >= high)][:1]:
        end = f"above {low:g}" if value <= low else f"below {high:g}"
        raise InputError(
            f"{key} has {value:g}, but this {standard.name} distribution lies {end}. Change one of them."
        )

    def miss(own: Parameters) -> Array:
        return np.nan_to_num(np.abs(own.score(stated.values) - stated.scores), nan=np.inf)

    found = _solved(stated, known, others, blank)
    if shiftable and spare and miss(found).max() > _EXACT:
        found = _solved(stated, {k: own for k, own in known.items() if k != "location"}, others, blank)
    worst = int(miss(found).argmax())
    value = float(found.quantile(stated.scores[worst : worst + 1])[0])
    nearest = f"{value:.4g} as its {stated.words(worst)}, where {stated.values[worst]:g} is given"
    if miss(found)[worst] > (_CONTRARY if spare else _EXACT):
        raise InputError(
            f"No {standard.name} distribution has these {key}: the nearest has {nearest}. Check them, or "
            f"give only the {len(unknown)} that matter most, or choose another distribution."
        )
    if "peak" in unknown and not others and "location" in unknown:
        first, last = ndtr(stated.scores[[0, -1]])
        if not first + 1e-3 < found.shapes[0] < last - 1e-3:
            raise InputError(
                f"These {key} all lie on one side of the mode, so they do not fix it. Give mode."
            )
    return found, [f"the nearest {standard.name} distribution has {nearest}."] * bool(
        miss(found)[worst] > _ROUNDED
    )


def _end(given: Any, side: int) -> float:
    return side * np.inf if given is None else float(given)
