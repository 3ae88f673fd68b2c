"""Sparse polynomial chaos expansion (PCE) on chaospy's orthonormal bases, and its Sobol indices.

    y ≈ Σ cₐ ψₐ(x),    Sᵢ = Σ cₐ² over the terms in xᵢ alone, over Var(y)    (Sudret 2008)

A bounded input gets Legendre polynomials and any other Hermite's. A field enters through the few directions
in which the margins respond to it most, and a yearly input through its highest and lowest value. What those
miss shows in the error. Yearly and updated inputs are not normal, so their terms' moments come from the
samples.

The regression is ours, not chaospy's: choosing few terms by their leave-one-out error (Blatman and Sudret
2011) fits far better than least squares on all of them, from the same samples.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import ndtr

from georel.contract import Array
from georel.events.event import Event
from georel.reliability.job import Block, Job, numbered
from georel.sensitivity.directions import active_directions
from georel.sensitivity.outputs import Outputs, unusable, with_years
from georel.sensitivity.tails import NO_VARIANCE, diverges, mean_square_parts, probed, probes, tail_status
from georel.status import sentences

GOOD, POOR = 0.015, 0.2
"""Shares of the variance left unexplained: the most that is `ok`, and the most that is merely `imprecise`."""
_EXACT = 1e-3
_DEGREE = 14
_CANDIDATES = 3000
_ByInput = dict[str, Array]


@dataclass(frozen=True)
class Expansion:
    first: Array
    total: Array
    error: float
    degree: float
    status: str
    message: str


def _features(event: Event, directions: dict[str, Array], u: Array) -> dict[str, Array]:
    found = {}
    for name in event.inputs.space.sources:
        years = np.array([u[event.space.owners[own]] for own in with_years(event, [name])])
        years = directions[name] @ years if name in directions else years
        found[name] = years[0] if len(years) == 1 else np.vstack([years.max(axis=0), years.min(axis=0)])
    return found


def _block(job: Job, outputs: Outputs, directions: _ByInput, block: Block) -> tuple[_ByInput, Array]:
    u = job.draw(job.key("chaos", block[0]), block[1])
    return _features(job.event, directions, u), outputs.reduce(job.margins(u))


def _polynomials(u: Array, bounded: bool) -> Array:
    """The orthonormal polynomials at one feature's samples, as (degree, sample)."""
    import chaospy

    density, x = (chaospy.Uniform(-1, 1), 2 * ndtr(u) - 1) if bounded else (chaospy.Normal(0, 1), u)
    centres, norms = density.ttr(np.arange(_DEGREE + 1))
    values = [np.zeros_like(x), np.ones_like(x)]
    for k in range(_DEGREE):
        following = (x - centres[k]) * values[-1] - np.sqrt(norms[k] * (k > 0)) * values[-2]
        values.append(following / np.sqrt(norms[k + 1]))
    return np.array(values[1:])


def _terms(features: int, degree: int) -> Array | None:
    """The fullest hyperbolic set of exponents of this degree that is small enough to search."""
    import chaospy

    for norm in (1.0, 0.8, 0.65, 0.5, 0.3):
        together = min(int(degree**norm), features)
        least = comb(features + degree, degree) if norm == 1 else comb(features, together)
        if least <= _CANDIDATES or degree == 1:
            terms = chaospy.glexindex(0, degree + 1, features, cross_truncation=norm, graded=True)
            if len(terms) <= _CANDIDATES or degree == 1:
                return np.asarray(terms)
    return None


def _design(polynomials: list[Array], terms: Array) -> Array:
    design = np.ones((len(terms), polynomials[0].shape[1]))
    for values, exponents in zip(polynomials, terms.T, strict=True):
        design[exponents > 0] *= values[exponents[exponents > 0]]
    return design


