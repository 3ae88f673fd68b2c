"""The ways to give a model, brought to one form, and what that model takes."""

import ast
import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol, runtime_checkable

from georel.contract import Check, Model, Quantity, Signature
from georel.errors import InputError, ModelError, located, suggest
from georel.files.frames import as_plain
from georel.inputs.expressions import Expression, parse
from georel.inputs.functions import registered
from georel.validation import known_keys

SOLE = "g"
"""The name of the limit state of a model that returns just one."""


def model_names() -> list[str]:
    return sorted(registered("models"))


@cache
def load_model(name: str) -> Model:
    """The model `name` of the entry-point group `georel.models`: a `Model` or a plain function."""
    if (entry := registered("models").get(name)) is None:
        raise InputError(f"There is no model named '{name}'. {suggest(name, model_names())}")
    try:
        found = entry.load()
    except Exception as error:
        raise ModelError(f"The model '{name}' ({entry.value}) cannot be loaded: {error}") from error
    return replace(found if isinstance(found, Model) else Model(found), name=name)


@dataclass(frozen=True)
class Formulas:
    """A model made of expressions: for each limit state a margin, or a resistance and a load."""

    limit_states: Mapping[str, Sequence[Expression]]

    def __call__(self, /, **values: Any) -> dict[str, Any]:
        parts = {name: [part(values) for part in parts] for name, parts in self.limit_states.items()}
        return {name: Check(*part) if len(part) == 2 else part[0] for name, part in parts.items()}

    @property
    def described(self) -> dict[str, Quantity]:
        return {
            n: Quantity("", ", against ".join(p.text for p in own)) for n, own in self.limit_states.items()
        }

    def using(self, names: Collection[str]) -> dict[str, list[str]]:
        """For each limit state, those of these names that it uses."""
        states = self.limit_states.items()
        return {state: [n for n in names if any(n in part.names for part in own)] for state, own in states}


def by_limit_state(result: Any) -> dict[str, Any]:
    """What a model returned, with a name for a lone margin."""
    return {str(name): own for name, own in result.items()} if isinstance(result, Mapping) else {SOLE: result}


@runtime_checkable
class Adaptable(Protocol):
    """What becomes a model once a problem's inputs are known."""

    def for_inputs(self, inputs: Mapping[str, Any]) -> Model: ...


class External(ABC):
    """A model whose calls run elsewhere, and are too dear to spend on checks.

    It is called from one process with many samples at once, and spreads and saves its calls by itself.
    """

    @property
    @abstractmethod
    def signature(self) -> Signature: ...

    @property
    @abstractmethod
    def limit_states(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def warnings(self) -> Sequence[str]: ...

    @abstractmethod
    def for_inputs(self, inputs: Mapping[str, Any]) -> Model:
        """The same model, for a problem with these inputs."""

    @abstractmethod
    def spread_over(self, executor: Any, bar: Any = None) -> "External":
        """The same model, with its calls on this executor, and counted on any progress bar."""

    @abstractmethod
    def __call__(self, /, **values: Any) -> dict[str, Any]:
        """The limit states. A call that fails is an error."""

    @abstractmethod
    def tolerant(self, /, **values: Any) -> dict[str, Any]:
        """The same, with NaN where a call fails."""

    @abstractmethod
    def rehearse(self, /, **values: Any) -> None:
        """Read the fields as the first sample's call would, and run nothing."""


def _comparisons(node: ast.expr) -> list[ast.Compare]:
    """The comparisons that `node` is made of, if it can only count which of them hold."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult):
        parts = [node.left, node.right]
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("min", "max"):
        parts = node.args
    else:
        return [node] if isinstance(node, ast.Compare) else []
    found = [_comparisons(part) for part in parts]
    return [comparison for own in found for comparison in own] if all(found) else []


def _refuse_condition(margin: Expression) -> None:
    """A condition gives 1 where it holds, which as a margin would mean safe."""
    if not set("<>=") & set(margin.text):
        return
    with suppress(RecursionError):
        for first in _comparisons(ast.parse(" ".join(margin.text.split()), mode="eval").body)[:1]:
            low, high = first.left, first.comparators[0]
            low, high = (high, low) if isinstance(first.ops[0], ast.Gt | ast.GtE) else (low, high)
            offer = ast.unparse(ast.BinOp(low, ast.Sub(), high))
            raise InputError(
                "This is a condition, but a limit state is a margin, which fails at 0 or less. If failure "
                f'is {ast.unparse(first)}, write "{offer}". Join margins with min (any) or max (all).'
            )


def _formulas(name: str, given: object) -> tuple[Expression, ...]:
    with located(f"limit_states.{name}"):
        if not isinstance(given, Mapping):
            _refuse_condition(margin := parse(given))
            return (margin,)
        known_keys(given, sides := ("resistance", "load"))
        if len(given) < 2:
            raise InputError("Give both resistance and load, or one expression for the margin.")
        return tuple(parse(given[side]) for side in sides)


def as_model(given: object) -> Model:
    """A `Model` from a function, a registered name, an expression, or a dict of expressions."""
    if isinstance(given, Model):
        return given
    if isinstance(given, str):
        return load_model(given) if given.isidentifier() else as_model({SOLE: given})
    if isinstance(given, Mapping) and given:
        return Model(Formulas({str(name): _formulas(name, part) for name, part in given.items()}))
    if callable(given):
        return Model(given)
    raise InputError(f"A model is a function, a registered name or a dict of expressions, not {given!r}.")


def configured(model: Model, settings: Mapping[str, Any]) -> Model:
    """The model that these settings make of it. Most take none."""
    if model.configure is None:
        for key in settings:
            hint = " Give it under inputs." * (key in model.inputs)
            raise InputError(f"model.{key}: unknown key, since this model takes no settings.{hint}")
        return model
    try:
        return model.configure(as_plain(settings, tables=True))
    except ValueError as error:
        raise InputError(str(error)) from error


def model_for(given: Any, inputs: Mapping[str, Any], settings: Mapping[str, Any]) -> Model:
    """As `as_model`, but for a program too, whose templates may use any of the `inputs`."""
    inner = given.function if isinstance(given, Model) else given
    return configured(inner.for_inputs(inputs) if isinstance(inner, Adaptable) else as_model(given), settings)


def signature_of(function: Callable[..., Any]) -> Signature:
    if isinstance(own := getattr(function, "signature", None), Signature):
        return own
    if isinstance(function, Formulas):
        parts = [part for parts in function.limit_states.values() for part in parts]
        names = tuple(dict.fromkeys(name for part in parts for name in part.names))
        return Signature(names, {}, frozenset(names).difference(*(part.bare for part in parts)))
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read the parameters of the model {function!r}: {error}") from error
    if any(p.kind is p.POSITIONAL_ONLY for p in parameters):
        raise InputError(
            "The model's inputs are passed by name, so its parameters cannot be positional-only."
        )
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    return Signature(
        tuple(p.name for p in named),
        {p.name: p.default for p in named if p.default is not p.empty},
        frozenset(p.name for p in named if re.search(r"\bField\b", str(p.annotation))),
        any(p.kind is p.VAR_KEYWORD for p in parameters),
    )
