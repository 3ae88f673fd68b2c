"""The factors that bring β closest to its target over a set of cases (Faber and Sørensen 2003).

    minimise Σ w (β(γ) − β_target)²,    and for "never_below" hold every β(γ) ≥ β_target

Each step is of Gauss and Newton: every check of every case is taken as linear in the logarithms of the
factors, and the one that asks most of the design governs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from georel.contract import Array

_UNDETERMINED = 0.1
"""Factors cannot be told apart if changing them together by 10% moves β by less than 0.01."""
_RIDGE, _PENALTY, _STARTS = 1e-3, 1e3, 6


class Response(NamedTuple):
    """One case near its design. Each check `demands` more of it, and β rises by `slope` for each unit.

    `gradients` are those of the demands, as (check, factor). A `beta` of NaN stands for the target.
    """

    beta: float
    slope: float
    demands: Sequence[float]
    gradients: Sequence[Sequence[float]]


@dataclass(frozen=True)
class Linearised:
    """The cases as arrays, with the checks of each repeated to one number. The `weights` add up to 1."""

    beta: Array
    slope: Array
    demands: Array
    gradients: Array
    weights: Array

    @classmethod
    def of(cls, cases: Sequence[Response], weights: Array) -> "Linearised":
        size, free = max(len(own.demands) for own in cases), len(cases[0].gradients[0])
        demands = np.array([np.resize(own.demands, size) for own in cases])
        gradients = np.array([np.resize(own.gradients, (size, free)) for own in cases])
        betas, slopes = np.array([own[:2] for own in cases]).T
        return cls(
            betas,
            slopes,
            demands,
            gradients,
            (weights if weights.any() else weights + 1) / (weights.sum() or len(cases)),
        )

    def after(self, step: Array) -> tuple[Array, Array]:
        """β in each case, and its gradient."""
        demands = self.demands + self.gradients @ step
        governing = np.arange(len(demands)), demands.argmax(axis=1)
        return self.beta + self.slope * demands[governing], self.slope[:, None] * self.gradients[governing]

    def undetermined(self, most: float = _UNDETERMINED) -> Array:
        """The directions in which the factors barely move β, as (direction, factor)."""
        gradient = self.after(np.zeros(self.gradients.shape[2]))[1]
        squares, directions = np.linalg.eigh(gradient.T * self.weights @ gradient)
        return np.asarray(directions.T[squares < most**2])

    def step(self, target: float, never_below: bool, ends: Array, middle: Array) -> Array:
        """Within `ends`. What makes no difference goes to `middle`. β falls short only if it must."""
        idle, size = self.undetermined(_UNDETERMINED / 5), len(middle)

        def misfit(point: Array) -> tuple[float, Array]:
            """The last coordinate is by how much β may fall short."""
            (beta, gradient), off = self.after(point[:-1]), idle @ (point[:-1] - middle)
            value = self.weights @ (beta - target) ** 2 + _RIDGE * off @ off + _PENALTY * point[-1]
            slope = 2 * (self.weights * (beta - target)) @ gradient + 2 * _RIDGE * off @ idle
            return float(value), np.append(slope, _PENALTY)

        floor = {
            "type": "ineq",
            "fun": lambda point: self.after(point[:-1])[0] + point[-1] - target,
            "jac": lambda point: np.column_stack([self.after(point[:-1])[1], np.ones(len(self.beta))]),
        }

        def whole(step: Array) -> Array:
            return np.append(step, max(target - self.after(step)[0].min(), 0.0) * never_below)

        def fitted(start: Array) -> Array:
            bounds = [*ends.T, (0.0, np.inf if never_below else 0.0)]
            options = {"ftol": 1e-12, "maxiter": 200}
            found = scipy.optimize.minimize(
                misfit,
                whole(start),
                jac=True,
                method="SLSQP",
                bounds=bounds,
                constraints=[floor] * never_below,
                options=options,
            )
            return np.asarray(np.clip(found.x[:-1], *ends))

        # Where several checks take turns to govern, a factor may have no effect until another has moved.
        others = np.random.default_rng(0).uniform(
            ends[0], ends[1], (_STARTS * (self.demands.shape[1] > 1), size)
        )
        steps = [fitted(start) for start in (np.zeros(size), *others)]
        return min(steps, key=lambda step: misfit(whole(step))[0] + 1e-4 * (step is not steps[0]))


def confounded(model: Linearised, names: Sequence[str]) -> tuple[list[str], str]:
    """The factors that the cases do not decide, and words for that, which say what to hold."""
    if not len(undetermined := model.undetermined()):
        return [], ""
    shares = np.linalg.norm(undetermined, axis=0)
    idle = [name for name, share in zip(names, shares, strict=True) if share > 0.995]
    mixed = [name for name, share in zip(names, shares, strict=True) if 0.1 < share <= 0.995]
    # Of those that serve about equally well, the first is held: codes hold that of the permanent load.
    pivots = scipy.linalg.qr(undetermined * 0.7 ** np.linspace(0, 1, len(names)), pivoting=True)[2][
        : len(undetermined)
    ]
    hold = [names[row] for row in sorted(pivots)]
    notes = [
        f"The factors on {_joined(mixed)} cannot be told apart: other sets of them give the same β."
    ] * bool(mixed)
    notes += [f"The factor on {name} has almost no effect on these cases." for name in idle]
    advice = (
        f"Hold {_joined(hold)} at a number, or add cases that differ more, as in the ratio of their loads."
    )
    return idle + mixed, " ".join([*notes, advice])


def _joined(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1]))) if names else ""
