from dataclasses import replace
from itertools import pairwise, product
from math import inf

import networkx as nx
import numpy as np
import pytest

from chaincast.placement.model import Demand, Host, Link, Network, Node, Queueing, Rules
from chaincast.placement.model.policy import Outlook, State, Unsupported
from chaincast.placement.model.service import Function, Service
from chaincast.placement.planning.ledger import Ledger
from chaincast.placement.policies.pei.bip import EmbeddingProgram, SfcBip
from chaincast.placement.policies.pei.eigendecomposition import Eigendecomposition, WidestShortest, similarity
from chaincast.placement.policies.pei.layers import Layers
from chaincast.placement.policies.pei.provision_traffic import ProvisionTraffic
from chaincast.placement.policies.pei.request import Embedding, PricedRequest
from chaincast.placement.policies.pei.sfc_map import SfcMap
from chaincast.policy_check.cases import random_case
from tests.placement.policies.golkarifard.world import network_of, play

RULES = Rules(Queueing("utilisation"), soft_deadlines=True, step_seconds=100.0)
A, B = (Function(name, instance_cpu=100, placement_cost=50) for name in "ab")
ONLY_A = Service.chain("a", [A])


def ledger_for(network, demands, rules=RULES):
    return Ledger(State(network, tuple(demands), rules), Outlook.declared(demands))


class Watched(PricedRequest):
    """Notes the cost of the embedding that is admitted, and takes it back."""

    def __init__(self, ledger, demand):
        super().__init__(ledger, demand)
        self.costs = []

    def admit(self, embedding):
        if admitted := super().admit(embedding):
            self.costs.append(self.cost(embedding))
            self.ledger.remove(self.demand)
        return admitted


def cost_under(policy, ledger, demand):
    request = Watched(ledger, demand)
    return inf if policy.attempt(request) else request.costs[0]


def brute_force(ledger, demand):
    """Every choice of instances, with every simple path for each leg."""
    request, graph = Watched(ledger, demand), nx.Graph(ledger.network.arcs)
    for offers in product(*request.offers):
        nodes = [demand.ingress, *(offer.host.node for offer in offers), demand.egress]
        ends = [(source or target, target or source) for source, target in pairwise(nodes)]
        for paths in product(*(map(tuple, nx.all_simple_paths(graph, *pair)) for pair in ends)):
            if request.cost(embedding := Embedding(offers, paths)) < min(request.costs, default=inf):
                request.admit(embedding)
    return min(request.costs, default=inf)


def test_the_program_matches_brute_force_and_sfc_map_never_beats_it():
    compared = worse = 0
    for seed in range(70):
        state, outlook = random_case(seed, SfcBip.supports).first()
        ledger = Ledger(state, outlook)
        for demand in state.demands:
            exact, heuristic = cost_under(SfcBip(iterations=200), ledger, demand), cost_under(SfcMap(), ledger, demand)
            assert exact == pytest.approx(brute_force(ledger, demand)), seed
            assert heuristic >= exact * (1 - 1e-9), seed
            compared, worse = compared + (exact < inf), worse + (heuristic > exact * (1 + 1e-9))
            SfcMap().attempt(PricedRequest(ledger, demand))
    assert compared > 100 and worse


def test_the_program_by_itself_agrees_with_the_shortest_path_where_no_limit_binds():
    for seed in range(25):
        state, outlook = random_case(seed, SfcBip.supports).first()
        request = Watched(Ledger(state, outlook), state.demands[0])
        if all(request.offers) and (shortest := Layers(request).cheapest()) and request.admit(shortest):
            assert request.cost(EmbeddingProgram(request).solve()) == pytest.approx(request.costs[0]), seed


def test_costs_are_the_largest_capacity_over_what_is_left():
    nodes = Node("s", memory=1000), Node("t", memory=500), Node("dc")
    network = Network(nodes, (Link("s", "dc", 1000), Link("dc", "t", 100)), (Host("dc", "dc"),))
    demands = [Demand(name, ONLY_A, "s", "t", rate=rate, memory=250) for name, rate in (("old", 60), ("new", 1))]
    ledger = ledger_for(network, demands)
    assert cost_under(SfcMap(), ledger, demands[0]) == pytest.approx((1 + 10) + (1 + 2) + (1 + 50))
    SfcMap().attempt(PricedRequest(ledger, demands[0]))
    expected = (1000 / 940 + 1000 / 40) + (1000 / 750 + 1000 / 250) + 100 / 40
    assert cost_under(SfcMap(), ledger, demands[1]) == pytest.approx(expected)


@pytest.mark.parametrize(("used", "instances"), [(97, 1), (98.5, 2)])
def test_an_instance_is_reused_until_its_cpu_costs_more_than_placing_another(used, instances):
    demands = [Demand("old", ONLY_A, rate=used), Demand("new", ONLY_A, rate=1)]
    assert len(play(SfcMap(), network_of([Host("dc", "dc")]), demands, rules=RULES).plans[0].instances) == instances


def two_ways(direct_delay=0.0):
    links = [Link("s", "dc", 100, direct_delay), Link("s", "x", 100), Link("x", "dc", 100)]
    return network_of([Host("dc", "dc")], links)


def test_sfc_map_steers_round_a_busy_link_that_provision_traffic_fills():
    demands = [Demand("old", ONLY_A, "s", "dc", rate=80), Demand("new", ONLY_A, "s", "dc", rate=5)]
    for policy, path in ((SfcMap(), ("s", "x", "dc")), (ProvisionTraffic(), ("s", "dc"))):
        assert play(policy, two_ways(), demands, rules=RULES).plans[0].routes["new"][0].path == path


