"""Swept keys and columns of cases that change nothing, which is seldom what was meant."""

import json
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from georel.analyses.records import Dimension, Outcome, Record
from georel.study.cases import combinations, target


def _numbers(outcomes: Sequence[Outcome]) -> str | None:
    """All that one case's analyses found, or None if any failed, or saw too few failures to tell."""
    records = [own for own in outcomes if isinstance(own, Record)]
    found = json.dumps([own.values for own in records])
    blind = any({"bound", "failed", "unconverged"}.issuperset(np.ravel(r.values["status"])) for r in records)
    return None if blind or len(records) < len(outcomes) else found


def without_effect(
    dimensions: list[Dimension], outcomes: Sequence[Outcome], solved: Collection[str | None]
) -> Iterator[str]:
    """A warning for each. `outcomes` are by analysis and then by case, and `solved` by analysis.

    Cases share their random numbers, so two that differ only in a key with no effect agree to the last digit.
    """
    changes = [own for _, own in combinations(dimensions)]
    for key in dict.fromkeys(key for own in changes for key in own):
        if {target(key)} == {name and target(name) for name in solved}:
            yield f"'{key}' is set by the sweep or the cases, but has no effect: the analyses solve for it."
            continue
        first: dict[str, int] = {}
        same = False
        for index, own in enumerate(changes):
            other = first.setdefault(repr([item for item in own.items() if item[0] != key]), index)
            if key in own and key in changes[other] and own[key] != changes[other][key]:
                ours, theirs = (_numbers(outcomes[at :: len(changes)]) for at in (index, other))
                if ours and theirs and not (same := ours == theirs):
                    break
        if same:
            yield f"Cases that differ only in '{key}' have the same results, so it has no effect on them."
