"""Write studies/data/synthetic_vanes.csv, the made-up vane profiles of studies/borehole.toml."""

from pathlib import Path

import numpy as np

CHAINAGES = {"BH1": 10.0, "BH2": 110.0, "BH3": 60.0}
DEPTHS = np.arange(0.5, 20.1, 0.5)
INTERCEPT, GRADIENT, COV, NOISE, THETA_Z, THETA_Y, SEED = 5.0, 1.2, 0.25, 0.05, 2.0, 80.0, 1


def text() -> str:
    """One realisation of the field at the three holes, with measurement noise."""
    holes = np.repeat(list(CHAINAGES), len(DEPTHS))
    y, z = np.repeat(list(CHAINAGES.values()), len(DEPTHS)), np.tile(DEPTHS, len(CHAINAGES))
    correlation = np.exp(-2 * np.abs(z[:, None] - z) / THETA_Z - 2 * np.abs(y[:, None] - y) / THETA_Y)
    soil, error = np.random.default_rng(SEED).standard_normal((2, len(z)))
    sigma = np.sqrt(np.log1p(COV**2))
    logs = sigma * np.linalg.cholesky(correlation) @ soil - sigma**2 / 2 + NOISE * error
    su = (INTERCEPT + GRADIENT * z) * np.exp(logs)
    rows = (
        f"{hole},0,{at:g},{depth:g},{value:.1f}\n"
        for hole, at, depth, value in zip(holes, y, z, su, strict=True)
    )
    return (
        "# Synthetic data from no real site. Made by benchmarks/site_borehole_data.py.\n"
        f"# Lognormal su with mean {INTERCEPT:g} + {GRADIENT:g} z kPa and cov {COV:g}. Noise {NOISE:g}.\n"
        f"# Scale of fluctuation {THETA_Z:g} m down and {THETA_Y:g} m along.\n"
        "hole,x (m),y (m),depth (m),su (kPa)\n" + "".join(rows)
    )


if __name__ == "__main__":
    (Path(__file__).parents[1] / "studies/data/synthetic_vanes.csv").write_text(text(), encoding="utf-8")
