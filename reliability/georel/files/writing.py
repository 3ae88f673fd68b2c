"""Writing files so that a crash cannot harm them."""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path


def write_atomically(contents: Mapping[Path, bytes], done: Callable[[Path], None] | None = None) -> None:
    """Write every file in full before any replaces its earlier self. `done` is told of each that has.

    An `OSError` has the file that could not be written as its `filename`.
    """
    drafts = {path: path.with_name(f".{path.name}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):  # a file that others may write to stays so
                if path.is_file():
                    shutil.copymode(path, draft)
        for path, draft in drafts.items():
            draft.replace(path)
            if done:
                done(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
