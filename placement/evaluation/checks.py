"""Every rule that a plan can break, beyond making no sense."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import filterfalse

import numpy as np

from chaincast.placement.evaluation.embedding import same_way, shared_host
from chaincast.placement.evaluation.loads import Loads
from chaincast.placement.evaluation.packing import instance_faults
from chaincast.placement.evaluation.usage import Indices, Usage, total
from chaincast.placement.evaluation.violation import TOLERANCE, Kind, Violation
from chaincast.placement.model import Floats
from chaincast.placement.model.policy import State
from chaincast.placement.model.tables import Tables


def _over(amount: Floats | Indices, limit: Floats) -> list[int]:
    return (amount > limit * (1 + TOLERANCE) + 1e-9).nonzero()[0].tolist()


def _blame(usage: Usage, kind: Kind, message: str, instances: Sequence[int] | Indices) -> Violation:
    return Violation(kind, message, usage.names(usage.stops.users(instances)))


def change_violations(usage: Usage, state: State) -> Iterator[Violation]:
    """Of the instances, against what was there before this step."""
    plan = usage.plan
    if plan is not state.previous:
        usage.packer.meet(state.previous.instances)
        for i, new in enumerate(usage.instances if "ambiguity" in usage.packer.seen else ()):
            if (old := state.previous.by_id.get(new.id, new)).host != new.host or old.group != new.group:
                yield _blame(usage, "instance", f'"{new.id}" keeps its id but changes its host, function or owner', [i])
    if state.rules.fixed and plan is not state.previous:
        standing = state.standing
        for name, route in plan.routes.items():
            was = standing.routes.get(name, route)
            if was is not route and not same_way(was, standing.by_id, route, plan.by_id):
                yield Violation("fixed", f'"{name}" was admitted on other hosts or paths', (name,))
    if booting := state.booting(plan.hosts_on):
        early = [i for i, instance in enumerate(usage.instances) if instance.host in booting]
        for i in np.intersect1d(early, usage.stops.resource).astype(int).tolist() if early else ():
            name, host = usage.instances[i].id, usage.instances[i].host
            yield _blame(usage, "boot", f'"{name}" gets traffic before host "{host}" has booted', [i])


def instance_violations(usage: Usage, sound: Usage | None = None) -> Iterator[Violation]:
    """Of each instance by itself, and of their numbers. A route of `sound`, which had none, needs no second look."""
    packer = usage.packer
    if "ambiguity" in packer.seen or "fault" in packer.seen:
        declared = {function.name: function for demand in usage.demands for function in demand.service.stages}
        for i, instance in enumerate(usage.instances):
            function = instance.function
            if (true := declared.get(function.name, function)) is not function and true != function:
                yield _blame(usage, "instance", f'"{instance.id}" runs an altered "{function.name}"', [i])
            for kind, message in instance_faults(instance, usage.network.host(instance.host)):
                yield _blame(usage, kind, message, [i])
    if np.count_nonzero(usage.group_sizes[usage.group] > usage.replica_limit):
        for (name, _), members in usage.groups.items():
            if len(members) > (limit := usage.instances[members[0]].function.replica_limit):
                message = f'"{name}" has {len(members)} instances, and may have {limit:g}'
                yield _blame(usage, "replica limit", message, members)
    if "needs" in packer.seen:
        yield from _resource_violations(usage)
    if "spread" in packer.seen:
        yield from _spread_violations(usage)
    if "apart" in packer.seen:
        yield from _apart_violations(
            usage, sound if sound and sound.packer is packer and "ambiguity" not in packer.seen else None
        )
    if "licences" in packer.seen:
        yield from _licence_violations(usage)


def _licence_violations(usage: Usage) -> Iterator[Violation]:
    licensed = Counter(i.function for i in usage.instances if i.function.licences is not None)
    for function, number in licensed.items():
        if number > (function.licences or 0):
            message = f'"{function.name}" has {number} instances and {function.licences} licences'
            yield _blame(
                usage, "licences", message, [n for n, i in enumerate(usage.instances) if i.function == function]
            )


def _resource_violations(usage: Usage) -> Iterator[Violation]:
    takers: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    for i, instance in enumerate(usage.instances):
        for resource, need in instance.function.needs:
            takers[instance.host, resource][i] = need
    for (host, resource), needs in takers.items():
        taken, amount = sum(needs.values()), usage.network.host(host).amount(resource)
        if taken > amount * (1 + TOLERANCE):
            yield _blame(
                usage, "host resource", f'host "{host}" gives out {taken:g} of {amount:g} {resource}', [*needs]
            )


def _spread_violations(usage: Usage) -> Iterator[Violation]:
    for (function, _), members in usage.groups.items():
        if usage.instances[members[0]].function.spread:
            for host, number in Counter(usage.instances[i].host for i in members).items():
                if number > 1:
                    there = [i for i in members if usage.instances[i].host == host]
                    yield _blame(usage, "spread", f'host "{host}" runs {number} replicas of "{function}"', there)


def _apart_violations(usage: Usage, sound: Usage | None) -> Iterator[Violation]:
    seen = set(sound.footprints.values()) if sound else set()
    placed = usage.plan.by_id if "ambiguity" in usage.packer.seen else usage.packer.identities
    for footprint in filterfalse(seen.__contains__, usage.footprints.values()):
        demand = footprint.demand
        if demand.service.apart and (shared := shared_host(demand, footprint.route, placed)):
            yield Violation("apart", f'host "{shared}" runs two stages of "{demand.name}"', (demand.name,))


def capacity_violations(usage: Usage, loads: Loads) -> Iterator[Violation]:
    """Of hosts, sites, instances, links and switches."""
    network, tables = usage.network, usage.network.derived(Tables)
    counts = np.bincount(usage.host, minlength=len(network.hosts))
    for h in _over(counts, tables.host_slots) if tables.limits_instances else ():
        message = f'host "{network.hosts[h].name}" runs {counts[h]:g} instances, and may run {tables.host_slots[h]:g}'
        yield _blame(usage, "instance limit", message, np.flatnonzero(usage.host == h))
    taken = loads.host_allocated + usage.reserve
    for h in _over(taken, tables.host_cpu):
        message = f'host "{network.hosts[h].name}" gives out {taken[h]:g} of {tables.host_cpu[h]:g}'
        yield _blame(usage, "host cpu", message, np.flatnonzero(usage.host == h))
    by_site = total(tables.host_site, taken, len(tables.site_cpu)) if network.sites else taken
    for s in _over(by_site, tables.site_cpu) if network.sites else ():
        message = f'site "{network.sites[s].name}" gives out {by_site[s]:g} of {tables.site_cpu[s]:g}'
        yield _blame(usage, "site cpu", message, np.flatnonzero(tables.host_site[usage.host] == s))
    for i in loads.overloaded_instances.tolist():
        message = f'"{usage.instances[i].id}" gets {loads.instance_load[i]:g} Mb/s and serves {loads.capacity[i]:g}'
        yield _blame(usage, "instance capacity", message, [i])
    for arc in loads.overloaded_arcs.tolist():
        (a, b), capacity = network.arcs[arc], network.arc_capacity[arc]
        if not (network.shared_capacity and arc % 2):
            way = f'"{a}" to "{b}"' + " and back" * network.shared_capacity
            message = f"{way} carries {loads.link_load[arc]:g} of {capacity:g} Mb/s"
            yield Violation("link capacity", message, usage.names(usage.against_capacity.users([arc])))
    for n in _over(usage.memory_used, tables.node_memory) if tables.limits_memory else ():
        message = f'"{network.nodes[n].name}" holds {usage.memory_used[n]:g} of {tables.node_memory[n]:g}'
        yield Violation("switch memory", message, usage.names(usage.switches.users([n])))
