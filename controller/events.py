"""The event log: what changed in a step, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Set
from dataclasses import dataclass
from typing import Literal

from controller.interface import Health
from placement.evaluator import Evaluation, Migration, evaluate
from placement.plan import Plan
from placement.policy import Outlook, State

EventKind = Literal[
    "arrival", "departure", "admission", "rejection", "drop", "migration", "replication",
    "fault", "recovery", "refusal", "command", "warning", "note",
]  # fmt: skip


@dataclass(frozen=True)
class Event:
    kind: EventKind
    subject: str  # a demand, function, host, link or the like; "" for the run as a whole
    message: str


def health_events(before: Health, after: Health) -> Iterator[Event]:
    def parts(health: Health) -> set[tuple[str, str]]:
        outage = health.outage
        links = {("link", " - ".join(sorted(link))) for link in outage.links}
        return links | {("switch", node) for node in outage.nodes} | {("host", host) for host in outage.hosts}

    for kind, name in sorted(parts(after) - parts(before)):
        yield Event("fault", name, f'{kind} "{name}" is down')
    for kind, name in sorted(parts(before) - parts(after)):
        yield Event("recovery", name, f'{kind} "{name}" is back')
    for name in sorted(after.dead_instances):
        yield Event("fault", name, f'instance "{name}" died, and is started again')


def plan_events(
    state: State, outlook: Outlook, plan: Plan, migrations: tuple[Migration, ...], forced: Set[Migration]
) -> Iterator[Event]:
    """What going from `state.previous` to the plan changes."""
    old = state.previous
    for name, reason in plan.rejected.items():
        if name in old.routes:
            yield Event("drop", name, f'"{name}" is dropped: {reason}')
        elif name not in old.rejected:
            yield Event("rejection", name, f'"{name}" is rejected: {reason}')
    for name in (*old.rejected, *sorted(old.waiting)):
        if name in plan.routes:
            yield Event("admission", name, f'"{name}" is now served')
    if migrations:
        unmoved = evaluate(state.standing, state, outlook.rates, outlook.deviations)
        for move in migrations:
            targets = ", ".join(f'"{host}"' for host in move.targets)
            what = f'"{move.function}" of {_owner(move.owner)} moves from "{move.source}" to {targets}'
            why = "it was told to" if move in forced else _why(move, unmoved)
            yield Event("migration", move.function, f"{what}: {why}")
    before, after = (Counter(instance.group for instance in each.instances) for each in (old, plan))
    for (function, owner), count in after.items():
        if count > max(before[function, owner], 1):
            whose = f" of {_owner(owner)}" if owner else ""
            yield Event("replication", function, f'"{function}"{whose} now has {count} instances')


def _owner(owner: str) -> str:
    kind, _, name = owner.partition(":")
    return f'{kind} "{name}"'


def _why(move: Migration, unmoved: Evaluation) -> str:
    """What would have gone wrong without the move, at the rates that the policy was given."""
    state, usage = unmoved.state, unmoved.usage
    network = state.network
    if move.source not in network.host_index:
        return "the host is down"
    utilisation = unmoved.loads.host_utilisation[network.host_index[move.source]]
    if utilisation >= 1:
        return f"the host would need {utilisation:.0%} of its CPU"
    users = {
        column
        for column, demand in enumerate(state.demands)
        if move.owner in (f"demand:{demand.name}", f"service:{demand.service.name}")
    }
    if any(state.demands[c].name in state.previous.routes and not unmoved.served[c] for c in users):
        return "a fault broke its route"
    for arc in unmoved.loads.overloaded_arcs.tolist():
        if users & set(usage.arcs_with_sync.users([arc])):
            return 'the link from "{}" to "{}" would be full'.format(*network.arcs[arc])
    if any(unmoved.late[c] and unmoved.delays[c] < float("inf") for c in users):
        return "it would miss its deadline"
    if network.host(move.source).cloud and not any(network.host(host).cloud for host in move.targets):
        return "there is room outside the cloud"
    return f"the policy chose to, with the host at {utilisation:.0%} of its CPU"
