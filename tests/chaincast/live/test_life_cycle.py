"""A request's whole life under `emulate`."""

import pytest

import chaincast
from chaincast.runner import Runner
from chaincast.runs.writer import claim_folder
from tests.chaincast.live.rig import Rig
from tests.scenarios import small

pytestmark = pytest.mark.live

SCENARIO = small(
    hosts=[{"nodes": ["a", "c"], "cpu": 40, "max_instances": 1, "boot_time": "10 s"}],
    functions={"firewall": {"shared": False}, "monitor": {"shared": False}},
    services={"web": {"chain": ["firewall", "monitor"], "deadline": "200 ms", "revenue": 100}},
    demands=[{"name": "visitor", "from": "a", "to": "b", "rate": 4, "arrival": "1 steps", "departure": "4 steps"}],
    control={"headroom": 0.5},
    testbed={"step_seconds": 0.6},
    steps=6,
)


@pytest.mark.parametrize("policy", ["maxsr", "sfc-map"])
def test_a_request_arrives_boots_flows_and_leaves_no_namespace_or_rule_behind(policy, tmp_path):
    runner = Runner(chaincast.load_scenario(SCENARIO | {"policy": policy}), live=True)
    runner.record(claim_folder(tmp_path, policy))
    testbed, plans, held = Rig(None, None, None, runner.folder), [], []
    with runner.started():
        for _ in range(6):
            plans.append(runner.step().plan)
            held.append((testbed.namespaces(), set(testbed.rules())))
    assert (plans[1].waiting, len(plans[1].hosts_on)) == ({"visitor"}, 2)
    assert [step for step, plan in enumerate(plans) if plan.routes] == [2, 3]
    assert len(held[2][0] - held[0][0]) >= 2 and held[2][1] > held[0][1]
    assert held[5] == held[0]
    summary = runner.summary()
    assert summary["packets_sent"] > 40 and summary["packets_lost"] < 0.05 * summary["packets_sent"]
    assert (summary["packets_bypassed"], summary["plans_refused"]) == (0, 0)
