"""What `adapt` aims at: a tolerance in energy, answers with a `within`, or both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.answers import AnswerFormula, Question
from polyds.solvers.answers import Assessment, of_formula
from polyds.solvers.snapshots import Run, Snapshot
from polyds.solvers.stopping import is_constant

# How much narrower to make the inputs of a formula whose interval is not yet finite.
_WHILE_UNBOUNDED = 100.0
# An answer that rounding keeps from its `within` is refined until its error is this near that.
_NEAR_ROUNDING = 4.0
# A step aims at least this much lower, or it might mark next to nothing.
_LEAST_GAIN = 1.1
# In time, the share of an error that is left to the steps.
_SHARE_OF_STEPS = 0.25
# The steps need be no more than this much more accurate than the mesh.
_LEAD_OF_STEPS = 30.0
# A step aims this much lower in the cells that do not resolve a layer.
_GAIN_IN_LAYERS = 4.0


@dataclass(frozen=True)
class Status:
    """What one step has reached.

    Attributes:
        end: why there is nothing more to refine for, or nothing.
        faults: what is not met.
        per_cell, target: where to refine, and the norm to which that should fall.
        is_fine: whether the mesh is fine enough, so that only the time steps may not be.
        slowing: by what factor the error of the time steps should fall; at most 1 if it need not.
        worst: the time that is furthest from the goal.
        energy_target: the bound on the energy error that is asked for then, or 0.
    """

    is_met: bool
    end: str
    faults: list[str]
    per_cell: Array
    target: float
    is_fine: bool
    slowing: float
    worst: Snapshot
    energy_target: float


@dataclass(frozen=True)
class _Aim:
    """One error at one time: its parts from each cell and from the steps, over what is allowed.

    The norm of `per_cell` is the mesh's share to the power 1 / `power`.
    """

    snapshot: Snapshot
    per_cell: Array
    power: int
    of_steps: float
    is_open: bool

    @property
    def of_mesh(self) -> float:
        return float(np.linalg.norm(self.per_cell)) ** self.power


@dataclass(frozen=True)
class Goal:
    tolerance: float | None
    questions: Mapping[str, Question]

    def judge(self, run: Run, infinite: str | None, with_layers: bool) -> Status:
        """`infinite` says why p has infinite energy, if it has.

        `with_layers`, it goes on while a layer is not resolved, even if all else is met.
        """
        aims, faults, snapshots = list[_Aim](), dict[str, str](), run.judged
        # Of the faults of one answer, that of the last time is told.
        for snapshot in snapshots:
            allowed, own = self._allowed(snapshot.found, time := snapshot.terms.ds.time)
            faults |= {name: f"at t = {time:.6g}, {f}" if time else f for name, f in own.items()}
            aims += self._aims(snapshot, allowed, bool(infinite))
        amiss = list(faults.values())[::-1]
        if self.tolerance is not None and infinite:
            amiss.append(f"{infinite}. No mesh meets a tolerance in energy")
        is_met = not (amiss or any(aim.is_open for aim in aims))
        if with_layers and run.unresolved.any():
            even = run.unresolved * _GAIN_IN_LAYERS / np.sqrt(run.unresolved.sum())
            aims.append(_Aim(snapshots[0], even, 1, 0.0, True))
        share = 1 - _SHARE_OF_STEPS if snapshots[0].terms.ds.time else 1.0
        parts = [aim.per_cell / share ** (1 / aim.power) for aim in aims]
        sizes = [float(np.linalg.norm(part)) for part in parts]
        worst = aims[int(np.argmax(sizes))].snapshot if aims else snapshots[-1]
        per_cell = np.max([0 * worst.bound.per_cell, *parts], axis=0)
        # While the mesh is far too coarse, the steps need only keep ahead of it.
        slowing = max(
            (
                aim.of_steps / (_SHARE_OF_STEPS * max(1, aim.of_mesh / _LEAD_OF_STEPS))
                for aim in aims
            ),
            default=0,
        )
        is_open, size = any(aim.is_open for aim in aims), max(sizes, default=0.0)
        is_fine = bool(size <= 1 < slowing and not (infinite and self.tolerance))
        end = "" if is_open and (size or is_fine) else amiss[-1] if amiss else self._met(worst)
        energy_target = (self.tolerance or 0.0) * worst.norm
        target = float(np.linalg.norm(per_cell)) / max(size, _LEAST_GAIN)
        if self.tolerance is not None and not self._asked and share == 1:
            # In one unit for all steps, so that the rates at singular points are exact.
            per_cell, target = worst.bound.per_cell, energy_target
        return Status(is_met, end, amiss, per_cell, target, is_fine, slowing, worst, energy_target)

    @property
    def _asked(self) -> list[str]:
        return [name for name, question in self.questions.items() if question.within]

    def _aims(self, at: Snapshot, allowed: Mapping[str, float], is_infinite: bool) -> list[_Aim]:
        aims = [
            _Aim(at, own.per_cell / np.sqrt(most), 2, own.of_steps / most, own.error > most)
            for name, most in allowed.items()
            for own in [at.found[name]]
            if own.per_cell is not None
        ]
        if any(own.error > allowed[name] for name, own in at.found.items()):
            # A formula may be open while its inputs are just met.
            aims = [replace(aim, is_open=True) for aim in aims]
        if self.tolerance is not None:
            total, target = at.bound.total, self.tolerance * at.norm
            is_open = is_infinite or not (total <= target or is_constant(at.terms))
            unit = max(target, 1e-30 * total, 1e-300)
            aims.append(_Aim(at, at.terms.bound.per_cell / unit, 1, at.of_steps / unit, is_open))
        return aims

    def _met(self, snapshot: Snapshot) -> str:
        met = []
        if self._asked:
            are_proven = all(snapshot.found[name].answer.guaranteed for name in self._asked)
            met.append(
                f"each answer is {'proven' if are_proven else 'estimated'} to be near enough"
            )
        if self.tolerance is not None:
            kind = "bound" if snapshot.bound.guaranteed else "estimate"
            met.append(f"the {kind} meets the tolerance")
        return ", and ".join(met)

    def _allowed(
        self, found: Mapping[str, Assessment], time: float | None
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The error to refine for in each answer, and what is amiss with each `within`."""
        allowed = {name: question.within or np.inf for name, question in self.questions.items()}
        faults = {}
        # A formula passes its need on to the answers before it.
        for name, question in reversed(list(self.questions.items())):
            own = found[name]
            if allowed[name] < np.inf and not np.isfinite(own.answer.value):
                faults[name] = f"{name}: {own.answer.reason}"
                allowed[name] = np.inf
            elif question.within and own.error > question.within:
                fault = f"{name} is known to within {own.error:.2g}, not {question.within:g}"
                is_noise = own.rounding > question.within / 2
                faults[name] = fault + ", and rounding has it at the limit of precision" * is_noise
                allowed[name] = _NEAR_ROUNDING * own.rounding if is_noise else allowed[name]
            if isinstance(question.subject, AnswerFormula) and allowed[name] < np.inf:
                factor = own.error / allowed[name] if own.error < np.inf else _WHILE_UNBOUNDED
                for other, share in _shares(question.subject, found, time).items():
                    if factor * share * found[other].error > 0:
                        allowed[other] = min(allowed[other], found[other].error / (factor * share))
        return allowed, faults


def _shares(
    formula: AnswerFormula, found: Mapping[str, Assessment], time: float | None
) -> dict[str, float]:
    """How wide each input's interval alone makes the formula's, beside the one that counts most."""
    widths = {}
    for name in formula.inputs:
        alone = {
            other: answer if other == name else replace(answer, low=answer.value, high=answer.value)
            for other in formula.inputs
            for answer in [found[other].answer]
        }
        widths[name] = min(Assessment(of_formula(formula, alone, time)).error, 1e300)
    most = max(widths.values(), default=0.0)
    return {name: width / most if most else 1.0 for name, width in widths.items()}
