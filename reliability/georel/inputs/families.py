"""The families of distribution, as users name them.

Each class holds numbers for a mean and a spread, or for the ends. Any other keys give the member of the
family that they state: see `forms`.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from georel.errors import InputError
from georel.inputs import standard as standards
from georel.inputs.distribution import MeanAndSpread, Parametric, check_ends
from georel.inputs.forms import in_any_form, is_usual
from georel.validation import number


class Family(Parametric):
    """In place of its usual parameters, each family takes one of these.

    - `sample`: a table's path, a pandas or xarray object, or a list of readings. `column` names their column.
      The fit carries its `statistical_uncertainty`, unless that is False.
    - `return_values`: pairs of a return period in years and a value.
    - `quantiles`: pairs of a probability and a value.
    - Its own `location`, `scale` and `shape`.

    Any parameter may be an expression of other inputs, as in `mean="4.5 * sqrt(wave)"`.
    """

    def __new__(cls, *placed: Any, **named: Any) -> Any:
        names = [own.name for own in fields(cls) if own.init and not own.kw_only]
        given = dict(zip(names, placed, strict=False)) | named
        if not given or len(given) < len(placed) + len(named) or is_usual(cls, given):
            return super().__new__(cls)
        return in_any_form(cls, **given)


@dataclass(frozen=True)
class Normal(Family, MeanAndSpread):
    """The normal distribution."""

    standard = standards.Normal()


@dataclass(frozen=True)
class LogNormal(Family, MeanAndSpread):
    """The lognormal distribution. `mean` and the spread are of the variable, not of its logarithm.

    Its own `scale` is its median, and its `shape` the std of its logarithm.
    """

    standard = standards.LogNormal()


@dataclass(frozen=True)
class Gumbel(Family, MeanAndSpread):
    """The Gumbel distribution of maxima."""

    standard = standards.Gumbel()


@dataclass(frozen=True)
class Weibull(Family, MeanAndSpread):
    """The Weibull distribution of minima. It starts at `location`, which is 0 unless it is given."""

    standard: ClassVar[standards.Standard] = standards.Weibull()


@dataclass(frozen=True)
class Exponential(Weibull):
    """The exponential distribution, by its mean."""

    standard = standards.Exponential()
    std: float | None = field(default=None, init=False, repr=False)
    cov: float | None = field(default=1.0, init=False, repr=False)


@dataclass(frozen=True)
class Gamma(Family, MeanAndSpread):
    """The gamma distribution."""

    standard = standards.Gamma()


@dataclass(frozen=True)
class GEV(Family, MeanAndSpread):
    """The generalised extreme value distribution of maxima. `shape` ξ > 0 gives a heavy upper tail."""

    standard = standards.GEV()
    shape: float = field(kw_only=True)

    def __post_init__(self) -> None:
        if not -5 < number("shape", self.shape) < 0.5:
            raise InputError(f"shape must lie between -5 and 0.5 for a std to exist, not {self.shape:g}.")
        super().__post_init__()


@dataclass(frozen=True, kw_only=True)
class GPD(Family):
    """The generalised Pareto distribution of peaks over a `threshold`. `shape` ξ > 0 gives a heavy tail.

    With a `rate` of peaks in a year, the variable is a year's highest peak. A `sample` gives the rate from
    `years`, the length of its record.
    """

    standard = standards.Pareto()
    threshold: float
    scale: float
    shape: float
    rate: float | None = None

    def __new__(cls, **given: Any) -> Any:
        return in_any_form(cls, **given)


@dataclass(frozen=True)
class StudentT(Family, MeanAndSpread):
    """Student's t distribution, scaled to the given standard deviation."""

    standard = standards.Student()
    degrees_of_freedom: float = field(kw_only=True)

    def __post_init__(self) -> None:
        if number("degrees_of_freedom", self.degrees_of_freedom) <= 2:
            raise InputError("degrees_of_freedom must be more than 2 for a std to exist.")
        super().__post_init__()


@dataclass(frozen=True)
class Beta(Family, MeanAndSpread):
    """The beta distribution between `lower` and `upper`."""

    standard = standards.Beta()
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower < self.mean < self.upper:
            raise InputError(f"mean must lie between lower ({self.lower:g}) and upper ({self.upper:g}).")
        widest = np.sqrt((self.mean - self.lower) * (self.upper - self.mean))
        if self.spread >= widest:
            raise InputError(f"With this mean, lower and upper, the std must be less than {widest:.4g}.")


@dataclass(frozen=True)
class Uniform(Family):
    """The uniform distribution between `lower` and `upper`."""

    standard: ClassVar[standards.Standard] = standards.Uniform()
    lower: float
    upper: float

    def __post_init__(self) -> None:
        super().__post_init__()
        check_ends(number("lower", self.lower), number("upper", self.upper))

    def with_mean(self, mean: float) -> Self:
        shift = mean - self.moments[0]
        places = {name: getattr(self, name, None) for name in ("lower", "upper", "mode", "nominal")}
        return replace(self, **{name: place + shift for name, place in places.items() if place is not None})


@dataclass(frozen=True)
class Triangular(Uniform):
    """The triangular distribution between `lower` and `upper`, with its peak at `mode`."""

    standard = standards.Triangular()
    mode: float = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.lower <= number("mode", self.mode) <= self.upper:
            raise InputError(f"mode must lie between lower ({self.lower:g}) and upper ({self.upper:g}).")


FAMILIES: dict[str, Any] = {
    family.standard.name: family
    for family in (
        Normal,
        LogNormal,
        Gumbel,
        Weibull,
        Gamma,
        Uniform,
        Exponential,
        Beta,
        Triangular,
        GEV,
        GPD,
        StudentT,
    )
}
