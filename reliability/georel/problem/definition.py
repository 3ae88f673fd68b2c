"""A model with its inputs: everything that an analysis needs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from difflib import get_close_matches
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import prod
from numbers import Real
from typing import Any, Self

from georel.contract import Model, Signature
from georel.errors import InputError, located, suggest
from georel.fields.grid import make_grid
from georel.files.frames import as_plain, is_labelled
from georel.inputs import nataf
from georel.inputs.adapter import Adapter, check_independent
from georel.inputs.conditional import Conditional
from georel.inputs.correlations import Correlations, read_correlations
from georel.inputs.distribution import Distribution
from georel.inputs.kinds import AXES, Coordinate, Domain, RandomField, formula_of, marginal_of
from georel.inputs.uncertainties import Uncertainties, with_uncertainties
from georel.problem.dependence import check_expressions
from georel.problem.diagnostics import check_constants, field_diagnostics, input_warnings, needed_extent
from georel.problem.intent import doubts, remarks
from georel.problem.realisation import Inputs, space_of
from georel.problem.signature import Adaptable, External, Formulas, model_for, signature_of
from georel.problem.statement import as_html
from georel.problem.surrogate import Shared, SurrogateModel, on_surrogate, shared_for, surrogate_of
from georel.problem.timeline import YEAR, Timeline, check_timeline, timeline_of
from georel.validation import choice, number


@dataclass(frozen=True, eq=False)
class Problem:
    """A limit-state model and its inputs.

    `model` is a function, a `Model`, a `Program`, `Runs`, a registered name, or a dict of expressions. An
    input is a constant, a distribution, a `RandomField`, a `Layered`, a `Derived` or a `BiasFit`.
    `correlations` maps pairs of names to Pearson's rho, or to `{"rank": 0.4}` for Spearman's.
    `on_invalid="failure"` counts a NaN margin as a failure, where by default it is an error.
    `vectorized=False` calls the model once for each sample. `units` label results, and the report shows each
    of `descriptions` beside its input. `settings` are for a model that takes them, as `slope_section` takes
    its cross-section.

    With a `service_life` in years, pf is for all of them: `yearly` inputs are drawn afresh in each, and the
    model and derived inputs may use `year`, from 1. `observations` lists dicts, either
    `{"survived": {"load": 250.0}}` or `{"measured": "load / modulus", "value": 0.04, "std": 0.005}`.

    `surrogate=True` runs every analysis of a slow function or a `Program` on one surrogate, which the copies
    that `with_value` makes share too. Each analysis adds only the calls that it still needs, `batch` at a
    time and up to `max_evaluations` in all. A dict sets those two.
    """

    model: Model | Callable[..., Any] | Adaptable | str | Mapping[str, Any]
    inputs: Mapping[str, Any]
    _: KW_ONLY
    domain: Domain | None = None
    correlations: Mapping[tuple[str, str], Any] | Iterable[Any] = ()
    on_invalid: str = "error"
    vectorized: bool = True
    units: Mapping[str, str] = field(default_factory=dict)
    service_life: int | None = None
    observations: Sequence[Mapping[str, Any]] = ()
    descriptions: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    surrogate: bool | Mapping[str, int] | Shared = False
    timeline: Timeline = field(init=False, repr=False)
    setup: Inputs = field(init=False, repr=False)
    warnings: tuple[str, ...] = field(init=False, repr=False)
    remarks: tuple[str, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        choice("on_invalid", self.on_invalid, ("error", "failure"))
        if not isinstance(self.inputs, Mapping):
            raise InputError("inputs must be a dict of names and values.")
        if not isinstance(self.settings, Mapping):
            raise InputError("settings must be a dict of names and values.")
        if not isinstance(self.domain, Domain | None):
            raise InputError(f"domain must be a Domain, not {self.domain!r}.")
        if is_labelled(self.observations):
            object.__setattr__(self, "observations", as_plain(self.observations, tables=True))
        given = {name: _as_input(name, value) for name, value in self.inputs.items()}
        object.__setattr__(self, "inputs", given)
        object.__setattr__(self, "correlations", rhos := read_correlations(self.correlations, given))
        object.__setattr__(self, "surrogate", shared_for(self.surrogate, self.model, self.settings))
        if isinstance(self._model.function, External):  # it makes one call for each sample in any case
            object.__setattr__(self, "vectorized", True)
        every, brought = with_uncertainties(given, self.domain or Domain())
        every |= _coordinates(given, self._signature)
        needs = {n: (*_depends_on(own), *filter(None, brought.get(n, ()))) for n, own in every.items()}
        timeline = timeline_of(self.service_life, self.observations, every, needs, self._signature)
        object.__setattr__(self, "timeline", timeline)
        warnings = self._match_names(rhos) + check_independent(given)
        setup = self._set_up(
            _in_order(every | {YEAR: 1.0} if timeline.dated else every, needs), brought, rhos
        )
        check_timeline(timeline, setup, rhos, self.domain or Domain())
        object.__setattr__(self, "setup", setup)
        check_expressions(setup, timeline, rhos)
        object.__setattr__(self, "remarks", tuple(remarks(setup, timeline, self.domain or Domain(), rhos)))
        object.__setattr__(self, "warnings", (*warnings, *input_warnings(setup), *self.remarks))

    def _set_up(
        self,
        given: Mapping[str, Any],
        brought: Mapping[str, Uncertainties],
        rhos: Correlations,
    ) -> Inputs:
        """The inputs on a regular grid that covers all that the model may read."""
        model, signature, domain = self._model, self._signature, self.domain or Domain()
        check_constants(self.inputs, model, signature)
        spatial = any(isinstance(value, RandomField | Coordinate) for value in given.values())
        ranges = self.timeline.ranges({**signature.defaults, **given})
        grid = make_grid(
            given, domain, needed_extent(given, model, signature, ranges, domain) if spatial else {}
        )

        def linked(groups: tuple[nataf.Group, ...]) -> Inputs:
            return Inputs(
                given, model, signature, grid, space_of(given, grid, groups, model), brought, domain.depth
            )

        marginals = {
            name: own for name, own in _smoothest_first(given).items() if any(name in pair for pair in rhos)
        }
        if any(isinstance(own, Conditional) for own in marginals.values()):
            marginals = dict(zip(marginals, map(linked(()).marginal, marginals), strict=True))
        return linked(nataf.groups(marginals, rhos))

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        notes = [
            *field_diagnostics(self.setup),
            *doubts(self.setup, self.timeline, self.units),
            *self.warnings,
        ]
        return as_html(
            self.setup, self.timeline, self.domain or Domain(), self.unit_of, self.correlations, notes
        )

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What its first analysis worked out, such as its grid, for the analyses that follow."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "memo"}

    @cached_property
    def _model(self) -> Model:
        model = model_for(self.model, self.inputs, self.settings)
        return (
            on_surrogate(model, self.surrogate, self.inputs) if isinstance(self.surrogate, Shared) else model
        )

    @property
    def surrogate_model(self) -> SurrogateModel | None:
        """Its model, if that is a surrogate for a solver's runs."""
        return surrogate_of(self._model.function)

    @cached_property
    def _signature(self) -> Signature:
        return signature_of(self._model.function)

    @property
    def dear(self) -> bool:
        """Whether calls of the model cost too much to spend on checks. It can then `rehearse` readings."""
        return hasattr(self._model.function, "rehearse")

    def unit_of(self, name: str) -> str:
        known = self._model.inputs.get(name)
        return self.units.get(name) or (known.unit if known else "")

    def _match_names(self, rhos: Correlations) -> list[str]:
        """Refuse missing and misspelt inputs, and warn of unused ones."""
        signature = self._signature
        used = {name for value in self.inputs.values() for name in _depends_on(value)}
        used |= {name for observation in self.timeline.observations for name in observation.names}
        spare = [n for n in self.inputs if n not in signature.names and n not in used]
        spare = [] if signature.takes_any else spare
        supplied = {*self.inputs, *[YEAR] * self.timeline.dated}
        absent = [name for name in signature.names if name not in supplied]
        for name in spare:
            near = get_close_matches(name.lower(), {a.lower() for a in absent}, n=1, cutoff=0.7)
            if near or (self._model.inputs and not any(name in pair for pair in rhos)):
                hint = suggest(name, absent if near else signature.names)
                if isinstance(self._model.function, Formulas):
                    hint = f"It uses {', '.join(map(repr, absent))} instead: one of them is misspelt."
                raise InputError(f"inputs.{name}: the model has no input of this name. {hint}")
        if missing := [name for name in absent if name not in signature.defaults]:
            raise InputError(
                f"inputs: the model needs {', '.join(map(repr, missing))}, which "
                f"{'is' if len(missing) == 1 else 'are'} missing. Add a number or a distribution."
                + " x, y and z stand for the position only in the expression of an input."
                * bool({*missing} & {*AXES})
            )
        return [f"The model does not use the input '{name}'." for name in spare]

    def with_value(self, name: str, value: float) -> Self:
        """The same problem with one constant, or one random input's mean, changed."""
        current = self.inputs.get(name, self._signature.defaults.get(name))
        if current is None and name not in self._signature.names:
            raise InputError(f"'{name}' is not an input. {suggest(name, self.inputs)}")
        return replace(self, inputs={**self.inputs, name: moved(name, current, value)})


