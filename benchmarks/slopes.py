"""Slopes: the published problems, the search beside xslope's, and pf by brute force."""

import sys
import time
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

import georel as gr
from _common import fastest, judge, run_parts
from _slopes import SLOPES, in_xslope, quietly, slope
from georel.analyses.running import run
from georel.contract import Array
from georel.inputs.families import FAMILIES
from georel.preparation.surrogate import section_arguments
from softground.method_of_slices.solver import Solver


def solver_of(problem: gr.Problem) -> Solver:
    return Solver.of(problem.setup.model.function.section_of(problem.setup.arguments(problem.setup.nominal)))


def in_fields(name: str, scale: float, thetas: dict[str, float], **settings: object) -> gr.Problem:
    """With the published mean of each su times `scale`, and its cov, as a lognormal field."""
    tables = {key: own for key, own in SLOPES[name]["random"].items() if key.endswith(".su")}
    marginals = {
        key: gr.LogNormal(scale * own["mean"], cov=own["std"] / own["mean"]) for key, own in tables.items()
    }
    inputs = {key: gr.RandomField(own, thetas) for key, own in marginals.items()}
    return slope(name, inputs, datum={"james_bay": 19.0, "cho_undrained": 10.0}[name], **settings)


def published() -> None:
    """How far F lies outside the published range, by the shape of the surface."""
    outside: dict[str, list[tuple[float, str]]] = {}
    for name, entry in SLOPES.items():
        for method, shape in dict.fromkeys((own["method"], own["shape"]) for own in entry["published"]):
            values = [
                own["fs"] for own in entry["published"] if (own["method"], own["shape"]) == (method, shape)
            ]
            options = {} if shape == "given" else {"shape": shape, "given_surface": None}
            found = gr.evaluate(slope(name, method=method, **options)).factor_of_safety.item()
            share = found / np.clip(found, min(values), max(values)) - 1
            outside.setdefault(shape, []).append((share, f"{name} by {method}, {found:.3f}"))
    for shape, rows in outside.items():
        print(
            f"{shape}, {len(rows)} checks:",
            "; ".join(f"{share:+.2%} on {what}" for share, what in [*sorted(rows)[:2], max(rows)]),
        )


def statistics() -> None:
    """pf of the five problems that have statistics."""
    for name, entry in SLOPES.items():
        if "random" not in entry:
            continue
        if name == "cho_undrained":
            problem = in_fields(name, 1.0, {"x": 40.0, "z": 4.0}, method="bishop", shape="circle")
        else:
            inputs = {
                k: FAMILIES[own["distribution"]](own["mean"], own["std"])
                for k, own in entry["random"].items()
            }
            problem = slope(name, inputs, method=entry["published"][0]["method"], shape="circle")
        found = gr.failure_probability(problem, target_cov=0.02).squeeze()
        theirs = [own.get("pf") or f"β {own['beta_lognormal']}" for own in entry["published_reliability"]]
        print(
            f"{name}: {found.pf:.4f} ({found.pf_lower:.4f} to {found.pf_upper:.4f}), {found.status.item()};",
            theirs,
            entry["recomputed"]["pf"],
        )


def searches() -> None:
    """A whole search by Spencer's method beside xslope's, on one core."""
    from xslope.search import circular_search, noncircular_search

    for name, (shape, target) in product(("james_bay", "acads_3a"), {"circle": 30, "any": 10}.items()):
        problem, data, found = slope(name, shape=shape, given_surface=None), in_xslope(name), {}
        search = circular_search if shape == "circle" else noncircular_search

        def ours(problem: gr.Problem = problem, found: dict = found) -> None:
            found["ours"] = solver_of(problem).searched(0)[0, 0]

        def theirs(search: object = search, data: dict = data, found: dict = found) -> None:
            found["theirs"] = quietly(search, data, "spencer", diagnostic=False)[0][0]["FS"]

        own, other = fastest(ours, theirs, rounds=2, clock=time.process_time)
        print(
            f"{name}, {shape}: F {found['ours']:.4f} in {own * 1e3:.0f} ms, against {found['theirs']:.4f} "
            f"in {other:.1f} s"
        )
        judge("  times as fast", other / own, least=target)


def realisations() -> None:
    """James Bay in two random fields with a free search, beside xslope's sample on one fixed surface."""
    from xslope.reliability import reliability_mc

    problem, data, count = in_fields("james_bay", 1.25, {"x": 30.0, "z": 2.0}), in_xslope("james_bay"), 2048
    options = {"circular": False, "search": False, "n_samples": count}
    with gr.cluster("threads", workers=1):
        gr.monte_carlo(problem, 100)
        calls = (
            lambda: gr.monte_carlo(problem, count),
            lambda: quietly(reliability_mc, data, "spencer", **options),
        )
        ours, theirs = fastest(*calls, clock=time.process_time)
    print(
        f"{ours / count * 1e3:.2f} ms, with the drawing of its fields, against {theirs / count * 1e3:.2f} ms"
    )
    judge("  times as fast", theirs / ours, least=1)


