"""One finished step, as the loop hands it to its observers."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chaincast.controller.events import Event, plan_events
from chaincast.controller.interface import Applied, Measurement
from chaincast.placement.evaluation import Evaluation, Migration
from chaincast.placement.model import Demand, Floats, Outage
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Outlook, State


@dataclass
class Journal:
    """What the loop did during a step."""

    events: list[Event] = field(default_factory=list)
    changes: list[tuple[State, Outlook, Plan, tuple[Migration, ...]]] = field(default_factory=list)
    decision_seconds: list[float] = field(default_factory=list)
    applied: list[Applied] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)
    forced: set[Migration] = field(default_factory=set)  # made on a user's order
    violations: int = 0  # of plans that had to stay in force, against the outlook
    notes: dict[str, float] = field(default_factory=dict)  # `gap`, `survival` and `violation_bound`, of a new plan


@dataclass(frozen=True, eq=False)
class Step:
    """Arrays by demand follow `demands`. Those of `outlook` and `evaluation` follow `state.demands`, a part of them."""

    number: int
    demands: tuple[Demand, ...]  # all that are present, also those rejected for good
    rates: Floats  # as measured
    state: State
    outlook: Outlook
    plan: Plan  # in force at the step's end
    evaluation: Evaluation  # of that plan at the measured rates
    measurement: Measurement
    outage: Outage
    journal: Journal
    policy: str
    scored: bool  # False for the first phase of a two-phase study
    seen: NDArray[np.bool_]  # which of the demands are among `state.demands`

    @cached_property
    def events(self) -> tuple[Event, ...]:
        changes = (event for change in self.journal.changes for event in plan_events(*change, self.journal.forced))
        return (*self.journal.events, *changes)

    @cached_property
    def served(self) -> NDArray[np.bool_]:
        return self.by_demand(self.evaluation.served, False)

    @cached_property
    def late(self) -> NDArray[np.bool_]:
        return self.by_demand(self.evaluation.late, False)

    @cached_property
    def delays(self) -> Floats:
        """Modelled, in seconds: NaN if not served, infinite if overloaded."""
        return self.by_demand(self.evaluation.delays, np.nan)

    @cached_property
    def delivered(self) -> Floats:
        """Modelled, in Mb/s."""
        return self.by_demand(self.evaluation.delivered, 0.0)

    @cached_property
    def expected(self) -> Floats:
        """What the outlook said about this step."""
        return self.by_demand(self.outlook.expected[0], np.nan)

    @cached_property
    def upper(self) -> Floats:
        return self.by_demand(self.outlook.upper[0], np.nan)

    @cached_property
    def metrics(self) -> dict[str, float]:
        """The step's numbers, under the names that a run folder stores."""
        evaluation, journal, rules = self.evaluation, self.journal, self.state.rules
        figures, barred = evaluation.figures, len(self.demands) - len(self.state.demands)
        missed = unsent = 0.0  # what the barred demands would have earned, and their Mb
        weights = rules.objective
        for column in (~self.seen).nonzero()[0].tolist() if barred else ():
            megabits = self.rates.item(column) * rules.step_seconds
            missed, unsent = missed + megabits * self.demands[column].service.revenue, unsent + megabits
        penalty = weights.rejections * barred + weights.lost_revenue * missed + weights.undelivered * unsent / 1e3
        served, waiting = int(np.count_nonzero(evaluation.served)), len(self.plan.waiting)
        return {
            "demands": len(self.demands),
            "served": served,
            "waiting": waiting,
            "rejected": len(self.demands) - served - waiting,
            "offered_mbps": float(self.rates.sum()),
            "expected_mbps": float(self.outlook.expected[0].sum()),
            **figures,
            "lost_revenue": figures["lost_revenue"] + missed,
            "objective": figures["objective"] + penalty,
            "violations": journal.violations,
            "plans_refused": len(journal.refusals),
            "decision_ms": sum(journal.decision_seconds) * 1e3 if journal.decision_seconds else np.nan,
            "install_ms": sum(applied.seconds for applied in journal.applied) * 1e3 if journal.applied else np.nan,
            **journal.notes,
        }

    def by_demand(self, values: NDArray[Any], missing: float) -> NDArray[Any]:
        """Spread an array that follows `state.demands` over `demands`."""
        if len(values) == len(self.demands):
            return values
        spread = np.full(len(self.demands), missing, dtype=values.dtype)
        spread[self.seen] = values
        return spread
