"""Drive a method's generator to a status."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, cast

import attrs
import numpy as np

from hvi_framework.arrays import Array, as_output, sum_of_squares
from hvi_framework.errors import BudgetSpent, Diverged, InputError, Stalled
from hvi_framework.method import Iterate
from hvi_framework.problem import Problem
from hvi_framework.running.history import History
from hvi_framework.running.measures import MeasuredLevel
from hvi_framework.running.meter import UNBOUNDED, Meter
from hvi_framework.running.verdict import CONDITIONS, Finding, Judge
from hvi_framework.scopes import OutOfTime

INTERRUPTED = "interrupted", "Interrupted. Pass x as x0 to go on from here."
_NOTHING = Finding(False, None)
#: The seconds for which the last point of an interrupted run may still be measured.
_AFTER_CTRL_C = 1.0


@attrs.frozen(eq=False)
class Snapshot:
    """What a callback receives after each iteration. Its arrays are read-only.

    It has every cost of the history. ``epochs`` stays zero if the problem has no finite sum.
    """

    iteration: int
    x: Array
    x_last: Array
    seconds: float
    operator_calls: float
    resolvent_calls: float
    error_estimate: float | None
    record: Mapping[str, float]
    cpu_seconds: float = 0.0
    upper_calls: float = 0
    value_calls: float = 0
    linear_calls: float = 0
    epochs: float = 0.0


Callback = Callable[[Snapshot], Any]


@attrs.frozen(eq=False)
class Outcome:
    """How a run ended: ``answer`` is the iterate to report, and ``last`` the newest finite one.

    ``error`` is that of the answer as far as it is known, and ``evidence`` what that rests on.
    """

    status: str
    message: str
    iterations: int
    answer: Iterate
    answer_iteration: int
    last: Iterate
    error: float | None = None
    evidence: str | None = None


class Loop:
    """One run. It keeps only the newest iterate and the one of least residual."""

    def __init__(
        self, problem: Problem, x0: Array, tol: float, meter: Meter, history: History, judge: Judge
    ) -> None:
        self._problem, self._tol, self._meter, self._history = problem, tol, meter, history
        self._judge, self._found, self._refusals, self._rested = judge, (-1, _NOTHING), 0, 0
        self._shape = x0.shape
        # One tuple, so that Ctrl-C cannot separate an iterate from its number.
        self._newest = self._least = (0, Iterate(x0))
        self._least_residual = math.inf

    def run(
        self, iterates: Iterator[Iterate], max_iterations: int, callbacks: list[Callback]
    ) -> tuple[str, str]:
        """Iterate until a test passes, a budget runs out or the method stops.

        This gives the status and the message, for `finish`.
        """
        try:
            # NaN and overflow are reported through the status instead.
            with np.errstate(all="ignore"), self._meter.scope.entered():
                status, message = self._iterate(iterates, max_iterations, callbacks)
        except Diverged as reason:
            status, message = "diverged", str(reason) or UNBOUNDED
        except Stalled as reason:
            status, message = "stalled", str(reason) or "The method could get no further."
        except OutOfTime:
            status, message = "budget_exhausted", "Out of time. Raise max_seconds to go on."
        except KeyboardInterrupt:
            status, message = INTERRUPTED
        if status != "converged":
            self._measure_last(status)
        return status, message

    def _iterate(
        self, iterates: Iterator[Iterate], max_iterations: int, callbacks: list[Callback]
    ) -> tuple[str, str]:
        for iteration, raw in enumerate(iterates, 1):
            iterate = self._private(raw)
            self._newest = iteration, iterate
            estimate = iterate.error_estimate
            due = self._history.is_due(iteration) or iteration == max_iterations
            is_claimed = estimate is not None and estimate <= self._tol
            if is_claimed and (iteration >= self._rested or self._judge.is_known(iterate)):
                due = True
            passed = due and self._record()
            try:
                stopped, spent = bool(callbacks) and self._notify(callbacks), None
            except BudgetSpent as reason:
                stopped, spent = True, str(reason)
            if passed or (stopped and not due and self._record()):
                return "converged", self._success()
            if spent is not None:
                return self._without_verdict("budget_exhausted", spent)
            if stopped:
                return "interrupted", "The callback stopped the run. Pass x as x0 to go on."
            if iteration == max_iterations:
                advice = f"No convergence in {iteration:,} iterations. Raise max_iterations or tol."
                return self._without_verdict("budget_exhausted", advice)
            self._meter.check_time()
        if not self._newest[0]:
            return "stalled", "The method yielded no iterate. Check its generator."
        if self._record():
            return "converged", self._success()
        return self._without_verdict("stalled", "The method ended short of tol. Try another.")

    def _private(self, raw: object) -> Iterate:
        """A checked copy, since a method may go on to change its arrays in place."""
        if not isinstance(raw, Iterate):
            raise InputError(f"A method must yield hvi.Iterate(x), not {type(raw).__name__}.")
        x = self._checked(raw.x)
        last, average = raw.last, raw.average
        if last is not None:
            last = x if last is raw.x else self._checked(last)
        if average is not None:
            average = x if average is raw.x else self._checked(average)
        return Iterate(
            x,
            last=last,
            average=average,
            error_estimate=raw.error_estimate,
            record=dict(raw.record),
            attributes=raw.attributes,
            variables=raw.variables,
            multipliers=raw.multipliers,
            state=raw.state,
        )

    def _checked(self, value: Array) -> Array:
        x = as_output(value, self._shape, "The method")
        if not sum_of_squares(x) < 1e200:
            has_nan = np.isnan(x).any()
            raise Diverged("The method produced NaN. Try a shorter step." if has_nan else UNBOUNDED)
        x.setflags(write=False)
        return x

    def _record(self) -> bool:
        """Put the newest iterate in the history, and say whether it has converged."""
        iteration, iterate = self._newest
        costs = self._meter.costs
        with self._meter.paused():
            cast(MeasuredLevel, self._problem.lower).start_from(iterate.multipliers, self._shape)
            self._history.record(iteration, iterate, costs)
            residual = self._history.rows[iteration]["lower_residual"]
            if residual <= self._least_residual:
                self._least, self._least_residual = self._newest, residual
            claim = iterate.error_estimate
            if claim is not None and not claim <= self._tol:
                return False
            if not (is_right := self._finding().has_converged) and claim is not None:
                # A method that keeps claiming too much is checked less and less often.
                self._refusals += 1
                self._rested = iteration + self._refusals**2 // 16
            return is_right

    def _finding(self) -> Finding:
        """The judge's, on the newest iterate, which must be in the history."""
        iteration, iterate = self._newest
        if iterate.error_estimate is None and self._problem.upper is not None:
            return _NOTHING
        if self._found[0] != iteration:
            residual = self._history.rows[iteration]["lower_residual"]
            with self._meter.checking.spending():
                self._found = iteration, self._judge.finding(iterate, residual)
        return self._found[1]

    def _notify(self, callbacks: list[Callback]) -> bool:
        iteration, iterate = self._newest
        snapshot = Snapshot(
            iteration,
            iterate.x,
            iterate.x if iterate.last is None else iterate.last,
            error_estimate=iterate.error_estimate,
            record=iterate.record,
            **self._meter.costs,
        )
        with self._meter.paused():
            answers = [callback(snapshot) for callback in callbacks]
        return any(answer is True or answer is np.True_ for answer in answers)

    def _success(self) -> str:
        _, estimate, evidence = self._found[1]
        if estimate is None:
            return f"The residual is below {self._tol:g}, or at rounding level."
        source = "By the optimality conditions, the" if evidence == CONDITIONS else "The"
        return f"{source} relative error is estimated at {estimate:.1e}, below tol = {self._tol:g}."

    def _without_verdict(self, status: str, advice: str) -> tuple[str, str]:
        iteration, iterate = self._newest
        if self._problem.upper is None or iterate.error_estimate is not None:
            return status, advice
        return "completed", (
            f"Ran {iteration:,} iterations. This method has no test for the upper level, "
            "so there is no claim of accuracy."
        )

    def finish(self, status: str, message: str) -> Outcome:
        """The outcome of a run that ended so."""
        (iteration, last), answer = self._newest, self._newest
        if status != "converged":
            self._fill_last_row()
        claim, (judged, finding) = last.error_estimate, self._found
        if judged != iteration:  # an unconfirmed claim within tol says nothing
            finding = Finding(
                False, math.inf if claim is not None and claim <= self._tol else claim
            )
        # A residual ranks points only if no upper level, or no sound iterate, has a say.
        unranked = self._problem.upper is None and last.error_estimate is None
        if status == "diverged" or (status != "converged" and unranked):
            answer = self._least
            finding = Finding(False, finding.error and math.inf)
        remarks = [message, str(last.attributes.get("remark", ""))]
        if claim is not None and claim <= self._tol < (finding.error or 0.0) < math.inf:
            remarks.append(
                f"The method claimed an error of {claim:.1e}, but the optimality conditions "
                f"allow {finding.error:.1e}."
            )
        if status not in ("converged", "diverged") and self._history.looks_unbounded():
            remarks.append(
                "The iterates keep growing and the residual does not fall: they look unbounded, "
                "so the problem may have no solution."
            )
        if names := ", ".join(sorted(self._history.cut_short)):
            remarks.append(f"There was too little time to measure {names} throughout.")
        message = " ".join(filter(None, remarks))
        evidence = finding.evidence if finding.error is not None or status == "converged" else None
        return Outcome(
            status, message, iteration, answer[1], answer[0], last, finding.error, evidence
        )

    def _measure_last(self, status: str) -> None:
        """Record and judge the newest iterate of a run that did not converge, if time allows."""
        iteration, iterate = self._newest
        with np.errstate(all="ignore"), suppress(OutOfTime):
            if status == "interrupted":
                self._meter.checking.seconds = min(self._meter.checking.seconds, _AFTER_CTRL_C)
            if iteration not in self._history.rows:
                self._record()
            if iterate.error_estimate is not None and status != "diverged":
                with self._meter.paused():
                    self._finding()

    def _fill_last_row(self) -> None:
        iteration, iterate = self._newest
        if iteration not in self._history.rows:
            self._history.norms[iteration] = math.nan
            self._history.rows[iteration] = {**iterate.record, "lower_residual": math.nan}
        # The work of an unfinished iteration is still work.
        self._history.rows[iteration].update(self._meter.costs)
