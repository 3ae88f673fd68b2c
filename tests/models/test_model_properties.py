"""What holds for all five models, under each of their options."""

import inspect
from dataclasses import dataclass

import numpy as np
import pytest

from analytic_fields import Wavy
from georel.contract import Field, Model
from softground import circular_footing, deep_mixing, footing_settlement, piled_abutment, twin_foundation

pytestmark = pytest.mark.filterwarnings("error")


@dataclass(frozen=True)
class Case:
    model: Model
    design: dict
    strengths: tuple

    def values(self, **changes):
        parameters = inspect.signature(self.model.function).parameters
        return {name: parameter.default for name, parameter in parameters.items()} | self.design | changes

    @property
    def numbers(self):
        return [name for name, value in self.values().items() if isinstance(value, float)]

    @property
    def fields(self):
        return [name for name, kind in self.model.function.__annotations__.items() if kind is Field]

    def scattered(self, normals, cov):
        """Every numeric input as a normal variable: wide enough, it draws negative sizes and uplift."""
        values = self.values()
        return values | {
            name: values[name] * (1 + cov * u) for name, u in zip(self.numbers, normals, strict=True)
        }

    def margins(self, values):
        return np.array([check.margin for check in self.model.function(**values).values()])


CLAY = {"su": 5.0, "su_gradient": 1.5}
TWIN = CLAY | {
    "leg_width": 3.0,
    "leg_spacing": 5.0,
    "embedment": 2.5,
    "unit_weight": 5.9,
    "k0": 0.5,
    "water_level": 2.0,
    "weight": 400.0,
    "horizontal_load": 25.0,
    "load_height": 3.0,
    "deck_level": 3.0,
    "deck_thickness": 0.5,
}
MIXING = CLAY | {
    "width": 18.0,
    "depth": 10.0,
    "treated_strength": 1000.0,
    "treated_unit_weight": 6.0,
    "unit_weight": 5.0,
    "k0": 0.5,
    "structure_weight": 700.0,
    "water_level": 4.0,
}
REVETMENT = {
    "fill_height": 6.0,
    "fill_width": 5.0,
    "surcharge": 10.0,
    "residual_head": 0.5,
    "consolidation_time": 1.0,
    "cv": 5.0,
    "drainage_length": 5.0,
}
BREAKWATER = {"horizontal_load": 250.0, "load_height": 6.0, "caisson_width": 6.0, "caisson_base": 1.0}
WALLS = {"pattern": "wall", "wall_share": 0.5, "short_wall_depth": 3.0}
CIRCLE = CLAY | {"radius": 5.0, "vertical_load": 1200.0, "horizontal_load": 100.0, "moment": 1200.0}
ABUTMENT = CLAY | {
    "abutment_width": 5.0,
    "pile_diameter": 1.0,
    "pile_spacing": 3.5,
    "pile_length": 10.0,
    "moment_capacity": 4000.0,
    "fill_height": 3.5,
    "fill_unit_weight": 20.0,
}
PLATE = {
    "initial_modulus": 4e4,
    "hyperbola_slope": 0.002,
    "plate_diameter": 0.05,
    "footing_diameter": 0.07,
    "pressure": 100.0,
    "allowed_settlement": 0.005,
}
MIXING_STRENGTHS = (*CLAY, "treated_strength", "base_friction_angle")
CASES = {
    **{
        f"twin-{method}": Case(twin_foundation.MODEL, TWIN | {"sliding_method": method}, (*CLAY,))
        for method in "AD"
    },
    **{
        f"mixing-{support}-{name}": Case(
            deep_mixing.MODEL, MIXING | kind | {"support": support}, MIXING_STRENGTHS
        )
        for support in ("end_bearing", "floating")
        for name, kind in {
            "revetment": REVETMENT,
            "breakwater": BREAKWATER,
            "walls": REVETMENT | WALLS,
        }.items()
    },
    **{
        f"circle-{name}": Case(circular_footing.MODEL, CIRCLE | {"envelope": name}, (*CLAY,))
        for name in circular_footing.ENVELOPES
    },
    "abutment": Case(piled_abutment.MODEL, ABUTMENT, (*CLAY,)),
    "abutment-moving": Case(piled_abutment.MODEL, ABUTMENT | {"displacement_ratio": 0.1}, (*CLAY,)),
    "settlement": Case(footing_settlement.MODEL, PLATE, ("initial_modulus",)),
}


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def normals(case, count, seed=1):
    return np.random.default_rng(seed).standard_normal((len(case.numbers), count))


def with_fields(case, values, within=None):
    """Each field input as one that varies in x and z about its value."""
    scale = case.values()
    return values | {
        name: Wavy(values[name], 0.01 * scale[name], 0.003 * scale[name], 0.1 * scale[name], 2.0, within)
        for name in case.fields
    }


def test_the_description_matches_the_function(case):
    result = case.model.function(**case.design)
    assert set(case.model.inputs) == set(case.values())
    assert list(case.model.limit_states) == list(result)
    assert all(np.ndim(check.margin) == 0 and np.isfinite(check.margin) for check in result.values())
    assert all(isinstance(warning, str) for warning in case.model.review(case.values()))
    assert all(np.isfinite(shape.points).all() for shape in case.model.sketch(case.values()))


def test_a_bias_multiplies_its_own_resistance(case):
    plain = case.model.function(**case.design)
    for biased in plain:
        for name, check in case.model.function(**case.design, **{f"{biased}_bias": 0.8}).items():
            assert check.resistance == pytest.approx(plain[name].resistance * (0.8 if name == biased else 1))
            assert check.load == plain[name].load


