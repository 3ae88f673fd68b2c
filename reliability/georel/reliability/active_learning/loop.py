"""The rounds of active learning: call the model, refit, look at pf, and choose the next calls.

The calls depend on the seed and the batch, and not on the budget. So a larger budget repeats a smaller one's
calls before it makes others, and a saved call is found again.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, zip_longest

import numpy as np
from scipy.special import ndtr, ndtri

from georel.contract import Array
from georel.fields.space import generator
from georel.reliability.active_learning import Plan, acquisition
from georel.reliability.active_learning.acquisition import Place
from georel.reliability.active_learning.features import Features
from georel.reliability.active_learning.prediction import (
    FLOOR,
    UNKNOWN,
    Prediction,
    Surrogate,
    chance_of,
    predict,
)
from georel.reliability.active_learning.training import Training

_DOUBT, _SAMPLING = 0.75, 0.55
"""The shares of the target cov that are left to the surrogate and to sampling."""
_CONFIRMING = 8
"""Calls that must leave an estimate standing once it is nearly narrow enough."""
_MOVED = 2.0
"""A pf that moves by this factor, more than a rough prediction's own error, must be confirmed anew."""
_FAR_CALLS, _SCATTERED = 16, 20
_ODD = 0.15
"""The share of the margins' spread by which a year may stand out from its neighbours."""
_BEYOND = 0.7
"""Far calls lie this much further out than β, where a second failure mode would add about a tenth to pf."""


@dataclass
class Target:
    """The failure of any margin in `states`, with all in `survived` positive, and some settings `pinned`.

    With no states it is the survival alone. `trail` has a row of calls, pf and its interval for each round.
    """

    states: tuple[int, ...]
    survived: tuple[int, ...] = ()
    pinned: Mapping[int, float] = field(default_factory=dict)
    prediction: Prediction = UNKNOWN
    trail: list[tuple[float, ...]] = field(default_factory=list)
    standing: float = 0.0
    confirmed: int = 0
    settled: bool = False
    precise: bool = False


