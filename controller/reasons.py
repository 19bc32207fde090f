"""The reasons that users read: for each rejection its cause, and for each migration what it gained."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chaincast.placement.evaluation import Evaluation, Migration, evaluate
from chaincast.placement.evaluation.usage import Usages
from chaincast.placement.model import Demand, Network
from chaincast.placement.model.outlook import Outlook
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import State
from chaincast.placement.planning.causes import obstacle, room_for

RECENT_STEPS = 288


class _Found(NamedTuple):
    said: str  # by the policy
    network: Network
    rate: float
    reason: str


class Rejections:
    """Puts causes into plans. One is looked for again when the policy's words, the network or the rate have changed."""

    def __init__(self) -> None:
        self._found: dict[str, _Found] = {}

    def look_into(self, plan: Plan, state: State, outlook: Outlook, own_words: bool) -> None:
        """Find the causes of a policy's rejections. With `own_words`, as for a user's policy, keep what it said too."""
        before, self._found, others = self._found, {}, None
        for name, said in plan.rejected.items():
            if name not in state.column:
                continue
            demand, rate = state.demands[state.column[name]], float(outlook.rates[state.column[name]])
            found = before.get(name)
            if not found or found[:2] != (said, state.network) or abs(rate - found.rate) > 0.1 * found.rate:
                others = others or evaluate(plan, state, outlook.rates)
                if cause := _cause(demand, state, outlook, others):
                    reason = f"{cause} (the policy: {said})" if own_words and said and said != cause else cause
                else:
                    reason = said if own_words else f"{said}; {room_for(demand, rate, others)}"
                found = _Found(said, state.network, rate, reason)
            self._found[name] = found

    def explained(self, plan: Plan, network: Network) -> Plan:
        found = {n: f.reason for n, f in self._found.items() if f.said == plan.rejected.get(n) and f.said != f.reason}
        return network.derived(Usages).reworded(plan, found) if found else plan


def _cause(demand: Demand, state: State, outlook: Outlook, others: Evaluation) -> str:
    column = state.column[demand.name]
    rate, expected = float(outlook.rates[column]), float(outlook.expected[0, column])
    if rate > expected * (1 + 1e-9) and (cause := obstacle(demand, rate, others)):
        return cause if cause == obstacle(demand, expected, others) else f"{cause}, with its headroom"
    cause = obstacle(demand, rate, others)
    if not cause and state.rules.gamma and outlook.deviations.any():
        worst = evaluate(others.usage.plan, state, outlook.rates, outlook.deviations)
        cause = obstacle(demand, rate + float(outlook.deviations[column]), worst)
        return cause and f"{cause}, with the deviations"
    return cause


def shortage(name: str, plan: Plan, state: State, outlook: Outlook) -> str:
    """What a demand that is served in part lacks."""
    column, rates = state.column[name], outlook.expected[0].copy()
    rate, rates[column] = float(rates[column]), 0.0
    return obstacle(state.demands[column], rate, evaluate(plan, state, rates)) or "its hosts or links are full"


