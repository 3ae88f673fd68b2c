"""`sobol` and `polynomial_chaos` with their defaults on the public problems, 10 seeds each."""

import numpy as np

import georel as gr
from _common import entries, judge, problem


def main() -> None:
    unflagged = 0.0
    for entry in entries("sensitivity"):
        truth = np.array(
            [[entry[order][name] for name in entry["inputs"]] for order in ("first_order", "total")]
        )
        for method in (gr.sobol, gr.polynomial_chaos):
            runs = [method(problem(entry), seed=seed).squeeze() for seed in range(10)]
            errors = np.array([np.abs([run.first_order, run.total_order] - truth).max() for run in runs])
            ok = np.array([run.status.item() == "ok" for run in runs])
            unflagged = max(unflagged, errors[ok].max(initial=0.0))
            spent = np.median([run.evaluations for run in runs])
            print(
                f"{entry['name']:12} {method.__name__:17} worst error {errors.max():.4f}, "
                f"{ok.mean():4.0%} ok, {spent:9,.0f} evaluations"
            )
    judge("worst error with status ok", unflagged, most=0.02)


if __name__ == "__main__":
    main()
