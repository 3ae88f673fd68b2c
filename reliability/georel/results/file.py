"""The results file."""

import io
from os import PathLike
from pathlib import Path

import xarray as xr

from georel.errors import InputError
from georel.results.notebook import show_as_tables

FORMAT_VERSION = 1
RESULTS = "results.nc"


def encode(tree: xr.DataTree) -> bytes:
    """The netCDF file, made in memory: HDF5 does not survive a full disk."""
    from georel.execution.executor import without_client  # opening results needs no Dask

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
        data = io.BytesIO(file.read_bytes())  # HDF5 would lock the file, which not every file system can
        with xr.open_datatree(data, engine="h5netcdf", decode_times=False, decode_timedelta=False) as tree:
            for node in tree.subtree:  # tree.load() skips a variable that has the name of a group
                for variable in node.variables.values():
                    variable.load()
    except Exception as error:
        raise InputError(f"{file}: it is damaged, or is not a georel results file ({error}).") from error
    version = tree.attrs.get("format_version")
    if version is None:
        raise InputError(f"{file}: it is not a georel results file, since it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{file}: its format_version is {version}, newer than {FORMAT_VERSION}. Upgrade georel."
        )
    show_as_tables()
    return tree
