"""Turn the cells that compute reference answers into answers, or into the reason for none."""

import math
from collections.abc import Mapping

import attrs

from hvi_framework.study.cells import Record
from hvi_framework.study.gaps import Answer


@attrs.frozen(eq=False)
class Reference:
    """The answer of an instance, if there is one to use, and what its cells say of it."""

    answer: Answer | None = None
    facts: Mapping[str, float | str] = attrs.Factory(dict)

    @classmethod
    def known(cls, answer: Answer) -> "Reference":
        """That of a problem which states its solution."""
        return cls(answer, {"reference_status": "known", "reference_error": answer.error})

    @classmethod
    def computed(cls, record: Record) -> "Reference":
        """That of a finished cell. Only one that converged has an answer."""
        facts, status = record.attributes, record.attributes["status"]
        if status != "converged":
            warning = (
                f"The reference is not used, since it ended as {status}: {facts['message']} "
                "To change its budget, write reference = { name = ..., budget = { ... } }."
            )
            return cls(None, {"reference_status": status, "reference_warning": warning})
        error = facts.get("error_estimate", math.inf)
        answer = Answer(record.variables["x"][1], min(error, facts["tol"]))
        return cls(answer, {"reference_status": status, "reference_error": answer.error})
