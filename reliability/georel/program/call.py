"""Making each call of a program once, in a fresh folder, and saving it as it ends. The store holds:

saved/     a small file for each call
running/   a folder for each call under way
failed/    the folder of each call that failed
nominal/   the folder of the last call that was made for setting up
"""

import codecs
import hashlib
import json
import re
import shlex
import shutil
import signal
import socket
import tempfile
import time
import uuid
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path

from georel.errors import InputError, ModelError
from georel.execution.checkpoints import Store, writing_to
from georel.execution.executor import Executor, current_executor
from georel.execution.progress import Bar
from georel.execution.stopping import Stop
from georel.program import process
from georel.program.files import MARK
from georel.program.outputs import STDOUT, Output, Unreadable

_SHORT = 2**18
"""A file of up to this many characters is saved with the call, so that other outputs need no new one."""
_LINES = 12
_FROM_OUTSIDE = ("SIGHUP", "SIGINT", "SIGKILL", "SIGTERM")
_UNDER_WAY: dict[str, object] = {}
"""Who is making each call, since the cases of a sweep often want the same ones at once."""


@dataclass(frozen=True, eq=False)
class Call:
    """The command and the templates, filled in. `origin` is a hash of all else that decides the outputs."""

    command: tuple[str, ...]
    written: Mapping[str, bytes]
    origin: str

    @cached_property
    def key(self) -> str:
        files = {name: hashlib.sha256(data).hexdigest() for name, data in self.written.items()}
        return hashlib.sha256(json.dumps([self.origin, self.command, files]).encode()).hexdigest()[:32]


@dataclass
class Record:
    """How a call ended. `values` are by each output's label, and `texts` are the short files that held them.

    `stopped` is why the process failed, if it did. `timeout` is the limit that it ran into, and `session` the
    run in which it was killed from outside. A call that failed in any way has a `folder` and a `tail`.
    """

    seconds: float
    values: dict[str, float] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    stopped: str = ""
    timeout: float | None = None
    session: str = ""
    folder: str = ""
    tail: str = ""


@dataclass(frozen=True)
class Result:
    """A call's outputs by name, or else why it `failed`."""

    key: str
    record: Record
    outputs: dict[str, float]
    failed: str = ""

    @property
    def message(self) -> str:
        folder = f" Its folder is kept: {self.record.folder}" * bool(self.record.folder)
        return f"A call of the program failed: {self.failed.rstrip('.')}.{folder}{self.record.tail}"


class CallStore(Store):
    """The store's entries are the calls' records."""

    _ENTRY = "saved/{0:.2}/{0}.json.gz"

    def create(self) -> None:
        if self.folder.is_dir() and any(self.folder.iterdir()) and not self.visible:
            raise InputError(f"{self.folder} holds other files, so calls cannot be saved there. Move it.")
        with writing_to(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / MARK).touch()

    @property
    def visible(self) -> bool:
        """Whether this machine sees it. A worker may not."""
        return (self.folder / MARK).exists()

    def clear(self) -> None:
        if self.visible:
            shutil.rmtree(self.folder)

    def record(self, key: str) -> Record | None:
        """One that is missing or damaged is a call not yet made."""
        with suppress(TypeError):
            return Record(**self.load(self._ENTRY.format(key)))
        return None

    def remember(self, result: Result) -> None:
        if self.visible and self.record(result.key) != result.record:
            self.save(self._ENTRY.format(result.key), asdict(result.record), level=3)

    def forget(self, key: str) -> None:
        self.remove(self._ENTRY.format(key))

    def saved(self) -> list[str]:
        """The keys of all its calls."""
        return [path.name.partition(".")[0] for path in self.folder.glob("saved/*/*.json.gz")]

    def keep(self, folder: Path, name: str) -> str:
        """Move a call's folder to where it is kept, in place of an earlier one. Gives that place."""
        if not folder.is_relative_to(self.folder):
            return f"{folder} on {socket.gethostname()}"
        shutil.rmtree(target := self.folder / name, ignore_errors=True)
        target.parent.mkdir(exist_ok=True)
        with suppress(OSError):
            folder = folder.rename(target)
        return str(folder)