def rare() -> None:
    """A pf near 1e-4 to a cov of 0.1 on free surfaces, with the preparation, on all cores."""
    for name, scale, thetas in (
        ("cho_undrained", 1.44, {"z": 2.0}),
        ("cho_undrained", 1.55, {"x": 40.0, "z": 4.0}),
        ("james_bay", 1.21, {"x": 30.0, "z": 2.0}),
    ):
        start = time.perf_counter()
        found = gr.failure_probability(in_fields(name, scale, thetas), target_cov=0.1).squeeze()
        print(
            f"{name}, θ {thetas}: pf {found.pf:.2g}, cov {found.pf_cov:.2f}, {found.status.item()}, "
            f"{found.evaluations:,} calls in {time.perf_counter() - start:.0f} s"
        )


def library() -> None:
    """pf by the library, over pf by the full search, on the same samples.

    The full search is run wherever the library's F is below 1.04, and on a twentieth of the rest as a check.
    """
    for name, scale, thetas, count in (
        ("cho_undrained", 1.1, {"z": 2.0}, 4_000),
        ("cho_undrained", 1.1, {"x": 40.0, "z": 4.0}, 4_000),
        ("james_bay", 1.07, {"x": 30.0, "z": 2.0}, 2_000),
    ):
        problem = in_fields(name, scale, thetas)

        def block(job: object, number: int, problem: gr.Problem = problem) -> Array:
            u = job.event.space.draw((1, number), 100)
            quick = job.margins(u)[0, 0] + 1
            chosen = (quick < 1.04) | (np.arange(100) < 5)
            arguments = section_arguments(job.event.inputs, u[:, chosen], 0, {})
            section = problem.setup.model.function.section_of(arguments)
            return np.array([quick[chosen], Solver.of(replace(section, resolution=2)).search()[:, 0]])

        quick, full = np.hstack(
            run(problem, 0, lambda job, _, count=count: job.map(block, range(count // 100)))
        )
        print(f"{name}, θ {thetas}: {np.sum(quick <= 1)} failures against {np.sum(full <= 1)} of {count:,}")
        print(f"  the library's F is at most {np.max(quick / full) - 1:.1%} too high")
        judge("  the error of pf", abs(np.sum(quick <= 1) / np.sum(full <= 1) - 1), most=0.15)


def circle_weights(x: Array, y: Array, points: int = 600) -> sparse.csr_array:
    """A row for each circle, whose product with the cells' strengths is its factor of safety.

    `x` and `y` are the cells' edges, outwards and upwards from the toe. Circles with an F above 2.2 in even
    clay are left out.
    """
    rows = []
    centres = product(np.arange(-9, 0.1, 1), np.arange(5, 17.1, 1))
    for (xc, yc), bottom in product(centres, np.arange(-5, 2, 0.25)):
        radius, step = yc - bottom, np.pi / points
        angle = (np.arange(points) + 0.5) * step - np.pi / 2
        across, up = xc + radius * np.sin(angle), yc - radius * np.cos(angle)
        cover = np.maximum(np.clip(-across / 2, 0, 5) - up, 0)
        moment = np.sum(20 * cover * (xc - across) * radius * np.cos(angle) * step)
        cells = ((np.digitize(across, x) - 1) * (len(y) - 1) + np.digitize(up, y) - 1)[cover > 0]
        if 23 * radius**2 * step * len(cells) < 2.2 * moment:
            counts = np.bincount(cells, minlength=(len(x) - 1) * (len(y) - 1))
            rows.append(sparse.csr_array(counts[None] * radius**2 * step / moment))
    return sparse.csr_array(sparse.vstack(rows))


def brute_force(samples: int) -> tuple[float, float]:
    """pf and its standard error, by code that shares nothing with georel, on cells 1 m by 0.125 m."""
    x, y = np.linspace(-32, 22, 55), np.linspace(-5, 5, 81)
    weights, rng, sigma = circle_weights(x, y), np.random.default_rng(1), np.sqrt(np.log(1.09))
    along, down = (
        np.linalg.cholesky(np.exp(-2 * np.abs(edges[1:, None] - edges[1:]) / theta))
        for edges, theta in ((x, 40), (y, 4))
    )
    failures = 0
    for _ in range(samples // 200):
        normal = along @ rng.standard_normal((200, len(along), len(down))) @ down.T
        su = 23 * np.exp(sigma * normal.reshape(200, -1) - sigma**2 / 2)
        failures += np.sum((weights @ su.T).min(axis=0) <= 1)
    print(f"Brute force: {weights.shape[0]:,} circles, factor of safety {23 * weights.sum(axis=1).min():.3f}")
    pf = failures / samples
    return pf, np.sqrt(pf * (1 - pf) / samples)


def circles() -> None:
    """pf of the clay slope in a random field, beside brute force that shares no code."""
    su = gr.RandomField(gr.LogNormal(mean=23, cov=0.3), scale_of_fluctuation={"x": 40.0, "z": 4.0})
    shape = {"height": 5.0, "slope_ratio": 2.0, "base_depth": 5.0, "unit_weight": 20.0}
    result = gr.monte_carlo(gr.Problem("clay_slope", shape | {"su": su}), 100_000).squeeze()
    pf, error = brute_force(200_000)
    print(
        f"pf {result.pf:.4f} ({result.pf_lower:.4f} to {result.pf_upper:.4f}), against {pf:.4f} ± {error:.4f}"
    )
    judge("  its error", abs(result.pf.item() / pf - 1), most=0.1)


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, [published, statistics, searches, realisations, rare, library, circles]))