def test_penalties_lead_to_a_dearer_path_that_meets_the_deadline():
    demands = [Demand("r", replace(ONLY_A, deadline=0.01), "s", "dc", rate=5)]
    assert "deadline" in play(SfcMap(iterations=2), two_ways(0.02), demands, rules=RULES).plans[0].rejected["r"]
    for policy in (SfcMap(iterations=3), SfcBip(iterations=1), ProvisionTraffic()):
        assert play(policy, two_ways(0.02), demands, rules=RULES).plans[0].routes["r"][0].path == ("s", "x", "dc")


@pytest.mark.parametrize(("policy", "detour", "hops"), [(SfcMap(), 130, [2, 2]), (SfcBip(iterations=1), 100, [1, 2])])
def test_a_link_that_has_room_for_one_crossing_is_not_crossed_twice(policy, detour, hops):
    hosts = [Host("first", "dc", functions=frozenset("a")), Host("second", "s", functions=frozenset("b"))]
    network = network_of(hosts, [Link("s", "dc", 100), Link("s", "x", detour), Link("x", "dc", detour)])
    route = (
        play(policy, network, [Demand("r", Service.chain("ab", [A, B]), "s", "dc", 60)], rules=RULES)
        .plans[0]
        .routes["r"]
    )
    assert sorted(len(route[edge].path) - 1 for edge in (0, 2)) == hops


@pytest.mark.parametrize("policy", [SfcMap, SfcBip, ProvisionTraffic, Eigendecomposition])
def test_two_functions_do_not_take_a_hosts_one_place(policy):
    network = network_of([Host(name, name, max_instances=1) for name in ("dc", "x")], two_ways().links)
    plan = play(policy(), network, [Demand("r", Service.chain("ab", [A, B]), "s", "s", 1)], rules=RULES).plans[0]
    assert {instance.host for instance in plan.instances} == {"dc", "x"}


def test_provision_traffic_weighs_a_new_instance_against_the_hops_to_an_old_one():
    network = network_of([Host("dc", "dc"), Host("s", "s")], two_ways().links)
    for rate, hosts in ((20, ["dc"]), (30, ["dc", "s"])):
        demands = [Demand("old", ONLY_A, "dc", "dc", rate=1), Demand("new", ONLY_A, "s", "s", rate=rate)]
        assert [i.host for i in play(ProvisionTraffic(), network, demands, rules=RULES).plans[0].instances] == hosts


def test_umeyamas_matrix_recovers_a_permutation():
    random = np.random.default_rng(0)
    weights, order = random.random((6, 6)), random.permutation(6)
    weights += weights.T
    assert similarity(weights[np.ix_(order, order)], weights).argmax(axis=1).tolist() == order.tolist()


def test_the_widest_of_the_shortest_paths_is_taken():
    sides = [Link("s", "u", 10), Link("u", "t", 90), Link("s", "v", 30), Link("v", "t", 40)]
    wide = [Link(a, b, 500) for a, b in pairwise("swzt")]
    network = network_of([Host("s", "s"), Host("t", "t")], sides + wide)
    routes = WidestShortest(network)
    assert routes.between_sites(network.arc_capacity)[0, 1] == 30
    assert routes.path("s", "t", network.arc_capacity) == ("s", "v", "t")
    assert routes.path("s", "t", network.arc_capacity - 50) == ("s", "w", "z", "t")


def test_requests_that_the_time_limit_leaves_no_turn_for_wait():
    demands = tuple(Demand(f"r{n}", ONLY_A, rate=1) for n in range(3))
    state = State(two_ways(), demands, RULES, time_limit=10, clock=iter([0, 5, 9]).__next__)
    plan = SfcMap().plan(state, Outlook.declared(demands))
    assert (list(plan.routes), plan.waiting) == (["r0", "r1"], {"r2"})


@pytest.mark.parametrize("options", [{"penalty": 1}, {"iterations": 0}, {"release_period": 0}, {"threshold": 20}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(Unsupported, match=next(iter(options))):
        SfcMap(**options)


@pytest.mark.parametrize(
    ("other_host", "hosts"), [([], {"old": ["dc"]}), ([Host("x", "x")], {"old": ["dc"], "new": ["x"]})]
)
def test_load_blind_paths_give_way_to_another_instance_but_never_to_another_path(other_host, hosts):
    # "old" leaves 20 Mb/s on the shortest path to dc. The way round by x is empty.
    network = network_of([Host("dc", "dc"), *other_host], two_ways().links)
    demands = [Demand("old", ONLY_A, "s", "dc", rate=80), Demand("new", ONLY_A, "s", "dc", rate=30)]
    blind = play(ProvisionTraffic(load_blind=True), network, demands, rules=RULES)
    assert {name: blind.hosts(name, 0) for name in blind.plans[0].routes} == hosts
    assert len(play(ProvisionTraffic(), network, demands, rules=RULES).plans[0].routes) == 2


def test_with_load_blind_a_full_link_does_not_steer_the_choice_of_an_earlier_instance():
    hosts = [Host("near", "near", functions=frozenset("a")), Host("far", "far", functions=frozenset("a"))]
    links = [Link("s", "near", 5), Link("near", "t"), Link("s", "via"), Link("via", "far"), Link("far", "t")]
    network = network_of([*hosts, Host("t", "t", functions=frozenset("b"))], links)
    demands = [Demand("d", Service.chain("ab", [A, B]), "s", "t", rate=10)]
    assert not play(ProvisionTraffic(load_blind=True), network, demands, rules=RULES).plans[0].routes
    assert play(ProvisionTraffic(), network, demands, rules=RULES).plans[0].routes
