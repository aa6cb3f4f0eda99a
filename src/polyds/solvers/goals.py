"""What `adapt` aims at: a tolerance in energy, answers with a `within`, or both."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from polyds.common.arrays import Array
from polyds.problem.answers import AnswerFormula, Question
from polyds.solution.bound.total import BoundTerms
from polyds.solvers.answers import Assessment, of_formula
from polyds.solvers.stopping import is_constant

# How much narrower to make the inputs of a formula whose interval is not yet finite.
_WHILE_UNBOUNDED = 100.0
# An answer that rounding keeps from its `within` is refined until its error is this near that.
_NEAR_ROUNDING = 4.0
# A step aims at least this much lower, or it might mark next to nothing.
_LEAST_GAIN = 1.1


@dataclass(frozen=True)
class Status:
    """What one step has reached.

    Attributes:
        end: why there is nothing more to refine for, or nothing.
        faults: what is not met.
        per_cell, target: where to refine, and the norm to which that should fall.
        energy_target: the bound on the energy error that is asked for, or 0.
    """

    is_met: bool
    end: str
    faults: list[str]
    per_cell: Array
    target: float
    energy_target: float


@dataclass(frozen=True)
class Goal:
    tolerance: float | None
    questions: Mapping[str, Question]

    def judge(
        self, terms: BoundTerms, norm: float, found: Mapping[str, Assessment], infinite: str | None
    ) -> Status:
        """`norm` is that of p, and `infinite` says why it has infinite energy, if it has."""
        bound, (allowed, faults) = terms.bound, self._allowed(found, terms.ds.time)
        # For each aim, parts per cell whose norm should fall to 1.
        aims = [
            own.per_cell / np.sqrt(allowed[name])
            for name, own in found.items()
            if own.per_cell is not None
        ]
        is_open = any(own.error > allowed[name] for name, own in found.items())
        met, target = [], (self.tolerance or 0.0) * norm
        if asked := [name for name, question in self.questions.items() if question.within]:
            are_proven = all(found[name].answer.guaranteed for name in asked)
            met.append(
                f"each answer is {'proven' if are_proven else 'estimated'} to be near enough"
            )
        if self.tolerance is not None:
            met.append(f"the {'bound' if bound.guaranteed else 'estimate'} meets the tolerance")
            if infinite:
                faults.append(f"{infinite}. No mesh meets a tolerance in energy")
            is_open |= bool(infinite) or not (bound.total <= target or is_constant(terms))
            aims.append(bound.per_cell / max(target, 1e-30 * bound.total, 1e-300))
        per_cell = np.max([0 * bound.per_cell, *aims], axis=0)
        worst = max((float(np.linalg.norm(aim)) for aim in aims), default=0.0)
        end = "" if is_open and worst > 0 else faults[-1] if faults else ", and ".join(met)
        is_met = not (is_open or faults)
        if self.tolerance is not None and not asked:
            # In one unit for all steps, so that the rates at singular points are exact.
            return Status(is_met, end, faults, bound.per_cell, target, target)
        goal = float(np.linalg.norm(per_cell)) / max(worst, _LEAST_GAIN)
        return Status(is_met, end, faults, per_cell, goal, target)

    def _allowed(
        self, found: Mapping[str, Assessment], time: float | None
    ) -> tuple[dict[str, float], list[str]]:
        """The error to refine for in each answer, and what is amiss with each `within`."""
        allowed = {name: question.within or np.inf for name, question in self.questions.items()}
        faults = []
        # A formula passes its need on to the answers before it.
        for name, question in reversed(list(self.questions.items())):
            own = found[name]
            if allowed[name] < np.inf and not np.isfinite(own.answer.value):
                faults.append(f"{name}: {own.answer.reason}")
                allowed[name] = np.inf
            elif question.within and own.error > question.within:
                fault = f"{name} is known to within {own.error:.2g}, not {question.within:g}"
                is_noise = own.rounding > question.within / 2
                faults.append(fault + ", and rounding has it at the limit of precision" * is_noise)
                allowed[name] = _NEAR_ROUNDING * own.rounding if is_noise else allowed[name]
            if isinstance(question.subject, AnswerFormula) and allowed[name] < np.inf:
                factor = own.error / allowed[name] if own.error < np.inf else _WHILE_UNBOUNDED
                for other, share in _shares(question.subject, found, time).items():
                    if factor * share * found[other].error > 0:
                        allowed[other] = min(allowed[other], found[other].error / (factor * share))
        return allowed, faults[::-1]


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