def test_margins_are_finite_and_read_only_the_extent_out_to_eight_deviations(case):
    draws = np.random.default_rng(2).uniform(-8, 8, (len(case.numbers), 600))
    draws[:, :200] = np.random.default_rng(3).choice([-8, -5, 0, 8], (len(case.numbers), 200))  # -5 gives 0
    ends = [case.scattered(np.full(len(case.numbers), end), 0.2) for end in (-8.0, 8.0)]
    least, greatest = ({name: pick(end[name] for end in ends) for name in ends[0]} for pick in (min, max))
    values = case.scattered(draws, 0.2)
    assert np.isfinite(case.margins(values)).all()
    assert np.isfinite(case.margins(with_fields(case, values, case.model.extent(least, greatest)))).all()


def test_margins_are_continuous_out_to_eight_deviations(case):
    """Zooms in on the sharpest bend along each line. A jump would keep its size, and a slope shrinks."""
    count = len(case.numbers)
    lines = np.hstack([np.eye(count), np.clip(normals(case, 6) / 2, -1, 1)])

    def along(steps):
        draws = (lines[:, :, None] * steps).reshape(count, -1)
        return case.margins(case.scattered(draws, 0.2)).reshape(-1, *steps.shape)

    coarse = np.tile(np.linspace(-8, 8, 33), (lines.shape[1], 1))
    start, rows = along(coarse), np.arange(lines.shape[1])
    for state, first in enumerate(start):
        steps, margin = coarse, first
        for _ in range(8):
            worst = np.abs(np.diff(margin, 2)).argmax(axis=1)
            steps = np.linspace(steps[rows, worst], steps[rows, worst + 2], 33, axis=1)
            margin = along(steps)[state]
        assert np.all(np.abs(np.diff(margin)).max(axis=1) < 1e-4 * np.abs(first).max(axis=1))


def test_stronger_soil_never_lowers_a_resistance(case):
    """The mechanics of deep mixing make three exceptions.

    Adhesion is off: it grows with su, and is a load that can drag the resultant off centre. Toe stress
    counts only for the treated soil's strength: its confinement is a reaction, of which stronger clay needs
    less. And bearing on sand may lose a little to stronger clay, which moves the line of the passive thrust.
    """
    values = case.scattered(normals(case, 300), 0.15)
    if case.model is deep_mixing.MODEL:
        values["heel_adhesion"] = False
    before = case.model.function(**values)
    for strength in case.strengths:
        after = case.model.function(**values | {strength: values[strength] * 1.05})
        for name in before.keys() - {"toe_stress"}:
            on_sand = name == "bearing" and strength in CLAY and values.get("support") == "end_bearing"
            kept = 0.99 if on_sand else 1.0
            assert np.all(after[name].resistance >= kept * before[name].resistance - 1e-9), name
        if strength == "treated_strength":
            assert np.all(after["toe_stress"].margin > before["toe_stress"].margin)


def test_a_sample_does_not_depend_on_its_batch(case):
    draws = normals(case, 700)
    together = case.margins(with_fields(case, case.scattered(draws, 0.15)))
    apart = case.margins(with_fields(case, case.scattered(draws[:, 5:6], 0.15)))
    assert apart == pytest.approx(together[:, 5:6], rel=1e-12)


def test_any_one_input_can_be_the_only_random_one(case):
    plain, values = case.margins(case.design), case.values()
    for name in case.numbers:
        level = np.full(3, values[name])
        result = case.model.function(**values | {name: Wavy(level) if name in case.fields else level})
        for check, expected in zip(result.values(), plain, strict=True):
            assert np.broadcast_to(check.margin, 3) == pytest.approx([expected] * 3)


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("twin-D", {"embedment": 6.0}, "outside the tested range of 0 to 1.67"),
        ("twin-D", {"leg_spacing": 8.0}, "outside the tested range of 1 to 2"),
        ("twin-D", {"weight": 100.0}, "floats"),
        ("twin-D", {}, "bearing_bias"),
        ("mixing-floating-walls", {}, "only as an end-bearing revetment"),
        ("mixing-floating-revetment", {"residual_head": 3.0}, "above the top of the fill"),
        ("mixing-floating-breakwater", {"water_level": 20.0}, "floats"),
        ("circle-sekiguchi", {}, "Houlsby's is used"),
        ("abutment", {"pile_spacing": 2.0}, "2.4 to 7.5"),
        ("abutment", {"su": 500.0}, "No fill up to 100 m"),
        ("abutment-moving", {"su": 0.0}, "shrinks to the surface"),
        ("settlement", {"footing_diameter": 0.5}, "132 times"),
    ],
)
def test_use_outside_the_tests_is_a_warning(name, changes, message):
    assert message in " ".join(CASES[name].model.review(CASES[name].values(**changes)))


@pytest.mark.parametrize("name", ["mixing-end_bearing-revetment", "abutment", "settlement"])
def test_use_within_the_tests_is_not(name):
    assert CASES[name].model.review(CASES[name].values()) == []


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("twin-D", {"deck_level": 0.0}),
        ("abutment", {"pile_spacing": 0.5}),
        ("mixing-floating-revetment", {"wall_share": 0.5}),
        ("mixing-floating-revetment", {"consolidation": 0.5}),
        ("mixing-floating-revetment", {"cv": 0.0}),
        ("mixing-floating-breakwater", {"residual_head": 1.0}),
        ("mixing-floating-breakwater", {"caisson_width": 0.0}),
        ("mixing-floating-revetment", {"fill_width": 30.0}),
        ("mixing-floating-revetment", {"heel_adhesion": "false"}),
    ],
)
def test_an_impossible_design_is_refused_by_name(name, changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        CASES[name].model.review(CASES[name].values(**changes))