def moved(name: str, given: object, value: float) -> Any:
    """A constant replaced by `value`, or a random input with `value` as its mean."""
    if isinstance(given, Distribution):
        return given.with_mean(value)
    if isinstance(given, RandomField) and given.mean is None:
        return replace(given, marginal=given.marginal.with_mean(value))
    if isinstance(given, Real) and not isinstance(given, bool):
        return value
    raise InputError(f"'{name}' must be a constant, or a random input with a single mean.")


def _as_input(name: object, value: Any) -> Any:
    if not isinstance(name, str) or not name or "/" in name or name != name.strip():
        raise InputError(
            f"An input's name must be text, with no / in it and no spaces around it, not {name!r}."
        )
    if name == "pi":
        raise InputError("inputs.pi: expressions keep this name for the constant. Choose another.")
    if isinstance(value, type):
        raise InputError(
            f"inputs.{name}: give {value.__name__} its parameters, as in Normal(mean=1, std=0.1)."
        )
    if isinstance(value, Real) and not isinstance(value, bool):
        number(f"inputs.{name}", value)
    elif Adapter.accepts(value):
        with located(f"inputs.{name}"):
            return Adapter(value)
    return value


def _depends_on(value: object) -> tuple[str, ...]:
    return formula.names if (formula := formula_of(value)) else ()


