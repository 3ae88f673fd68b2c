"""The results file: writing it so that a crash cannot harm it, and opening it."""

import io
import os
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import xarray as xr

from georel.errors import InputError

FORMAT_VERSION = 1
RESULTS = "results.nc"


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Write every file in full before any replaces its earlier self."""
    drafts = {path: path.with_name(f".{path.name}.part") for path in contents}
    try:
        for path, draft in drafts.items():
            with draft.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def encode(tree: xr.DataTree) -> bytes:
    """The netCDF file, made in memory: HDF5 does not survive a full disk."""
    from georel.execution.runners import without_client  # opening results needs no Dask

    buffer = io.BytesIO()
    with without_client():
        tree.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def open_results(path: str | PathLike[str]) -> xr.DataTree:
    """The results in a `results.nc`, or in the folder that holds one. The file is read whole and closed."""
    file = Path(path) / RESULTS if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(f"{file}: there is no such file. Run the study first, or check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
            tree.load()
    except Exception as error:
        raise InputError(f"{file}: it is damaged, or is not a georel results file ({error}).") from error
    version = tree.attrs.get("format_version")
    if version is None:
        raise InputError(f"{file}: it is not a georel results file, since it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file}: its format_version is {version}, newer than {FORMAT_VERSION}. Upgrade georel."
        )
    return tree
