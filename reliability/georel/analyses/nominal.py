"""The model at nominal values."""

import numpy as np
import xarray as xr

from georel.analyses.labels import LIMIT_STATE, Variables, check_problem, dataset, texts
from georel.execution.runner import one_blas_thread
from georel.margins import Margins
from georel.problem import Problem


def evaluate(problem: Problem) -> xr.Dataset:
    """Each limit state's `margin` at nominal values, with the `resistance` and `load` of a `Check`.

    `factor_of_safety` is resistance over load. The system shows the limit state with the least factor,
    or with the least margin if one is not a `Check`.
    """
    check_problem(problem, random=False)
    with one_blas_thread:
        margins = Margins.of(problem)
    margin, resistance, load = margins.nominal
    if np.isnan(margin).any() and problem.on_invalid == "error":
        raise margins.invalid(margins.names[int(np.isnan(margin).argmax())], "")
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(load > 0, resistance / load, np.where((load <= 0) & (margin > 0), np.inf, np.nan))
    governing = int(np.argmin(margin if np.isnan(factor).any() else factor))
    rows = [*range(len(margin)), governing][: len(margins.labels)]
    messages = ["The model cannot be evaluated at nominal values." * bool(np.isnan(m)) for m in margin]
    table = {"margin": margin, "resistance": resistance, "load": load, "factor_of_safety": factor}
    variables: Variables = {name: (LIMIT_STATE, values[rows]) for name, values in table.items()}
    variables |= {
        LIMIT_STATE: (LIMIT_STATE, list(margins.labels)),
        "evaluations": (LIMIT_STATE, np.ones(len(rows), dtype=int)),
        "status": (LIMIT_STATE, texts(["failed" if messages[row] else "ok" for row in rows])),
        "message": (LIMIT_STATE, texts([*messages, f"{margins.names[governing]} governs."][: len(rows)])),
    }
    return dataset("evaluate", problem, variables, None, {})
