"""Holding an output folder against other runs, in such a way that a killed run does not hold it for good."""

import json
import os
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from georel.errors import RunError

_LOCK, _OWNER = ".georel-lock", ".georel-owner"
_HEARTBEAT, _SILENCE = 10.0, 120.0
"""An owner touches its file this often, and one that cannot be asked has ended after this long without."""


def _has_flock(folder: Path) -> bool:
    """Some mounts of Lustre and NFS have none, and each says so with another error."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file, suppress(OSError):
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def _is_held(file: Path) -> bool:
    with suppress(FileNotFoundError):
        with suppress(ValueError, TypeError, psutil.AccessDenied):
            host, pid, started = json.loads(file.read_bytes())
            if host == socket.gethostname():
                try:
                    owner = psutil.Process(pid)
                    if owner.status() == psutil.STATUS_ZOMBIE:
                        return False
                    if owner.create_time() == started:
                        return True
                except psutil.NoSuchProcess:
                    return False
        return time.time() - file.stat().st_mtime < _SILENCE
    return False


@contextmanager
def _owned(folder: Path) -> Iterator[None]:
    """By a file that names this process."""
    file, ended = folder / _OWNER, threading.Event()
    if file.exists() and not _is_held(file):
        file.unlink(missing_ok=True)
    try:
        stream = file.open("x", encoding="utf-8")
    except FileExistsError:
        raise RunError(
            f"Another run is writing to {folder}. Wait for it, or choose another folder. If it was killed on "
            f"another machine, wait {_SILENCE:g} s or delete {file}."
        ) from None

    def beat() -> None:
        while not ended.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(file)

    try:
        with stream:
            json.dump([socket.gethostname(), os.getpid(), psutil.Process().create_time()], stream)
        (folder / _LOCK).touch()  # which marks an output folder
        threading.Thread(target=beat, name="georel-lock", daemon=True).start()
        yield
    finally:
        ended.set()
        file.unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system frees its own lock if this process dies. Where it has none, a file names the owner."""
    try:
        with FileLock(folder / _LOCK, timeout=0) if _has_flock(folder) else _owned(folder):
            yield
    except Timeout:
        message = f"Another run is writing to {folder}. Wait for it, or choose another folder."
        raise RunError(message) from None
