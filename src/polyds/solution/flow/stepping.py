"""The kernel that follows a path from wedge to wedge, by Dormand and Prince's scheme.

A place in a wedge has barycentric weights for its centre and for the start and the end of its side.
The state of a path is the last two, and the time.
"""

from typing import NamedTuple

import numpy as np

from polyds.common.arrays import Array
from polyds.common.jit import kernel, simd_kernel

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
        powers: (terms, 3): those of the three weights in each term.
        beyond: (wedges, 3): the wedge across the side on which each weight vanishes.
        on_line: whether its side is on a line that may take in the flow.
    """

    coefficients: Array
    powers: Array
    beyond: Array
    on_line: Array


@kernel
def follow(field: Field, wedge: int, start: Array, most_time: float) -> tuple[Array, bool]:
    """Rows (wedge, state), and whether the path left by the side of its last wedge."""
    rows, state, trial = np.empty((256, 4)), np.zeros(3), np.empty(3)
    rates, work = np.empty((7, 3)), np.empty((3, field.powers[0].sum() + 1))
    state[0], state[1] = start[0], start[1]
    count, bounces = 0, 0
    for _ in range(3 * len(field.beyond) + 100):
        own, powers, beyond = field.coefficients[wedge], field.powers, field.beyond[wedge]
        _rates(own, powers, state, work, rates[0])
        speed = np.sqrt(rates[0, 0] ** 2 + rates[0, 1] ** 2)
        first_speed, step, side, moved = speed, 0.5 / speed, -1, 0.0
        rows, count = _noted(rows, count, wedge, state), count + 1
        for _ in range(_MOST_TRIES):
            speed = np.sqrt(rates[0, 0] ** 2 + rates[0, 1] ** 2)
            if not speed > 1e-9 * first_speed or state[2] >= most_time * (1 - 1e-12):
                break
            step = min(step, 0.5 / speed, (most_time - state[2]) / max(rates[0, 2], 1e-300))
            planned = step
            # Where two wedges each send the path to the other, it slides along between them.
            slides = bounces > _MOST_BOUNCES and moved == 0
            for k in range(0 if slides else 3):
                distance, approach = _weight(state, k, 1.0), -_weight(rates[0], k, 0.0)
                if approach > 1e-13 * speed and beyond[k] != WALL:
                    side = k if distance <= _ON_EDGE else side
                    step = min(step, distance / approach)
            if side >= 0:
                break
            step = min(step, 0.01 / speed) if slides else step
            error, share = _TOLERANCE, 1.0
            if step < planned and step * speed < _SHORT * min(speed / first_speed, 1.0):
                for k in range(3):
                    trial[k] = state[k] + step * rates[0, k]
            else:
                error = _step(own, powers, state, step, rates, work, trial)
            for k in range(0 if slides else 3):
                before, after = _weight(state, k, 1.0), _weight(trial, k, 1.0)
                if after < -_ON_EDGE and beyond[k] != WALL:
                    share = min(share, before / (before - after) if before > _ON_EDGE else 0.5)
            if state[2] < most_time < trial[2] / (1 + 1e-12):
                share = min(share, (most_time - state[2]) / (trial[2] - state[2]))
            if error > _TOLERANCE or share < 1:
                step *= min(share, max(0.8 * (_TOLERANCE / error) ** 0.2, 0.1))
                continue
            moved += step * speed
            _keep_inside(trial, state)
            _rates(own, powers, state, work, rates[0])
            if step * speed > 0.02:
                rows, count = _noted(rows, count, wedge, state), count + 1
            step = planned if step < planned else step * min(0.8 * (_TOLERANCE / error) ** 0.2, 4.0)
        bounces = bounces + 1 if moved < 1e-8 else 0
        other = beyond[side] if side >= 0 else OUTSIDE
        if other != OUTSIDE:
            trial[0], trial[1], trial[2] = state[1] * (side != 2), state[0] * (side != 1), state[2]
            if side == 0 and field.on_line[wedge]:
                _rates(field.coefficients[other], powers, trial, work, rates[0])
                other = OUTSIDE if rates[0, 0] + rates[0, 1] >= 0 else other
        if other == OUTSIDE:
            return _noted(rows, count, wedge, state)[: count + 1], side == 0
        wedge = other
        _keep_inside(trial, state)
    return rows[:count], False


@kernel
def _weight(state: Array, k: int, total: float) -> float:
    return total - state[0] - state[1] if k == 0 else state[k - 1]


@kernel
def _keep_inside(trial: Array, state: Array) -> None:
    first, second = max(trial[0], 0.0), max(trial[1], 0.0)
    total = max(first + second, 1.0)
    state[0], state[1], state[2] = first / total, second / total, trial[2]


@kernel
def _noted(rows: Array, count: int, wedge: int, state: Array) -> Array:
    if count == len(rows):
        rows = np.concatenate((rows, rows))
    rows[count, 0], rows[count, 1], rows[count, 2], rows[count, 3] = (
        wedge,
        state[0],
        state[1],
        state[2],
    )
    return rows


@simd_kernel
def _rates(own: Array, powers: Array, state: Array, work: Array, out: Array) -> None:
    for k in range(3):
        weight, work[k, 0], out[k] = _weight(state, k, 1.0), 1.0, 0.0
        for power in range(1, work.shape[1]):
            work[k, power] = work[k, power - 1] * weight
    first = second = third = 0.0
    for term in range(len(powers)):
        value = 1.0
        for k in range(3):
            value *= work[k, np.uint64(powers[term, k])]
        first += value * own[0, term]
        second += value * own[1, term]
        third += value * own[2, term]
    out[0], out[1], out[2] = first, second, third


@kernel
def _step(
    own: Array, powers: Array, state: Array, step: float, rates: Array, work: Array, trial: Array
) -> float:
    """Put the next state into `trial`, and return the error of its place."""
    for stage in range(6):
        for k in range(3):
            trial[k] = state[k]
            for earlier in range(stage + 1):
                trial[k] += step * _STAGES[stage, earlier] * rates[earlier, k]
        _rates(own, powers, trial, work, rates[stage + 1])
    first = second = 0.0
    for stage in range(7):
        first += _ERROR[stage] * rates[stage, 0]
        second += _ERROR[stage] * rates[stage, 1]
    error = step * np.sqrt(first**2 + second**2)
    # Where the flow is all but still, a long step can overflow.
    return max(error, 1e-300) if np.isfinite(error + trial[2]) else np.inf