def _pursue(design: Array, y: Array) -> tuple[list[int], float]:
    """Orthogonal matching pursuit from the constant term: the terms with the least leave-one-out error."""
    most = min(len(design), len(y) // 4, 300)
    basis, norms = np.empty((most, len(y))), np.linalg.norm(design, axis=1)
    chosen, residual, leverage, best = [0], y.copy(), np.zeros(len(y)), (1, np.inf)
    while True:
        size, column = len(chosen), design[chosen[-1]]
        for _ in range(2):
            column = column - (basis[: size - 1] @ column) @ basis[: size - 1]
        basis[size - 1] = column = column / np.linalg.norm(column)
        residual, leverage = residual - (residual @ column) * column, leverage + column**2
        error = float(np.mean((residual / np.maximum(1 - leverage, 1e-6)) ** 2)) * len(y) / (len(y) - size)
        if error < 0.99 * best[1]:
            best = size, error
        if size == most or size > best[0] + 10 or error < 1e-12:
            return chosen[: best[0]], best[1]
        scores = np.abs(design @ residual) / norms
        scores[chosen] = -1
        chosen.append(int(scores.argmax()))


def _variances(
    polynomials: list[Array], terms: Array, c: Array, member: Array, sampled: Array
) -> tuple[float, Array, Array]:
    """The polynomial's variance, and each group's first-order and total part of it.

    The groups are independent, so the mean of a product of terms is the product of each group's means.
    """
    products, squares = [], []
    for own, empirical in zip(member, sampled, strict=True):
        if empirical:
            part = _design([polynomials[i] for i in np.flatnonzero(own)], terms[:, own])
            product, mean = part @ part.T / part.shape[1], part.mean(axis=1)
        else:
            product, mean = (terms[:, None, own] == terms[:, own]).all(axis=2), ~terms[:, own].any(axis=1)
        products.append(1.0 * product)
        squares.append(np.outer(mean, 1.0 * mean))
    first, total = np.empty((2, len(member)))
    for i, spread in enumerate(np.subtract(products, squares)):
        first[i] = c @ (spread * np.delete(squares, i, axis=0).prod(axis=0)) @ c
        total[i] = c @ (spread * np.delete(products, i, axis=0).prod(axis=0)) @ c
    return float(c @ (np.prod(products, axis=0) - np.prod(squares, axis=0)) @ c), first, total


def _expand(
    polynomials: list[Array], y: Array, far: Array, member: Array, sampled: Array, note: str
) -> Expansion:
    """`member` is (group, feature), and `sampled` marks the groups that are not normal.

    A fifth of the samples is kept from the choice of terms, to judge it. The polynomials are given at the
    samples and then at the probes, which judge the tails.
    """
    if why := unusable(y):
        blank = np.full(len(member), np.nan)
        return Expansion(blank, blank, np.nan, np.nan, "failed", why)
    y, far, used = (y - y.mean()) / y.std(), (far - y.mean()) / y.std(), min(len(y) * 4 // 5, 4000)
    best, stale = (np.inf, np.zeros((1, len(polynomials)), dtype=int)), 0
    for degree in range(1, _DEGREE + 1):
        if (terms := _terms(len(polynomials), degree)) is None:
            break
        terms = terms[np.argsort(terms.sum(axis=1), kind="stable")]
        chosen, error = _pursue(_design([values[:, :used] for values in polynomials], terms), y[:used])
        stale = 0 if error < 0.9 * best[0] else stale + 1
        best = min(best, (error, terms[chosen]), key=lambda fit: fit[0])
        if stale == 3 or best[0] < 1e-5:
            break
    terms = best[1]
    design, beyond = np.split(_design(polynomials, terms).T, [len(y)])
    q, r = np.linalg.qr(design)
    coefficients = np.linalg.solve(r, q.T @ y)
    left_out = ((y - design @ coefficients) / np.maximum(1 - (q**2).sum(axis=1), 1e-6)) ** 2
    at_samples = [own[:, : len(y)] for own in polynomials]
    variance, first, total = _variances(at_samples, terms, coefficients, member, sampled)
    error = float(max(left_out.mean(), left_out[used:].mean(), abs(variance - 1) - 0.5))
    first, total = first / (variance + error), total / (variance + error)
    in_tails = float(np.nansum(mean_square_parts(far - beyond @ coefficients)))
    error = max(error, in_tails, 0.5 * sampled.any() / len(y) ** 0.5)
    status = "ok" if error <= GOOD else "imprecise" if error <= POOR else "suspect"
    doubt = f"The fit leaves {error:.1%} of the variance unexplained, and the indices may be out by as much."
    message = sentences(f"{doubt} Raise samples, or use sobol." * (status != "ok"), note)
    # A polynomial has a variance, so one that fits all but exactly vouches for a long tail.
    if diverges(y, far) or (error > _EXACT and tail_status(y, far) == "suspect"):
        status, message = "suspect", sentences(NO_VARIANCE, "Bound the input, or use sobol.", note)
    return Expansion(first, total, error, float(terms.sum(axis=1).max()), status, message)


def expansions(job: Job, samples: int) -> list[Expansion]:
    """By label. The pilot, the directions and the probes all take their calls from the `samples`."""
    event, start, points = job.event, job.evaluations, probes(job)
    outputs, directions = Outputs.of(job, most=samples // 5), active_directions(job, samples // 3)
    samples -= -(-(job.evaluations - start) // len(event.years))
    skewed = event.updated_inputs | set(event.timeline.yearly if len(event.years) > 1 else ())
    if points.shape[1] > samples // 4 or outputs.caps is not None or skewed:
        points = points[:, :0]
    far, samples, groups = probed(job, outputs, points), samples - points.shape[1], event.groups.values()
    drawn = job.map(_block, numbered(samples, job.piece(samples)), outputs, directions)
    owners, polynomials = [], []
    for name, beyond in _features(event, directions, points).items():
        given, features = event.inputs.given[name], np.hstack([*(own[name] for own, _ in drawn), beyond])
        reach = given.from_normal(np.array([-8.0, -4.0, 4.0, 8.0])) if hasattr(given, "_quantile") else None
        bounded = (name,) in groups and reach is not None and np.ptp(reach) < 1.05 * (reach[2] - reach[1])
        for u in features:
            owners.append(name)
            u = (u - u.mean()) / u.std() if name in skewed else u
            polynomials.append(_polynomials(u, bool(bounded) and name not in skewed))
    member = np.array([[owner in names for owner in owners] for names in groups])
    sampled, values = np.array([names[0] in skewed for names in groups]), np.hstack([y for _, y in drawn])
    note = outputs.note(event)
    return [_expand(polynomials, y, own, member, sampled, note) for y, own in zip(values, far, strict=True)]
