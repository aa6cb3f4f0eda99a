"""The kernel that follows a path from wedge to wedge, by Dormand and Prince's scheme.

A place in a wedge has barycentric weights for its centre and for the start and the end of its side.
The state of a path is the last two, and the time.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel

# A state or its rate of change. A tuple stays in registers, which an array would not.
Triple = tuple[float, float, float]
# What lies beyond a side, if no wedge does.
OUTSIDE, WALL = -1, -2
_TOLERANCE, _ON_EDGE = 1e-8, 1e-11
# The last steps up to an edge are so short that Euler's rule meets the tolerance.
_SHORT = 1e-4
_MOST_TRIES, _MOST_BOUNCES = 600, 24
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


class Field(NamedTuple):
    """For each wedge.

    Attributes:
        coefficients: (wedges, 3, terms): the rates of the state, as sums of the terms.
        degree: that of every term in the three weights. They are in rising order of the power of
            the start's weight, and then of the end's.
        beyond: (wedges, 3): the wedge across the side on which each weight vanishes.
        on_line: whether its side is on a line that may take in the flow.
    """

    coefficients: Array
    degree: int
    beyond: Array
    on_line: Array


@kernel
def follow(field: Field, wedge: int, start: Array, most_time: float) -> tuple[Array, bool]:
    """Rows (wedge, state), and whether the path left by the side of its last wedge."""
    rows, rates, degree = np.empty((1024, 4)), np.empty((7, 3)), field.degree
    state, count, bounces = (start[0], start[1], 0.0), 0, 0
    for _ in range(3 * len(field.beyond) + 100):
        own, beyond = field.coefficients[wedge], field.beyond[wedge]
        rate = _rates(own, degree, state)
        speed = np.sqrt(rate[0] ** 2 + rate[1] ** 2)
        first_speed, step, side, moved = speed, 0.5 / speed, -1, 0.0
        rows, count = _noted(rows, count, wedge, state)
        for _ in range(_MOST_TRIES):
            speed = np.sqrt(rate[0] ** 2 + rate[1] ** 2)
            if not speed > 1e-9 * first_speed or state[2] >= most_time * (1 - 1e-12):
                break
            step = min(step, 0.5 / speed, (most_time - state[2]) / max(rate[2], 1e-300))
            planned = step
            # Where two wedges each send the path to the other, it slides along between them.
            slides = bounces > _MOST_BOUNCES and moved == 0
            for k in range(0 if slides else 3):
                distance, approach = _weight(state, k, 1.0), -_weight(rate, k, 0.0)
                if approach > 1e-13 * speed and beyond[k] != WALL:
                    side = k if distance <= _ON_EDGE else side
                    step = min(step, distance / approach)
            if side >= 0:
                break
            step = min(step, 0.01 / speed) if slides else step
            error, share = _TOLERANCE, 1.0
            if step < planned and step * speed < _SHORT * min(speed / first_speed, 1.0):
                trial = _plus(state, step, rate)
            else:
                trial, error = _step(own, degree, state, rate, step, rates)
            for k in range(0 if slides else 3):
                before, after = _weight(state, k, 1.0), _weight(trial, k, 1.0)
                if after < -_ON_EDGE and beyond[k] != WALL:
                    share = min(share, before / (before - after) if before > _ON_EDGE else 0.5)
            if state[2] < most_time < trial[2] / (1 + 1e-12):
                share = min(share, (most_time - state[2]) / (trial[2] - state[2]))
            if error > _TOLERANCE or share < 1:
                step *= min(share, max(0.8 * (_TOLERANCE / error) ** 0.2, 0.1))
                continue
            moved, state = moved + step * speed, _inside(trial)
            rate = _rates(own, degree, state)
            if step * speed > 0.02:
                rows, count = _noted(rows, count, wedge, state)
            step = planned if step < planned else step * min(0.8 * (_TOLERANCE / error) ** 0.2, 4.0)
        bounces = bounces + 1 if moved < 1e-8 else 0
        other = beyond[side] if side >= 0 else OUTSIDE
        across = state[1] * (side != 2), state[0] * (side != 1), state[2]
        if other != OUTSIDE and side == 0 and field.on_line[wedge]:
            rate = _rates(field.coefficients[other], degree, across)
            other = OUTSIDE if rate[0] + rate[1] >= 0 else other
        if other == OUTSIDE:
            rows, count = _noted(rows, count, wedge, state)
            return rows[:count], side == 0
        wedge, state = other, _inside(across)
    return rows[:count], False


@kernel
def _weight(state: Triple, k: int, total: float) -> float:
    return total - state[0] - state[1] if k == 0 else state[0] if k == 1 else state[1]


@kernel
def _inside(state: Triple) -> Triple:
    first, second = max(state[0], 0.0), max(state[1], 0.0)
    total = max(first + second, 1.0)
    return first / total, second / total, state[2]


@kernel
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
def _rates(own: Array, degree: int, state: Triple) -> Triple:
    """By Horner's rule in the centre's weight."""
    centre, leading, term = _weight(state, 0, 1.0), 1.0, 0
    total = 0.0, 0.0, 0.0
    for i in range(degree + 1):
        power, part = leading, (0.0, 0.0, 0.0)
        for _ in range(degree + 1 - i):
            k = np.uint64(term)
            part = _plus((power * own[0, k], power * own[1, k], power * own[2, k]), centre, part)
            power, term = power * state[1], term + 1
        total, leading = _plus(total, 1.0, part), leading * state[0]
    return total


@simd_kernel
def _plus(start: Triple, factor: float, rate: Triple) -> Triple:
    return start[0] + factor * rate[0], start[1] + factor * rate[1], start[2] + factor * rate[2]


@kernel
def _step(
    own: Array, degree: int, state: Triple, rate: Triple, step: float, rates: Array
) -> tuple[Triple, float]:
    """The next state, and the error of its place. `rates` is room for those of the stages."""
    rates[0, 0], rates[0, 1], rates[0, 2] = rate
    for stage in range(6):
        trial = state
        for k in range(stage + 1):
            trial = _plus(trial, step * _STAGES[stage, k], (rates[k, 0], rates[k, 1], rates[k, 2]))
        rates[stage + 1, 0], rates[stage + 1, 1], rates[stage + 1, 2] = _rates(own, degree, trial)
    first = second = 0.0
    for stage in range(7):
        first += _ERROR[stage] * rates[stage, 0]
        second += _ERROR[stage] * rates[stage, 1]
    error = step * np.sqrt(first**2 + second**2)
    # Where the flow is all but still, a long step can overflow.
    return trial, max(error, 1e-300) if np.isfinite(error + trial[2]) else np.inf
