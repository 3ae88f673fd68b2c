"""Work that is kept on disk. Whatever is missing or damaged is simply not done yet."""

import dataclasses
import errno
import gzip
import io
import json
import os
import pickle
import shutil
import threading
import time
import uuid
import zlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from georel.errors import RunError
from georel.execution.base import Done, Executor, Receiver, Task

_SECONDS = 0.5
"""A log is forced to the disk no more often than this. Every entry survives a kill at once."""
_GZIP, _CHUNK = b"\x1f\x8b\x08", 2**14
_NUMPY = {
    "numpy.dtype",
    "numpy.ndarray",
    "numpy._core.multiarray._reconstruct",
    "numpy._core.multiarray.scalar",
    "numpy._core.numeric._frombuffer",
}
_METHODS = ("georel.events.", "georel.reliability.", "georel.sensitivity.", "georel.design.")


def remedy(error: OSError, what: str) -> str:
    """What to do about a file or folder that cannot be written, as the start of a sentence."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space"
    if isinstance(error, IsADirectoryError):
        return f"Move away the folder that is named {what}"
    return f"Close {what} if another program has it open, or check that you may write there"


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Trouble with the disk is the run's, and never a failure of a case."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Cannot write to {folder}: {error.strerror or error}. Earlier results there are unharmed. "
            f"{remedy(error, 'the folder')}, and run the same command to carry on."
        ) from error


@dataclasses.dataclass(frozen=True)
class Store:
    """A folder of entries. Each is a gzip file, and so holds its own checksums."""

    folder: Path

    def read(self, name: str) -> Iterator[bytes]:
        """What was written under the name, part by part. A damaged part is empty."""
        data, start = b"", 0
        with suppress(OSError):
            data = (self.folder / name).read_bytes()
        while 0 <= start < len(data):
            part, pieces, end = zlib.decompressobj(wbits=31), [], start
            with suppress(zlib.error):
                while not part.eof and end < len(data):
                    pieces.append(part.decompress(data[end : end + _CHUNK]))
                    end = min(end + _CHUNK, len(data))
            yield b"".join(pieces) if part.eof else b""
            start = end - len(part.unused_data) if part.eof else data.find(_GZIP, start + 1)

    def append(self, name: str, parts: Iterable[bytes], level: int = 0, sync: bool = True) -> None:
        """Without `sync` they survive a kill, but perhaps no power cut."""
        with writing_to(self.folder), (self.folder / name).open("ab") as file:
            file.writelines(gzip.compress(part, level) for part in parts)
            if sync:
                file.flush()
                os.fsync(file.fileno())

    def write(self, name: str, parts: Iterable[bytes], level: int = 0) -> None:
        """Replace an entry in one step."""
        path, draft = self.folder / name, f"{name}.{uuid.uuid4().hex}"
        with writing_to(self.folder):
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self.append(draft, parts, level)
                if path.is_dir():
                    self.remove(name)
                (self.folder / draft).replace(path)
            finally:
                self.remove(draft)

    def remove(self, name: str) -> None:
        if (path := self.folder / name).is_dir():
            shutil.rmtree(path)
        path.unlink(missing_ok=True)

    def load(self, name: str) -> dict[str, Any]:
        """What was saved under this very name, or nothing."""
        with suppress(ValueError, TypeError):
            table = dict(json.loads(next(self.read(name), b"")))
            return table if table.pop("entry", name) == name else {}
        return {}

    def save(self, name: str, table: dict[str, Any], level: int = 0) -> None:
        """As JSON, which keeps every digit of a float and can run no code when it is read."""
        self.write(name, [json.dumps({**table, "entry": name}).encode()], level)


class Log:
    """Many values in one entry of a store, since a file for each would take longer than a small case.

    `found` holds the last value that each key had when the log was opened, and `damaged` says if any is lost.
    """

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._lock, self._synced = store, name, threading.Lock(), -float("inf")
        parts = list(store.read(name))
        self.found = {key.decode(): value for key, _, value in (p.partition(b"\n") for p in parts if p)}
        self.damaged = (store.folder / name).exists() and not (parts and all(parts))
        if self.damaged or len(parts) > 2 * len(self.found):
            self._rewrite([key.encode() + b"\n" + value for key, value in self.found.items()])

    def _rewrite(self, parts: list[bytes]) -> None:
        if parts:
            self._store.write(self._name, parts)
        else:
            self._store.remove(self._name)

    def add(self, key: str, value: bytes) -> None:
        with self._lock:
            if due := time.monotonic() - self._synced > _SECONDS:
                self._synced = time.monotonic()
            self._store.append(self._name, [key.encode() + b"\n" + value], sync=due)

    def drop(self, keys: Container[str]) -> None:
        with self._lock:
            parts = self._store.read(self._name)
            self._rewrite([part for part in parts if part and part.partition(b"\n")[0].decode() not in keys])


class _Reader(pickle.Unpickler):
    """Builds arrays and the methods' own records, and nothing else that a file might name."""

    def find_class(self, module: str, name: str) -> Any:
        if f"{module}.{name}" in _NUMPY:
            return super().find_class(module, name)
        if f"{module}.".startswith(_METHODS) and isinstance(found := super().find_class(module, name), type):
            is_record = dataclasses.is_dataclass(found) or hasattr(found, "_fields")
            if is_record and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(name)


