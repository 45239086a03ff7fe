"""Linear programmes by HiGHS (Huangfu and Hall, 2018), within the run's time and Ctrl-C."""

import threading
from concurrent.futures import Future, wait
from typing import Any, Literal

import numpy as np

from hvi_framework.arrays import Array
from hvi_framework.polyhedra.constraints import Constraints, Mask
from hvi_framework.scopes import seconds_left

#: The least that HiGHS allows. At its default of 1e-7 the multipliers can name a wrong face.
TIGHTEST = 1e-10
#: A programme with more entries may run for seconds, so it gets a thread that Ctrl-C can stop.
_QUICK_ENTRIES = 20_000
PRIMAL_SIMPLEX = 4
#: Settings to try in turn. Presolve can misjudge a programme, and some are feasible only roughly.
ATTEMPTS: tuple[dict[str, object], ...] = (
    {},
    {"presolve": "off", "simplex_strategy": PRIMAL_SIMPLEX},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7, "solver": "ipm"},
)

Outcome = Literal["optimal", "no optimum", "failed"]


class Simplex:
    """One programme ``min ⟨cost, x⟩``. A run after a change starts from the last basis."""

    def __init__(self, constraints: Constraints, cost: Array, **options: Any) -> None:
        import highspy

        self._library: Any = highspy
        self._highs, self._constraints = self._library.Highs(), constraints
        self.set(output_flag=False, small_matrix_value=1e-12, large_matrix_value=np.inf)
        self.set(primal_feasibility_tolerance=TIGHTEST, dual_feasibility_tolerance=TIGHTEST)
        self.set(**options)
        matrix, size = constraints.matrix, constraints.size
        lower, upper = constraints.lower, constraints.upper
        self._highs.passModel(
            *(size, matrix.shape[0], matrix.nnz),
            *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(cost, lower[:size], upper[:size], lower[size:], upper[size:]),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(size, np.int32)),
        )

    def set(self, **options: Any) -> None:
        """Set options of HiGHS."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_cost(self, column: int, cost: float) -> None:
        """Change one variable's cost."""
        self._highs.changeColCost(column, cost)

    def start_from(self, basic: Mask, at_upper: Mask) -> None:
        """Start from a basis, given for the stacked bounds and rows."""
        kinds, size = self._library.HighsBasisStatus, self._constraints.size
        words = (kinds.kBasic, kinds.kUpper, kinds.kLower, kinds.kZero)
        codes = np.select([basic, at_upper, np.isfinite(self._constraints.lower)], [0, 1, 2], 3)
        statuses = [words[code] for code in codes]
        basis = self._library.HighsBasis()
        basis.col_status, basis.row_status = statuses[:size], statuses[size:]
        self._highs.setBasis(basis)

    def run(self) -> Outcome:
        """Solve. Whoever gets "no optimum" must find the certificate before saying so."""
        highs, kinds = self._highs, self._library.HighsModelStatus
        status = kinds.kTimeLimit
        while status == kinds.kTimeLimit:  # until our clock agrees with that of HiGHS
            self.set(time_limit=highs.getRunTime() + seconds_left())
            if self._constraints.matrix.nnz <= _QUICK_ENTRIES:
                highs.run()
            else:
                self._run_in_thread()
            status = highs.getModelStatus()
        if status == kinds.kOptimal:
            return "optimal"
        hopeless = (kinds.kInfeasible, kinds.kUnbounded, kinds.kUnboundedOrInfeasible)
        return "no optimum" if status in hopeless else "failed"

    def _run_in_thread(self) -> None:
        """Ctrl-C can come at any line, even while the thread starts, and must leave HiGHS idle."""
        running: Future[None] = Future()

        def work() -> None:
            if running.set_running_or_notify_cancel():
                try:
                    self._highs.run()
                finally:
                    running.set_result(None)

        self._highs.HandleUserInterrupt = True
        try:
            threading.Thread(target=work).start()
            while not wait([running], 0.1).done:
                pass
        except BaseException:
            if not running.cancel():
                self._highs.cancelSolve()
                running.result()
            raise
        finally:
            self._highs.HandleUserInterrupt = False

    @property
    def x(self) -> Array:
        """The solution."""
        return np.array(self._highs.getSolution().col_value)

    @property
    def multipliers(self) -> Array:
        """Its multipliers, for the bounds and then the rows."""
        solution = self._highs.getSolution()
        return np.array(solution.col_dual + solution.row_dual)

    @property
    def basic(self) -> Mask:
        """Which bounds and rows are in the basis, and so not held at a limit."""
        size, basic = self._constraints.size, np.zeros(self._constraints.lower.size, dtype=bool)
        if self._constraints.matrix.nnz:
            members = np.asarray(self._highs.getBasicVariables()[1])
            basic[np.where(members >= 0, members, size - 1 - members)] = True
        else:
            basic[size:] = True
        return basic
