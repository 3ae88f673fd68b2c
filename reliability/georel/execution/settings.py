"""Changing Dask's settings for a while. They are the whole process's, and several threads may want them."""

import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask

_LOCK, _HOLDERS, _CHANGES = threading.Lock(), Counter[str](), dict[str, Any]()


@contextmanager
def dask_settings(settings: Mapping[str, Any]) -> Iterator[None]:
    """The first thread to enter makes the change, and the last to leave undoes it."""
    name = repr(settings)
    with _LOCK:
        if not _HOLDERS[name]:
            _CHANGES[name] = dask.config.set(dict(settings))
        _HOLDERS[name] += 1
    try:
        yield
    finally:
        with _LOCK:
            _HOLDERS[name] -= 1
            if not _HOLDERS[name]:
                _CHANGES.pop(name).__exit__(None, None, None)
