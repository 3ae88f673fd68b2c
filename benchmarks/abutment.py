"""Samples a second of the piled-abutment model on one core. The target is 10,000.

Run it as `python benchmarks/abutment.py`. The exit status is 1 if a case misses the target.
"""

import time

from threadpoolctl import threadpool_limits

import georel as gr
from softground.piled_abutment import MODEL

TARGET = 10_000
SAMPLES = 50_000
DESIGN = {
    "su_gradient": gr.LogNormal(mean=3.0, cov=0.15),
    "abutment_width": 5.0,
    "pile_diameter": 1.0,
    "pile_spacing": 3.5,
    "pile_length": 10.0,
    "moment_capacity": gr.LogNormal(mean=4000, cov=0.08),
    "fill_height": 4.5,
    "fill_unit_weight": gr.Normal(mean=20.0, cov=0.05),
}
SU = gr.LogNormal(mean=3.2, cov=0.3)
STRENGTHS = {
    "su a variable": SU,
    "su a field over z": gr.RandomField(SU, scale_of_fluctuation={"z": 1.8}),
    "su a field over x and z": gr.RandomField(SU, scale_of_fluctuation={"x": 40.0, "z": 1.8}),
}


def main() -> int:
    """Times whole Monte Carlo runs, drawing included, by the processor time that they take."""
    rates = []
    for name, su in STRENGTHS.items():
        problem = gr.Problem(MODEL, DESIGN | {"su": su})
        with threadpool_limits(1):
            start = time.process_time()
            gr.monte_carlo(problem, samples=SAMPLES, seed=1)
            rates.append(SAMPLES / (time.process_time() - start))
        print(f"{name:<26}{rates[-1]:>10,.0f} samples a second")
    return int(min(rates) < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
