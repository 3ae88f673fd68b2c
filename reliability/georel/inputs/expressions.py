"""Arithmetic typed in a study file. It is parsed against a whitelist and never handed to Python."""

import ast
import inspect
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from georel.contract import Field, as_field
from georel.errors import InputError, suggest
from georel.inputs import functions


def _numeric(value: Any) -> Any:
    return value.at() if isinstance(value, Field) else value


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A comparison that gives 1 or 0, and keeps NaN so that it cannot pass as false."""
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _at(field: Any, z: Any, x: Any = None) -> Any:
    return as_field(field).at(z=_numeric(z), x=_numeric(x))


def _average(field: Any, top: Any, bottom: Any, left: Any = None, right: Any = None) -> Any:
    x = None if left is None else (_numeric(left), _numeric(right))
    return as_field(field).average(z=(_numeric(top), _numeric(bottom)), x=x)


COMPARISONS = {
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "Eq": operator.eq,
    "NotEq": operator.ne,
}
_OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "Pow": operator.pow,
    "USub": operator.neg,
    "UAdd": operator.pos,
    **{name: _compare(test) for name, test in COMPARISONS.items()},
}
_MANY = range(2, 100_000)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Any, str]] = {
    **{name: (getattr(np, name), (1,), "a") for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "abs")},
    "min": (lambda *values: reduce(np.minimum, values), _MANY, "a, b, ..."),
    "max": (lambda *values: reduce(np.maximum, values), _MANY, "a, b, ..."),
    "where": (_where, (3,), "condition, if_true, if_false"),
    "at": (_at, (2, 3), "field, z[, x]"),
    "average": (_average, (3, 5), "field, top, bottom[, left, right]"),
}
_READERS = ("at", "average")
_NUMBER_AT_KEYWORD = re.compile(r"\b(\d[\w.]*?)(?=and|else|for|if|in|is|not|or)")
"""As in `1if`, of which Python's parser would warn."""
_Step = tuple[str, Any]


@dataclass(frozen=True)
class _Call:
    """A built-in or registered function on the top `count` values, the last of which are its `keywords`."""

    name: str
    count: int
    keywords: tuple[str, ...]

    def __call__(self, stack: list[Any], notes: list[str] | None) -> None:
        first, last = len(stack) - self.count, len(stack) - len(self.keywords)
        values, named = stack[first:last], dict(zip(self.keywords, stack[last:], strict=True))
        if self.name in _FUNCTIONS:
            stack[first:] = [_FUNCTIONS[self.name][0](*values, **named)]
            return
        if notes is not None:
            notes += functions.reviewed(self.name, values, named)
        stack[first:] = [functions.call(self.name, values, named)]


