from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import chaincast
from chaincast import Demand, Function, Host, Link, Network, Node, Plan, Service, State, evaluate
from chaincast.placement.planning.causes import obstacle
from chaincast.placement.policies.registry import names
from chaincast.policies import UnsupportedScenario
from tests.scenarios import Scripted, small

FIVE = yaml.safe_load((Path(__file__).parents[1] / "cases/rejections.yaml").read_text()) | {"steps": 2}


def reasons(scenario, **options):
    return list(chaincast.simulate(scenario, **options).plans())[-1]["rejected"]


def behind(rate, second, **changes):
    """A demand that is there first, and one that comes a step later."""
    demands = [{"from": "a", "to": "b", "rate": rate}, {"name": "late", "from": "a", "to": "b", "arrival": 10} | second]
    return small(demands=demands, steps=2, queueing="none", hosts=[{"name": "h", "node": "a", "cpu": 40}]) | changes


@pytest.mark.parametrize("policy", names())
def test_every_policy_names_the_five_causes(policy):
    expected = {
        "cpu": 'needs 30 CPU; "small" has 20',
        "link": 'needs 10 Mb/s; the link from "b" to "c" has 5',
        "deadline": "its deadline is 1 ms; the quickest way takes 2 ms",
        "no-host": 'no host may run "nat"',
        "island": 'no path leads from "a" to "x"',
    }
    for function in ({}, {"shared": False}, {"shared": "service"}, {"instance_cpu": 20}):
        for queueing in ("mm1", "none"):
            try:
                found = reasons(
                    FIVE | {"functions": {"firewall": function, "nat": function}, "queueing": queueing}, policy=policy
                )
            except UnsupportedScenario:
                continue
            assert found == expected
            return
    pytest.fail("it runs none of them")


@given(
    policy=st.sampled_from(["greedy", "lookahead", "threshold"]),
    length=st.integers(2, 6),
    place=st.integers(0, 5),
    rate=st.integers(10, 90),
    cause=st.sampled_from(["cpu", "link", "deadline"]),
)
def test_the_one_short_resource_of_a_line_is_named_with_its_figures(policy, length, place, rate, cause):
    links = [{"between": [f"n{i}", f"n{i + 1}"], "capacity": 1000, "delay": "2 ms"} for i in range(length)]
    host, service, at = (
        {"name": "h", "node": f"n{place % length}", "cpu": 1000},
        {"chain": ["firewall"]},
        place % length,
    )
    if cause == "cpu":
        host["cpu"], expected = rate - 3, f'needs {rate} CPU; "h" has {rate - 3}'
    elif cause == "link":
        links[-at]["capacity"], (a, b) = rate - 3, links[-at]["between"]
        expected = f'needs {rate} Mb/s; the link from "{a}" to "{b}" has {rate - 3}'
    else:
        service["deadline"], expected = "3 ms", f"its deadline is 3 ms; the quickest way takes {2 * length} ms"
    demands = [{"name": "d", "from": "n0", "to": f"n{length}", "rate": rate}]
    case = small(network={"links": links}, hosts=[host], services={"web": service}, demands=demands, steps=1)
    assert reasons(case, policy=policy) == {"d": expected}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"hosts": [{"name": "h", "node": "a", "cpu": 25}]}, 'needs 10 CPU; "h" has 5 left'),
        (
            {"hosts": [{"node": "a", "count": 2, "cpu": 14}], "demands.0.rate": 14, "demands.1.rate": 15},
            "needs 15 CPU; its 2 hosts have 14 left",
        ),
        (
            {"hosts": [{"name": "h", "node": "a", "count": 3, "cpu": 8}], "demands.0.rate": 1},
            'needs 10 CPU on one host; "h-1" has the most, 8',
        ),
        ({"hosts": [{"node": "a", "site": "s"}], "sites": {"s": {"cpu": 25}}}, 'needs 10 CPU; site "s" has 5 left'),
        (
            {"network": {"links": [{"between": ["a", "b"], "capacity": 26}]}},
            'needs 10 Mb/s; the link from "a" to "b" has 6 left',
        ),
        ({"functions.firewall": {"shared": False, "licences": 1}}, 'the licences of "firewall" are in use: 1 of 1'),
        ({"functions.firewall.shared": False, "hosts.0.max_instances": 1}, '"h" runs 1 of at most 1 instances'),
        ({"functions.firewall": {"instance_cpu": 20, "replicable": False}}, '"firewall" has 1 of at most 1 instances'),
        ({"network.every_node": {"memory": 10}, "demands.1.memory": 11}, "needs 11 MB of switch memory"),
        ({"faults": [{"host": "h", "at": 10}]}, 'no host that is up may run "firewall"'),
        ({"faults": [{"switch": "b", "at": 10}]}, 'node "b" is down'),
        ({"control.headroom": "50%"}, 'needs 15 CPU; "h" has 10 left, with its headroom'),
        ({"queueing": {"job_size": "1 Mb"}, "demands.0.rate": 0, "demands.1.rate": 35}, "and queues 200 ms more"),
    ],
)
def test_other_limits_are_named_too(changes, expected):
    assert expected in reasons(behind(20, {"rate": 10}), overrides=changes)["late"]