def _text(folder: Path, name: str) -> str | None:
    with suppress(OSError):
        data = (folder / (name or process.STDOUT)).read_bytes()
        wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        try:
            text = data.decode("utf-16" if wide else "utf-8-sig")
        except UnicodeError:
            text = data.decode("latin-1")
        return text.replace("\r\n", "\n")
    return None


def _tail(texts: Mapping[str, str | None]) -> str:
    parts = []
    for name, text in texts.items():
        lines = [line.rstrip()[:200] for line in (text or "")[-20_000:].splitlines() if line.strip()]
        lines = ["".join(c if c.isprintable() else " " for c in line) for line in lines[-_LINES:]]
        label = {STDOUT: "standard output", process.STDERR: "standard error"}.get(name, name)
        parts += [f"\nThe last lines of {label}:", *(f"\n  {line}" for line in lines)] * bool(lines)
    return "".join(parts) or "\nIt printed nothing."


@dataclass(frozen=True, eq=False)
class Launcher:
    """What every call of one program shares. It travels to the workers.

    `copies` holds each copied file's contents, and `executable` names the files that may be run. `folders`
    are those that must be there though they are empty.
    """

    copies: Mapping[str, bytes]
    executable: frozenset[str]
    folders: tuple[str, ...]
    outputs: Mapping[str, Output]
    error_pattern: str
    timeout: float | None
    store: CallStore
    session: str = field(default_factory=lambda: uuid.uuid4().hex)

    def _texts(self, folder: Path) -> dict[str, str | None]:
        names = dict.fromkeys([*(output.file for output in self.outputs.values()), STDOUT, process.STDERR])
        return {name: _text(folder, name) for name in names}

    def _read(self, key: str, record: Record, texts: Mapping[str, str | None]) -> Result:
        """What a record says of the outputs. What it lacks is added from `texts`, or is a `KeyError`."""
        values, problems = record.values, record.problems
        if (printed := json.dumps(["error_pattern", self.error_pattern])) not in problems:
            said = f"{texts[STDOUT] or ''}\n{texts[process.STDERR] or ''}"
            found = self.error_pattern and re.search(self.error_pattern, said, re.MULTILINE)
            line = said[found.start() :].strip().partition("\n")[0][:200] if found else ""
            problems[printed] = f"it printed {line!r}" * bool(found)
        causes = [record.stopped, problems[printed]]
        for name, output in self.outputs.items():
            if output.label not in values and output.label not in problems:
                try:
                    values[output.label] = output.read(name, texts[output.file])
                except Unreadable as error:
                    problems[output.label] = str(error)
            causes.append(problems.get(output.label, ""))
        if causes := [cause for cause in causes if cause]:
            return Result(key, record, {}, ", and ".join(causes[:2]))
        return Result(key, record, {name: values[own.label] for name, own in self.outputs.items()})

    def saved(self, key: str) -> Result | None:
        """None if the call must be made, or made again, to know this program's outputs."""
        record = self.store.record(key)
        if record is None or record.session not in ("", self.session):
            return None
        if record.timeout is not None and (self.timeout or float("inf")) > record.timeout:
            return None
        kept = record.folder and Path(record.folder).is_dir()
        with suppress(KeyError):
            return self._read(key, record, self._texts(Path(record.folder)) if kept else record.texts)
        return Result(key, record, {}, record.stopped) if record.stopped else None

    def forget_failed(self) -> int:
        """So that they are made again. One that a mended pattern can now read stays. Gives their number."""
        failed = [key for key in self.store.saved() if (own := self.store.record(key)) and own.tail]
        failed = [key for key in failed if (result := self.saved(key)) is None or result.failed]
        with writing_to(self.store.folder):
            for key in failed:
                self.store.forget(key)
        return len(failed)

    def _write(self, call: Call) -> Path:
        with writing_to(self.store.folder):
            if self.store.visible:
                folder = self.store.folder / "running" / f"{call.key[:12]}-{uuid.uuid4().hex[:6]}"
                folder.mkdir(parents=True)
            else:
                folder = Path(tempfile.mkdtemp(prefix="georel-call-"))
            for name in self.folders:
                (folder / name).mkdir(parents=True, exist_ok=True)
            for name, data in {**self.copies, **call.written}.items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(data)
                if name in self.executable:
                    (folder / name).chmod(0o755)
            (folder / "georel-command.txt").write_text(shlex.join(call.command) + "\n", "utf-8", "replace")
        return folder

    def _ended(self, status: int | process.Overdue, seconds: float) -> Record:
        if isinstance(status, process.Overdue):
            why = f"it ran past the timeout of {self.timeout:g} s"
            if ids := ", ".join(map(str, status.left)):
                why += f", and process {ids} on {socket.gethostname()} could not be ended and runs on"
            return Record(seconds, stopped=why, timeout=self.timeout)
        if status >= 0:
            return Record(seconds, stopped=f"it exited with status {status}" * bool(status))
        name = next((own.name for own in signal.Signals if own == -status), f"signal {-status}")
        if outside := name in _FROM_OUTSIDE:
            time.sleep(1)  # a queue ends a whole job: give its signal time to reach this process
        return Record(seconds, stopped=f"it was ended by {name}", session=self.session * outside)

    def run(self, call: Call, stop: Stop, keep_as: str = "") -> Result:
        """Make the call, and save it if this machine sees the store. Its folder stays only if it fails."""
        folder, start, name = self._write(call), time.monotonic(), call.key[:12]
        try:
            status: int | process.Overdue = process.run(call.command, folder, self.timeout, stop)
        except process.Overdue as overdue:
            status = overdue
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        texts, record = self._texts(folder), self._ended(status, time.monotonic() - start)
        record.texts = {
            file: text for file, text in texts.items() if text is not None and len(text) <= _SHORT
        }
        result = self._read(call.key, record, texts)
        if result.failed:
            if not keep_as and (other := self.saved(call.key)) and not other.failed:
                return other  # another process made the same call meanwhile, and removed this one's folder
            record.folder, record.tail = self.store.keep(folder, f"failed/{name}"), _tail(texts)
        self.store.remember(result)
        if keep_as and not result.failed:
            record.folder = self.store.keep(folder, keep_as)
        elif not result.failed:  # the folders that a failure or a kill left of this call go too
            home = self.store.folder
            for left in (folder, home / "failed" / name, *home.glob(f"running/{name}-*")):
                shutil.rmtree(left, ignore_errors=True)
        return result

    def _make(self, stop: Stop | None, fatal: list[Result], call: Call) -> Result | None:
        """After a `fatal` failure, calls that have not begun are left out. A worker has its own `stop`."""
        return None if fatal else self.saved(call.key) or self.run(call, stop or current_executor().stop)

    def results(self, calls: list[Call], tolerant: bool, executor: Executor, bar: Bar | None) -> list[Result]:
        """In order: from the store, from a thread that is making them, or by running them.

        Unless `tolerant`, a call that fails is an error.
        """
        missing, found, fatal = {call.key: call for call in calls}, dict[str, Result](), list[Result]()
        task = partial(self._make, None if executor.remote else executor.stop, fatal)

        def note(result: Result) -> None:
            del missing[result.key]
            found[result.key] = result
            if result.failed and not tolerant:
                fatal.append(result)

        def receive(_: int, result: Result | None) -> None:
            if result:
                self.store.remember(result)
                note(result)
                shown.advance()
            if fatal and executor.remote:  # threads finish what they have begun, but workers cannot
                raise self._refusal(fatal)

        while True:
            for result in filter(None, map(self.saved, list(missing))):
                note(result)
            if fatal:
                raise self._refusal(fatal)
            if not missing:
                return [found[call.key] for call in calls]
            own = [call for key, call in missing.items() if _UNDER_WAY.setdefault(key, task) is task]
            try:
                self.store.create()
                tracked = executor.track("Running the program", len(own), calls=True)
                with nullcontext(bar) if bar else tracked as shown:
                    executor.run(task, own, receive)
            finally:
                for call in own:
                    del _UNDER_WAY[call.key]
            while not fatal and any(key in _UNDER_WAY for key in missing):
                executor.stop.check()
                time.sleep(0.02)

    def _refusal(self, failed: list[Result]) -> ModelError:
        """A failure that ends the run is forgotten, so that the next run tries it again."""
        for result in failed:
            self.store.forget(result.key)
        return ModelError(
            f"{failed[0].message}\nMend the cause and run again. To count such calls as failures of the "
            'structure, set on_invalid = "failure".'
        )
