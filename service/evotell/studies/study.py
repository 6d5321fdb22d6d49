"""One study within one transaction, and what follows from its counters."""

from dataclasses import dataclass

from sqlalchemy import Connection

from evotell.store import series, trials
from evotell.store.studies import StudyRow
from evotell.studies.plan import Plan
from evotell_client.protocol.fields import quote
from evotell_client.protocol.trials import StudyState

PAGE_NUMBERS = 5000  # parameters and outputs of the trials that are judged at once


@dataclass(frozen=True)
class Study:
    db: Connection
    row: StudyRow
    plan: Plan

    @property
    def trial_count(self) -> int:
        return self.row.spent + self.row.imported + self.row.withdrawn

    @property
    def running(self) -> int:
        return self.row.spent + self.row.imported - self.row.complete - self.row.failed

    @property
    def remaining(self) -> int:
        """How many new trials may still be handed out."""
        left, size = self.row.budget - self.row.spent, self.plan.size
        return min(left, size - self.row.cells) if size else left

    @property
    def reserve(self) -> int:
        return self.plan.reserve(self.row.budget)

    @property
    def best_id(self) -> int | None:
        """In a noisy study that is the recommended trial, as soon as there is one."""
        return self.row.recommended_id or self.row.best_id

    @property
    def is_out_of_patience(self) -> bool:
        patience = self.plan.spec.patience
        return bool(patience and self.row.since_gain >= patience and not self.row.enqueued)

    @property
    def waiting(self) -> int:
        """How many proposed points wait to become trials."""
        return self.row.proposed - self.row.taken

    @property
    def is_rebuilding(self) -> bool:
        """Whether some trials have yet to be judged by the present spec."""
        return self.row.judged is not None

    @property
    def is_rebuilt(self) -> bool:
        """Whether a rebuild has discarded the old optimizer, and the new one has made no step."""
        return 0 < self.row.first_revision == self.row.revision

    def has_judged(self, number: int) -> bool:
        return self.row.judged is None or number < self.row.judged

    @property
    def may_step(self) -> bool:
        """In lockstep, the optimizer moves only when its whole batch is in."""
        if self.is_rebuilt:
            return not self.is_rebuilding
        if self.plan.lockstep:
            return self.waiting == self.running == 0
        return self.running < self.plan.max_running

    @property
    def state(self) -> StudyState:
        if self._finished_because():
            return "finished"
        return "paused" if self.row.paused else "running"

    @property
    def reason(self) -> str | None:
        row, reasons = self.row, [self._finished_because() or self.row.paused]
        limits = "limits" if self.plan.goal.has_outputs else "constraints"
        if self.is_rebuilding:
            reasons.append(f"{row.judged:,} of {self.trial_count:,} trials have been judged anew")
        elif row.estimate and row.estimate["broken"]:
            names = quote(row.estimate["broken"])
            reasons.append(f"the mean of the repeats breaks the {limits} on {names}")
        elif row.best_violation:
            reasons.append(f"no trial has met the {limits}")
        elif row.complete and row.best_id is None:
            reasons.append(
                "no trial lies within the bounds"
                + f" and the {limits}" * bool(self.plan.goal.limits)
            )
        return "; ".join(filter(None, reasons)) or None

    def page_size(self) -> int:
        """How many trials to judge at once. The latest long series stand for those of all."""
        plan, long = self.plan, 0
        if plan.goal.has_outputs:
            long = max(series.latest_size(self.db, self.row.id), plan.measurements.count)
        width = len(plan.spec.parameters) + len(plan.goal.outputs) + long
        return max(PAGE_NUMBERS // max(width, 20), 1)

    def live_leases(self) -> int:
        leased = trials.leased(self.db, self.row.id)
        return sum(trial.lease_expires_at > self.row.now for trial in leased)

    def _finished_because(self) -> str | None:
        if self.is_rebuilding:
            return None
        row, sign, best = self.row, self.plan.goal.sign, self._sure_value()
        if best is not None and row.target is not None and sign * best <= sign * row.target:
            return "the target is met"
        if self.remaining == self.running == 0:
            is_exhausted = 0 < self.plan.size == row.cells
            return (
                "every point of the space has been tried" if is_exhausted else "the budget is spent"
            )
        if self.is_out_of_patience and (row.estimate or not self.plan.spec.noisy):
            return f"the last {row.since_gain} results gained too little for its patience"
        return None

    def _sure_value(self) -> float | None:
        """The best feasible value. Under noise, it is the worse end of the estimate."""
        row = self.row
        if not self.plan.spec.noisy:
            return row.best_value if row.best_violation == 0 else None
        if not row.estimate or row.estimate["broken"]:
            return None
        return float(row.estimate["high" if self.plan.goal.sign > 0 else "low"])
