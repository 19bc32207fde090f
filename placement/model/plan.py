"""A Plan: which instances run where, and how each demand's traffic goes through them."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import NamedTuple, TypeVar

from chaincast.placement.model import Demand, Network, Path
from chaincast.placement.model.service import OUTSIDE, Function

T = TypeVar("T")


@dataclass(frozen=True)
class Instance:
    """A running function. An id that stays from one plan to the next is the same instance, on the same host."""

    id: str
    function: Function
    host: str
    cpu: float  # without the function's overhead
    owner: str = ""  # `Demand.owner(function)` of every demand that uses it
    sized_for: float = inf  # for load above this many Mb/s it borrows CPU from its host's `Plan.reserve`

    @cached_property
    def group(self) -> tuple[str, str]:
        """Instances with the same group are replicas of each other."""
        return self.function.name, self.owner


def instance_id(function: Function, host: str, owner: str = "", number: int = 0) -> str:
    """The usual id. `number` tells apart like instances on one host."""
    return f"{function.name}@{host}" + (f"#{number + 1}" if number else "") + (f"/{owner}" if owner else "")


class Leg(NamedTuple):
    """A share of one service-graph edge's traffic, from an instance to an instance over a path.

    `source` is None at the ingress and `target` at the egress. Where the demand has no ingress or egress, that
    leg's path is just the instance's node.
    """

    edge: int  # index into `Service.edges`
    source: str | None
    target: str | None
    path: Path
    share: float = 1.0


Route = tuple[Leg, ...]
"""All legs of a demand. Per edge the shares add up to 1, and an instance sends on the share that it takes in.

Evaluation is cached per Route object: hand an unchanged route on as it is, and do not rebuild it.
"""


class Sync(NamedTuple):
    """The path of a group's sync traffic from one node with replicas to another. Each ordered pair needs one."""

    function: str
    owner: str
    path: Path


@dataclass(frozen=True, eq=False)
class Plan:
    """What a policy returns. Each present demand is in exactly one of `routes`, `rejected` and `waiting`."""

    instances: tuple[Instance, ...] = ()
    routes: Mapping[str, Route] = field(default_factory=dict)
    rejected: Mapping[str, str] = field(default_factory=dict)  # demand: reason
    waiting: frozenset[str] = frozenset()  # neither served nor refused yet, as while their hosts boot
    sync: tuple[Sync, ...] = ()
    warm: frozenset[str] = frozenset()  # hosts to boot, or keep on, although nothing runs on them
    reserve: Mapping[str, float] = field(default_factory=dict)  # host: CPU lent to instances that run short
    notes: Mapping[str, float | str] = field(default_factory=dict)  # about the search, such as a solver's gap
    # The loop fills in the rest. A policy never sees them in its previous plan.
    partial: Mapping[str, float] = field(default_factory=dict)  # demand: the Mb/s that it has room for, if too few
    limits: Mapping[str, float] = field(default_factory=dict)  # demand: the Mb/s above which its ingress sheds
    starting: frozenset[str] = frozenset()  # instances that are paid for and do not serve yet

    @cached_property
    def by_id(self) -> dict[str, Instance]:
        return {instance.id: instance for instance in self.instances}

    @property
    def demands(self) -> tuple[str, ...]:
        return *self.routes, *self.rejected, *self.waiting

    @cached_property
    def hosts_on(self) -> frozenset[str]:
        """The hosts that are booting or active."""
        return self.warm | {instance.host for instance in self.instances} | self.reserve.keys()

    def without(self, demands: Collection[str]) -> Plan:
        """The plan once these demands have left. Instances that only they could use go; shared ones stay."""
        if not demands:
            return self
        gone = set(demands)
        owners = {f"demand:{name}" for name in gone}
        return replace(
            self,
            routes=_less(self.routes, gone),
            rejected=_less(self.rejected, gone),
            waiting=self.waiting - gone,
            partial=_less(self.partial, gone),
            limits=_less(self.limits, gone),
            instances=tuple([instance for instance in self.instances if instance.owner not in owners]),
            sync=tuple([sync for sync in self.sync if sync.owner not in owners]),
        )

    def keeping(self, instances: Iterable[Instance], network: Network) -> Plan:
        """The plan with only these instances, and only the sync paths that they still need and can use."""
        kept = tuple(instances)
        places = {(*instance.group, network.host(instance.host).node) for instance in kept}
        sync = tuple(
            sync
            for sync in self.sync
            if {(sync.function, sync.owner, sync.path[0]), (sync.function, sync.owner, sync.path[-1])} <= places
            and is_path(network, sync.path)
        )
        return replace(self, instances=kept, sync=sync)

    def within(self, network: Network) -> Plan:
        """What is left of the plan on a network that has lost parts: broken routes and lost instances go."""
        if not network.damaged:
            return self
        plan = self.keeping((i for i in self.instances if i.host in network.host_index), network)
        return replace(
            plan,
            routes={
                name: route
                for name, route in self.routes.items()
                if all(is_path(network, leg.path) and (leg.target is None or leg.target in plan.by_id) for leg in route)
            },
            warm=frozenset(host for host in self.warm if host in network.host_index),
            reserve={host: cpu for host, cpu in self.reserve.items() if host in network.host_index},
        )


def _less(by_demand: Mapping[str, T], gone: Iterable[str]) -> dict[str, T]:
    kept = dict(by_demand)
    for name in gone if kept else ():
        kept.pop(name, None)
    return kept


def is_path(network: Network, path: Path) -> bool:
    return bool(path) and path[0] in network.node_index and all(arc in network.arc_index for arc in pairwise(path))


def single_route(demand: Demand, instances: Sequence[str], paths: Sequence[Path]) -> Route:
    """The route without splits: one instance id per stage and one path per edge."""
    return tuple(
        Leg(
            number,
            None if edge.source == OUTSIDE else instances[edge.source],
            None if edge.target == OUTSIDE else instances[edge.target],
            path,
        )
        for number, (edge, path) in enumerate(zip(demand.service.edges, paths, strict=True))
    )
