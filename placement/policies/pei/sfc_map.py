"""SFC-MAP (Pei et al., Algorithm 1), with VNF-DRA.

Where it departs from the paper:

- Delays are those with the request added, and the two directions of a link each have its capacity.
- An instance that can grow counts with the most CPU that its host could give it. An unlimited link or instance costs 1.
- An instance is released as soon as its last request leaves, unless `keep_idle` is set.
- A missed deadline penalises the whole route. Of two stages that overfill a host, the later one is penalised.
  As that can make both move together for ever, the second such conflict pins the earlier one and prunes the later.
- Where stages must be `apart`, which the paper does not have, the search keeps four ways to each node, and a stage
  follows the cheapest that has not used its host. Under `rules.fixed`, VNF-DRA moves no request.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from chaincast.placement.model.features import EMBEDDING
from chaincast.placement.model.plan import Plan
from chaincast.placement.model.policy import Outlook, State, Unsupported
from chaincast.placement.planning.ledger.running import RunningLedger
from chaincast.placement.policies.pei.layers import Layers
from chaincast.placement.policies.pei.online import Online
from chaincast.placement.policies.pei.release import ReleaseThreshold, drain, release_empty
from chaincast.placement.policies.pei.request import Offer, PricedRequest


def _separate(request: PricedRequest, chosen: Sequence[Offer], stage: int) -> None:
    """Leave the host to the stages before this one, unless this one has no other."""
    host = chosen[stage].host
    earlier = [other for other in range(stage) if chosen[other].host is host]
    if all(offer.host is host for offer in request.offers[stage]):
        request.withdraw(earlier[-1], chosen[earlier[-1]].__eq__)
        return
    for other in earlier:
        request.withdraw(other, chosen[other].__ne__)
    request.withdraw(stage, lambda offer: not request.fits_after(chosen[:stage], offer))


@dataclass
class SfcMap(Online):
    """Embeds each request by a shortest path in a multi-layer graph, and releases instances that are little used."""

    supports = Online.supports | EMBEDDING

    penalty: float = 1.5  # λ: multiplies the cost of what an embedding overfills
    iterations: int = 20  # Γ: the most searches for one request
    release: bool = True  # run VNF-DRA
    release_period: float = 500.0  # T, in seconds
    short_lifetime: float = 100.0  # ρ: a request with no more seconds left than this is not moved
    fluctuation: float = 50.0  # ε, in Mb/s: a smaller change of throughput is not a falling load
    falling_threshold: float = 0.5  # f_b: the utilisation up to which instances are released while the load falls
    threshold: float = 0.2  # f_s: likewise at other times
    _threshold: ReleaseThreshold = field(init=False, repr=False)
    _draining: set[str] = field(default_factory=set, init=False, repr=False)
    _released_at: float | None = field(default=None, init=False, repr=False)
    _carried: tuple[float, float] | None = field(default=None, init=False, repr=False)  # since when, and the Mb/s

    def __post_init__(self) -> None:
        if not self.penalty > 1 or self.iterations < 1 or not self.release_period > 0:
            raise Unsupported("penalty must be above 1, iterations at least 1, and release_period above 0")
        if not (0 <= self.threshold <= 1 and 0 <= self.falling_threshold <= 1):
            raise Unsupported("threshold and falling_threshold must be between 0 and 1")
        self._threshold = ReleaseThreshold(self.falling_threshold, self.threshold, self.fluctuation)

    def plan(self, state: State, outlook: Outlook) -> Plan:
        if self._carried:
            self._threshold.record(state.time - self._carried[0], self._carried[1])
        plan = super().plan(state, outlook)
        if not self._carried or plan is not state.previous:
            rates = outlook.rates.tolist()
            self._carried = state.time, sum(rates[state.column[name]] for name in plan.routes)
        else:
            self._carried = state.time, self._carried[1]
        return plan

    def _is_due(self, state: State) -> bool:
        return self.release and state.time >= (self._released_at or 0.0) + self.release_period - 1e-9

    def _tend(self, ledger: RunningLedger) -> Container[str]:
        now = ledger.state.time
        if self._released_at is None:
            self._released_at = now
        if self._draining or self.keep_idle:  # else an instance has closed with its last request
            release_empty(ledger, self._draining)
        if self._is_due(ledger.state):
            self._released_at = now
            drain(ledger, self._threshold.end_period(), self.short_lifetime, self._draining, self.attempt)
        return self._draining

    def _embed(self, request: PricedRequest) -> str:
        layers, tries, crowded = Layers(request), self.iterations, False
        while layers.searches < tries and (embedding := layers.feasible(self.penalty, tries - layers.searches)):
            stages = request.overfull_stages(embedding.offers)
            if stages and crowded:
                _separate(request, embedding.offers, stages[0])
                layers, tries = Layers(request), tries - layers.searches
            elif stages:
                layers.punish(self.penalty, stages)
                crowded = True
            elif request.admit(embedding):
                return ""
            else:
                layers.punish(self.penalty)
                layers.reason = request.ledger.reason
        return layers.reason
