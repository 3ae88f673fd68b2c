"""How many sections a structure is checked at, and whether they follow the expressions of y."""

from collections.abc import Iterator

import numpy as np

from georel.contract import Array
from georel.fields.bends import Profiles
from georel.inputs.kinds import Domain

_COUNTS = (20, 50, 100, 200, 500)
"""Those that are tried for an expression of y, unless the domain gives one."""
_FOLLOWED, _MISSED, _BENT = 0.03, 0.2, 0.02
"""Shares of an input's range along the length."""


def centres_of(count: int, domain: Domain) -> Array:
    return (np.arange(count) + 0.5) * (domain.length or 0.0) / count


def _unseen(along: Profiles, centres: Array) -> Iterator[tuple[str, float]]:
    """For each input, the share of its range by which the centres fall short of either extreme."""
    for name, values in along.values:
        seen, inner = np.interp(centres, along.line, values), values[1:-1]  # y > 0 is false at one end alone
        yield name, max(seen.min() - inner.min(), inner.max() - seen.max()) / np.ptp(values)


def _count(theta: float, along: Profiles | None, domain: Domain) -> tuple[int, str]:
    """Where the domain gives none. Also the reason."""
    window = domain.averaging_length or 0.0
    count = max(int(np.ceil(4 * (domain.length or 0.0) / max(theta, window))), 1)
    for tried in (max(count, own) for own in _COUNTS):
        if along is None:
            break
        if tried >= _COUNTS[-1] or all(
            own <= _FOLLOWED for _, own in _unseen(along, centres_of(tried, domain))
        ):
            if tried > count:
                return tried, ""
            break
    return count, ": four to each averaging_length" if window > theta else ": four to each θ"


def _doubts(along: Profiles, centres: Array, window: float) -> Iterator[str]:
    for name, unseen in _unseen(along, centres):
        if unseen > _MISSED + 0.5 / len(centres):  # a straight line's ends lie half a section further out
            yield (
                f"'{name}' changes along y over a stretch that no section's centre lies in, so that stretch "
                "is not checked. Give the domain more sections."
            )
    inner = window * ((np.arange(200) + 0.5) / 200 - 0.5)
    for name, values in along.values if window else ():
        places = centres.clip(window / 2, along.line[-1] - window / 2)
        bent = np.interp(places[:, None] + inner, along.line, values).mean(axis=1) - np.interp(
            places, along.line, values
        )
        if np.abs(bent).max() > _BENT * np.ptp(values):
            yield (
                f"'{name}' bends or steps along y within the averaging_length, but an expression of y is "
                "read at a section's centre, and is not averaged. Write it as its average over that length."
            )


def count_sections(
    least: tuple[float, str] | None, along: Profiles | None, domain: Domain
) -> tuple[int, list[str]]:
    """With any note. `least` is the shortest θy and whose it is, and `along` holds any expressions of y."""
    theta, name = least or (np.inf, "")
    count, notes, window = 1, [], domain.averaging_length or 0.0
    if least and domain.length is None and not window:
        notes.append(f"'{name}' varies along y, but the domain has no length: pf is for one section.")
    elif (least or along) and domain.sections:
        count = domain.sections
    elif (least or along) and domain.length and window < domain.length:
        count, why = _count(theta, along, domain)
        notes.append(f"No number of sections was given, so {count} are checked{why}.")
    return count, notes


def section_doubts(along: Profiles | None, centres: Array, domain: Domain) -> tuple[str, ...]:
    """Each makes every analysis `suspect`."""
    return tuple(dict.fromkeys(_doubts(along, centres, domain.averaging_length or 0.0))) if along else ()