def _coordinates(inputs: Mapping[str, Any], signature: Signature) -> dict[str, Coordinate]:
    """Those that an input uses, where neither an input nor the model has the name."""
    free = [axis for axis in AXES if axis not in inputs and axis not in signature.names]
    users = [(axis, name) for name, own in inputs.items() for axis in free if axis in _depends_on(own)]
    return {axis: Coordinate(axis, name) for axis, name in reversed(users)}


def _smoothest_first(inputs: Mapping[str, Any]) -> dict[str, Distribution]:
    """The marginals in the order in which correlated inputs borrow from each other: rough from smooth."""

    def roughness(name: str) -> tuple[int, float]:
        thetas = getattr(inputs[name], "scale_of_fluctuation", {})
        return len(thetas), -prod(thetas.values())

    names = [name for name, value in inputs.items() if isinstance(value, Distribution | RandomField)]
    return {name: marginal_of(inputs[name]) for name in sorted(names, key=roughness)}


def _in_order(inputs: Mapping[str, Any], needs: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    """The inputs, with each after those that it depends on and otherwise as given."""
    for name, value in inputs.items():
        for other in _depends_on(value):
            if other not in inputs:
                raise InputError(f"inputs.{name} uses '{other}', which is no input. {suggest(other, inputs)}")
            if inputs[other] is None:
                raise InputError(f"inputs.{name} uses '{other}', which has no value. Give it a number.")
            if isinstance(inputs[other], str):
                raise InputError(
                    f"inputs.{name} uses '{other}', which is text. Write a number without quotes."
                )
    dependent = {name: needs[name] for name, value in inputs.items() if _depends_on(value)}
    try:
        order = [name for name in TopologicalSorter(dependent).static_order() if name in dependent]
    except CycleError as error:
        raise InputError(f"inputs depend on each other in a circle: {' → '.join(error.args[1])}.") from None
    return {name: inputs[name] for name in [name for name in inputs if name not in dependent] + order}