@dataclass(frozen=True)
class Expression:
    """A parsed formula, as steps for a stack machine.

    `names` are all the names that it uses, and `bare` those that it uses outside `at` and `average`.
    """

    text: str
    steps: tuple[_Step, ...]
    names: tuple[str, ...]
    bare: frozenset[str]

    @property
    def calls_registered(self) -> bool:
        return any(kind == "call" and detail.name not in _FUNCTIONS for kind, detail in self.steps)

    def _part(self, start: int, stop: int) -> "Expression":
        return _of_steps("", self.steps[start:stop])

    @cached_property
    def _operations(self) -> list[tuple[str, list[int]]]:
        """Each operator and function by name, with the steps at which its operands begin, and its own."""
        starts, found = list[int](), []
        for index, (kind, detail) in enumerate(self.steps):
            if kind in ("number", "name", "field"):
                starts.append(index)
            else:
                name, count = (detail.name, detail.count) if kind == "call" else (kind, detail)
                found.append((name, edges := [*starts[len(starts) - count :], index]))
                starts[len(starts) - count :] = edges[:1]
        return found

    def operations(
        self, names: Collection[str], plain: bool = False
    ) -> Iterator[tuple[str, list["Expression"]]]:
        """Each use of these, with its operands: if `plain`, only where they are names or numbers."""
        for name, edges in self._operations:
            if name in names and (not plain or edges[-1] - edges[0] == len(edges) - 1):
                yield name, [self._part(*span) for span in pairwise(edges)]

    @property
    def outermost(self) -> tuple[str, list["Expression"]]:
        """The operation that is done last, with its operands. A name or a number has none."""
        name, edges = self._operations[-1] if self._operations else ("", [])
        return name, [self._part(*span) for span in pairwise(edges)]

    def warnings(self, nominal: Mapping[str, Any]) -> list[str]:
        """What the registered functions say of their arguments in one sample, with fields at the surface."""
        notes: list[str] = []
        if self.calls_registered:
            fields = {name: own for name in self.bare if isinstance(own := nominal[name], Field)}
            self(nominal, {name: own.at(z=0.0) for name, own in fields.items()}, notes)
        return notes

    def __call__(
        self, values: Mapping[str, Any], bare: Mapping[str, Any] | None = None, notes: list[str] | None = None
    ) -> Any:
        """The value. `bare` holds what fields stand for where they are named outside a reading."""
        stack: list[Any] = []
        plain = {**values, **bare} if bare else values
        with np.errstate(all="ignore"):
            for kind, detail in self.steps:
                if kind == "number":
                    stack.append(detail)
                elif kind in ("name", "field"):
                    value = values[detail] if kind == "field" else _numeric(plain[detail])
                    stack.append(np.float64(value) if isinstance(value, int | float) else value)
                elif kind == "call":
                    detail(stack, notes)
                else:
                    stack[-detail:] = [_OPERATORS[kind](*stack[-detail:])]
        return stack[0]


def _of_steps(text: str, steps: tuple[_Step, ...]) -> Expression:
    names = tuple(dict.fromkeys(name for kind, name in steps if kind in ("name", "field")))
    return Expression(text, steps, names, frozenset(name for kind, name in steps if kind == "name"))


def naming(name: str) -> Expression:
    """The value of an input, whatever its name."""
    return _of_steps(name, (("name", name),))


def joined(parts: Iterable[Expression]) -> Expression:
    """One that tells what these use between them. It has no value of its own."""
    return _of_steps("", tuple(step for part in parts for step in part.steps))


def _refusal(node: ast.AST) -> str:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        return "write a power as **, not ^"
    if isinstance(node, ast.Attribute):
        return f"an attribute ('.{node.attr}') is not allowed. Write functions bare, as in sqrt(x)"
    if isinstance(node, ast.IfExp | ast.BoolOp):
        return "write a condition as where(a < b, this, that), and multiply comparisons to combine them"
    if isinstance(node, ast.Tuple):
        return "a comma belongs only between a function's arguments. Write decimals with a point"
    return (
        f"'{ast.unparse(node)}' is not allowed. Use numbers, inputs, + - * / ** and {', '.join(_FUNCTIONS)}"
    )


def _check_arguments(name: str, count: int, keywords: tuple[str, ...]) -> None:
    if name in _FUNCTIONS:
        function, counts, usage = _FUNCTIONS[name]
        if count not in counts or (keywords and name not in ("where", *_READERS)):
            raise InputError(f"write it as {name}({usage})")
        if not keywords:
            return
        signature = inspect.signature(function)
    else:
        usage = functions.usage(signature := functions.function_signature(name))
    try:
        signature.bind_partial(*range(count - len(keywords)), **dict.fromkeys(keywords))
        signature.bind(*range(count - len(keywords)), **dict.fromkeys(keywords))
    except TypeError as error:
        unknown = [key for key in keywords if key not in signature.parameters]
        near = get_close_matches(unknown[0], signature.parameters, 1) if unknown else []
        hint = f" Did you mean '{near[0]}'?" if near else ""
        raise InputError(f"{name}: {error}. Write it as {name}({usage}).{hint}") from None


