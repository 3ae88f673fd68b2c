"""The factor of safety of a set of slices.

A slice bears the loads V and H. With E and X = λ f(x) E the forces between slices, its equilibrium is

    E′ (b + λ f′ a) = E (b + λ f a) + V a + H b − (c − u tan φ) l
    a = F sin α − tan φ cos α,    b = F cos α + tan φ sin α

F and λ make the last E vanish, and the moments balance. Spencer has f = 1, and Morgenstern and Price a half
sine. Bishop has λ = 0, and balances only the moments.

References: Bishop (1955), Morgenstern and Price (1965) and Spencer (1967), in the common form of Fredlund and
Krahn (1977). The least m_α is after Whitman and Bailey (1967).

Limits: the equations have false roots. One is kept only if m_α is above 0.2 at every slice.
"""

from math import pi, sin, sqrt

from softground.method_of_slices import arrays as a
from softground.method_of_slices.arrays import Ground
from softground.method_of_slices.compiling import kernel
from softground.method_of_slices.ground import clip

LEAST_M = 0.2
_ITERATIONS = 24
_TOLERANCE = 1e-6
"""Of Newton's last step, which leaves an error of about its square."""


@kernel
def bishop(g: Ground, count: int, axis: float) -> float:
    """About an axis at this elevation. m_α is held above `LEAST_M` of its value without friction."""
    s, driving, size, steady, frictional = g.slices, 0.0, 0.0, 0.0, 0.0
    for n in range(count):
        arm, over = axis - s[n, a.Y], 1 / s[n, a.COS]
        push = arm * (s[n, a.VERTICAL] * s[n, a.SIN] * over + s[n, a.HORIZONTAL]) - s[n, a.MOMENT]
        shear = s[n, a.STRENGTH] * s[n, a.WIDTH]
        shear += (s[n, a.VERTICAL] - s[n, a.PORE] * s[n, a.WIDTH]) * s[n, a.TAN_PHI]
        driving, size, s[n, a.TERM] = driving + push, size + abs(push), shear * arm * over
        steady += arm * s[n, a.TENSION] - s[n, a.TENSION_MOMENT]
        if s[n, a.TAN_PHI] > 0:
            frictional += s[n, a.TERM] / (s[n, a.COS] + s[n, a.TAN_PHI] * max(s[n, a.SIN], 0.0))
        else:
            steady += s[n, a.TERM] * over
    if not driving > 1e-6 * size:
        return a.MAX_FACTOR
    factor = max(steady + frictional, 0.0) / driving
    for _ in range(_ITERATIONS if frictional > 0 else 0):
        total, fall = steady / factor, steady / factor**2
        for n in range(count):
            if s[n, a.TAN_PHI] > 0:
                upright = factor * s[n, a.COS]
                divisor = upright + s[n, a.TAN_PHI] * s[n, a.SIN]
                held = divisor < LEAST_M * upright
                over = 1 / (LEAST_M * upright if held else divisor)
                total += s[n, a.TERM] * over
                fall += s[n, a.TERM] * over * over * s[n, a.COS] * (LEAST_M if held else 1.0)
        step = total * (total / driving - 1) / fall  # Newton's, on the reciprocal, which is nearly straight
        factor = max(factor + step, factor / 100)
        if abs(step) < _TOLERANCE * factor or factor < 1e-9:
            break
    return min(factor, a.MAX_FACTOR)


@kernel
def _march(g: Ground, count: int, factor: float, ratio: float, steep: bool) -> tuple[float, float, float]:
    """Newton's steps in F and λ, and the least m_α. A `steep` entry may have any above 0."""
    s, last = g.slices, count - 1
    force = force_f = force_r = moment = moment_f = moment_r = 0.0
    before, least, over_f = 1.0 * (g.method == a.SPENCER), 1e300, 1 / factor
    for n in range(count):
        sine, cos, friction, after = s[n, a.SIN], s[n, a.COS], s[n, a.TAN_PHI], s[n, a.SHAPE]
        along, across = factor * sine - friction * cos, factor * cos + friction * sine
        left, right = across + ratio * before * along, across + ratio * after * along
        tension = s[n, a.TENSION] * over_f
        push, over = s[n, a.HORIZONTAL] - tension, 1 / right
        bond = (s[n, a.STRENGTH] - s[n, a.PORE] * friction) * s[n, a.WIDTH] / cos
        new = (force * left + s[n, a.VERTICAL] * along + push * across - bond) * over
        own = s[n, a.VERTICAL] * sine + push * cos + tension * over_f * across
        own += force * (cos + ratio * before * sine) - new * (cos + ratio * after * sine)
        new_f = (force_f * left + own) * over
        new_r = (force_r * left + (force * before - new * after) * along) * over
        x, y = s[n, a.X] - s[last, a.X], s[n, a.Y] - s[last, a.Y]
        arm, new_arm = y + ratio * before * x, y + ratio * after * x
        moment += s[n, a.MOMENT] - s[n, a.TENSION_MOMENT] * over_f - force * arm + new * new_arm
        moment_f += s[n, a.TENSION_MOMENT] * over_f**2 - force_f * arm + new_f * new_arm
        moment_r += new_r * new_arm - force_r * arm + (new * after - force * before) * x
        m = right * abs(right) / (1 + (ratio * after) ** 2)
        least = min(least, m * 1e4 if steep and sine > 0.7 else m)
        force, force_f, force_r, before = new, new_f, new_r, after
    jacobian = force_f * moment_r - force_r * moment_f
    steps = (force_r * moment - force * moment_r) / jacobian, (force * moment_f - force_f * moment) / jacobian
    return steps[0], steps[1], sqrt(max(least, 0.0)) * over_f


@kernel
def rigorous(g: Ground, count: int, start: float, ceiling: float, steep: bool) -> tuple[float, float]:
    """F and λ, by Newton's method from F = `start`. An F that is clearly above `ceiling` is left rough."""
    s, last = g.slices, count - 1
    first = s[0, a.X] - s[0, a.WIDTH] / 2
    span = s[last, a.X] + s[last, a.WIDTH] / 2 - first
    for n in range(count):
        edge = s[n, a.X] + s[n, a.WIDTH] / 2
        s[n, a.SHAPE] = 1.0 if g.method == a.SPENCER else sin(pi * (edge - first) / span)
    factor, ratio = start, clip(0.6 * (s[0, a.Y] - s[last, a.Y]) / span, 0.05, 0.6)
    step_f = step_r = 0.0
    for iteration in range(_ITERATIONS):
        new_f, new_r, least = _march(g, count, factor, ratio, steep)
        if not (least > 0.02 and abs(new_f) + abs(new_r) < 1e300):  # beyond a pole, so go back
            if iteration > 8:
                break
            if step_f == step_r == 0:
                factor, ratio = 1.3 * factor, ratio / 2
            step_f, step_r = step_f / 2, step_r / 2
            factor, ratio = factor - step_f, ratio - step_r
            continue
        share = min(1.0, 0.3 / abs(new_r), 0.4 * factor / abs(new_f))
        step_f, step_r = share * new_f, share * new_r
        factor, ratio = factor + step_f, ratio + step_r
        if abs(new_f) < _TOLERANCE * factor and abs(new_r) < 100 * _TOLERANCE:
            return factor if least > LEAST_M else a.INADMISSIBLE, ratio
        if abs(new_r) < 0.05 and factor - ceiling > abs(new_f) + 0.2 * factor * abs(new_r):
            return factor, ratio
        if abs(ratio) > 5 or (iteration > 9 and abs(new_r) > 0.03 and not steep):
            break
    return a.INADMISSIBLE, 0.0
