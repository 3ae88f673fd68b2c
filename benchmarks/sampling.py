"""The speed and memory of plain sampling, of two workers, of many cases and of the command's start."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import openturns as ot

import georel as gr
from _common import breakwater, entries, fastest, judge, openturns_event, problem

RP8 = next(entry for entry in entries("reliability") if entry["name"] == "RP8")
GEOREL = [sys.executable, "-m", "georel"]
CASES = """\
model.limit_states.g = "R - S"
inputs.R = {{ distribution = "lognormal", mean = 25.0, cov = 0.2 }}
inputs.S = {{ distribution = "gumbel", mean = 10.0, cov = 0.3 }}
sweep.R = {means}
analyses = {{ monte_carlo = {{}}, form = {{}} }}
"""
MEMORY = """\
import resource, sys
from _common import entries, problem
import georel as gr
gr.monte_carlo(problem(entries("reliability")[0]), 10**8)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
"""


def bare_numpy(samples: int) -> float:
    means, stds = (np.array([[table[key]] for table in RP8["inputs"].values()]) for key in ("mean", "std"))
    sigma = np.sqrt(np.log1p((stds / means) ** 2))
    mu, rng, failures = np.log(means) - sigma**2 / 2, np.random.default_rng(0), 0
    for _ in range(samples // 2**14):
        x = np.exp(mu + sigma * rng.standard_normal((6, 2**14)))
        failures += np.count_nonzero(x[0] + 2 * x[1] + 2 * x[2] + x[3] - 5 * x[4] - 5 * x[5] <= 0)
    return failures / samples


def openturns(samples: int) -> float:
    ot.TBB.Disable()
    method = ot.ProbabilitySimulationAlgorithm(openturns_event(RP8), ot.MonteCarloExperiment())
    method.setBlockSize(2**14)
    method.setMaximumOuterSampling(samples // 2**14)
    method.setMaximumCoefficientOfVariation(0.0)
    method.run()
    return method.getResult().getProbabilityEstimate()


def one_core() -> None:
    samples, built = 2**21, problem(RP8)
    calls = lambda: gr.monte_carlo(built, samples), lambda: openturns(samples), lambda: bare_numpy(samples)
    with gr.cluster("threads", 1):
        ours, theirs, bare = 1e9 * np.array(fastest(*calls, rounds=9)) / samples
    print(f"RP8, ns a sample: georel {ours:.0f}, OpenTURNS {theirs:.0f}, bare NumPy {bare:.0f}")
    judge("times as fast as OpenTURNS", theirs / ours, least=3)
    judge("time over bare NumPy's", ours / bare, most=1.3)


def two_workers() -> None:
    built = breakwater()
    for where in ("threads", "local"):
        runs = []
        for workers in (1, 2) * 5:
            with gr.cluster(where, workers):
                gr.monte_carlo(built, 20_000)  # the workers load the model
                runs += fastest(lambda: gr.monte_carlo(built, 200_000), rounds=1)
        times = np.median(np.reshape(runs, (-1, 2)), axis=0)
        print(f"Breakwater, 200,000 samples on {where}: {times[0]:.2f} s and {times[1]:.2f} s")
        judge(f"speed of 2 workers over 1 ({where})", times[0] / times[1], least=1.7)


def memory() -> None:
    peak = subprocess.check_output([sys.executable, "-c", MEMORY], cwd=Path(__file__).parent)
    judge("peak MB of the whole process for 1e8 samples", float(peak), most=500)


def many_cases() -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{count}.toml") for count in (100, 1000)]
        for path in paths:
            path.write_text(CASES.format(means=np.linspace(20, 30, int(path.stem)).tolist()))
        calls = [lambda path=path: gr.run_study(path, path.with_suffix(""), fresh=True) for path in paths]
        few, many = fastest(*calls, rounds=2)
    print(f"100 cases {few:.1f} s, 1,000 cases {many:.1f} s")
    judge("time of 1,000 cases over 100", many / few, most=11)


def start() -> None:
    calls = [
        lambda c=c: subprocess.check_output(c) for c in ([*GEOREL, "--help"], [sys.executable, "-c", ""])
    ]
    ours, python = fastest(*calls, rounds=5)
    print(f"Python alone starts in {python:.3f} s")
    judge("seconds for georel --help", ours, most=0.5)


if __name__ == "__main__":
    for part in (one_core, two_workers, memory, many_cases, start):
        if len(sys.argv) == 1 or part.__name__ in sys.argv:
            part()
