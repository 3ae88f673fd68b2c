"""The user's files, and the names that they get in a call's folder."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from georel.errors import InputError

MARK = ".georel-calls"
"""The file that marks a folder of saved calls."""
_MOST_FILES, _MOST_BYTES = 10_000, 2**30
_SCRIPT = re.compile(r"\.(py|sh|bash|pl|rb|r|jl|m|js|lua|tcl|awk|bat|ps1)", re.IGNORECASE)


@dataclass(frozen=True)
class File:
    path: Path
    data: bytes
    digest: str


def digest(file: Path) -> str:
    """Of a file's contents, or empty if there is none to read. A program may be run but not be readable."""
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def _is_made(path: Path, top: Path) -> bool:
    """Whether Python or an earlier run wrote it."""
    inside = [folder for folder in path.parents if folder.is_relative_to(top)]
    marked = any((folder / mark).exists() for folder in inside for mark in (MARK, ".georel-lock"))
    return marked or "__pycache__" in path.parts


def _within(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Its files and empty folders, through links too, but for one that leads back up."""
    true = folder.resolve()
    if any(place.is_relative_to(true) for place in above) or _is_made(folder / MARK, folder):
        return
    if not (entries := sorted(folder.iterdir())):
        yield folder
    for entry in entries:
        if entry.is_dir():
            yield from _within(entry, above | {true})
        elif entry.is_file():
            yield entry


def _found(name: str, folder: Path) -> Iterator[tuple[str, Path]]:
    """A path below `folder` keeps its place in the call's folder. Any other keeps only its last part."""
    plain = (folder / name).exists()
    for match in [name] if plain else sorted(glob.glob(name, root_dir=folder, recursive=True)):
        path, given = Path(os.path.abspath(folder / match)), Path(os.path.normpath(match))
        place = Path(path.name) if given.is_absolute() or ".." in given.parts else given
        if not plain and _is_made(path, Path(os.path.abspath(folder))):
            continue
        if path.is_file():
            yield place.as_posix(), path
        elif path.is_dir():
            yield from (((place / inner.relative_to(path)).as_posix(), inner) for inner in _within(path))


def gathered(key: str, names: Sequence[str], folder: Path) -> tuple[dict[str, File], list[str]]:
    """The files by their names in the call's folder, and the empty folders.

    Each of `names` is a file, a folder or a pattern.
    """
    files, empty, size = dict[str, File](), list[str](), 0
    for name in names:
        try:
            found = list(islice(_found(name, folder), 10 * _MOST_FILES))
        except OSError as error:
            raise InputError(f"{key}: {error.filename} cannot be read: {error.strerror}.") from None
        if not found:
            raise InputError(f"{key}: there is no file {folder / name}.")
        for place, path in found:
            if place in files and files[place].path == path:
                continue
            size += path.stat().st_size
            if size > _MOST_BYTES or len(files) + len(empty) >= _MOST_FILES or len(found) == 10 * _MOST_FILES:
                raise InputError(
                    f"{key}: each call would get over 1 GiB or {_MOST_FILES:,} files. Let the program read "
                    "large files that never change by their full path."
                )
            if path.is_dir():
                empty += [place] * (place not in empty)
                continue
            if place in files:
                raise InputError(f"{key}: {files[place].path} and {path} would both be {place}. Rename one.")
            try:
                files[place] = File(path, data := path.read_bytes(), hashlib.sha256(data).hexdigest())
            except OSError as error:
                raise InputError(f"{key}: {path} cannot be read: {error.strerror}.") from None
    return files, empty


def installed(command: Sequence[str], folder: Path) -> list[str]:
    """The items of a command that work only where they are, since they find their libraries from there.

    They are the programs of a Python environment, and a program that is a link to a compiled one.
    """
    found = []
    for item in filter(os.path.dirname, command):
        if os.path.isfile(path := folder / item):
            homes = [path.parent.parent] * (path.parent.name in ("bin", "Scripts"))
            homes += [path.parent] * (path.suffix == ".exe")
            managed = any((home / mark).exists() for home in homes for mark in ("pyvenv.cfg", "conda-meta"))
            found += [item] * (managed or (item == command[0] and path.is_symlink() and _is_compiled(path)))
    return found


def _is_compiled(program: Path) -> bool:
    with suppress(OSError), program.open("rb") as file:
        return b"\0" in file.read(1024)
    return True


def named_by(command: Sequence[str], folder: Path) -> list[str]:
    """The items of a command that are code in a file: the program if it is a path, and any scripts."""
    program = [command[0]] if os.path.dirname(command[0]) else []
    scripts = [item for item in command if _SCRIPT.fullmatch(Path(item).suffix)]
    return [item for item in (*program, *scripts) if os.path.isfile(folder / item)]
