"""Distributions that come from scipy.stats, from chaospy, or from the user's own class."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from georel.contract import Array, Value
from georel.errors import InputError
from georel.inputs import inversion
from georel.inputs.distribution import Distribution
from georel.inputs.standard import by_tail
from georel.validation import positive

_SEARCHING = ("kstwo", "norminvgauss")
"""scipy's families whose own quantile function is a search for each value."""
_INTEGRATING = ("geninvgauss", "genhyperbolic")
"""Those whose own cdf is an integral for each value."""
_SEPARATE = "Give each variable as an input of its own, and link them with correlations or a derived input."


def _is_chaospy(dist: object) -> bool:
    return hasattr(dist, "stochastic_dependent")


def _parts(dist: Any) -> list[Any]:
    """A chaospy distribution, and all those that it is built from."""
    inner = [getattr(dist, "_dist", None), *dist._parameters.values()]
    return [dist, *(part for one in inner if _is_chaospy(one) for part in _parts(one))]


def _defines(family: object, method: str) -> bool:
    """Whether a family has its own `method`, and not its library's general, numerical one."""
    owner = next((kind for kind in type(family).__mro__ if method in vars(kind)), None)
    general = ("rv_continuous", "rv_discrete", "rv_generic", "Distribution", "SimpleDistribution")
    return owner is not None and owner.__name__ not in general


def _on_arrays(function: Any, x: Array) -> Array:
    """`function` at each of `x`, even if it was written for one number at a time."""

    def one(value: float) -> float:
        try:
            return float(function(value))
        except (OverflowError, ZeroDivisionError):
            return np.nan

    try:
        return np.array(function(x), dtype=float).reshape(x.shape)
    except (TypeError, ValueError, OverflowError):
        return np.array([one(value) for value in x.tolist()])


def _check_single(dist: Any) -> None:
    """Refuse a distribution of several variables, and one that hangs on another."""
    if _is_chaospy(dist):
        if len(dist) > 1:
            raise InputError(f"This is a joint distribution of {len(dist)} variables, not one. {_SEPARATE}")
        if dist.stochastic_dependent:
            raise InputError(f"This distribution is dependent on other random variables. {_SEPARATE}")
        if not dist.interpret_as_integer and any(part.interpret_as_integer for part in _parts(dist)):
            raise InputError(
                "chaospy makes a discrete distribution continuous once it is scaled, shifted or cut. "
                "Give the discrete one as an input, and do the arithmetic in a derived input."
            )
        return
    if type(dist).__module__.endswith("_multivariate") and not hasattr(dist, "ppf"):
        raise InputError(f"This is a joint distribution of several variables, not one. {_SEPARATE}")
    parameters = [*dist.args, *dist.kwds.values()] if hasattr(dist, "dist") and hasattr(dist, "kwds") else []
    ends = dist.support() if hasattr(dist, "icdf") and hasattr(dist, "support") else ()
    vector = getattr(getattr(dist, "dist", None), "name", "") == "poisson_binom"
    if any(np.ndim(value) > vector for value in (*parameters, *ends)):
        raise InputError(
            f"The distribution must be of one variable, but its parameters are arrays. {_SEPARATE}"
        )


def _parameters(dist: Any, family: Any) -> tuple[Any, ...]:
    """A scipy distribution's shapes, location and scale."""
    return tuple(family._parse_args(*getattr(dist, "args", ()), **getattr(dist, "kwds", {})))


def _discrete(dist: Any, family: Any) -> inversion.Steps:
    shapes, offset, _ = _parameters(dist, family)
    if hasattr(family, "xk"):
        return inversion.Steps.of(family.xk + offset, family.pk)
    whole = family(*shapes)
    return inversion.from_masses(partial(_on_arrays, whole.pmf), whole.cdf, whole.sf, whole.median(), offset)