@dataclass
class Learning:
    """A run. `call` gives the margins (limit state, place), with −∞ or NaN where the model has none.

    The last target says how far out to look. `tell` hears after each round how many calls there have been,
    and will probably be in all.
    """

    features: Features
    plan: Plan
    training: list[Training]
    targets: list[Target]
    far_calls: int = 0
    scattered_calls: int = 0
    unexplored: bool = True
    years_owed: list[Place] | None = None
    odd_year: bool = False
    call: Callable[[Sequence[Place]], Array] = field(init=False)

    def __post_init__(self) -> None:
        sizes = self.features.view.dimension, len(self.features.scale), len(self.training)
        self.called, self.rows, self.margins = (np.empty((size, 0)) for size in sizes)
        self._far = self.features

    @property
    def calls(self) -> int:
        return int(self.called.shape[1])

    def surrogates(self, target: Target) -> list[Surrogate]:
        states = (*target.states, *target.survived)
        return [own for state in states for own in self.training[state].surrogates(state in target.survived)]

    def failed(self, target: Target) -> Array:
        failed = (self.margins[list(target.states)] <= 0).any(axis=0) | (not target.states)
        return self.called[:, failed & (self.margins[list(target.survived)] > 0).all(axis=0)]

    def surprises(self, target: Target) -> int:
        """Among the latest calls, if there is more than one."""
        count = max(self.training[state].recent_surprises for state in (*target.states, *target.survived))
        return count if count > 1 else 0

    def invalid_share(self, target: Target) -> float:
        """Of the failures, those where the model is expected to give no margin."""
        validities = [self.training[state].validity for state in target.states]
        invalid = np.array([any(s.process is v for v in validities) for s in self.surrogates(target)])
        if not (target.prediction.forecasts and invalid.any()):
            return 0.0
        safe = np.array([ndtr(f.mean / f.deviation) for f in target.prediction.forecasts])
        part = target.prediction.mass @ (1 - safe[invalid].prod(axis=0))
        whole = target.prediction.mass @ chance_of(target.prediction.forecasts)
        return float(min(part / max(whole, 1e-300), 1.0))

    def learn(self, places: Sequence[Place], tested: bool) -> None:
        places = places[: self.plan.budget - self.calls]
        u, found = np.column_stack([point for point, _ in places]), self.call(places)
        columns = [section * len(places) + index for index, (_, section) in enumerate(places)]
        self.called = np.hstack([self.called, u])
        self.rows = np.hstack([self.rows, self.features(u)[:, columns]])
        self.margins = np.hstack([self.margins, np.where(np.isnan(found), -np.inf, found)])
        self.training = [
            training.after(self.features, self.rows, margins, len(places), tested)
            for training, margins in zip(self.training, self.margins, strict=True)
        ]

    def look(self, target: Target, cov: float | None = None) -> Prediction:
        """Bring a target's prediction up to date: roughly, or with a sampling error of `cov`."""
        key, surrogates = (*self.plan.key, self.calls, *target.states), self.surrogates(target)
        features = replace(self.features, pinned=target.pinned)
        target.prediction = prediction = predict(features, surrogates, key, self.failed(target), cov)
        pf = prediction.estimate.pf
        if not (self.narrow(prediction, 2.0) and target.standing / _MOVED <= pf <= target.standing * _MOVED):
            target.confirmed, target.standing = 0, pf
        row = (self.calls, prediction.estimate.pf, prediction.estimate.lower, prediction.estimate.upper)
        target.trail = [*(earlier for earlier in target.trail if earlier[0] < self.calls), row]
        target.precise = cov is not None
        return prediction

    def narrow(self, prediction: Prediction, slack: float = 1.0) -> bool:
        return prediction.estimate.upper <= FLOOR or prediction.doubt <= slack * _DOUBT * self.plan.target_cov

    @property
    def far_calls_left(self) -> int:
        return max(_FAR_CALLS, 2 * self.features.zones) - self.far_calls

    @property
    def radius(self) -> float:
        """How far out other failure modes are looked for. The pf of the whole system sets it."""
        prediction = self.targets[-1].prediction
        return float(max(-ndtri(max(prediction.estimate.pf, FLOOR)), 1.5) + _BEYOND)

    @property
    def _pinned(self) -> Features:
        """At the last target's settings, for the far calls. It is kept, since its directions are costly."""
        if self._far.pinned != (pins := self.targets[-1].pinned):
            self._far = replace(self.features, pinned=pins)
        return self._far

    def _along_axes(self, count: int) -> list[Place]:
        return acquisition.far_points(self._pinned, self.called, self.radius, min(count, self.far_calls_left))

    def far_points(self, count: int) -> list[Place]:
        """The far calls still owed: along the axes, and then scattered if a call may give no margin."""
        if (along := self._along_axes(count)) or self.features.view.event.model.problem.on_invalid == "error":
            return along
        rng = generator((*self.plan.key, "scattered"))
        places = acquisition.scattered(self._pinned, min(self.radius, 4.5), _SCATTERED, rng)
        return places[self.scattered_calls :][:count]

    def _next_places(self, waiting: Sequence[Target]) -> list[Place]:
        """A batch that the waiting targets share, with the system first."""
        batch, rng, lists = self.plan.batch, generator((*self.plan.key, "tests", self.calls)), []
        first = (self.calls // batch) % len(waiting)
        for target in (*waiting[first:], *waiting[:first]):
            own = acquisition.most_informative(target.prediction, batch)
            if self.narrow(target.prediction):
                own = _in_turn([own, acquisition.at_random(target.prediction, batch, rng)])
            lists.append(own)
        return _in_turn(lists)[:batch]

    def _try_years(self, places: list[Place]) -> None:
        """Call the model in each year, and note those that stand out from a smooth trend."""
        start = self.calls
        self.learn(places, tested=False)
        self.years_owed = places[self.calls - start :]
        for margins, training in zip(self.margins[:, start:], self.training, strict=True):
            if training.margin and len(margins) > 5:
                warped = training.margin.warp(margins).clip(-10, 10)
                self.odd_year |= bool(
                    max(np.abs(np.diff(own, 2)).max() for own in (warped[::2], warped[1::2])) > _ODD
                )

    def _is_settled(self, target: Target) -> bool:
        if target.prediction.estimate.upper <= FLOOR or not target.prediction.forecasts:
            return True
        tested = target.confirmed >= _CONFIRMING and self.failed(target).size > 0
        return tested and self.narrow(target.prediction) and not self.surprises(target)

    def begin(self) -> None:
        self.learn(acquisition.first_design(self.features, self.plan.batch, generator(self.plan.key)), False)

    def train_roughly(self, batches: int) -> None:
        """A few calls where the targets need them most, with no search for other failure modes."""
        for _ in range(batches):
            for target in self.targets:
                self.look(target)
            if places := self._next_places(self.targets):
                self.learn(places, tested=False)

    def run(self, tell: Callable[[int, int], None]) -> None:
        if not self.calls:
            self.begin()
        while True:
            for target in self.targets:
                self.look(target)
            whole = self.targets[-1].prediction
            size = self.plan.batch * -(-self.features.zones // 8)
            far = self.far_points(size) if self.narrow(whole, 6.0) or not whole.forecasts else []
            if not far and self.years_owed is None and self.narrow(whole, 2.0):
                self.years_owed = acquisition.across_years(self.features, whole, min(self.radius, 4.5))
            if not far and self.years_owed and self.calls < self.plan.budget:
                self._try_years(self.years_owed)
                continue
            if not far and all(map(self._is_settled, self.targets)):
                for target in self.targets:
                    self.look(target, _SAMPLING * self.plan.target_cov)
            for target in self.targets:
                target.settled = self._is_settled(target)
            waiting = [target for target in self.targets if not target.settled]
            self.unexplored = bool(self.far_points(1) or self.years_owed)
            if self.calls >= self.plan.budget or not (far or waiting):
                break
            tell(self.calls, self._expected_calls(waiting))
            before, places = self.calls, far or self._next_places(waiting)
            along = bool(far and self._along_axes(1))
            self.learn(places, tested=not far)
            self.far_calls += (self.calls - before) * along
            self.scattered_calls += (self.calls - before) * bool(far and not along)
            for target in [] if far else waiting:
                target.confirmed += max((self.calls - before) // len(waiting), 1)
        for target in self.targets:
            if not target.precise:
                rough = min(target.prediction.doubt / 3, 0.2)
                self.look(target, max(_SAMPLING * self.plan.target_cov, rough))

    def _expected_calls(self, waiting: Sequence[Target]) -> int:
        """A guess for the progress bar: doubt falls about as the square of the calls."""
        doubt = max((target.prediction.doubt for target in waiting), default=0.0)
        growth = np.sqrt(np.clip(doubt / (_DOUBT * self.plan.target_cov), 1, 16))
        owed = self.far_calls_left * self.unexplored + _CONFIRMING
        return int(min(self.calls * growth + owed, self.plan.budget))


def _in_turn(lists: Sequence[Sequence[Place]]) -> list[Place]:
    """One from each list in turn, and no place twice."""
    places = (place for place in chain.from_iterable(zip_longest(*lists)) if place is not None)
    return list({(point.tobytes(), section): (point, section) for point, section in places}.values())
