"""Reading a number from what a program wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any

from georel.errors import InputError, suggest
from georel.validation import known_keys

STDOUT = ""
"""The file name that stands for standard output."""
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dDeEqQ]([+-]?\d+)|([+-]\d{3}))?")
_EXPONENT = re.compile(r"[dDeEqQ][+-]?\d+")
_WITH_EXPONENT = re.compile(r"(?<![\w.])(?:\d*\.\d*(?<=\d)|\d+\.)(?:[dDeEqQ][+-]?\d+|[+-]\d{3})(?![\d.])")


class Unreadable(Exception):
    """A call has no usable value for an output. The message ends the sentence "The call failed: ..."."""


def compiled(where: str, pattern: object) -> re.Pattern[str]:
    if not isinstance(pattern, str) or not pattern:
        raise InputError(f"{where} must be a regular expression in quotes, not {pattern!r}.")
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{where} is no regular expression: {error}.") from None


def _number(text: str) -> float:
    """Fortran writes 1.0D+02, and drops the letter from 1.0-100."""
    if match := _NUMBER.fullmatch(text.strip()):
        value = float(f"{match[1]}e{match[2] or match[3] or 0}")
        if math.isfinite(value):
            return value
    raise Unreadable(f"is '{text.strip()[:40]}', which is no finite number")


def _lacks_a_part(text: str, start: int, end: int) -> bool:
    """Whether it is a number without its exponent, or an exponent without its number."""
    for whole in _WITH_EXPONENT.finditer(text, max(start - 40, 0), end + 40):
        if whole.start() < end and start < whole.end() and (start > whole.start() or end < whole.end()):
            return True
    return False


def _is_cut(match: re.Match[str], start: int, end: int) -> bool:
    """Whether the capture is only part of a number, as a greedy pattern or a decimal comma makes it."""
    text, unsigned = match.string, bool(re.match(r"[\d.]", match.string[start:end]))
    before, after = text[max(start - 2, 0) : start], text[end : end + 2] * (end >= match.end())
    signed = before[-1:] in ("-", "−") and f"{before[-1]}(" not in match.re.pattern
    if unsigned and (re.search(r"\d\.?\Z", before) or signed):
        return True
    if _lacks_a_part(text, start, end):
        return True
    return text[end - 1].isdigit() and bool(re.match(r"\d" if "." in text[start:end] else r"[.,]?\d", after))


def _matched(pattern: str, text: str) -> float:
    if not (last := deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1)):
        raise Unreadable("has no match for its pattern")
    start, end = last[0].span(last[0].re.groups)
    if start < end and (exponent := _EXPONENT.match(text, end)):
        end = exponent.end()  # the pattern may know E, and the file have D
    if start < end and _is_cut(last[0], start, end):
        shown = text[max(start - 12, 0) : end + 12].strip()
        raise Unreadable(
            f"matches only '{text[start:end]}' of {shown!r}. Capture the whole number, as (\\S+)"
        )
    return _number(text[start:end])


def _document(text: str) -> Any:
    """The text as JSON, or else its last line that is: a program may print other things as well."""
    for part in (text, *(line for line in reversed(text.splitlines()) if line.lstrip().startswith("{"))):
        with suppress(ValueError, RecursionError):
            return json.loads(part)
    raise Unreadable("is not in valid JSON")


def _looked_up(key: str, text: str) -> float:
    value = _document(text)
    for step in [key] if isinstance(value, dict) and key in value else key.split("."):
        try:
            value = value[int(step)] if isinstance(value, list) else value[step]
        except (LookupError, ValueError, TypeError):
            hint = f". {suggest(step, value).rstrip('.')}" if isinstance(value, dict) else ""
            raise Unreadable(f"has no key '{key}'{hint}") from None
    return _number(value if isinstance(value, str) else json.dumps(value))


@dataclass(frozen=True)
class Output:
    """The last match of `pattern` in `file`, or its JSON `key`."""

    file: str
    pattern: str | None
    key: str | None

    @classmethod
    def of(cls, name: str, given: object) -> "Output":
        where = f"outputs.{name}"
        if not isinstance(given, Mapping):
            raise InputError(f"{where} must be a table, as {{ file = \"out.dat\", pattern = 'R = (\\S+)' }}.")
        known_keys(given, ("file", "pattern", "key"), where)
        pattern, key = given.get("pattern"), given.get("key")
        if (pattern is None) == (key is None):
            raise InputError(f"{where}: give exactly one of pattern and key.")
        if key is not None and not isinstance(key, str):
            raise InputError(f"{where}.key must be text, not {key!r}.")
        if pattern is not None and compiled(f"{where}.pattern", pattern).groups > 1:
            raise InputError(f"{where}.pattern must capture one number. Write other groups as (?:...).")
        file = PureWindowsPath(str(given.get("file") or STDOUT))
        if file.anchor or ".." in file.parts:
            raise InputError(f"{where}.file must lie in the call's own folder, so that calls cannot mix.")
        return cls(str(PurePosixPath(*file.parts)) if file.parts else STDOUT, pattern, key)

    @property
    def label(self) -> str:
        """What a saved value is filed under, whatever the output's name."""
        return json.dumps([self.file, self.pattern, self.key])

    def read(self, name: str, text: str | None) -> float:
        """`text` is the file's, or None if there is no such file."""
        if text is None:
            raise Unreadable(f"it wrote no file {self.file}, which the output '{name}' needs")
        try:
            return _matched(self.pattern, text) if self.pattern else _looked_up(self.key or "", text)
        except Unreadable as error:
            raise Unreadable(f"the output '{name}', in {self.file or 'standard output'}, {error}") from None
