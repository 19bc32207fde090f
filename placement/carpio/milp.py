"""Carpio et al.'s MILP (section 4) on HiGHS: the fewest migrations, replicas and cloud instances over admissible paths.

Departures from the paper:

- The weights are the scenario's `objective`. Its terms for instances and money count too; energy and delay do not.
- Eq. 9's bound of one replica per path in use is left out: the evaluator has no such rule, and the heuristics,
  which ignore it, could otherwise beat the optimum.
- When not all demands can be served, it says why and serves the most it can, unless `reject` is off.
- M/M/1 queueing (see `delays`), shared functions, and the model's other limits on hosts and instances are added.
- The search starts from Greedy's plan, and re-solves a few services at a time before it takes on the whole.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from placement.carpio.choices import Choices
from placement.carpio.delays import add_deadlines
from placement.carpio.formulation import Formulation
from placement.carpio.greedy import Greedy
from placement.carpio.ways import check_counts
from placement.evaluator import evaluate
from placement.features import ALL_FEATURES, Feature
from placement.ledger import drop_violators
from placement.ledger.sizing import with_margins
from placement.milp import Solution
from placement.model import Demand, Network, Rules
from placement.plan import Plan
from placement.policy import Outlook, Policy, State, Unsupported

_REASONS = {
    "infeasible": "infeasible: the solver proved that no plan over the admissible paths serves every demand",
    "out of time": "out of time: the solver found no plan that serves every demand; raise the policy's time_limit",
}


@dataclass
class MigrationMilp(Policy):
    """Solves for the fewest migrations, replicas and cloud instances, and reports its gap."""

    supports: ClassVar[frozenset[Feature]] = ALL_FEATURES - {
        *(Feature.BRANCHES, Feature.LOOPS, Feature.OPEN_ENDS, Feature.BOOT, Feature.SWITCH_MEMORY),
        *(Feature.UTILISATION_DELAY, Feature.LINK_QUEUEING, Feature.ROBUSTNESS),
    }

    time_limit: float = 10.0  # seconds for one decision
    gap: float = 1e-4  # stop once the plan is proved to be within this share of the optimum
    paths: int = 3  # shortest paths between a demand's ends, beside the one through each cloud
    detours: int = 3  # ways through the nearest hosts off those paths
    sync_paths: int = 1  # shortest paths that sync traffic between two nodes may choose from
    reject: bool = True  # False: offer no plan at all unless every demand is served
    warm_start: bool = True  # start from Greedy's plan, whose paths are then admissible too

    def check(self, network: Network, demands: Sequence[Demand], rules: Rules) -> None:
        super().check(network, demands, rules)
        check_counts(self.paths, self.detours)
        if not (self.time_limit > 0 and self.gap >= 0 and self.sync_paths >= 1):
            raise Unsupported("it needs a time_limit above 0, a gap of at least 0, and sync_paths of at least 1")

    def plan(self, state: State, outlook: Outlook) -> Plan:
        limit = min(self.time_limit, 0.8 * state.time_limit)
        start = self._start(state, outlook) if self.warm_start else Plan()
        rates = outlook.rates.tolist()
        choices = Choices(state, rates, self.paths, self.detours, (state.standing, start))
        model = Formulation(state, rates, choices, self.sync_paths, start)
        add_deadlines(model)
        program, values = model.program, model.values_of(start) if self.warm_start else None

        def solve(share: float, may_reject: bool) -> Solution:
            for flow in model.flows:
                program.high[flow.rejected] = float(may_reject)
            return program.solve(share * (limit - state.clock()), self.gap, start=values)

        is_served = len(start.routes) == len(state.demands)
        solution = solve(0.5 if self.reject and not is_served else 1.0, may_reject=False)
        status = solution.status
        if self.reject and not solution.found:
            solution = solve(1.0, may_reject=True)
        plan = model.plan_of(solution.require().values, _REASONS.get(status, ""))
        sized = [(instance.function, state.network.host(instance.host), instance.cpu) for instance in plan.instances]
        sizes = with_margins(sized, state.network, state.rules.objective)
        plan = replace(
            plan,
            instances=tuple(replace(instance, cpu=cpu) for instance, cpu in zip(plan.instances, sizes, strict=True)),
            notes={"gap": min(solution.gap, 1.0), "status": status if plan.rejected else solution.status},
        )
        return drop_violators(plan, state, outlook)

    def _start(self, state: State, outlook: Outlook) -> Plan:
        orders = (True, False) if state.previous.routes else (True,)
        plans = [Greedy(self.paths, self.detours, keep_first).plan(state, outlook) for keep_first in orders]
        return min(plans, key=lambda plan: (len(plan.rejected), evaluate(plan, state, outlook.rates).objective))
