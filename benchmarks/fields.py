"""Drawing a 64 × 32 exponential field beside OpenTURNS and GSTools on one core, and the cost of sections."""

import tracemalloc

import gstools
import numpy as np
import openturns as ot
from threadpoolctl import threadpool_limits

import georel as gr
from _common import breakwater, fastest, judge

WIDTH, DEPTH, THETA_X, THETA_Z = 31.5, 15.5, 8.0, 2.0


def drawing() -> None:
    field = gr.RandomField(gr.Normal(0, 1), {"x": THETA_X, "z": THETA_Z})
    domain = gr.Domain(depth=DEPTH, width=WIDTH, spacing={"x": 0.5, "z": 0.5})
    problem = gr.Problem("at(f, 1)", {"f": field}, domain=domain)
    assert gr.sample(problem, 1).f.shape == (1, 64, 32)

    ot.TBB.Disable()
    mesh = ot.IntervalMesher([63, 31]).build(ot.Interval([0, 0], [WIDTH, DEPTH]))
    process = ot.GaussianProcess(ot.AbsoluteExponential([THETA_X / 2, THETA_Z / 2], [1.0]), mesh)
    process.getRealization()  # its Cholesky factor is not timed

    gstools.config.NUM_THREADS = 1
    generator = gstools.SRF(gstools.Exponential(dim=2, len_scale=[THETA_X / 2, THETA_Z / 2]))
    axes = np.linspace(0, WIDTH, 64), np.linspace(0, DEPTH, 32)

    counts = np.array([4000, 200, 10, 4000])
    rng, normals = np.random.Generator(np.random.SFC64(0)), np.empty((100, 64, 32))
    times = fastest(
        lambda: gr.sample(problem, counts[0].item()),
        lambda: process.getSample(counts[1].item()),
        lambda: [generator.structured(axes, seed=seed) for seed in range(counts[2])],
        lambda: [rng.standard_normal(out=normals) for _ in range(40)],
        rounds=5,
    )
    ours, *theirs, bare = 1e6 * np.array(times) / counts
    print(f"µs a field: georel {ours:.1f}, OpenTURNS {theirs[0]:,.0f}, GSTools {theirs[1]:,.0f}")
    print(f"Its 2,048 independent normals alone take {bare:.1f} µs")
    judge("times as fast as the faster peer", min(theirs) / ours, least=50)


def sections() -> None:
    problems = [
        breakwater(domain=gr.Domain(length=10.0 * count, sections=count)) for count in (12, 120, 1200)
    ]
    calls = [lambda problem=problem: gr.monte_carlo(problem, 4096) for problem in problems]
    times, peaks = fastest(*calls, rounds=5), []
    for call in calls:
        tracemalloc.start()
        call()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    for problem, seconds, peak in zip(problems, times, peaks, strict=True):
        print(f"{problem.domain.sections:5} sections: {seconds:.3f} s, {peak:.0f} MB at most")
    judge("time of 120 sections over 12", times[1] / times[0], most=12)
    judge("time of 1,200 sections over 120", times[2] / times[1], most=12)


if __name__ == "__main__":
    with threadpool_limits(1), gr.cluster("threads", 1):
        drawing()
        sections()
