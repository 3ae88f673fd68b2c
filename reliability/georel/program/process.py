"""Running a command with no shell, so that neither it nor anything that it starts outlives the call."""

import errno
import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, Popen

import psutil

from georel.errors import InputError, RunError
from georel.execution.stopping import Stop
from georel.program import batch_files

STDOUT, STDERR = "georel-stdout.txt", "georel-stderr.txt"
_GUARD = ("/bin/sh", "-c", 'trap "" HUP INT TERM; read line; kill -s KILL -- "-$0"')
"""Ends a call's process group if this process is killed, which closes the pipe that it reads."""
_CALL = "GEOREL_CALL"
"""An environment variable that marks all that a call starts, whichever group or parent it then has."""


class Overdue(Exception):
    """A call ran past its timeout. `left` has the ids of its processes that could not be ended."""

    def __init__(self, left: list[int]) -> None:
        self.left = left


def _started(leader: int, mark: str) -> list[psutil.Process]:
    """The call's processes that still run, apart from its first."""
    found = set[psutil.Process]()
    with suppress(psutil.Error):
        found.update(psutil.Process(leader).children(recursive=True))
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != leader and process.environ().get(_CALL) == mark:
                found.add(process)
    return list(filter(_runs, found))


def _runs(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


def _end_all(leader: int, mark: str) -> list[int]:
    """Also what has left the call's process group, as a wrapper's solver may. Gives the ids that run on."""
    left, deadline = _started(leader, mark), time.monotonic() + 1
    _end(leader)
    while left and time.monotonic() < deadline:
        for process in left:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)
        left = list({*filter(_runs, left), *_started(leader, mark)})
    return sorted(process.pid for process in left)


def _end(group: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(group)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, signal.SIGKILL)


def _start(command: Sequence[str], folder: Path, mark: str, tries: int = 20) -> Popen[bytes]:
    program = str(folder / command[0]) if os.path.dirname(command[0]) else command[0]
    arguments, batch = [program, *command[1:]], sys.platform == "win32" and batch_files.is_batch_file(program)
    line = batch_files.command_line(arguments) if batch else arguments
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as errors:
        try:
            return Popen(
                line,
                cwd=folder,
                env=os.environ | {"PWD": str(folder), _CALL: mark},
                stdin=DEVNULL,
                stdout=out,
                stderr=errors,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            if getattr(error, "errno", None) != errno.ETXTBSY or tries == 1:
                raise _refusal(command[0], error) from None
    time.sleep(0.05)  # a script just written is busy while another thread's fork holds it
    return _start(command, folder, mark, tries - 1)


def _refusal(program: str, error: Exception) -> Exception:
    """A command that cannot start says nothing of the structure, so it is never counted as a failure."""
    cause = f"command: '{program}' cannot be started: {getattr(error, 'strerror', None) or error}."
    if isinstance(error, FileNotFoundError) and " " in program:
        remedy = "There is no shell: give each argument as an item of its own."
    elif isinstance(error, FileNotFoundError):
        remedy = f"Install it where the calls run, or give its path, as ./{Path(program).name}."
    elif isinstance(error, PermissionError | ValueError) or getattr(error, "errno", None) == errno.ENOEXEC:
        remedy = "A script must be executable and start with #!, or follow its interpreter."
    else:
        return RunError(cause)
    return InputError(f"{cause} {remedy}")


def run(command: Sequence[str], folder: Path, timeout: float | None, stop: Stop) -> int:
    """The exit status, or `Overdue` after `timeout` seconds. The streams go to files in the folder."""
    with _start(command, folder, mark := uuid.uuid4().hex) as process, ExitStack() as stack:
        stack.callback(_end, process.pid)
        if sys.platform != "win32":
            with suppress(OSError):
                guard = Popen([*_GUARD, str(process.pid)], stdin=PIPE, stderr=DEVNULL, start_new_session=True)
                stack.callback(stack.enter_context(guard).kill)
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            while time.monotonic() < deadline:
                stop.check()
                with suppress(subprocess.TimeoutExpired):
                    return process.wait(min(0.2, max(deadline - time.monotonic(), 0)))
        except BaseException:
            _end_all(process.pid, mark)
            raise
        if (status := process.poll()) is None:
            raise Overdue(_end_all(process.pid, mark))
        return status
