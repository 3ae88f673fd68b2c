"""The model `slope_section`, which its settings turn into one with inputs.

    slip_bias × the least F of any slip surface, against 1

Reference: the methods of slices, as in `softground.method_of_slices.equilibrium`.

Limits: plane strain and limit equilibrium, on concave surfaces. There is no softening and no consolidation,
and seepage is not solved for.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import MISSING, dataclass, fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from georel.contract import Check, Extent, Model, Quantity, Shape, Signature
from softground.cross_section import CrossSection, Stratum
from softground.describe import bias_inputs
from softground.method_of_slices.packing import Packing, properties
from softground.misreadings import Profiles, gradient_twice
from softground.slope_section.drawing import draw
from softground.slope_section.explanation import explain
from softground.slope_section.outlines import Outlines
from softground.slope_section.preparation import prepare
from softground.slope_section.review import review
from softground.slope_section.settings import KEYS, Input, Settings, bound
from softground.slope_section.stability import BLOCK, LIMIT_STATES, Slope, searched


def _names(parts: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(own.name for own in parts if isinstance(own, Input)))


def _elevations(line: Any) -> list[float]:
    return [y for _, y in line] if isinstance(line, Sequence) else [line]


@dataclass(frozen=True, eq=False)
class _Configured:
    """The model's function and its hooks, for one set of settings."""

    settings: Settings

    @cached_property
    def signature(self) -> Signature:
        kinds = self.settings.kinds
        varying = frozenset(
            name for name, own in kinds.items() if "number" not in own and name != "slip_bias"
        )
        return Signature(tuple(dict.fromkeys([*kinds, "slip_bias"])), {"slip_bias": 1.0}, varying)

    @cached_property
    def slope(self) -> Slope:
        return Slope(self.section_of, tuple(_names(properties(own)) for own in self.settings.section.strata))

    def section_of(self, values: Mapping[str, Any]) -> CrossSection:
        section: CrossSection = bound(self.settings.section, {"slip_bias": 1.0, **values})
        return section

    def __call__(self, /, **values: Any) -> dict[str, Check]:
        return searched(self.section_of(values), values)

    def review(self, values: Mapping[str, Any]) -> list[str]:
        return review(self.section_of(values))

    def sketch(self, values: Mapping[str, Any]) -> list[Shape]:
        return draw(self.slope, self.section_of(values))

    def review_profiles(self, values: Mapping[str, Any], profiles: Profiles) -> list[str]:
        for name in (name for name in profiles if "level" in self.settings.kinds[name]):
            meaning = self.settings.inputs[name].description
            raise ValueError(f"'{name}' ({meaning}) may vary along x and y, but not with depth.")
        section, notes = self.section_of(values), list[str]()
        outlines = Outlines.of(section)
        for number, (own, named) in enumerate(zip(section.strata, self.settings.section.strata, strict=True)):
            deep = [name for name in self.slope.reads[number] if name in profiles]
            deep += ["su_gradient"] * (named.su_gradient != 0)
            if deep and section.datum_of(own) is None:
                raise ValueError(
                    f"model.datum is missing: '{deep[0]}' makes {own.name} vary with the depth z. Give the "
                    "level or the line at which z is 0, for the section or for that stratum."
                )
            if deep and (depths := outlines.depths(number)):
                notes += _of_depths(named, own, depths, profiles)
        return notes

    def extent(self, least: Mapping[str, Any], greatest: Mapping[str, Any]) -> Extent:
        low, high = self.section_of(least), self.section_of(greatest)
        left, right = (float(np.ravel(x)[0]) for x in (low.surface[0][0], high.surface[-1][0]))
        pairs = zip(high.strata, self.slope.reads, strict=True)
        datums = [datum for own, reads in pairs if reads and (datum := high.datum_of(own)) is not None]
        depth = max((y for own in datums for y in _elevations(own)), default=-np.inf) - min(
            _elevations(low.base)
        )
        packing, other = Packing(high, 1), Packing(low, 1)
        if datums and np.array_equal(packing.x, other.x):
            lowest = np.minimum(other.at_stations(low.base), other.first_lines[0])
            depth = max((packing.at_stations(own) - lowest).max() for own in datums)
        depth = max(
            depth, max(map(max, map(_elevations, datums)), default=-np.inf) - min(_elevations(low.surface))
        )
        outlines, used = Outlines.of(high), dict[str, tuple[float, float]]()
        for number, reads in enumerate(self.slope.reads):
            top, bottom = np.maximum(outlines.depths(number) or (np.inf, 0.0), 0.0)
            for name in reads:
                before = used.get(name, (top, bottom))
                used[name] = min(top, before[0]), max(bottom, before[1])
        return Extent(
            max(depth, 0.0) + 2e-3, abs(right - left) + 1e-2, centre=(left + right) / 2, depths=used
        )


def _of_depths(
    named: Stratum, own: Stratum, depths: tuple[float, float], profiles: Profiles
) -> Iterator[str]:
    if depths[0] < -0.1 * max(depths[1], 1.0):
        yield (
            f"{own.name} rises {-depths[0]:.3g} m above its datum, and keeps there the values that it has at "
            "z = 0. z runs down from the datum."
        )
    given: dict[str, Any] = {"su": named.su, "su_gradient": named.su_gradient}
    known = {
        key: profiles[part.name]
        for key, part in given.items()
        if isinstance(part, Input) and part.name in profiles
    }
    yield from (f"In {own.name}, {note}" for note in gradient_twice(vars(own), known, depths[1]))


def _described(kind: Any, prefix: str = "") -> Iterator[tuple[str, Quantity]]:
    """Every setting, with its default in its description."""
    for own in fields(kind):
        holds, meaning = KEYS[kind][own.name]
        default = own.default
        said = (
            "required"
            if default is MISSING
            else ""
            if default in (None, ())
            else f"default {default}".lower()
        )
        said = "" if own.name == "name" else said
        yield prefix + own.name, replace(meaning, description=meaning.description + f" ({said})" * bool(said))
        if is_dataclass(inner := holds[0] if isinstance(holds, list) else holds):
            yield from _described(inner, f"{prefix}{own.name}.")


def _unconfigured(*, slip_bias: float = 1.0) -> dict[str, Check]:
    raise ValueError("slope_section needs its settings.")


def _configure(given: Mapping[str, Any]) -> Model:
    own = _Configured(Settings.read(given))
    return replace(
        MODEL,
        function=own,
        inputs={**own.settings.inputs, **MODEL.inputs},
        configure=None,
        review=own.review,
        review_profiles=own.review_profiles,
        extent=own.extent,
        sketch=own.sketch,
        explain=partial(explain, own.slope),
        prepare=partial(prepare, own.slope),
    )


MODEL = Model(
    _unconfigured,
    name="slope_section",
    summary="Any cross-section, with strata, water and loads: the least factor of safety of any slip.",
    inputs=bias_inputs(LIMIT_STATES),
    limit_states=LIMIT_STATES,
    validity=(
        "Limit equilibrium in plane strain, on concave surfaces. No softening, no consolidation, and no "
        "solution for seepage. The earthquake is a static force."
    ),
    surface="datum",
    settings=dict(_described(CrossSection)),
    configure=_configure,
    block=BLOCK,
)
