"""The user's own model file: loading it afresh, and carrying it to the workers with what it needs."""

import hashlib
import importlib.util
import os
import posixpath
import sys
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from georel.contract import Model
from georel.errors import InputError, ModelError, suggest
from georel.events.margins import where_raised
from georel.program.files import digest
from georel.study.dependencies import Seen, imported_by, listed, plain, relative, watch

_LARGEST = 2**26
"""A file of more bytes than this stays where it is, since every task would hold a copy."""


@dataclass(frozen=True)
class _Loaded:
    """What was found, and the folder that stands for the study's. `copies` holds that, if it is a copy."""

    found: Any
    folder: Path
    copies: "tempfile.TemporaryDirectory[str] | None" = None


_LOCK = threading.RLock()
_ADDED_PATHS: set[str] = set()
_OWN_MODULES: set[str] = set()
"""The user's modules that a model loaded, or would load. No later model may inherit them."""
_BORROWED: dict[str, tuple[Path, str]] = {}
"""Those that the caller had loaded already, with each one's file and what that held."""


def _drop_old_bytecode(files: Iterable[Path]) -> None:
    """Python trusts it by size and second, so a quick edit could run as the old code."""
    for file in files:
        with suppress(OSError, ValueError, NotImplementedError):
            cached = Path(importlib.util.cache_from_source(str(file)))
            if cached.stat().st_mtime_ns <= file.stat().st_ctime_ns:
                cached.unlink()


def _forget_earlier_models() -> None:
    if any(digest(file) != held for file, held in _BORROWED.values()):
        _drop_old_bytecode(file for file, _ in _BORROWED.values())
        _OWN_MODULES.update(_BORROWED)
        _BORROWED.clear()
    for name in _OWN_MODULES:
        sys.modules.pop(name, None)
    _OWN_MODULES.clear()
    sys.path[:] = [entry for entry in sys.path if entry not in _ADDED_PATHS]
    _ADDED_PATHS.clear()


def _import(file: Path, name: str) -> tuple[Any, set[Path]]:
    """Run the file afresh, with its neighbours importable. Gives it, and the files that it needs so far."""
    _forget_earlier_models()
    usual, before = set(sys.path), set(sys.modules)
    sys.path[:] = [str(file.parent), *(entry for entry in sys.path if entry != str(file.parent))]
    importlib.invalidate_caches()
    _drop_old_bytecode(imported_by(file).values())
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    cached, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with watch() as seen:
            exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"{file.name} cannot be loaded: {type(error).__name__}{where_raised(error)}: {error}"
        ) from error
    finally:
        sys.dont_write_bytecode = cached
        _ADDED_PATHS.update(set(sys.path) - usual)
        _OWN_MODULES.update(seen.modules)
    named = imported_by(file)
    _drop_old_bytecode(named.values())
    _OWN_MODULES.update(named.keys() - before)
    _BORROWED.update({own: (named[own], digest(named[own])) for own in named.keys() & before})
    return module, seen.read | set(named.values())


