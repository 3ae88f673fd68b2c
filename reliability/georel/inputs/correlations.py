"""The correlations that a user states between inputs: Pearson's rho, or Spearman's rank correlation."""

from collections.abc import Mapping
from typing import Any

from georel.errors import InputError, located, suggest
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import RandomField
from georel.validation import known_keys, number

Correlations = Mapping[tuple[str, str], float]


class Rank(float):
    """Spearman's correlation, where a plain number is Pearson's."""


def _coefficient(given: Any) -> float:
    key = "rank" if isinstance(given, Rank) else "rho"
    if isinstance(given, Mapping):
        known_keys(given, ("between", "rho", "rank"))
        if len(keys := [key for key in ("rho", "rank") if given.get(key) is not None]) != 1:
            raise InputError("give rho (Pearson's correlation) or rank (Spearman's): exactly one of the two.")
        given = given[key := keys[0]]
    if not -1 < (value := number(key, given)) < 1:
        raise InputError(f"{key} must lie strictly between -1 and 1. For a fixed link, derive one.")
    return Rank(value) if key == "rank" else value


def read_correlations(given: Any, inputs: Mapping[str, Any]) -> dict[tuple[str, str], float]:
    """From a dict by pairs of names, from rows of two names and a value, or from a study's tables."""
    try:
        rows = [(*pair, rho) for pair, rho in given.items()] if isinstance(given, Mapping) else given or ()
        rows = [(*row["between"], row) if isinstance(row, Mapping) else row for row in rows]
        triples = [(a, b, rho) for a, b, rho in rows]
    except (TypeError, ValueError, KeyError):
        raise InputError(
            'correlations must map pairs of names to rho, as in {("a", "b"): 0.4}, or to {"rank": 0.4}.'
        ) from None
    rhos: dict[tuple[str, str], float] = {}
    for a, b, rho in triples:
        with located(f"correlations between {a!r} and {b!r}"):
            for name in (a, b):
                if name not in inputs:
                    raise InputError(f"{name!r} is no input. {suggest(str(name), inputs)}")
                if not isinstance(inputs[name], Distribution | RandomField):
                    raise InputError(f"'{name}' must be a random variable or a field.")
                if getattr(inputs[name], "measurements", None) is not None:
                    raise InputError(f"'{name}' is conditioned on measurements, so it cannot be correlated.")
            if a == b or (a, b) in rhos or (b, a) in rhos:
                raise InputError("give each pair of different inputs once.")
            rhos[a, b] = _coefficient(rho)
    return rhos
