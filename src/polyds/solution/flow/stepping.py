"""The kernel that follows a path from wedge to wedge, by Dormand and Prince's scheme.

A place in a wedge has barycentric weights for its centre and for the start and the end of its side.
The state of a path is the last two, and the time.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel, subroutine

# A state or its rate of change. A tuple stays in registers, which an array would not.
Triple = tuple[float, float, float]
# One wedge's coefficients, degree and strengths.
Flux = tuple[Array, int, Triple]
# What lies beyond a side, if no wedge does.
OUTSIDE, WALL = -1, -2
# A path ends by the side of its last wedge, in a point sink, at rest, out of time, or never.
LEFT, CAPTURED, AT_REST, TIMED_OUT, CIRCLING = range(5)
# In weights: a step's error, the distances that count as none, and a step that shows in a picture.
_TOLERANCE, _ON_EDGE, AT_CENTRE, _WORTH_A_POINT = 1e-8, 1e-11, 1e-8, 0.02
# As shares of the speed at which the path came into its wedge, and of the time allowed.
_STILL, _ON_TIME = 1e-9, 1e-12
# A path runs along a side if the flux through that is only noise. As a share of the speed, noise is
# at least what a basis loses to rounding, and never so much that ignoring it would bend a path.
_LEAST_SLOPE, _MOST_SLOPE = 1e-7, 1e-3
# The last steps up to an edge are so short that Euler's rule meets the tolerance.
_SHORT = 1e-4
_MOST_TRIES, _SPARE_CROSSINGS, _MOST_AROUND_A_VERTEX = 600, 500, 200
_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class Velocities(NamedTuple):
    """For each wedge.

    Attributes:
        coefficients: (wedges, 3, terms): the rates of the state, as sums of the terms.
        degree: that of every term in the three weights. They are in rising order of the power of
            the start's weight, and then of the end's.
        noise: the flux that rounding may have added to the rates of the weights.
        strengths: (wedges, 3): the flow that a point source at its centre sends towards each
            place of its side, as the factors of a², a b and b² for the weights a and b there.
        beyond: (wedges, 3): the wedge across the side on which each weight vanishes.
        on_line: whether its side is on a line that may take in the flow.
    """

    coefficients: Array
    degree: int
    noise: Array
    strengths: Array
    beyond: Array
    on_line: Array


@kernel
def follow(field: Velocities, wedge: int, start: Array, most_time: float) -> tuple[Array, int]:
    """Rows (wedge, state), and how the path ended, such as LEFT."""
    rows, rates = np.empty((1024, 4)), np.empty((7, 3))
    deadline = most_time * (1 - _ON_TIME)
    state, count, entry, standing = (start[0], start[1], 0.0), 0, -1, 0
    for _ in range(3 * len(field.beyond) + _SPARE_CROSSINGS):
        own, beyond, noise = _flux(field, wedge), field.beyond[wedge], field.noise[wedge]
        rate = _rates(own, state)
        first_speed, first_time = _speed(rate), state[2]
        step, side, grazing = 0.5 / first_speed, -1, 0.0
        # If this wedge sends the path straight back, a flux of that size through the side between
        # the two is an error, and the path slides along it.
        returning = -_weight(rate, entry, 0.0) if entry >= 0 else 0.0
        rows, count = _noted(rows, count, wedge, state)
        for _ in range(_MOST_TRIES):
            if own[2][0] < 0 and state[0] + state[1] <= AT_CENTRE:
                rows, count = _noted(rows, count, wedge, state)
                return rows[:count], CAPTURED
            speed = _speed(rate)
            if not speed > _STILL * first_speed or state[2] >= deadline:
                break
            planned = min(step, 0.5 / speed, (most_time - state[2]) / max(rate[2], 1e-300))
            step, grazing = planned, min(max(noise, _LEAST_SLOPE * speed), _MOST_SLOPE * speed)
            for k in range(3):
                distance, approach = _weight(state, k, 1.0), -_weight(rate, k, 0.0)
                if approach > max(grazing, 2 * returning * (k == entry)) and beyond[k] != WALL:
                    side = k if distance <= _ON_EDGE else side
                    step = min(step, distance / approach)
            if side >= 0:
                break
            error, share = _TOLERANCE, 1.0
            if step < planned and step * speed < _SHORT * min(speed / first_speed, 1.0):
                trial = _plus(state, step, rate)
            else:
                trial, error = _step(own, state, rate, step, rates)
            for k in range(3):
                before, after = _weight(state, k, 1.0), _weight(trial, k, 1.0)
                # A path that runs along a side may drift over it, and is put back.
                drift = 2 * step * max(grazing, 2 * returning * (k == entry))
                if after < -_ON_EDGE - drift and beyond[k] != WALL:
                    share = min(share, before / (before - after) if before > _ON_EDGE else 0.5)
            if state[2] < most_time < trial[2] / (1 + _ON_TIME):
                share = min(share, (most_time - state[2]) / (trial[2] - state[2]))
            if error > _TOLERANCE or share < 1:
                step *= min(share, max(0.8 * (_TOLERANCE / error) ** 0.2, 0.1))
                continue
            state = _inside(trial)
            rate = _rates(own, state)
            if step * speed > _WORTH_A_POINT:
                rows, count = _noted(rows, count, wedge, state)
            step = planned if step < planned else step * min(0.8 * (_TOLERANCE / error) ** 0.2, 4.0)
        standing = 0 if state[2] > first_time else standing + 1
        if side < 0 or standing > _MOST_AROUND_A_VERTEX:
            rows, count = _noted(rows, count, wedge, state)
            return rows[:count], TIMED_OUT if state[2] >= deadline else AT_REST
        other, across = beyond[side], (state[1] * (side != 2), state[0] * (side != 1), state[2])
        if side == 0 and field.on_line[wedge]:
            onward = _weight(_rates(_flux(field, other), across), 0, 0.0)
            other = other if onward > grazing else OUTSIDE
        if other == OUTSIDE:
            rows, count = _noted(rows, count, wedge, state)
            return rows[:count], LEFT
        wedge, state, entry = other, _inside(across), (3 - side) % 3
    return rows[:count], CIRCLING


@subroutine
def _flux(field: Velocities, wedge: int) -> Flux:
    strengths = field.strengths[wedge, 0], field.strengths[wedge, 1], field.strengths[wedge, 2]
    return field.coefficients[wedge], field.degree, strengths


@subroutine
def _speed(rate: Triple) -> float:
    return np.sqrt(rate[0] ** 2 + rate[1] ** 2)


@subroutine
def _weight(state: Triple, k: int, total: float) -> float:
    return total - state[0] - state[1] if k == 0 else state[0] if k == 1 else state[1]


@subroutine
def _inside(state: Triple) -> Triple:
    first, second = max(state[0], 0.0), max(state[1], 0.0)
    total = max(first + second, 1.0)
    return first / total, second / total, state[2]


@subroutine
def _noted(rows: Array, count: int, wedge: int, state: Triple) -> tuple[Array, int]:
    """It replaces a last row of the same time, such as that of the wedge just left."""
    if count and not state[2] > rows[count - 1, 3]:
        count -= 1
    if count == len(rows):
        rows = np.concatenate((rows, rows))
    rows[count, 0] = wedge
    rows[count, 1], rows[count, 2], rows[count, 3] = state
    return rows, count + 1


@simd_kernel
def _rates(flux: Flux, state: Triple) -> Triple:
    """By Horner's rule in the centre's weight."""
    own, degree, strengths = flux
    centre, leading, term = _weight(state, 0, 1.0), 1.0, 0
    total = 0.0, 0.0, 0.0
    for i in range(degree + 1):
        power, part = leading, (0.0, 0.0, 0.0)
        for _ in range(degree + 1 - i):
            k = np.uint64(term)
            part = _plus((power * own[0, k], power * own[1, k], power * own[2, k]), centre, part)
            power, term = power * state[1], term + 1
        total, leading = _plus(total, 1.0, part), leading * state[0]
    if strengths[0] == 0:
        return total
    # A source's part grows like 1 / radius. So all rates are taken times the radius, which changes
    # neither the path nor its times.
    a, b, radius = state[0], state[1], state[0] + state[1]
    outward = strengths[0] * a * a + strengths[1] * a * b + strengths[2] * b * b
    outward = outward / radius**3 if radius != 0 else 0.0
    return _plus((outward * a, outward * b, 0.0), radius, total)


@simd_kernel
def _plus(start: Triple, factor: float, rate: Triple) -> Triple:
    return start[0] + factor * rate[0], start[1] + factor * rate[1], start[2] + factor * rate[2]


@subroutine
def _step(
    own: Flux, state: Triple, rate: Triple, step: float, rates: Array
) -> tuple[Triple, float]:
    """The next state, and the error of its place. `rates` is room for those of the stages."""
    rates[0, 0], rates[0, 1], rates[0, 2] = rate
    for stage in range(6):
        trial = state
        for k in range(stage + 1):
            trial = _plus(trial, step * _STAGES[stage, k], (rates[k, 0], rates[k, 1], rates[k, 2]))
        rates[stage + 1, 0], rates[stage + 1, 1], rates[stage + 1, 2] = _rates(own, trial)
    first = second = 0.0
    for stage in range(7):
        first += _ERROR[stage] * rates[stage, 0]
        second += _ERROR[stage] * rates[stage, 1]
    error = step * np.sqrt(first**2 + second**2)
    # Where the flow is all but still, a long step can overflow.
    return trial, max(error, 1e-300) if np.isfinite(error + trial[2]) else np.inf