class ModelFile:
    """A function in a file, with the files that it needs. Pickled, it takes their contents along.

    Files are named from the study's folder, with `/`, so that any system can read the names. `files` holds
    those that travel, and `others` names the rest that the model is known to read.
    """

    def __init__(self, given: str, folder: Path, declared: list[str]) -> None:
        file, _, self._name = given.rpartition(":")
        if not file.endswith(".py") or not self._name.isidentifier():
            form = 'a file and a function, as "model.py:margins"'
            raise InputError(f"model.function must name {form}, not '{given}'.")
        if not os.path.isfile(folder / file):
            raise InputError(
                f"model.function: there is no file {folder / file}. Paths start at the study file."
            )
        folder = Path(os.path.realpath(folder))
        path = plain(folder / file)
        self._folder, self._file, self._id = str(folder), relative(path, folder), uuid.uuid4().hex
        self._module = f"georel_model_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
        self.files: dict[str, bytes] = {}
        self.others: set[str] = set()
        self._add([path, *listed(declared, folder)], wanted=True)
        with _LOCK:
            module, needed = _import(path, self._module)
        self._add(needed)
        if not isinstance(found := getattr(module, self._name, None), Model) and not callable(found):
            own = [n for n, value in vars(module).items() if getattr(value, "__module__", "") == self._module]
            hint = suggest(self._name, own)
            raise InputError(f"model.function: {file} has no function '{self._name}'. {hint}")
        self._loaded: _Loaded | None = _Loaded(found, folder)

    def _add(self, paths: Iterable[Path], wanted: bool = False) -> None:
        """Unless it is `wanted`, only code travels from outside the study's and the model's folders."""
        folder = Path(self._folder)
        homes = folder, plain(folder / self._file).parent
        for path in paths:
            if (name := relative(path, folder)) in self.files:
                continue
            near = wanted or path.suffix == ".py" or any(path.is_relative_to(home) for home in homes)
            if near and path.is_file() and path.stat().st_size <= _LARGEST:
                self.files[name] = path.read_bytes()
            else:
                self.others.add(name)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_loaded": None, "others": set()}

    def _load(self) -> _Loaded:
        if self._loaded is None:
            # A worker outlives a run, and what a model read as it was loaded may have changed since.
            key = self._id, len(self.files)
            with _LOCK:
                module: Any = sys.modules.get(self._module)
                if getattr(module, "__georel_run__", None) != key:
                    folder, copies = self._placed()
                    module, _ = _import(plain(folder / self._file), self._module)
                    module.__georel_loaded__ = _Loaded(getattr(module, self._name), folder, copies)
                    module.__georel_run__ = key
                self._loaded = module.__georel_loaded__
        return self._loaded

    @property
    def has_modules(self) -> bool:
        """Whether it imports other files of the user's, which the next model to be loaded displaces."""
        return sum(name.endswith(".py") for name in self.files) > 1

    def found(self) -> Any:
        return self._load().found

    def _placed(self) -> tuple[Path, "tempfile.TemporaryDirectory[str] | None"]:
        """The study's folder if this machine sees its files unchanged, or else a copy of it."""
        folder = Path(self._folder)
        with suppress(OSError):
            if all((folder / name).read_bytes() == content for name, content in self.files.items()):
                return folder.absolute(), None
        copies = tempfile.TemporaryDirectory(prefix="georel-")
        # Deep enough for every `..`, under the true names, by which a file may be reached from above.
        depth = max(PurePosixPath(name).parts.count("..") for name in self.files)
        names = self._folder.replace("\\", "/").replace(":", "").split("/")
        folder = Path(os.path.realpath(copies.name), *names[len(names) - depth :])
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in self.files.items():
            if not posixpath.isabs(name) and ":/" not in name:  # a file on another drive has no place here
                (copy := Path(os.path.normpath(folder / name))).parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(content)
        return folder, copies

    @property
    def copied(self) -> bool:
        """Whether this machine runs the model from copies, and so lacks any file that is not yet known."""
        return self._load().copies is not None

    @contextmanager
    def noting(self) -> Iterator[dict[str, bool]]:
        """The files that are opened meanwhile, by name, and whether each is written."""
        folder, seen, names = self._load().folder, Seen(), dict[str, bool]()
        try:
            with watch() as seen:
                yield names
        finally:
            _OWN_MODULES.update(seen.modules)
            names |= {relative(path, folder): path in seen.written for path in seen.read | seen.written}

    def learn(self, notes: Iterable[dict[str, bool]]) -> None:
        """Add the files that were noted as read, here or on a worker, and never as written."""
        every = {item for names in notes for item in names.items()}
        read = {name for name, written in every if not written and (name, True) not in every}
        self._add(plain(Path(self._folder) / name) for name in sorted(read))

    def model(self) -> Model:
        """The model, with every hook reached through this file so that it can travel."""
        if not isinstance(found := self.found(), Model):
            return Model(_Part(self, None), name=self._name)
        hooks = ("function", "review", "extent", "sketch", "prepare", "review_profiles", "explain")
        parts: dict[str, Any] = {name: _Part(self, name) for name in hooks if getattr(found, name)}
        return replace(found, **parts)


class _Part:
    """The function itself, or one hook of a `Model`."""

    def __init__(self, file: ModelFile, hook: str | None) -> None:
        self._file, self._hook = file, hook

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        found: Callable[..., Any] = self._file.found()
        return getattr(found, self._hook) if self._hook else found

    @property
    def rehearse(self) -> Any:
        """That of a slow model. Any other has no such attribute."""
        return self.__wrapped__.rehearse  # type: ignore[attr-defined]

    @property
    def fingerprint(self) -> Any:
        """Hashes, by name, of whatever else decides a slow model."""
        return getattr(self.__wrapped__, "fingerprint", {})

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        return self.__wrapped__(*arguments, **named)
