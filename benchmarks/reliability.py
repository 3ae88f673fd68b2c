"""`failure_probability` with its defaults on the public problems, beside OpenTURNS' subset simulation.

Usage: python benchmarks/reliability.py [--alone] [--awkward] [NAME ...]
`--alone` leaves OpenTURNS out, and `--awkward` runs our own problems in place of the public ones.
"""

import sys
from typing import Any

import numpy as np

import georel as gr
from _awkward import awkward
from _common import entries, judge, openturns_event, problem

SEEDS = 20


def ours(entry: dict[str, Any]) -> list[list[float]]:
    built = problem(entry)
    runs = [gr.failure_probability(built, seed=seed).squeeze() for seed in range(SEEDS)]
    return [
        [*(r[name].item() for name in ("pf", "pf_lower", "pf_upper", "evaluations")), r.status.item() == "ok"]
        for r in runs
    ]


def theirs(entry: dict[str, Any]) -> list[list[float]]:
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    event, rows = openturns_event(entry), []
    for seed in range(SEEDS):
        ot.RandomGenerator.SetSeed(seed)
        method = ot.SubsetSampling(event)
        method.run()
        result = method.getResult()
        pf, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
        rows.append([pf, pf - half, pf + half, result.getOuterSampling() * result.getBlockSize(), True])
    return rows


def scores(rows: np.ndarray) -> tuple[float, float, float, float]:
    """From (run, [pf, lower, upper, evaluations, ok, truth])."""
    pf, lower, upper, evaluations, ok, truth = rows.T
    worst = np.exp(np.abs(np.log(pf / truth))[ok > 0].max(initial=0.0))
    return (
        (np.abs(pf / truth - 1) <= 0.1).mean(),
        ((lower <= truth) & (truth <= upper)).mean(),
        worst,
        np.median(evaluations),
    )


def main() -> None:
    peers = {"georel": ours} if "--alone" in sys.argv else {"georel": ours, "OpenTURNS": theirs}
    runs: dict[str, list[np.ndarray]] = {name: [] for name in peers}
    line = "{:10} {:4.0%} within 10%, {:4.0%} held, worst factor {:5.2f}, median {:7,.0f}"
    chosen = [word for word in sys.argv[1:] if not word.startswith("--")]
    for entry in awkward() if "--awkward" in sys.argv else entries("reliability"):
        if chosen and not any(word in entry["name"] for word in chosen):
            continue
        for name, method in peers.items():
            runs[name].append(np.array([[*row, entry["pf"]] for row in method(entry)], dtype=float))
            print(f"{entry['name']:22}", line.format(name, *scores(runs[name][-1])), flush=True)
    for name in peers:
        print(f"{'all':22}", line.format(name, *scores(np.concatenate(runs[name]))))
    within, held, worst, median = scores(np.concatenate(runs["georel"]))
    judge("share within 10%", within, least=0.9)
    judge("share of intervals that hold the truth", held, least=0.92)
    judge("worst factor with status ok", worst, most=1.5)
    if "--awkward" not in sys.argv:
        judge("median evaluations", median, most=15_000)


if __name__ == "__main__":
    main()
