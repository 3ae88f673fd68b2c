"""A field averaged along y, against the mean of 100 of its points in a million samples."""

import numpy as np

import georel as gr

POINTS, SAMPLES, BLOCK, TAIL = 100, 10**6, 50_000, 1e-3
MARGINALS = {
    "normal, cov 0.3": gr.Normal(20, cov=0.3),
    "lognormal, cov 0.3": gr.LogNormal(20, cov=0.3),
    "lognormal, cov 0.6": gr.LogNormal(20, cov=0.6),
    "gumbel, cov 0.3": gr.Gumbel(20, cov=0.3),
    "uniform": gr.Uniform(0, 1),
}


def main() -> None:
    rng = np.random.default_rng(0)
    print("Ours over the true average's: marginal, L / θ, mean, variance, lower tail, upper tail")
    for name, marginal in MARGINALS.items():
        for length in (0.5, 2.0, 10.0):
            y = (np.arange(POINTS) + 0.5) * length / POINTS
            root = np.linalg.cholesky(np.exp(-2 * np.abs(y[:, None] - y)))
            blocks = (root @ rng.standard_normal((POINTS, BLOCK)) for _ in range(SAMPLES // BLOCK))
            true = np.concatenate([marginal.from_normal(u).mean(axis=0) for u in blocks])
            inputs, domain = {"su": gr.RandomField(marginal, {"y": 1.0})}, gr.Domain(averaging_length=length)
            ours = gr.sample(gr.Problem("su - 1", inputs, domain=domain), 4 * SAMPLES).su.values
            low, high = np.quantile(true, [TAIL, 1 - TAIL])
            ratios = [ours.mean() / true.mean(), ours.var() / true.var()]
            ratios += [(ours < low).mean() / TAIL, (ours > high).mean() / TAIL]
            print(f"{name:20} {length:4g}", *(f"{ratio:6.3f}" for ratio in ratios))


if __name__ == "__main__":
    main()
