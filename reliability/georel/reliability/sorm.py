"""SORM: the exact probability of the paraboloid that touches the surface at each design point.

    pf = P(z ≥ β + ½ Σ κᵢ yᵢ²),    with κ the principal curvatures    (Tvedt 1990)

Given measurements, the curvatures are taken where the posterior is standard normal, and the observations stay
linearised. A corner has no curvatures and keeps its first-order result. Modes, sections and years are joined
as in FORM.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import ndtri

from georel.contract import Array
from georel.events.event import Event
from georel.reliability.design_point import DesignPoint
from georel.reliability.failure_modes import Mode, distinct, location, projected_on
from georel.reliability.form import Approximation, combine
from georel.reliability.job import Job

LARGEST = 600
"""The most coordinates in a section. The curvatures take half their square in evaluations."""

_WIDE, _WIDEST = 0.7, 1.5


def _root_of_covariance(event: Event, mode: Mode) -> Array:
    """Of the section's own coordinates, given the measurements."""
    identity = np.eye(len(mode.design.normal))
    if mode.peak is None:
        return identity
    axes = projected_on(event, mode.section, mode.peak.narrowing.axes.T)
    variances, vectors = np.linalg.eigh(identity + axes * (mode.peak.narrowing.scales**2 - 1) @ axes.T)
    return np.asarray(vectors * np.sqrt(np.maximum(variances, 0)))


def _needed_step(design: DesignPoint) -> float:
    """The step over which the margin's noise moves the index by under 0.02."""
    return float(np.sqrt(15 * design.noise * (len(design.normal) - 1)))


def curvatures(job: Job, mode: Mode) -> tuple[Array, float]:
    """The principal curvatures, positive where the surface bends away from the origin.

    With them comes the amount by which their sum differs over a wide step, as it does on a rippled surface.
    """
    design, root = mode.design, _root_of_covariance(job.event, mode)
    point = projected_on(job.event, mode.section, location(job.event, mode)[:, None])
    member = job.on(job.event.smooth.prior.in_years(mode.year).at_section(mode.section))
    step = min(max(0.1, 2 * design.step, _needed_step(design)), _WIDEST)
    tangents = root @ scipy.linalg.null_space((design.normal @ root)[None]) * step
    count = tangents.shape[1]

    def margin(moves: Array) -> Array:
        return np.asarray(member.margins(point + moves, True)[mode.limit_state, 0])

    values = margin(np.hstack([0 * point, tangents, -tangents]))
    centre, ahead, behind = values[0], values[1 : count + 1], values[count + 1 :]
    hessian = np.diag(ahead + behind - 2 * centre)
    rows, columns = np.tril_indices(count, -1)
    for start in range(0, len(rows), 4096):
        i, j = rows[start : start + 4096], columns[start : start + 4096]
        hessian[i, j] = margin(tangents[:, i] + tangents[:, j]) - ahead[i] - ahead[j] + centre
    hessian /= step**2 * (slope := design.slope * np.linalg.norm(design.normal @ root))
    if not np.isfinite(hessian).all():
        return np.full(count, np.nan), np.nan
    wide = (margin(np.hstack([tangents, -tangents]) * _WIDE / step) - centre).sum() / (_WIDE**2 * slope)
    return np.linalg.eigvalsh(hessian), float(abs(wide - np.trace(hessian))) if step < _WIDE else 0.0


def paraboloid_index(beta: float, kappa: Array) -> float:
    """The index of P(z ≥ β + ½ Σ κ y²), by inverting its Laplace transform through the saddle point."""
    if beta + kappa.sum() / 2 < 0:
        return -paraboloid_index(-beta, -kappa)

    def log_kernel(s: complex) -> complex:
        return complex(s * s / 2 - s * beta - np.log(1 + s * kappa).sum() / 2 - np.log(s))

    top = min(abs(beta) + np.sqrt(len(kappa) + 2) + 2, -(1 - 1e-12) / min(kappa.min(initial=0.0), -1e-300))

    def slope(s: float) -> float:
        return float(s - beta - (kappa / (1 + s * kappa)).sum() / 2 - 1 / s)

    peak = log_kernel(saddle := scipy.optimize.brentq(slope, 1e-12, top)).real
    area, _ = scipy.integrate.quad(
        lambda t: np.exp(log_kernel(saddle + 1j * t) - peak).real, 0, 12, limit=200
    )
    chance = np.exp(peak) * area / np.pi
    return float(-ndtri(chance)) if chance > 0 else beta


def bend(job: Job, found: Approximation) -> Approximation:
    """A first-order result with each plane replaced by its paraboloid. A corner is left as it is."""
    if not found.modes:
        return found
    start, bent, failed = job.evaluations, {}, Approximation(evaluations=found.evaluations)
    if (size := len(found.modes[0].design.normal)) > LARGEST:
        message = f"A section has {size:,} coordinates, and SORM takes {LARGEST} at most."
        return failed.noted("failed", f"{message} Use failure_probability.")
    noisy = False
    for mode in distinct(found.modes):
        design = mode.design
        kappa, unsteady = (None, 0.0) if mode.corner else curvatures(job, mode)
        noisy |= unsteady > 0.15 or _needed_step(design) > 1.5 * _WIDEST
        if kappa is not None and np.isnan(kappa).any():
            message = "The model cannot be evaluated all round the design point, so it has no curvatures."
            return failed.noted("failed", message)
        shift = 0.0 if kappa is None else paraboloid_index(design.beta, kappa) - design.beta
        bent[id(design)] = replace(design, equivalent=design.equivalent + shift)
    modes = [replace(mode, design=bent[id(mode.design)]) for mode in found.modes]
    whole = combine(job.event, modes, found.knots)
    count = len(bent) if job.event.alike and len(job.event.years) == 1 and not job.event.observed else 1
    message = f"pf combines {count} design points." * (count > 1)
    whole = replace(whole, evaluations=found.evaluations + job.evaluations - start, message=message)
    doubt = (
        found.doubt or "The margin is too rough for its curvatures. Use form, or set check_samples." * noisy
    )
    return replace(whole, doubt=doubt, missed=found.missed).noted(
        found.status, found.message * (found.status != "ok")
    )
