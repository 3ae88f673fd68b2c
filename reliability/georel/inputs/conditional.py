"""A distribution whose parameters are expressions of other inputs.

    X = F⁻¹(Φ(U); parameters of the other inputs)        (a conditional distribution; Rosenblatt 1952)

U is the input's own scatter: a standard normal, or a standard normal field. As a `Distribution` it stands
for U alone, so the methods treat it as one more independent input. `draw` then gives X.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from georel.contract import Array, Value
from georel.errors import InputError
from georel.inputs.distribution import Distribution, Parametric, listed
from georel.inputs.expressions import Expression, joined
from georel.inputs.location_scale import LocationScale
from georel.inputs.parameters import Parameters
from georel.inputs.quantile_fit import EXAMPLES
from georel.validation import number


@dataclass(frozen=True)
class Conditional(Distribution):
    """`statement` holds the keys of its `family`, with an `Expression` in place of any number.

    One that stands for a `fitted` distribution takes its parameters from the inputs that are their posterior.
    """

    family: Any
    statement: Mapping[str, Any] = field(hash=False)
    fitted: LocationScale | None = None

    def __repr__(self) -> str:
        return f"<{self.words}>"

    @cached_property
    def pairs(self) -> str | None:
        """The key of its quantiles or return values, if it has them."""
        return next((key for key in EXAMPLES if key in self.statement), None)

    @cached_property
    def expressions(self) -> list[Expression]:
        every = [*self.statement.values(), *(value for _, value in self.statement.get(self.pairs or "", ()))]
        return [own for own in every if isinstance(own, Expression)]

    @cached_property
    def formula(self) -> Expression:
        """One that only tells what its expressions use."""
        return joined(self.expressions)

    @property
    def maxima(self) -> bool:
        return self.family.standard.maxima or bool({"rate", "return_values"} & self.statement.keys())

    @property
    def typed(self) -> dict[str, Any]:
        """Its statement with the expressions as text."""
        return self._mapped(lambda own: " ".join(own.text.split()))

    @property
    def words(self) -> str:
        if self.fitted:
            return self.fitted.words
        given = self.typed
        pairs = {self.pairs: str(given[self.pairs]).replace("'", "")} if self.pairs else {}
        return f"{self.family.standard.name}, {listed(given | pairs)}"

    def _quantile(self, u: Array) -> Array:
        return u

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        return u

    def with_mean(self, mean: float) -> Self:
        if self.fitted:
            return replace(self, fitted=self.fitted.with_mean(mean))
        if not isinstance(before := self.statement.get("mean"), int | float):
            raise InputError(
                "Its parameters follow other inputs, so it has no single mean to set. Put a constant in its "
                "expression, and set that."
            )
        nominal = self.nominal
        if nominal is not None:
            nominal = nominal + mean - before if "std" in self.statement else nominal * mean / before
        return replace(self, statement={**self.statement, "mean": number("mean", mean)}, nominal=nominal)

    def _mapped(self, value_of: Any) -> dict[str, Any]:
        def one(own: Any) -> Any:
            return value_of(own) if isinstance(own, Expression) else own

        found = {key: one(own) for key, own in self.statement.items()}
        return found | {key: [[a, one(b)] for a, b in found[key]] for key in filter(None, [self.pairs])}

    @cached_property
    def _made(self) -> dict[str, Parametric]:
        return {}

    def at(self, values: Mapping[str, Any], bare: Mapping[str, Any] | None = None) -> Parametric:
        """The distribution for one sample of the other inputs at one place. Impossible ones are refused."""
        if self.fitted:
            return self.fitted
        given = self._mapped(lambda own: float(np.ravel(own(values, bare))[0]))
        if (key := repr(given)) not in self._made:
            self._made[key] = self.family(**given, **self.options)
        return self._made[key]

    def parameters(
        self, values: Mapping[str, Any], bare: Mapping[str, Any] | None = None, mean: Value | None = None
    ) -> Parameters:
        """See `Expression` for `bare`. `mean` replaces its own, as a mean table does."""
        if self.pairs:
            found = self.at(values, bare)
            assert isinstance(found, LocationScale)
            return found.moved(found.values, mean)
        given = self._mapped(lambda own: own(values, bare))
        if self.fitted:
            own = Parameters.of(self.family.standard, given)
            return self.fitted.moved(own, self.fitted.new_mean if mean is None else mean)
        return Parameters.of(self.family.standard, given if mean is None else given | {"mean": mean})

    def _where_possible(self, own: Parameters, found: Array) -> Array:
        """With no spread it is its location, as for a mean of 0 at the surface. Impossible ones give NaN."""
        return found if np.all(possible := own.possible) else np.where(possible, found, own.certain)

    def draw(self, own: Parameters, u: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._where_possible(own, own.quantile(u))

    def nominal_for(self, own: Parameters, fractile: bool = True) -> Value:
        """As `nominal_value`. Without `fractile` it is the mean, even if it has a characteristic value."""
        if self.nominal is not None:
            return self.nominal
        if self.characteristic is not None and fractile:
            return self.draw(own, ndtri(self.characteristic))
        with np.errstate(all="ignore"):
            return self._where_possible(own, own.moments()[0])
