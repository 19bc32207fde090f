"""A served run whose steps the test takes itself."""

from contextlib import contextmanager
from dataclasses import dataclass

import httpx

from chaincast import load_scenario
from chaincast.runner import Runner
from chaincast.web.server import Server
from tests.scenarios import small

SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


@dataclass
class Served:
    runner: Runner
    server: Server
    anyone: httpx.Client
    owner: httpx.Client  # sends the token

    def get(self, path, **query):
        reply = self.anyone.get("/api/" + path, params=query)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def order(self, method, path, body=None):
        reply = self.owner.request(method, "/api/" + path, json=body)
        assert reply.status_code == 202, reply.text
        return reply.json()

    def step(self, count=1):
        for _ in range(count):
            self.runner.step()

    def demands(self):
        return {demand["name"]: demand for demand in self.get("demands")["demands"]}


def client(url, token=None):
    headers = {"authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, headers=headers, trust_env=False, verify=False, timeout=60)


@contextmanager
def listening(folder, scenario=None, bind=None):
    runner = Runner(load_scenario(scenario or small(steps=50)))
    with Server(runner, 0, bind) as server, client(server.url) as anyone, client(server.url, server.token) as owner:
        runner.record(folder)
        server.start()
        yield Served(runner, server, anyone, owner)


@contextmanager
def serving(folder, scenario=None, bind=None):
    """With its first step taken."""
    with listening(folder, scenario, bind) as run, run.runner.started():
        run.step()
        yield run


def awkward():
    """Every kind of name is markup or a formula. The rising demand moves at step 3, and the other never fits."""
    node, host, function = "<img src=x onerror=alert(2)>", "</title></svg><b>far", "</script><i>$f$"
    return small(
        name="</title><script>alert(3)</script>",
        description="{{ 7 * 7 }} <u>",
        steps=6,
        network={"links": [{"between": ["a", "b"], "capacity": 100}, {"between": ["b", node], "capacity": 25}]},
        hosts=[{"name": "near", "node": "a", "cpu": 10}, {"name": host, "node": node, "cpu": 40}],
        functions={function: {"cpu_per_mbps": 1}},
        services={"<em>web": {"chain": [function]}},
        demands=[
            {"name": SCRIPT, "from": "a", "to": "b", "rate": [4, 4, 20, 20, 20]},
            {"name": FORMULA, "from": "a", "to": "b", "rate": 500},
        ],
    )