class Gains:
    """What would have gone wrong without a move, at the rates that the policy was given; or else what it improves."""

    def __init__(self, state: State, outlook: Outlook, plan: Plan) -> None:
        self._state, self._outlook, self._plan = state, outlook, plan
        self._unmoved = evaluate(replace(state.standing, limits={}), state, outlook.rates, outlook.deviations)
        self._moved = evaluate(plan, state, outlook.rates, outlook.deviations)
        self._users: dict[str, list[int]] = defaultdict(list)
        for column, demand in enumerate(state.demands):
            self._users[f"demand:{demand.name}"].append(column)
            self._users[f"service:{demand.service.name}"].append(column)

    def of(self, move: Migration) -> str:
        if move.source not in self._state.network.host_index:
            return "the host is down"
        return next(self._averted(move), None) or next(self._improved(move))

    @cached_property
    def _feared(self) -> Evaluation:
        rates = np.maximum(self._outlook.rates, self._outlook.upper.max(axis=0))
        return evaluate(self._unmoved.usage.plan, self._state, rates)

    def _busiest(self, host: int) -> float:
        """The host's highest utilisation without the moves, at the rates of the recent steps."""
        usage, past = self._unmoved.usage, np.nan_to_num(self._outlook.recent(RECENT_STEPS))
        stops, here = usage.stops, usage.host == host
        cpu = past[:, stops.demand] @ (stops.amount * (usage.cpu_per_mbps * here)[stops.resource])
        return float(cpu.max(initial=0.0) + usage.overhead[here].sum()) / (self._state.network.hosts[host].cpu or 1.0)

    def _averted(self, move: Migration) -> Iterator[str]:
        state, unmoved, users = self._state, self._unmoved, self._users[move.owner]
        host = state.network.host_index[move.source]
        if (utilisation := unmoved.loads.host_utilisation[host]) >= 1:
            yield f"the host would need {utilisation:.0%} of its CPU"
        if any(state.demands[c].name in state.previous.routes and not unmoved.served[c] for c in users):
            yield "a fault broke its route"
        for arc in unmoved.loads.overloaded_arcs.tolist():
            if not set(users).isdisjoint(unmoved.usage.arcs_with_sync.users([arc])):
                (a, b), share = state.network.arcs[arc], unmoved.arc_utilisation[arc]
                yield f'the link from "{a}" to "{b}" would carry {share:.0%} of its capacity'
        for number in unmoved.loads.overloaded_instances.tolist():
            instance, load = unmoved.usage.instances[number], unmoved.loads.instance_load[number]
            most = instance.function.instance_cpu or instance.function.max_cpu
            cpu = load * instance.function.cpu_per_mbps
            if (instance.function.name, instance.host) == (move.function, move.source) and cpu >= most:
                yield f"the instance would need {cpu / most:.0%} of the CPU that it may have"
        for column in (c for c in users if unmoved.late[c] and unmoved.delays[c] < np.inf and not self._moved.late[c]):
            demand = state.demands[column]
            took, limit = unmoved.delays[column] * 1e3, demand.service.deadline * 1e3
            yield f'"{demand.name}" would miss its deadline of {limit:.3g} ms, with a mean of {took:.3g} ms'
        if (feared := self._feared.loads.host_utilisation[host]) >= 1:
            yield f"the host may soon need {feared:.0%} of its CPU"
        if (busiest := self._busiest(host)) >= 1:
            yield f"if a recent peak returns, the host would need {busiest:.0%} of its CPU"
        stays = sum(
            load * i.function.cpu_per_mbps + i.function.overhead
            for i, load in zip(unmoved.usage.instances, unmoved.loads.instance_load.tolist(), strict=True)
            if (i.function.name, i.host) == (move.function, move.source) and i.id not in self._plan.by_id
        )
        newcomers = [i for i in self._plan.instances if i.host == move.source and i.id not in state.previous.by_id]
        source = state.network.hosts[host]
        if (both := self._moved.loads.host_utilisation[host] + stays / (source.cpu or 1.0)) >= 1:
            yield f"it makes room for others: with them the host would need {both:.0%} of its CPU"
        if newcomers and sum(i.host == move.source for i in self._plan.instances) == source.max_instances:
            yield f'it makes room for "{newcomers[0].function.name}": the host may run {source.max_instances}'

    def _improved(self, move: Migration) -> Iterator[str]:
        network, unmoved, moved = self._state.network, self._unmoved, self._moved
        source, targets = network.host(move.source), [network.host(name) for name in move.targets]
        if source.cloud and not any(host.cloud for host in targets):
            yield "there is room outside the cloud"
        before, after = (Counter(i.function.name for i in each.usage.instances) for each in (unmoved, moved))
        if after[move.function] < before[move.function]:
            yield f"fewer instances will do: {after[move.function]} in place of {before[move.function]}"
        if move.source not in self._plan.hosts_on and len(self._plan.hosts_on) < len(unmoved.usage.plan.hosts_on):
            yield f"the host can be switched off, which leaves {len(self._plan.hosts_on)} on"
        users = [c for c in self._users[move.owner] if unmoved.served[c] and moved.served[c]]
        wires = [each.usage.propagation[users].mean() * 1e3 if users else 0.0 for each in (unmoved, moved)]
        delays = [each.delays[users].mean() * 1e3 if users else 0.0 for each in (unmoved, moved)]
        used = unmoved.loads.host_utilisation[network.host_index[move.source]]
        busiest = max((moved.loads.host_utilisation[network.host_index[host.name]] for host in targets), default=0.0)
        costs = [each.costs.total - each.costs.placement for each in (unmoved, moved)]
        for what, (old, new), form in (
            ("its paths' delay", wires, "{:.3g} ms"),
            ("its delay", delays, "{:.3g} ms"),
            ("the plan's cost per step", costs, "{:.4g}"),
            ("the plan's power", (unmoved.power, moved.power), "{:.4g} W"),
            ("its host's utilisation", (used, busiest), "{:.0%}"),
            ("the worst delay", (unmoved.terms["delay_ratio"], moved.terms["delay_ratio"]), "{:.0%} of a deadline"),
            ("the plan's instances", (sum(before.values()), sum(after.values())), "{}"),
        ):
            if new < old < np.inf and form.format(new) != form.format(old):
                yield f"it brings {what} from {form.format(old)} down to {form.format(new)}"
        if gained := int(moved.served.sum() - unmoved.served.sum()):
            yield f"it is part of a plan that serves {abs(gained)} {'more' if gained > 0 else 'fewer'} of the demands"
        yield f"it gains nothing at these rates: its host was at {used:.0%} of its CPU, and is now at {busiest:.0%}"