def _by_density(dist: Any, family: Any) -> inversion.Curve:
    """In the family's own units, since scipy calls a density that it integrates with one number at a time."""
    shapes, location, scale = _parameters(dist, family)
    standard = family(*shapes)

    def density(x: Any) -> Any:
        return standard.pdf(x) if np.ndim(x) else family._pdf(x, *shapes)

    curve = inversion.from_density(partial(_on_arrays, density), standard.support())
    return inversion.Curve(curve.scores, location + scale * curve.values, dist.support())


def _tabulated(dist: Any) -> inversion.Curve | inversion.Steps | None:
    """A table of the quantiles, unless the distribution has a quick and exact function for them."""
    family, support = getattr(dist, "dist", dist), (-np.inf, np.inf)
    if _is_chaospy(dist):
        if dist.interpret_as_integer:
            low, high = np.round(dist.lower[0] + 0.25), np.round(dist.upper[0] - 0.25)
            if high - low < 1e6:
                values = np.arange(low, high + 1)
                return inversion.Steps.of(values, np.diff(dist.cdf(values), prepend=0.0).clip(0))
        if all(_defines(p, "_ppf") and getattr(p, "_ppf_call", True) is not None for p in _parts(dist)):
            return None
        return inversion.from_cdf(dist.cdf, None, (float(dist.lower[0]), float(dist.upper[0])))
    if hasattr(family, "numargs"):
        if np.isnan(support := dist.support()).any():
            raise InputError("The distribution must be of one variable, with valid parameters.")
        if hasattr(family, "pmf"):
            return _discrete(dist, family)
        if _defines(family, "_ppf") and family.name not in _SEARCHING:
            return None
        if not _defines(family, "_cdf") or family.name in _INTEGRATING:
            return _by_density(dist, family)
    elif any(hasattr(dist, name) for name in ("ppf", "icdf", "inv")):
        return None
    sf = partial(_on_arrays, dist.sf) if hasattr(dist, "sf") else None
    return inversion.from_cdf(partial(_on_arrays, dist.cdf), sf, support)


