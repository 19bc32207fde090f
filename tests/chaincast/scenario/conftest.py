import textwrap

import pytest

from chaincast.errors import InputError
from chaincast.scenario import load_scenario

SMALL = {
    "network": {"links": [{"between": ["a", "b"], "capacity": "100 Mb/s"}, {"between": ["b", "c"], "delay": "2 ms"}]},
    "hosts": [{"name": "one", "node": "b", "cpu": 600}],
    "functions": {"firewall": {}, "nat": {"cpu_per_mbps": 0.5}},
    "services": {"web": {"chain": ["firewall", "nat"]}},
    "demands": [{"service": "web", "from": "a", "to": "c", "rate": "3 Mb/s"}],
}


@pytest.fixture
def small():
    """Loads a three-node scenario with some sections replaced."""

    def load(options=None, **sections):
        return load_scenario(SMALL | sections, **(options or {}))

    return load


@pytest.fixture
def refusal(small):
    """The message with which that scenario is refused."""

    def refuse(options=None, **sections):
        with pytest.raises(InputError) as caught:
            small(options, **sections)
        return str(caught.value)

    return refuse


@pytest.fixture
def write(tmp_path):
    def save(text, name="edge.yaml", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(textwrap.dedent(text).lstrip("\n").encode(encoding))
        return path

    return save
