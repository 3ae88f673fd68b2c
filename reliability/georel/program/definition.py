"""An external program, as the user describes it."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from georel.contract import SYSTEM, Model
from georel.errors import InputError
from georel.files.frames import is_table
from georel.problem.signature import Formulas, as_model
from georel.program.call import CallStore, Launcher
from georel.program.files import File, digest, gathered, installed, named_by
from georel.program.model import Deck, joined
from georel.program.outputs import Output, compiled
from georel.program.samples import Points
from georel.program.templates import Template
from georel.validation import positive

_Path: TypeAlias = str | PathLike[str]
ERROR_PATTERN = r"^ *\*+ ?ERROR\b"
_MOST = 1000
"""Of a command's items, and of the outputs."""


def texts(key: str, given: object, example: str) -> list[str]:
    if not isinstance(given, list | tuple) or not all(isinstance(item, str | PathLike) for item in given):
        raise InputError(f"{key} must be a list of texts, as in {example}, not {given!r}.")
    return [os.fspath(item) for item in given]


def formulas_of(limit_states: object) -> Formulas:
    if not isinstance(limit_states, Mapping) or not limit_states:
        raise InputError("limit_states is missing. Give at least one, as an expression of the outputs.")
    if SYSTEM in limit_states and len(limit_states) > 1:
        raise InputError(f"limit_states.{SYSTEM}: the results keep this name for all of them together.")
    formulas = as_model(limit_states).function
    assert isinstance(formulas, Formulas)
    return formulas


def points_of(given: Any, folder: Path) -> Points | None:
    if isinstance(given, str | PathLike):
        return Points.read(folder / given)
    if given is not None and not is_table(given):
        raise InputError(f"points must name a table with the columns x and z, not {given!r}.")
    return None if given is None else Points.read(given)


@dataclass(frozen=True, eq=False)
class Program:
    """A command that is run, with no shell, in a fresh folder for each sample. Give it to `Problem`.

    `templates` are filled in and written there, and `files` copied. The command's items are templates too.
    `points` is a table with the columns x and z, which templates get with each field's value in each row.
    An output is a dict with a `pattern` or a JSON `key`, and perhaps a `file`. `limit_states` are
    expressions of the outputs and the inputs. Paths start at `folder`, and the files are read now.

    A call fails if it lacks an output, exits with an error, takes over `timeout` seconds or prints a match
    for `error_pattern`. Every call is saved in `calls`: by default `georel-calls`, beside the first template
    or file. The same call is not made again, so the program must depend on nothing but these files.
    """

    command: Sequence[_Path]
    _: KW_ONLY
    outputs: Mapping[str, Mapping[str, Any]]
    limit_states: Mapping[str, Any]
    templates: Sequence[_Path] = ()
    files: Sequence[_Path] = ()
    points: Any = None
    timeout: float | None = None
    error_pattern: str = ERROR_PATTERN
    folder: _Path = "."
    calls: _Path | None = None
    _deck: Deck = field(init=False, repr=False)

    def __post_init__(self) -> None:
        folder = Path(os.path.abspath(self.folder))
        command = texts("command", self.command, '["ccx", "footing"]')
        if not command or not command[0]:
            raise InputError("command must start with the program to run.")
        if len(command) > _MOST:
            raise InputError(f"command has {len(command):,} items, and the limit is {_MOST:,}.")
        templates, empty = gathered("templates", texts("templates", self.templates, '["deck.inp"]'), folder)
        copies, also_empty = gathered("files", texts("files", self.files, '["mesh.inp"]'), folder)
        outputs, code = self._outputs(), named_by(command, folder)
        outside = {item: os.path.abspath(folder / item) for item in code if ".." in Path(item).parts}
        outside |= {item: item for item in code if os.path.isabs(item)}
        listed = {file.path for file in (templates | copies).values()}
        for item in installed(command, folder):
            if Path(path := os.path.abspath(folder / item)) not in listed:
                outside[item] = outside.get(item, path)
        copies |= gathered("command", [item for item in code if item not in outside], folder)[0]
        copies = {name: file for name, file in copies.items() if name not in templates}
        for name, output in outputs.items():
            if output.file in copies:
                raise InputError(
                    f"outputs.{name} is read from {output.file}, which is also copied in, so a call that "
                    "failed would give its old numbers. Leave it out of files."
                )
        own = templates | copies
        inner = {name: file.digest for name, file in own.items()}
        origin = json.dumps([inner, [digest(Path(path)) for path in outside.values()]], sort_keys=True)
        points = points_of(self.points, folder)
        table = folder / self.points if isinstance(self.points, str | PathLike) else None
        sources = {file.path: file.digest for file in own.values()}
        sources |= {Path(path): digest(Path(path)) for path in (*outside.values(), table) if path}
        deck = Deck(
            [Template(f"command[{i}]", outside.get(item, item)) for i, item in enumerate(command, 1)],
            {name: Template.of_file(name, file.data) for name, file in templates.items()},
            points,
            formulas_of(self.limit_states),
            self._launcher(own, copies, (*empty, *also_empty), outputs, folder),
            hashlib.sha256(origin.encode()).hexdigest(),
            sources,
        )
        object.__setattr__(self, "_deck", deck)

    def _outputs(self) -> dict[str, Output]:
        if not isinstance(self.outputs, Mapping) or not self.outputs:
            raise InputError("outputs is missing. Name at least one number that the program writes.")
        if len(self.outputs) > _MOST:
            raise InputError(f"outputs names {len(self.outputs):,} numbers, and the limit is {_MOST:,}.")
        for name in self.outputs:
            if not str(name).isidentifier() or name == "pi":
                raise InputError(f"outputs.{name}: expressions cannot use this name. Choose another.")
        return {name: Output.of(name, given) for name, given in self.outputs.items()}

    def _launcher(
        self,
        own: Mapping[str, File],
        copies: Mapping[str, File],
        empty: tuple[str, ...],
        outputs: Mapping[str, Output],
        folder: Path,
    ) -> Launcher:
        if self.error_pattern != "":
            compiled("error_pattern", self.error_pattern)
        home = next((file.path.parent for file in own.values()), folder)
        calls = home / "georel-calls" if self.calls is None else Path(os.path.abspath(folder / self.calls))
        first = Path(os.path.normpath(self.command[0])).as_posix()
        return Launcher(
            {name: file.data for name, file in copies.items()},
            frozenset(name for name, file in own.items() if name == first or os.access(file.path, os.X_OK)),
            empty,
            outputs,
            self.error_pattern,
            None if self.timeout is None else positive("timeout", self.timeout),
            CallStore(calls),
        )

    def retry_failed(self) -> int:
        """Forget the saved calls that failed, and keep the rest. Gives how many there were.

        The next analysis makes them again. Use it once a fault has passed, such as a missing licence.
        """
        return self._deck.launcher.forget_failed()

    def for_inputs(self, inputs: Mapping[str, Any]) -> Model:
        """The model that this program is, given a problem's inputs. `Problem` asks for it."""
        return joined(self._deck, inputs)