@dataclass(frozen=True)
class Adapter(Distribution):
    """A scipy.stats or chaospy distribution of one variable, or any object with a `ppf` or a `cdf`.

    Its values are multiplied by `scale`, or have `shift` added, to give it another mean.
    """

    dist: Any
    shift: float = 0.0
    scale: float = 1.0
    tabulated: inversion.Curve | inversion.Steps | None = field(default=None, repr=False, compare=False)

    @staticmethod
    def accepts(dist: object) -> bool:
        return any(hasattr(dist, name) for name in ("ppf", "icdf", "inv", "cdf", "rvs"))

    def __post_init__(self) -> None:
        try:
            _check_single(self.dist)
            with np.errstate(all="ignore"):
                object.__setattr__(self, "tabulated", self.tabulated or _tabulated(self.dist))
            median = self._quantile(np.zeros(3))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The distribution has no quantiles ({error}). Give it its parameters."
            ) from error
        if not np.isfinite(median).all() or np.ptp(median):
            raise InputError("The distribution must be of one variable, with valid parameters.")

    @property
    def _slow(self) -> bool:
        return True

    @property
    def words(self) -> str:
        family = getattr(self.dist, "dist", self.dist)
        name = getattr(family, "name", None) or type(family).__name__
        return f"{name}, mean {self.moments[0]:.4g}, std {self.moments[1]:.4g}"

    def _quantile(self, u: Array) -> Array:
        flat = np.ravel(u)
        values = np.full(flat.shape, np.nan) if self.tabulated is None else self.tabulated(flat)
        if (missing := np.isnan(values) & ~np.isnan(flat)).any():
            values[missing] = self._own_quantile(flat[missing])
        return (values * self.scale + self.shift).reshape(np.shape(u))

    def _own_quantile(self, u: Array) -> Array:
        dist = self.dist
        lower = next(getattr(dist, name) for name in ("inv", "ppf", "icdf") if hasattr(dist, name))
        upper = getattr(dist, "isf", None) or getattr(dist, "iccdf", None)
        if upper is None:
            values = _on_arrays(lower, ndtr(np.clip(u, -8, 8)))
            # chaospy spreads each whole number over a range, and rounds when it samples.
            return np.round(values) if getattr(dist, "interpret_as_integer", False) else values
        return by_tail(u, partial(_on_arrays, lower), partial(_on_arrays, upper))

    @property
    def _discrete(self) -> bool:
        if isinstance(self.tabulated, inversion.Steps):
            return True
        some = self._quantile(np.linspace(-2.0, 2.0, 18))
        steps = (some - some[0]) % 1
        return bool((np.minimum(steps, 1 - steps) < 1e-9).all())

    def _moments(self) -> tuple[float, float]:
        """The median replaces a mean that does not exist."""
        dist, median = self.dist, float(self._quantile(np.zeros(1))[0])
        family = getattr(dist, "dist", dist)
        if hasattr(family, "numargs") and (
            hasattr(family, "pmf") or _defines(family, "_stats") or _defines(family, "_munp")
        ):
            mean, std = float(dist.mean()), float(dist.std())
            return (mean * self.scale + self.shift if np.isfinite(mean) else median), std * self.scale
        mean, std = super()._moments()
        # A moment is finite if its integrand has begun to fall by the far tail.
        inner, outer = (np.abs(self._quantile(np.array([-u, u])) - median).max() for u in (5.5, 6.5))
        growth = np.log(outer / inner) / np.log(ndtr(-5.5) / ndtr(-6.5)) if inner > 0 else 0.0
        return mean if growth < 0.98 else median, std if growth < 0.49 else np.inf

    @cached_property
    def keeps_cov(self) -> bool:
        """A variable that is never negative and has no upper end, such as a lognormal, is scaled."""
        if self._discrete or self.shift:
            return False
        with np.errstate(all="ignore"):
            far = self._quantile(np.array([-6.0, -3.0, 0.0, 3.0, 5.0, 7.0]))
            if hasattr(self.dist, "support"):
                low, high = self.dist.support()
                return bool(low >= 0 and high == np.inf)
        # Otherwise its quantiles must show that: they close in below, and not above.
        steps = np.diff(far)
        return bool(far[0] >= 0 and steps[0] < 0.9 * steps[1] and steps[4] > 0.5 * steps[3])

    def with_mean(self, mean: float) -> Self:
        if self.keeps_cov:
            return replace(self, scale=self.scale * positive("mean", mean) / self.moments[0])
        return replace(self, shift=self.shift + mean - self.moments[0])

    def from_normal(self, u: Array, mean: Value | None = None) -> Array:
        if mean is None or not self.keeps_cov:
            return super().from_normal(u, mean)
        return super().from_normal(u) * (mean / self.moments[0])


def check_independent(inputs: Mapping[str, Any]) -> list[str]:
    """Refuse chaospy distributions that are built on one variable, and warn of one that is given twice."""
    marginals = {name: getattr(value, "marginal", value) for name, value in inputs.items()}
    given = {n: m.dist for n, m in marginals.items() if isinstance(m, Adapter) and _is_chaospy(m.dist)}
    repeated: dict[str, None] = {}
    for (a, first), (b, second) in combinations(given.items(), 2):
        if first is second:
            repeated |= {a: None, b: None}
        elif first._dependencies[0] & second._dependencies[0]:
            raise InputError(
                f"inputs: '{a}' and '{b}' are dependent: they are built on the same chaospy variable. "
                f'If one follows from the other, derive it, as in gr.Derived("2 * {a}"). '
                "Otherwise build each on a variable of its own, and link them with correlations."
            )
    names = ", ".join(map(repr, repeated))
    warning = (
        f"The inputs {names} share a chaospy distribution, but each is drawn on its own. "
        "If they are one quantity, derive one from the other."
    )
    return [warning] if repeated else []
