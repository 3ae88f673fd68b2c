"""Input files and arguments as sandboxed Jinja templates."""

import codecs
import io
import traceback
from collections.abc import Callable, Mapping, Sized
from functools import wraps
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.exceptions import SecurityError
from jinja2.parser import Parser
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment

from georel.errors import GeorelError, InputError
from georel.program.numbers import writable

_MOST_BITS, _MOST_ITEMS = 4096, 10_000_000
_MOST_CHARACTERS = 2**26
_TOO_LONG = "over the limit of 64 MiB for a template. Move what never changes into a file under files."
_TO_TEXT = (
    *("capitalize", "center", "e", "escape", "forceescape", "format", "join", "lower", "pprint", "replace"),
    *("safe", "string", "striptags", "title", "trim", "upper", "urlencode", "xmlattr"),
)
"""Jinja's filters that turn a number into text. JSON keeps every digit, since its readers take them all."""


class _Parser(Parser):
    """Reads arithmetic as a limit state does, where Jinja has -a**b as (-a)**b, and a**b**c as (a**b)**c."""

    def parse_pow(self) -> nodes.Expr:
        line, signs = self.stream.current.lineno, ("sub", "add")
        signed = self.stream.current.type in signs
        twice, base = signed and self.stream.look().type in signs, self.parse_unary()
        if not self.stream.skip_if("pow"):
            return base
        if not signed:
            return nodes.Pow(base, self.parse_pow(), lineno=line)
        if twice or not isinstance(base, nodes.Neg | nodes.Pos):
            raise InputError(f"line {line}: use brackets to show whether the sign or the power comes first.")
        return type(base)(nodes.Pow(base.node, self.parse_pow(), lineno=line), lineno=line)

    def parse_concat(self) -> nodes.Expr:
        found = super().parse_concat()
        if isinstance(found, nodes.Concat):
            found.nodes = [
                nodes.Filter(n, "string", [], [], None, None, lineno=n.lineno) for n in found.nodes
            ]
        return found


def _writing(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def written(*arguments: Any, **named: Any) -> Any:
        return function(*writable(arguments), **writable(named))

    return written


class _Sandbox(ImmutableSandboxedEnvironment):
    """It also refuses a power or a repetition that would fill the memory, and writes numbers to fit."""

    intercepted_binops = frozenset({"*", "**", "%"})

    def __init__(self, crlf: bool) -> None:
        super().__init__(undefined=jinja2.StrictUndefined, keep_trailing_newline=True, finalize=writable)
        self.newline_sequence = "\r\n" if crlf else "\n"
        self.filters |= {name: _writing(self.filters[name]) for name in _TO_TEXT}

    def wrap_str_format(self, value: Any) -> Callable[..., str] | None:
        method = super().wrap_str_format(value)
        return method and _writing(method)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if operator == "%":
            right = writable(right) if isinstance(left, str) else right
        elif operator == "**":
            if isinstance(left, int) and isinstance(right, int) and left.bit_length() * right > _MOST_BITS:
                raise SecurityError("a power in it is too large")
        else:
            for items, times in ((left, right), (right, left)):
                if isinstance(items, Sized) and isinstance(times, int) and len(items) * times > _MOST_ITEMS:
                    raise SecurityError(f"a repetition in it has over {_MOST_ITEMS:,} items")
        return super().call_binop(context, operator, left, right)


class Template:
    """`where` names it in messages. Bytes outside its placeholders are written back as they came.

    `names` are those that it reads, and `needs` those that it cannot do without. `attributes` are the words
    by which it might ask a row of points for a value.
    """

    def __init__(self, where: str, text: str, encoding: str = "utf-8") -> None:
        self.where, self.text, self.encoding = where, text, encoding
        if len(text) > _MOST_CHARACTERS:
            raise InputError(f"{where} is {_TOO_LONG}")
        environment = _Sandbox("\r\n" in text)
        try:
            tree = _Parser(environment, text).parse()
            self._compiled = environment.from_string(_Parser(environment, text).parse())
        except InputError as error:
            raise InputError(f"{where}, {error}") from None
        except jinja2.TemplateSyntaxError as error:
            raise InputError(
                f"{where}, line {error.lineno}: {str(error.message).rstrip('.')}. Put any {{{{, {{% or "
                "{# that the program itself needs between {% raw %} and {% endraw %}."
            ) from None
        except (RecursionError, SyntaxError, MemoryError):
            raise InputError(f"{where} is nested too deeply.") from None
        if any(map(tree.find, (nodes.Include, nodes.Import, nodes.FromImport, nodes.Extends))):
            raise InputError(f"{where}: a template cannot read another. List each under templates.")
        guards = (*tree.find_all(nodes.Filter), *tree.find_all(nodes.Test))
        optional = {getattr(g.node, "name", "") for g in guards if g.name in ("default", "d", "defined")}
        own = {node.name for node in tree.find_all(nodes.Name) if node.ctx == "store"}
        self.names = {node.name for node in tree.find_all(nodes.Name) if node.ctx == "load"}
        self.attributes = {node.value for node in tree.find_all(nodes.Const) if isinstance(node.value, str)}
        self.attributes |= {node.attr for node in tree.find_all(nodes.Getattr)}
        self.needs = meta.find_undeclared_variables(tree) - optional - own

    @classmethod
    def of_file(cls, where: str, data: bytes) -> "Template":
        wide = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = wide.get(data[:2], "utf-8")
        try:
            return cls(where, data.decode(encoding, "surrogateescape"), encoding)
        except UnicodeError:
            raise InputError(f"{where} is not text. List it under files.") from None

    def __reduce__(self) -> tuple[Any, ...]:
        """What is compiled cannot be pickled."""
        return Template, (self.where, self.text, self.encoding)

    def fill(self, values: Mapping[str, Any]) -> str:
        try:
            text = io.StringIO()
            for part in self._compiled.generate(values):
                if text.tell() + len(part) > _MOST_CHARACTERS:
                    raise InputError(f"filled in, it is {_TOO_LONG}")
                text.write(part)
            return text.getvalue()
        except (ArithmeticError, MemoryError):
            raise
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == "<template>"]
            where = f"{self.where}, line {lines[-1]}" if lines else self.where
            cause = str(error).replace("'dict object' has no attribute", "the points have no column or input")
            if not isinstance(error, GeorelError | jinja2.TemplateError):
                cause = f"{type(error).__name__}: {cause}"
            raise InputError(f"{where}: {cause.rstrip('.')}.") from None

    def encode(self, values: Mapping[str, Any]) -> bytes:
        return self.fill(values).encode(self.encoding, "surrogateescape")
