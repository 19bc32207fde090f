"""The one loop: measure, forecast, plan, check, apply, record. It does not know which network it drives."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Container
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from chaincast.controller.decision import Decider, Planner
from chaincast.controller.events import Event, health_events
from chaincast.controller.interface import ApplyError, DataPlane, Health, Measurement, never
from chaincast.controller.outlooks import Outlooks
from chaincast.controller.pausing import MOST_WARNINGS, with_earlier
from chaincast.controller.reasons import Rejections
from chaincast.controller.settings import Control
from chaincast.controller.step import Journal, Step
from chaincast.placement.evaluation import Migration, capped, check, evaluate
from chaincast.placement.evaluation.migrations import migrations_between
from chaincast.placement.evaluation.survival import survival
from chaincast.placement.model import Demand, Floats
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Outlook, Policy, State, amended
from chaincast.placement.model.timeline import Timeline
from chaincast.placement.planning.moves import move_instance
from chaincast.placement.planning.shedding import shed
from chaincast.placement.planning.starting import meanwhile
from chaincast.placement.policies.registry import BUILT_IN


@dataclass
class _OpenStep:
    """A step whose plan is in force, and that has not ended."""

    first: State  # as it began
    state: State
    outlook: Outlook
    measured: Measurement | None = None  # while the run was paused in it
    left: int = 0  # the departures and arrivals that have been logged
    arrived: int = 0


class Loop:
    """Call `step` once for each step. Orders may come from any thread, and take effect at the next `step` or `hold`."""

    def __init__(
        self,
        network: DataPlane,
        timeline: Timeline,
        outlooks: Outlooks,
        policy: Policy,
        policy_name: str,
        control: Control,
        time_limit: float,
        plan: Plan | None = None,
        punctual: Container[str] = (),
    ) -> None:
        """`punctual` names the policies that are trusted to keep to the time limit by themselves."""
        self.policy, self.policy_name = policy, policy_name
        self.plan = plan or Plan()  # in force
        self.in_force: tuple[State, Outlook, Plan] | None = None  # that plan with what it was made for, as one value
        self.number = 0  # of the next step
        self.first_open_step = 0  # an order given now is carried out in this step at the latest
        self._network, self._timeline, self._outlooks, self._control = network, timeline, outlooks, control
        self._decider, self._punctual = Decider(time_limit), punctual
        self._health = Health()
        self._applied: tuple[Plan, tuple[Demand, ...]] | None = None
        self._intended = self.plan  # the plan in force as it will be once its instances have started
        self._journal = Journal()
        self._opened: _OpenStep | None = None
        self._orders: deque[tuple[Event, Callable[[], None]]] = deque()
        self._moves: list[Planner] = []
        self._rejections = Rejections()
        self._forced: set[Migration] = set()  # ordered by a user, and yet to happen
        self._due = False  # the policy must be asked at the next chance
        self._note = ""

    @property
    def orders_waiting(self) -> int:
        return len(self._orders)

    def order(self, subject: str, message: str, obey: Callable[[], None]) -> None:
        """Call `obey` on the loop's thread when the next step begins, and log the message."""
        self._orders.append((Event("command", subject, message), obey))

    def add_demand(self, demand: Demand) -> None:
        """Add the demand, or replace the one of its name. The outlook starts again from its declared rate."""

        def obey() -> None:
            self._timeline.add(demand)
            self._outlooks.restart(demand.name)

        self.order(demand.name, f'"{demand.name}" asks for {demand.rate:g} Mb/s', obey)

    def end_demand(self, name: str) -> None:
        self.order(name, f'"{name}" is ended', partial(self._timeline.end, name))

    def switch_policy(self, policy: Policy, name: str) -> None:
        def obey() -> None:
            self.policy, self.policy_name = policy, name

        self.order(name, f'the policy is now "{name}"', obey)

    def migrate(self, instance: str, host: str) -> None:
        """Move the instance after the policy's turn. The policy is free to move it again at a later one."""
        move = partial(move_instance, name=instance, host_name=host)
        self.order(instance, f'"{instance}" is told to move to "{host}"', partial(self._moves.append, move))

    def peek(self) -> tuple[State, Outlook]:
        """What the policy would be given if the next step began now."""
        state, outlook = self._look()
        return _as_planned(state, self._intended), outlook

    def _look(self) -> tuple[State, Outlook]:
        """Take in the arrivals and departures. The state's previous plan is the one in force."""
        state = self._timeline.state(self.number, self.plan, self._health.outage)
        if self._intended is self.plan:
            self._intended = state.previous
        elif state.previous is not self.plan:
            self._intended = self._intended.without([n for n in self._intended.demands if n not in state.column])
        self.plan = state.previous
        return state, self._outlooks.outlook(self.number, state.demands)

    def step(self) -> Step:
        step = self.try_step(never)
        assert step is not None
        return step

    def try_step(self, stop: Callable[[], bool]) -> Step | None:
        """None if `stop()` became true first. The step then stays open, for `hold` or another try."""
        self.first_open_step = self.number + 1
        opened = self._open()
        if (measurement := self._measure(opened, stop)) is None:
            return None
        self._journal.events += [Event("warning", "", warning) for warning in measurement.warnings]
        demands, names = opened.state.demands, opened.state.column
        self._outlooks.observe(demands, np.fromiter(map(measurement.rates.get, names, repeat(np.nan)), float))
        finished = self._score(opened, measurement, self._outlooks.latest(demands))
        self._timeline.commit(self.number, self.plan)
        if self.plan.rejected and not self._control.retry_rejected:
            self._timeline.bar(name for name in self.plan.rejected if name in opened.state.column)
        self.number, self._opened = self.number + 1, None
        return finished

    def hold(self, stop: Callable[[], bool], seconds: float) -> Step | None:
        """Carry out the orders, and measure the open step for so long without ending it. The outlook learns nothing.

        Returns the step as it stands, or None if `stop()` became true first.
        """
        self.first_open_step = self.number
        opened = self._open()
        if (measurement := self._measure(opened, stop, seconds)) is None:
            return None
        opened.measured, events = measurement, self._journal.events
        room = max(0, MOST_WARNINGS - sum(event.kind == "warning" for event in events))
        events += [Event("warning", "", warning) for warning in measurement.warnings[:room]]
        demands = opened.state.demands
        known = zip(demands, self._outlooks.latest(demands).tolist(), strict=True)
        return self._score(opened, measurement, np.array([measurement.rates.get(d.name, rate) for d, rate in known]))

    def _open(self) -> _OpenStep:
        """Carry out the orders and put the step's plan in force. The policy's regular turn comes only once."""
        opened, timeline = self._opened, self._timeline
        if opened and not self._orders:
            return opened
        journal = self._journal = self._journal if opened else Journal()
        while self._orders:
            event, obey = self._orders.popleft()
            moves = len(self._moves)
            obey()
            journal.events.append(event)
            # Within an open step a migration does not ask the policy, which might undo the one before it.
            self._due |= not opened or len(self._moves) == moves
        if opened:
            opened.state, opened.outlook = self._settle(periodic=False, changes_count=False)
        else:
            state, outlook = self._settle(self.number % self._control.period == 0 or bool(self._control.two_phase))
            opened = self._opened = _OpenStep(state, state, outlook)
        if self.number:
            journal.events += [Event("departure", name, f'"{name}" leaves') for name in timeline.left[opened.left :]]
            journal.events += [Event("arrival", n, f'"{n}" arrives') for n in timeline.arrived[opened.arrived :]]
            opened.left, opened.arrived = len(timeline.left), len(timeline.arrived)
        if opened.outlook.note and opened.outlook.note != self._note:
            journal.events.append(Event("note", "", opened.outlook.note))
        self._note = opened.outlook.note
        return opened

    def _measure(self, opened: _OpenStep, stop: Callable[[], bool], seconds: float | None = None) -> Measurement | None:
        self._network.begin(self.number, self._timeline.present)
        while (measurement := self._network.finish(stop, seconds)) is None:
            if stop() and self._network.health() == Health(self._health.outage):
                return None
            opened.state, opened.outlook = self._settle(periodic=False, changes_count=False)
        return with_earlier(measurement, opened.measured)

    def _score(self, opened: _OpenStep, measurement: Measurement, rates: Floats) -> Step:
        first, state, present = opened.first, opened.state, self._timeline.present
        evaluation = evaluate(self.plan, state if state is first else amended(state, previous=first.previous), rates)
        moved = tuple(move for *_, moves in self._journal.changes for move in moves)
        evaluation = evaluation.with_migrations(moved)
        if present is not state.demands:
            seen, rates = rates, np.empty(len(present))
            rates[self._timeline.seen] = seen
            rates[~self._timeline.seen] = [measurement.rates.get(d.name, d.rate) for d in self._timeline.barred]
        scored = bool(self.number) or not self._control.two_phase
        return Step(
            self.number, present, rates, state, opened.outlook, self.plan, evaluation, measurement,
            self._health.outage, self._journal, self.policy_name, scored, self._timeline.seen,
        )  # fmt: skip

    def _settle(self, periodic: bool, changes_count: bool = True) -> tuple[State, Outlook]:
        """Bring the plan in force up to date with the network's health, the demands and the outlook."""
        health, timeline = self._network.health(), self._timeline
        if health is not self._health or health.dead_instances:
            self._journal.events += health_events(self._health, health)
        due = periodic or self._due or health.outage != self._health.outage
        self._health, self._due = health, False
        if health.dead_instances:
            timeline.restart(health.dead_instances)
            self._applied, due = None, due or timeline.slow_starts
        state, outlook = self._look()
        state = state if periodic else amended(state, periodic=False)
        if changes_count and self._control.on_arrival:
            due = due or bool(timeline.arrived or timeline.left or self._intended.waiting)
        plan = self._plan(state, outlook) if due else None
        while self._moves:
            plan = self._move(plan or _carried(state, self._intended), state, outlook) or plan
        if plan is None or not self._apply(plan, state, outlook):
            plan = _carried(state, self._intended, self._journal.refusals[-1] if due else "")
            if due:
                self._journal.violations += len(check(plan, state, outlook))
            self._apply(plan, state, outlook, regardless=True)
        self.in_force = state, outlook, self.plan
        return state, outlook

    def _plan(self, state: State, outlook: Outlook) -> Plan | None:
        """The policy's plan, with what it gave up served in part if the rules say so."""
        state = _as_planned(state, self._intended)
        plan = self._decide(self.policy.plan, state, outlook)
        if plan is not None and state.rules.overload == "shed":
            plan = shed(plan, state, outlook, self._control.headroom)
        if plan is not None:
            self._rejections.look_into(plan, state, outlook, own_words=self.policy_name not in BUILT_IN)
        return plan

    def _move(self, plan: Plan, state: State, outlook: Outlook) -> Plan | None:
        """The plan after the next migration that a user has ordered."""
        moved = self._decide(self._moves.pop(0), _as_planned(state, plan), capped(outlook, state, plan.partial))
        if moved is None:
            return None
        self._forced.update(migrations_between(plan, moved, state.demands))
        return replace(moved, partial=plan.partial, limits=plan.limits)

    def _decide(self, planner: Planner, state: State, outlook: Outlook) -> Plan | None:
        decision = self._decider.decide(planner, state, outlook, self.policy_name in self._punctual)
        self._journal.decision_seconds.append(decision.seconds)
        if decision.plan is None:
            self._refuse(decision.refusal)
            return None
        if isinstance(gap := decision.plan.notes.get("gap"), float | int):
            self._journal.notes["gap"] = float(gap)
        if np.count_nonzero(outlook.deviations) and decision.plan.routes:
            odds = survival(decision.plan, state, outlook)
            self._journal.notes.update(survival=odds.share, violation_bound=odds.violation_bound)
        return decision.plan

    def _apply(self, plan: Plan, state: State, outlook: Outlook, regardless: bool = False) -> bool:
        """Put the plan in force, as far as its instances have started. `regardless`: even if the network refuses."""
        present, intended, applied = self._timeline.present, plan, True
        if plan is self._intended and not state.previous.starting and self._applied and self._applied[0] is self.plan:
            plan = self.plan
        else:
            plan = meanwhile(plan, state, outlook) if self._timeline.slow_starts else plan
            plan = self._rejections.explained(plan, state.network)
        if self._applied is None or self._applied[0] is not plan or self._applied[1] is not present:
            try:
                self._journal.applied.append(self._network.apply(self._for_network(plan, state), present))
            except ApplyError as error:
                self._refuse(f"the network could not make the change: {error}")
                self._due, applied = True, False
            else:
                self._applied = plan, present
        if applied and plan is not state.previous:
            moves = migrations_between(state.previous, plan, state.demands)
            self._journal.changes.append((state, outlook, plan, moves))
            self._journal.forced.update(self._forced.intersection(moves))
            self._forced = self._forced.difference(moves) if plan.starting else set()
        if applied or regardless:
            self.plan, self._intended = plan, intended
        return applied

    def _for_network(self, plan: Plan, state: State) -> Plan:
        """The network also sees the demands that were rejected for good."""
        if self._timeline.present is state.demands:
            return plan
        barred = {demand.name: "it was rejected earlier" for demand in self._timeline.barred}
        return replace(plan, rejected={**plan.rejected, **barred})

    def _refuse(self, reason: str) -> None:
        self._journal.refusals.append(reason)
        self._journal.events.append(Event("refusal", "", f"the old plan stays: {reason}"))


def _as_planned(state: State, plan: Plan) -> State:
    """The state that a policy sees: its own plan stands, whatever has yet to start or is being shed."""
    if plan.partial or plan.limits:
        plan = replace(plan, partial={}, limits={})
    return state if plan is state.previous else amended(state, previous=plan)


def _carried(state: State, plan: Plan, reason: str = "") -> Plan:
    """What stands of the old plan. Demands that it does not cover are rejected for the reason, or else wait."""
    plan = state.standing if plan is state.previous else plan.within(state.network)
    if len(plan.routes) + len(plan.rejected) + len(plan.waiting) == len(state.demands):
        return plan
    new = [name for name in state.column if name not in plan.routes and name not in plan.rejected]
    if reason:
        return replace(plan, rejected={**plan.rejected, **dict.fromkeys(new, reason)}, waiting=frozenset())
    return replace(plan, waiting=frozenset(new))
