"""The only judge of plans. `check` tests a plan against its outlook; `evaluate` scores it under any rates."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chaincast.placement.evaluation.checks import capacity_violations, change_violations, instance_violations
from chaincast.placement.evaluation.loads import Loads
from chaincast.placement.evaluation.migrations import Migration, migrations_between, places_of
from chaincast.placement.evaluation.packing import Packer
from chaincast.placement.evaluation.usage import Usage, Usages
from chaincast.placement.evaluation.violation import TOLERANCE, Violation
from chaincast.placement.model import Floats, Network, Rules
from chaincast.placement.model.delay import downtime, ratio
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Outlook, State
from chaincast.placement.model.tables import Tables

__all__ = ["Costs", "Evaluation", "Migration", "Violation", "capped", "check", "evaluate"]

OVERLOAD_DELAY = 1.0
"""In the objective, an unbounded delay counts as this many seconds, or ten times the deadline if that is more."""


def evaluate(plan: Plan, state: State, rates: ArrayLike, deviations: ArrayLike | None = None) -> Evaluation:
    """Score one step of a plan.

    Args:
        plan: It may be invalid; the result then lists its `violations`.
        state: The network, demands and rules, and the plan before.
        rates: Mb/s for each of `state.demands`.
        deviations: With these, loads and delays are the worst that Γ deviating demands can cause.
    """
    usage = state.network.derived(Usages).of(plan, state.demands)
    spread = None if deviations is None else np.asarray(deviations, dtype=float)
    return state.network.derived(_Latest).evaluation(usage, state, np.asarray(rates, dtype=float), spread)


def check(plan: Plan, state: State, outlook: Outlook) -> tuple[Violation, ...]:
    """What makes the plan invalid at the outlook's rates. Only a plan with nothing here is applied.

    Examples:
        >>> from chaincast import Demand, Function, Network, Node, Outlook, Plan, Service, State
        >>> demands = (Demand("web", Service.chain("s", [Function("firewall")]), rate=3),)
        >>> state = State(Network((Node("a"),), ()), demands)
        >>> print(*chaincast.check(Plan(), state, Outlook.declared(demands)))
        demand: "web" must be exactly one of routed, rejected and waiting
    """
    if state.rules.overload == "shed" or state.starts_in:
        outlook = capped(outlook, state, plan.partial)
    found = evaluate(plan, state, outlook.rates, outlook.deviations).violations
    return (*found, *_evictions(plan, state, outlook)) if state.rules.fixed else found


def _evictions(plan: Plan, state: State, outlook: Outlook) -> Iterator[Violation]:
    """Under `rules.fixed`, a demand is given up only if the standing plan no longer carries all the traffic."""
    standing = state.standing
    if plan is standing or standing.routes.keys() <= plan.routes.keys():
        return
    if dropped := sorted((standing.routes.keys() - plan.routes.keys()) & state.column.keys()):
        usage = Usage(standing, state.network, state.demands, Packer(state.network))
        broken = Evaluation(usage, state, outlook.rates, outlook.deviations).violations
        if all(violation.kind == "demand" for violation in broken):  # those only say that there are newcomers
            for name in dropped:
                yield Violation("fixed", f'"{name}" was admitted and still fits, but is no longer served')


def capped(outlook: Outlook, state: State, rates: Mapping[str, float]) -> Outlook:
    """The outlook in which these demands have at most these rates, and no deviation."""
    if not rates:
        return outlook
    most = _by_demand(rates, state)
    deviations = np.where(most < inf, 0.0, outlook.deviations)
    return replace(outlook, rates=np.minimum(outlook.rates, most), deviations=deviations)


def _by_demand(limits: Mapping[str, float], state: State) -> Floats:
    return np.array([limits.get(demand.name, inf) for demand in state.demands], dtype=float)


def _sum(values: Floats) -> float:
    return float(np.add.reduce(values))


def _most(values: Floats) -> float:
    return values.item(values.argmax()) if len(values) else 0.0


@dataclass(frozen=True)
class Costs:
    """Money spent in one step."""

    link: float
    cpu: float
    idle: float
    placement: float

    @property
    def total(self) -> float:
        return self.link + self.cpu + self.idle + self.placement


class _Latest:
    """Keeps a network's latest results. A plan that stands at steady rates is then worked through only once."""

    def __init__(self, network: Network) -> None:
        self._loads: tuple[Loads, tuple[bytes, bytes | None]] | None = None
        self._found: tuple[Loads, list[Violation], list[Violation]] | None = None
        self._evaluation: tuple[Evaluation, tuple[object, ...]] | None = None

    def evaluation(self, usage: Usage, state: State, rates: Floats, deviations: Floats | None) -> Evaluation:
        """It has all that the last one has worked out, if nothing that matters is different."""
        spread = deviations.tobytes() if state.rules.gamma and deviations is not None else None
        key = usage, state.previous, id(state.rules), rates.tobytes(), spread, state.booting(usage.plan.hosts_on)
        if (last := self._evaluation) and last[1] == key:
            found = object.__new__(Evaluation)
            vars(found).update(vars(last[0]), state=state)
        else:
            found = Evaluation(usage, state, rates.copy(), deviations)
        self._evaluation = found, key
        return found

    def loads(self, usage: Usage, rules: Rules, rates: Floats, deviations: Floats | None) -> Loads:
        key, last = (
            (rates.tobytes(), deviations.tobytes() if rules.gamma and deviations is not None else None),
            self._loads,
        )
        if last is None or last[0].usage is not usage or last[0].rules is not rules or last[1] != key:
            last = self._loads = Loads(usage, rules, rates, deviations), key
        return last[0]

    def violations(self, loads: Loads) -> tuple[list[Violation], list[Violation]]:
        """Of the instances, and of capacities."""
        usage, last = loads.usage, self._found
        if last is None or last[0] is not loads:
            sound = last[0].usage if last and not last[1] and not last[0].usage.violations else None
            of_instances = last[1] if last and last[0].usage is usage else list(instance_violations(usage, sound))
            last = self._found = loads, of_instances, list(capacity_violations(usage, loads))
        return last[1], last[2]