def test_a_users_policy_keeps_its_own_words():
    policy = Scripted({0: lambda *_: chaincast.Plan(rejected={"rising": "too dear"})})
    assert reasons(small(steps=1), policy=policy) == {"rising": "too dear"}
    assert reasons(small(steps=1, hosts=[{"node": "a", "cpu": 3}]), policy=policy) == {
        "rising": 'needs 4 CPU; "a" has 3 (the policy: too dear)'
    }


def test_shedding_is_logged_with_its_cause():
    demands = [{"name": "d", "from": "a", "to": "b", "rate": [5, 50, 60, 5]}]
    run = chaincast.simulate(behind(0, {}, version=2, demands=demands, steps=4), outlook="oracle")
    assert run.events[["step", "kind", "message"]].values.tolist() == [
        [1, "overload", '"d" is served in part, up to 40 Mb/s: needs 50 CPU; "h" has 40'],
        [3, "admission", '"d" is served in full again'],
    ]


@pytest.mark.parametrize(
    ("hosts", "gain"),
    [
        ([{"node": "c"}, {"node": "a"}], "it brings its paths' delay from 3 ms down to 1 ms"),
        ([{"node": "a", "cpu_cost": "1/s"}, {"node": "a", "cpu_cost": "0.5/s"}], "cost per step from 40 down to 20"),
        ([{"node": "a"}, {"node": "a", "cpu": 40}], "it brings its host's utilisation from 40% down to 10%"),
        ([{"node": "a", "cloud": True}, {"node": "a"}], "there is room outside the cloud"),
        ([{"node": "a"}, {"node": "a"}], "it gains nothing at these rates: its host was at 40% of its CPU"),
    ],
)
def test_a_migration_says_what_it_gained(hosts, gain):
    def move(state, outlook):
        ledger = chaincast.Ledger(state, outlook)
        assert ledger.place(state.demands[0], [state.network.hosts[state.step]])
        return ledger.plan()

    hosts = [{"name": f"h{n}", "cpu": 10} | host for n, host in enumerate(hosts)]
    run = chaincast.simulate(small(hosts=hosts, queueing="none", steps=2), policy=Scripted({0: move, 1: move}))
    assert gain in run.events.query("kind == 'migration'").message.item()


@pytest.mark.parametrize(("host", "reason"), [("a", 'needs 9 Mb/s; the link from "a" to "b" has 5'), ("c", "")])
def test_a_link_with_room_is_not_blamed_because_it_leaves_a_node_without_transit(host, reason):
    nodes = Node("a"), Node("b"), Node("c", transit=False)
    network = Network(nodes, (Link("a", "b", 5), Link("a", "c"), Link("c", "b")), (Host("h", host),))
    demand = Demand("d", Service.chain("s", [Function("f")]), "a", "b")
    assert obstacle(demand, 9, evaluate(Plan(rejected={"d": "no"}), State(network, (demand,)), [9])) == reason
