"""What a run of active learning may claim: an estimate with its status."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from georel.contract import Array
from georel.reliability.active_learning.loop import Learning, Target
from georel.reliability.active_learning.prediction import FLOOR
from georel.reliability.active_learning.training import RECENT
from georel.reliability.estimate import Estimate, bound, history_of
from georel.status import sentences

METHOD = "active_learning"
_MORE = "Raise max_evaluations: a program's calls so far are reused."
_REMOTE = (
    f"Active learning resolves no pf near or below {FLOOR:g}, so more calls would not help. Quote pf_upper, "
    "or use form for β."
)


def _jumps(margins: Array) -> bool:
    """Whether calls on both sides of the surface never came near it."""
    sizes = np.abs(margins := margins[np.isfinite(margins)])
    return bool(len(sizes) > 30 and margins.min() <= 0 and sizes.min() > 0.2 * np.median(sizes))


def _doubt(run: Learning, target: Target, found: Estimate) -> tuple[str, str]:
    training = [run.training[state] for state in (*target.states, *target.survived)]
    advice = _MORE if run.calls >= run.plan.budget else _REMOTE
    if surprises := run.surprises(target):
        return "suspect", (
            f"{surprises} of the last {RECENT} calls fell on the other side of the failure surface from a "
            "confident forecast. The margin may jump or be noisy: check pf by sampling."
        )
    if stray := max(own.stray_invalid for own in training):
        return "suspect", (
            f"{stray} of {run.calls} calls gave no margin where those around them are safe. They count as "
            "failures, but a surrogate cannot tell how often that happens. Make the model more robust."
        )
    if run.odd_year:
        return "suspect", "The margin jumps from one year to the next, which a surrogate cannot follow."
    if found.pf > 0 and not run.failed(target).size:
        return "suspect", f"None of the {run.calls} calls failed, so pf is an extrapolation. {advice}"
    if run.years_owed:
        return "suspect", f"The budget ended before every year of the life had been tried. {_MORE}"
    if run.unexplored:
        return "suspect", f"The budget ended before the search for other failure modes did. {_MORE}"
    if not target.settled and any(map(_jumps, run.margins[list(target.states)])):
        return "suspect", (
            "The margin jumps across zero, which a surrogate cannot follow. Return resistance less load, "
            "or use sampling."
        )
    if not target.settled:
        return "imprecise", f"The budget of {run.calls} calls ended before the estimate settled. {_MORE}"
    return "ok", ""


def judged(run: Learning, target: Target) -> Estimate:
    found = target.prediction.estimate
    status, message = _doubt(run, target, found)
    if not found.pf > 0:
        upper = max(found.upper, float(ndtr(-run.radius)))  # no call tested the surrogate further out
        far = run.failed(target).size
        note = "The calls that failed lie too far out to give a pf." if far else "No call failed."
        message = sentences(note, f"The surrogate puts pf below {upper:.2g}.", message)
        found, status = bound(upper), "bound" if status == "ok" else "suspect"
    elif status == "ok" and found.cov > 1.1 * run.plan.target_cov:
        status = "imprecise"
        rough = "It comes from sampling the surrogate, so more calls would not help. Read the interval."
        message = f"The cov of pf is {found.cov:.2g}. {_REMOTE if found.lower < FLOOR else rough}"
    found = replace(found, evaluations=run.calls, status=status, message=message, method=METHOD)
    return replace(found, invalid=run.invalid_share(target), history=history_of(target.trail))
