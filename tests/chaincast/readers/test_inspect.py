import json
import subprocess
import sys

import pytest

from chaincast.cli import main
from tests.chaincast.readers import samples


@pytest.fixture
def inspect(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as end:
            main(["inspect", *map(str, arguments)])
        captured = capsys.readouterr()
        return end.value.code, captured.out or captured.err

    return run


def test_a_topology_is_counted_and_its_defaults_can_be_set(inspect):
    status, output = inspect("topohub:sndlib/abilene", "--capacity", "2.5Gbps", "--json")
    facts = json.loads(output)
    assert (status, facts["kind"], facts["nodes"], facts["links"]) == (0, "topology", 12, 15)
    assert facts["link_list"][0] == {"between": ["ATLAM5", "ATLAng"], "capacity_mbps": 2500, "delay_ms": 0.662}


def test_flags_settle_what_a_bare_matrix_leaves_open(inspect, write):
    path = write(samples.trace_forms()["rows.txt"][0], "rows.txt")
    status, message = inspect(path)
    assert (status, "--unit" in message, "--step" in message) == (2, True, True)
    facts = json.loads(inspect(path, "--unit", "kb/s", "--step", "1h", "--topology", "ring:3", "--json")[1])
    assert (facts["series"], facts["steps"], facts["step_seconds"]) == (6, 5, 3600)
    assert facts["mean_total_mbps"] == pytest.approx(samples.VALUES.sum() / 5000)
    assert facts["node_names"] == ["n1", "n2", "n3"]


SCENARIO = """
version: 1
network: {topology: "line:3"}
hosts: [{name: h, node: n2, cpu: 100}]
functions: {nat: {cpu_per_mbps: 1}}
services: {web: {chain: [nat]}}
demands: [{name: d, service: web, from: n1, to: n3, rate: 3 Mb/s}]
"""


def test_a_scenario_is_counted(inspect, write):
    facts = json.loads(inspect(write(SCENARIO, "s.yaml"), "--json")[1])
    assert (facts["kind"], facts["nodes"], facts["links"], facts["hosts"], facts["demands"]) == ("scenario", 3, 2, 1, 1)
    assert json.loads(inspect("abilene", "--json")[1])["name"] == "abilene"


def test_names_are_shown_as_text_with_the_assumptions(inspect, write):
    status, output = inspect(write("source,target\n[bold]a[/x],b\x1b[2Jc\n"))
    assert status == 0
    assert "[bold]a[/x]" in output and "\x1b" not in output
    assert "10 Gb/s (option --capacity)" in output


@pytest.mark.parametrize("flags", [["--step", "soon"], ["--date-order", "x"], ["--as", "x"], ["--capacity", "0"]])
def test_a_wrong_flag_is_bad_input(inspect, flags):
    assert inspect("ring:3", *flags)[0] == 2


def test_a_network_and_a_clean_csv_are_read_without_pandas(write):
    script = (
        "import sys; from chaincast.readers.topology import read_topology; "
        "from chaincast.readers.trace import read_trace; "
        "read_topology('topohub:sndlib/abilene'); read_trace(sys.argv[1]); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, write(samples.text(samples.WIDE))]).returncode == 0