def _call(node: ast.Call, spelling: Callable[[ast.Name], str]) -> list[ast.expr | _Step]:
    if not isinstance(node.func, ast.Name):
        raise InputError(_refusal(node.func))
    name, keywords = node.func.id, tuple(own.arg or "" for own in node.keywords)
    if name not in _FUNCTIONS and name not in functions.function_names():
        known = [*_FUNCTIONS, *functions.function_names()]
        hint = "The natural logarithm is log." if name == "ln" else suggest(name, known)
        raise InputError(f"the function '{name}' is not allowed. {hint}".rstrip("."))
    if "" in keywords or len(set(keywords)) < len(keywords):
        raise InputError(f"give each argument of {name} once, by its place or as name=value")
    parts: list[ast.expr | _Step] = [*node.args, *(own.value for own in node.keywords)]
    _check_arguments(name, len(parts), keywords)
    if name in _READERS:
        place = 0 if node.args else keywords.index("field")
        if not isinstance(field := parts[place], ast.Name):
            raise InputError(f"the first argument of {name} must be the name of an input")
        parts[place] = ("field", spelling(field))
    return [*parts, ("call", _Call(name, len(parts), keywords))]


def _expand(node: ast.expr, spelling: Callable[[ast.Name], str]) -> list[ast.expr | _Step]:
    """One node as its operands followed by its operation."""
    match node:
        case ast.Constant(value=int(value) | float(value)) if not isinstance(value, bool):
            return [("number", np.float64(value))]
        case ast.Name(id="pi"):
            return [("number", np.float64(np.pi))]
        case ast.Name():
            return [("name", spelling(node))]
        case ast.UnaryOp() if type(node.op).__name__ in _OPERATORS:
            return [node.operand, (type(node.op).__name__, 1)]
        case ast.BinOp() if type(node.op).__name__ in _OPERATORS:
            return [node.left, node.right, (type(node.op).__name__, 2)]
        case ast.Compare() if all(type(op).__name__ in _OPERATORS for op in node.ops):
            parts: list[ast.expr | _Step] = []
            for (left, right), op in zip(pairwise([node.left, *node.comparators]), node.ops, strict=True):
                parts += [left, right, (type(op).__name__, 2)]
            return parts + [("Mult", 2)] * (len(node.ops) - 1)
        case ast.Call():
            return _call(node, spelling)
    raise InputError(_refusal(node))


def _steps(source: str) -> Iterator[_Step]:
    source = _NUMBER_AT_KEYWORD.sub(r"\1 ", source)
    pending: list[ast.expr | _Step] = [ast.parse(source, mode="eval").body]
    encoded = source.encode()  # Python folds look-alike letters in names, so take them as typed
    while pending:
        part = pending.pop()
        if isinstance(part, tuple):
            yield part
        else:
            pending += reversed(_expand(part, lambda n: encoded[n.col_offset : n.end_col_offset].decode()))


def parse(text: object) -> Expression:
    """The formula in `text`. Anything outside the whitelist is an `InputError`."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"An expression must be text, not {text!r}.")
    text = str(text)
    source = " ".join(text.split())
    shown = source if len(source) <= 70 else source[:67] + "..."
    try:
        if "#" in source or "\\" in source:
            raise InputError(f"a {'comment' if '#' in source else 'backslash'} cannot stand inside it")
        steps = tuple(_steps(source))
    except SyntaxError as error:
        cause = f"{error.msg}. It must be one formula, such as 'R - 2*S'"
    except (RecursionError, MemoryError, OverflowError):
        cause = "it is too long. Split it into derived inputs"
    except ValueError as error:
        cause = str(error)
    else:
        return _of_steps(text, steps)
    raise InputError(
        f"Cannot read the expression '{shown}': {cause.rstrip('.')}{'' if cause[-1] == '?' else '.'}"
    )