def _unpickled(data: bytes) -> Any:
    with suppress(pickle.UnpicklingError, EOFError, ImportError, AttributeError):
        return _Reader(io.BytesIO(data)).load()
    return None


def _pickled(value: object) -> bytes:
    """Equal values give equal bytes, whichever of their parts are the same object."""
    pickler = pickle.Pickler(buffer := io.BytesIO(), protocol=4)
    pickler.fast = True
    pickler.dump(value)
    return buffer.getvalue()


class Checkpointing(Executor):
    """Runs tasks on `executor`, and adds each `Done` to any `log`, to replay a long analysis after a kill.

    Methods are deterministic, so the same analysis asks for the same tasks in the same order: a result is
    filed under its task's name, how often that has been run, and its item.
    `transient` is set if the model raised in any task. The cause may pass, as a busy licence server does.
    `notes` holds what the work has noted, which is how a program reports its calls.
    """

    def __init__(self, executor: Executor, log: Log | None = None) -> None:
        super().__init__(executor.stop, executor.quiet)
        self._executor, self._log, self.remote = executor, log, executor.remote
        self.transient, self._runs = threading.Event(), Counter[str]()
        self.notes: list[Any] = []

    @property
    def workers(self) -> int:
        return self._executor.workers

    def note(self, item: Any) -> None:
        self.notes.append(item)
        self._executor.note(item)

    def _unlogged(self, executor: Executor) -> Executor:
        own = Checkpointing(executor)
        own.transient, own.notes = self.transient, self.notes
        return own

    def direct(self) -> Executor:
        return self._unlogged(self._executor.direct())

    def inline(self) -> Executor:
        """A model that spreads its own calls saves them too."""
        return self._unlogged(self._executor.inline())

    def run(self, task: Task, items: Sequence[Any], receive: Receiver) -> None:
        function, log = getattr(task, "func", task), self._log
        name = f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', '')}"
        self._runs[name] += 1
        number, missing = self._runs[name], list[int]()

        def entry(index: int, result: Done) -> bytes:
            return _pickled((zlib.crc32(_pickled(items[index])), *result))

        def keep(index: int, result: Any) -> None:
            if isinstance(result, Done):
                if result.transient:
                    self.transient.set()
                if log:
                    self.stop.check()  # a thread that was left behind must not write into a later run
                    log.add(f"{name} {number} {index}", entry(index, result))
            receive(index, result)

        for index, item in enumerate(items):
            held = log.found.pop(f"{name} {number} {index}", None) if log else None
            saved = _unpickled(held) if held else None
            if not log or saved is None or saved[0] != zlib.crc32(_pickled(item)):
                missing.append(index)
            elif not (done := Done(*saved[1:])).transient:
                receive(index, done)
            else:
                # The model raised in it. If it now gives another result, the later tasks differ too.
                (again,) = self._executor.map(task, [item])
                if entry(index, again) != held:
                    log.drop(log.found)
                    log.found.clear()
                keep(index, again)
        self._executor.run(task, [items[i] for i in missing], lambda at, done: keep(missing[at], done))
