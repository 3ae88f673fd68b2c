"""The three files of an output folder."""

from pathlib import Path

import xarray as xr

from georel.results import RESULTS, encode, write_atomically
from georel.summary.table import summary_csv


def write_outputs(tree: xr.DataTree, out: Path) -> None:
    write_atomically({out / RESULTS: encode(tree), out / "summary.csv": summary_csv(tree)})
