"""A plan under given rates: the load, delay and loss at each resource and for each demand."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from math import inf, prod

import numpy as np
from numpy.typing import NDArray

from chaincast.placement.evaluation.footprint import Footprint, Footprints
from chaincast.placement.evaluation.usage import Indices, Usage, Uses, total
from chaincast.placement.evaluation.violation import TOLERANCE
from chaincast.placement.model import Floats, Rules, delay
from chaincast.placement.model.delay import ratio
from chaincast.placement.model.plan import Leg
from chaincast.placement.model.sizing import round_all_up
from chaincast.placement.model.tables import Tables


def largest_sums(resource: Indices, values: Floats, size: int, gamma: int) -> Floats:
    """For each resource, the sum of its `gamma` largest values."""
    order = np.lexsort((-values, resource))
    ordered = resource[order]
    kept = np.arange(len(order)) - np.searchsorted(ordered, ordered) < gamma
    return total(ordered[kept], values[order][kept], size)


def _surge(uses: Uses, deviations: Floats, gamma: int) -> Floats:
    return largest_sums(uses.resource, uses.amount * deviations[uses.demand], uses.resources, gamma)


class Loads:
    """With `deviations`, each resource is taken at its own worst choice of Γ deviating demands.

    Without them, `rates` may have a row for each of many vectors. The loads and delays then have those rows too.
    """

    def __init__(self, usage: Usage, rules: Rules, rates: Floats, deviations: Floats | None = None) -> None:
        self.usage, self.rules = usage, rules
        self._tables = tables = usage.network.derived(Tables)
        self.instance_load = nominal = usage.stops.load(rates)
        self.arc_load = usage.arc_load(rates)
        self.link_load = usage.network.against_capacity(self.arc_load)  # by arc
        if not rules.gamma:
            deviations = None
        if deviations is not None:
            self.instance_load = nominal + _surge(usage.stops, deviations, rules.gamma)
            self.arc_load += _surge(usage.arcs_with_sync, deviations, rules.gamma)
            if self.link_load is not self.arc_load:
                self.link_load += _surge(usage.against_capacity, deviations, rules.gamma)
        cpu = usage.cpu + self._borrow(nominal, deviations) if usage.plan.reserve else usage.cpu
        self.capacity = np.divide(cpu, usage.cpu_per_mbps, out=np.full(cpu.shape, inf), where=usage.cpu_per_mbps > 0)
        self.host_allocated = total(usage.host, usage.cpu + usage.overhead, len(tables.host_cpu))

        model, load, arc_capacity = rules.queueing, self.instance_load, usage.network.arc_capacity
        if model.model == "linear":
            share = delay.cpu_share(load * usage.cpu_per_mbps, usage.max_cpu, tables.host_cpu[usage.host])
            self.visit_delay = delay.visit_delay(
                model, load, self.capacity, share, self.host_utilisation[..., usage.host]
            )
        else:
            self.visit_delay = delay.visit_delay(model, load, self.capacity)
        self.arc_wait = delay.arc_wait(model, self.link_load, arc_capacity)
        self.switch_wait = delay.switch_wait(model, usage.memory_used, tables.node_memory)
        self._full_instances = load > self.capacity * (1 + TOLERANCE) + 1e-9
        self._full_arcs = self.link_load > arc_capacity * (1 + TOLERANCE) + 1e-9
        if model.model != "none":
            in_use = np.bincount(usage.stops.resource, minlength=len(usage.cpu)) > 0
            self._full_instances |= (self.visit_delay == inf) & in_use
        if model.links:
            self._full_arcs |= self.arc_wait == inf

    @cached_property
    def overloaded_instances(self) -> Indices:
        return self._full_instances.ravel().nonzero()[0]

    @cached_property
    def overloaded_arcs(self) -> Indices:
        return self._full_arcs.ravel().nonzero()[0]

    @cached_property
    def host_utilisation(self) -> Floats:
        usage, cpu = self.usage, self._tables.host_cpu
        return ratio(total(usage.host, self.instance_load * usage.cpu_per_mbps + usage.overhead, len(cpu)), cpu)

    def holds(self) -> NDArray[np.bool_]:
        """For each row of rates: is every capacity and deadline kept?"""
        broken = self._full_instances.any(axis=-1) | self._full_arcs.any(axis=-1)
        if not broken.all() and (self.usage.deadline < inf).any():
            delays = self.worst_delays() if self.rules.deadline_on == "worst" else self.mean_delays()
            broken |= (delays > self.usage.deadline * (1 + TOLERANCE)).any(axis=-1)
        return ~broken

    def mean_delays(self) -> Floats:
        """By demand; 0 for one that is not served."""
        usage = self.usage
        delays = usage.propagation + usage.stops.per_demand(self.visit_delay)
        if self.rules.queueing.links:
            delays += usage.arcs.per_demand(self.arc_wait)
        return delays + usage.switches.per_demand(self.switch_wait) if len(usage.switches.demand) else delays

    def worst_delays(self) -> Floats:
        """By demand, that of the slowest way through its route. With a loop there is none, so it is the mean."""
        delays, known = self.mean_delays(), self.usage.network.derived(Footprints)
        at_arc, at_instance = self.arc_wait.T, self.visit_delay.T

        def leg_delay(leg: Leg) -> float:
            arcs, seconds, _, switches = known.follow(leg.path)
            seconds += sum(at_arc[arc] for arc in arcs)
            seconds += sum(self.switch_wait[switch] for switch in switches)
            return seconds if leg.target is None else seconds + at_instance[self.usage.index[leg.target]]

        for column, footprint in self.usage.footprints.items():
            if not footprint.is_single and footprint.demand.service.order is not None:
                delays[..., column] = footprint.slowest(leg_delay, np.maximum if delays.ndim > 1 else max)
        return delays

    @property
    def is_lossless(self) -> bool:
        return not (len(self.overloaded_instances) or len(self.overloaded_arcs) or self._tables.loses_at_random)

    def losses(self) -> Floats:
        """The share of each demand that is lost to overload, or at random on links."""
        lost, arc_loss = self._overload_losses(), self.usage.network.arc_loss
        if not self._tables.loses_at_random:
            return lost
        kept = np.exp(self.usage.arcs.per_demand(np.log1p(-arc_loss)))  # a loop counts by its mean rounds
        known = self.usage.network.derived(Footprints)
        for column, footprint in self.usage.footprints.items():
            if not footprint.is_single and footprint.demand.service.order is not None:
                kept[column] = footprint.arriving(
                    lambda leg: prod(1 - arc_loss[a] for a in known.follow(leg.path).arcs)
                )
        return 1 - (1 - lost) * kept

    def _overload_losses(self) -> Floats:
        """The share of each demand that is lost at its tightest overloaded resource."""
        usage, lost = self.usage, np.zeros(len(self.usage.demands))
        if not len(self.overloaded_instances) and not len(self.overloaded_arcs):
            return lost
        at_instance = ratio(np.maximum(self.instance_load - self.capacity, 0), self.instance_load)
        at_arc = ratio(np.maximum(self.link_load - usage.network.arc_capacity, 0), self.link_load)
        np.maximum.at(lost, usage.stops.demand, at_instance[usage.stops.resource])
        np.maximum.at(lost, usage.arcs.demand, at_arc[usage.arcs.resource])
        for column in np.flatnonzero(lost).tolist():
            if not usage.footprints[column].is_single:
                lost[column] = self._split_loss(usage.footprints[column], at_instance, at_arc)
        return lost

    def _split_loss(self, footprint: Footprint, at_instance: Floats, at_arc: Floats) -> float:
        """Legs into one stage lose side by side; of the stages, the worst counts."""
        service, known = footprint.demand.service, self.usage.network.derived(Footprints)
        by_stage: dict[int, float] = defaultdict(float)
        for leg in footprint.route:
            loss = max((at_arc[arc] for arc in known.follow(leg.path).arcs), default=0.0)
            if leg.target is not None:
                loss = max(loss, at_instance[self.usage.index[leg.target]])
            by_stage[service.edges[leg.edge].target] += loss * leg.share * service.edge_visits[leg.edge]
        return min(1.0, max(by_stage.values()))

    def _borrow(self, nominal: Floats, deviations: Floats | None) -> Floats:
        """The CPU that each instance gets from its host's reserve: all it asks for, or its part of too little."""
        usage, stops, hosts = self.usage, self.usage.stops, len(self._tables.host_cpu)
        core = self._tables.host_core[usage.host]

        def cpu_for(excess: Floats, instances: Indices | slice) -> Floats:
            return round_all_up(np.maximum(excess, 0.0) * usage.cpu_per_mbps[instances], core[instances], TOLERANCE)

        every = slice(None)
        asked = cpu_for(self.instance_load - usage.sized_for, every)
        at_once = total(usage.host, asked, hosts)
        if deviations is not None:
            # The instances' worst cases need not come together: only Γ demands deviate on the whole host.
            base, which = cpu_for(nominal - usage.sized_for, every), stops.resource
            rise = stops.amount * deviations[stops.demand]
            alone = np.bincount(which, minlength=len(base))[which] == 1
            exact = cpu_for(nominal[which] + rise - usage.sized_for[which], which) - base[which]
            extra = np.where(alone, exact, np.minimum(cpu_for(rise, which), (asked - base)[which]))
            pairs, pair = np.unique(usage.host[which] * stops.demands + stops.demand, return_inverse=True)
            by_demand = largest_sums(pairs // stops.demands, total(pair, extra, len(pairs)), hosts, self.rules.gamma)
            at_once = np.minimum(at_once, total(usage.host, base, hosts) + by_demand)
        granted = np.where(at_once <= usage.reserve * (1 + TOLERANCE), 1.0, ratio(usage.reserve, at_once))
        return asked * granted[..., usage.host]