class Evaluation:
    """Each result is worked out on first use. Arrays by demand follow `state.demands`."""

    def __init__(self, usage: Usage, state: State, rates: Floats, deviations: Floats | None) -> None:
        self.usage, self.state, self.rates = usage, state, rates
        self.admitted = np.minimum(rates, _by_demand(usage.plan.limits, state)) if usage.plan.limits else rates
        self.loads = state.network.derived(_Latest).loads(usage, state.rules, self.admitted, deviations)
        self.served: NDArray[np.bool_] = usage.served
        self._tables = state.network.derived(Tables)

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        usage, state = self.usage, self.state
        of_instances, of_capacity = state.network.derived(_Latest).violations(self.loads)
        found = [*usage.violations, *of_instances, *change_violations(usage, state), *of_capacity]
        if not self.state.rules.soft_deadlines:
            for column in self.late.nonzero()[0].tolist():
                name, took, limit = usage.demands[column].name, self._judged_delays[column], usage.deadline[column]
                found.append(Violation("deadline", f'"{name}" takes {took * 1e3:g} of {limit * 1e3:g} ms', (name,)))
        return tuple(found)

    @cached_property
    def migrations(self) -> tuple[Migration, ...]:
        return migrations_between(self.state.previous, self.usage.plan, self.state.demands)

    @property
    def replications(self) -> int:
        """The standing instances beyond the first of each function and owner."""
        return sum(self.replicas.values())

    @cached_property
    def replicas(self) -> dict[tuple[str, str], int]:
        """Those by function and owner, where there are any. An instance that is still starting is not one."""
        usage, starting, sizes = self.usage, self.usage.plan.starting, self.usage.group_sizes
        if starting:
            sizes = np.bincount(usage.group[[instance.id not in starting for instance in usage.instances]])
        return {usage.packer.groups[group]: sizes.item(group) - 1 for group in (sizes > 1).nonzero()[0].tolist()}

    @property
    def cloud_instances(self) -> int:
        return int(np.count_nonzero(self._tables.host_cloud[self.usage.host]))

    @cached_property
    def delays(self) -> Floats:
        """Mean seconds by demand: NaN if it is not served, infinite if one of its queues is overloaded."""
        return np.where(self.served, self.loads.mean_delays() + self._downtime, np.nan)

    @cached_property
    def finite_delays(self) -> Floats:
        """Those of the demands that are served and meet no overloaded queue."""
        return self.delays[self.delays < inf]

    @cached_property
    def total_delay(self) -> float:
        """Of the `finite_delays`."""
        return _sum(self.finite_delays)

    @cached_property
    def late(self) -> NDArray[np.bool_]:
        return self.served & (self._judged_delays > self.usage.deadline * (1 + TOLERANCE))

    @cached_property
    def delivered(self) -> Floats:
        """Mb/s by demand, as counted at the ingress."""
        sent = self.admitted * self.served
        return sent if self.loads.is_lossless else sent * (1 - self.loads.losses())

    @cached_property
    def instance_utilisation(self) -> Floats:
        """By `usage.instances`."""
        return ratio(self.loads.instance_load, self.loads.capacity)

    @cached_property
    def arc_utilisation(self) -> Floats:
        return ratio(self.loads.link_load, self.state.network.arc_capacity)

    @cached_property
    def costs(self) -> Costs:
        usage, tables, seconds = self.usage, self._tables, self.state.rules.step_seconds
        placement = 0.0
        if usage.plan is not self.state.previous and "placement cost" in usage.packer.seen:
            before = self.state.previous.by_id
            placement = float(sum(i.function.placement_cost for i in usage.instances if i.id not in before))
        if not tables.costs_money:
            return Costs(0.0, 0.0, 0.0, placement)
        return Costs(
            link=float(self.loads.arc_load @ self.state.network.arc_cost) * seconds,
            cpu=float(self._running_cpu @ tables.host_cpu_cost) * seconds,
            idle=float(usage.on @ tables.host_idle_cost) * seconds,
            placement=placement,
        )

    @property
    def revenue(self) -> float:
        return float(self.delivered.dot(self.usage.revenue)) * self.state.rules.step_seconds

    @property
    def lost_revenue(self) -> float:
        return float((self.rates - self.delivered).dot(self.usage.revenue)) * self.state.rules.step_seconds

    @property
    def embedded(self) -> tuple[float, float]:
        """The CPU plus Mb/s that the served demands ask for; and what they take, each link of a path counted."""
        usage = self.usage
        cpu = float(self.loads.instance_load.dot(usage.cpu_per_mbps))
        taken = cpu + (_sum(usage.overhead) + _sum(self.loads.arc_load))
        return cpu + float(self.admitted.dot(usage.carried)), taken

    @property
    def profit(self) -> float:
        return self.revenue - self.costs.total

    @cached_property
    def power(self) -> float:
        """Watts, of the hosts that are on and the switches that a path enters or leaves."""
        usage, tables = self.usage, self._tables
        if not tables.draws_power:
            return 0.0
        watts = usage.on @ tables.host_idle_power + self._running_cpu @ tables.host_power_per_cpu
        if tables.node_idle_power.any():
            on = np.union1d(tables.arc_head[usage.arcs_in_use], tables.arc_tail[usage.arcs_in_use])
            watts += tables.node_idle_power[on].sum()
        return float(watts + self.loads.arc_load @ tables.node_power_per_mbps[tables.arc_head])

    @property
    def energy(self) -> float:
        """Watt-hours."""
        return self.power * self.state.rules.step_seconds / 3600

    @cached_property
    def terms(self) -> dict[str, float]:
        """The amount that each weight of `Objective` multiplies."""
        served, count = self.served, int(np.count_nonzero(self.served))
        deadlines, judged, delay = self.usage.deadline[served], self._judged_delays[served], self.total_delay
        if len(self.finite_delays) < count or np.count_nonzero(judged == inf):
            ceiling = np.where(deadlines < inf, np.maximum(10 * deadlines, OVERLOAD_DELAY), OVERLOAD_DELAY)
            mean, judged = (np.where(d == inf, ceiling, d) for d in (self.delays[served], judged))
            delay = _sum(mean)
        return {
            "migrations": len(self.migrations),
            "replications": self.replications,
            "cloud": self.cloud_instances,
            "instances": len(self.usage.instances),
            "cost": self.costs.total,
            "energy": self.energy,
            "delay": delay / count * 1e3 if count else 0.0,
            "delay_ratio": _most(ratio(judged, deadlines)),
            "deadline_misses": int(np.count_nonzero(self.late)),
            "lost_revenue": self.lost_revenue,
            "rejections": len(served) - count,
            "undelivered": _sum(self.rates - self.delivered) * self.state.rules.step_seconds / 1e3,
        }

    @property
    def objective(self) -> float:
        weights = self.state.rules.objective
        return float(sum(getattr(weights, term) * amount for term, amount in self.terms.items()))

    @cached_property
    def figures(self) -> dict[str, float]:
        """The step in numbers, under the names that a run folder stores."""
        terms, costs, loads, finite = self.terms, self.costs, self.loads, len(self.finite_delays)
        busy = np.minimum(self.instance_utilisation[loads.capacity < inf], 1.0)
        asked, taken = self.embedded
        return {
            "delivered_mbps": _sum(self.delivered),
            "instances": terms["instances"],
            "replicas": terms["replications"],
            "cloud_instances": terms["cloud"],
            "hosts_on": len(self.usage.plan.hosts_on),
            "migrations": terms["migrations"],
            "mean_delay_ms": self.total_delay / finite * 1e3 if finite else np.nan,
            "max_delay_ratio": terms["delay_ratio"],
            "deadline_misses": terms["deadline_misses"],
            "overloads": len(loads.overloaded_instances) + len(loads.overloaded_arcs),
            "instance_utilisation": _sum(busy) / len(busy) if len(busy) else np.nan,
            "max_host_utilisation": _most(loads.host_utilisation),
            "max_link_utilisation": _most(self.arc_utilisation),
            "revenue": self.revenue,
            "lost_revenue": terms["lost_revenue"],
            "link_cost": costs.link,
            "cpu_cost": costs.cpu,
            "idle_cost": costs.idle,
            "placement_cost": costs.placement,
            "resources_asked": asked,
            "resources_taken": taken,
            "power_w": self.power,
            "objective": self.objective,
        }

    def with_migrations(self, migrations: tuple[Migration, ...]) -> Evaluation:
        """For a step whose plans made these moves between them."""
        if not migrations and not self.migrations:
            return self
        other = Evaluation(self.usage, self.state, self.rates, None)
        other.migrations = migrations
        return other

    @cached_property
    def _judged_delays(self) -> Floats:
        """What the deadline is held against."""
        return self.loads.worst_delays() + self._downtime if self.state.rules.deadline_on == "worst" else self.delays

    @cached_property
    def _downtime(self) -> Floats | float:
        queueing, old, new = self.state.rules.queueing, self.state.previous, self.usage.plan
        if not queueing.downtime or old is new:
            return 0.0
        seconds = np.zeros(len(self.state.demands))
        for column, footprint in self.usage.footprints.items():
            if old.routes.get(name := footprint.demand.name, footprint.route) is not footprint.route:
                seconds[column] = downtime(queueing, places_of(old, name), places_of(new, name))
        return seconds

    @cached_property
    def _running_cpu(self) -> Floats:
        """By host, the CPU that is paid for: what instances have and the reserve, once the host has booted."""
        usage, index = self.usage, self.state.network.host_index
        cpu = self.loads.host_allocated + usage.reserve
        booting = [index[host] for host in self.state.booting(usage.plan.hosts_on)]
        if booting:
            cpu[[host for host in booting if host in usage.host]] = 0.0
        return cpu
