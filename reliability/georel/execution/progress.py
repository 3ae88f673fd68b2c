"""Progress bars for long work. They appear after a second, and only on a terminal."""

import sys
import threading
import time
from typing import Any, ClassVar, Self

_PATIENCE = 1.0


class Bar:
    """One line of a display that all open bars share."""

    _lock: ClassVar[threading.Lock] = threading.Lock()
    _display: ClassVar[Any] = None

    def __init__(self, label: str, total: int | None, quiet: bool) -> None:
        self._label, self._total, self._done = label, total, 0
        self._quiet = quiet or sys.stderr is None or not sys.stderr.isatty()
        self._start = time.monotonic()
        self._task: Any = None

    def __enter__(self) -> Self:
        return self

    def advance(self, steps: int = 1) -> None:
        self._done += steps
        if self._quiet or time.monotonic() - self._start < _PATIENCE:
            return
        with self._lock:
            if Bar._display is None:
                Bar._display = _display()
            if self._task is None:
                self._task = Bar._display.add_task(self._label, total=self._total)
            Bar._display.update(self._task, completed=self._done)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            if self._task is not None:
                Bar._display.remove_task(self._task)
                if not Bar._display.tasks:
                    Bar._display.stop()
                    Bar._display = None


def _display() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    display = Progress(*columns, TimeRemainingColumn(), console=Console(stderr=True), transient=True)
    display.start()
    return display
