import pytest

from chaincast.scenario import load_scenario


def test_set_reaches_list_items_by_name_position_or_all(small):
    hosts = [{"name": "one.example", "node": "a"}, {"node": "b"}, {"node": "c"}]
    sets = ["hosts.*.cpu=1e3", "hosts.one.example.cpu=7", "hosts.2.boot_time=1 min", "hosts.3={node: a, cpu: 2}"]
    made = small({"overrides": sets}, hosts=hosts).network.hosts
    assert [(host.cpu, host.boot_time) for host in made] == [(7, 0), (1000, 0), (1000, 60), (2, 0)]


def test_set_adds_and_removes_sections(small):
    assert small({"overrides": ["network.cloud.delay=3 ms"]}).network.links[-1].delay == 0.003
    assert len(load_scenario("abilene", overrides=["network.cloud=null"]).network.hosts) == 12
    assert small({"overrides": {"control.headroom": 0.5, "demands.0.rate": [1, 2]}}).series.tolist() == [[1], [2]]


def test_the_options_win_over_the_file_and_over_set(small):
    options = {"overrides": ["steps=2", "seed=1"], "steps": 9, "seed": 5, "policy": "greedy", "outlook": "peak"}
    made = small(options, steps=3, outlook="oracle", policy="maxz")
    assert (made.steps, made.seed, made.policy, made.control.outlook) == (9, 5, "greedy", "peak")


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("hosts.one.cpus=3", '--set hosts.one.cpus: "cpus" is not a key of hosts.0. Did you mean "cpu"'),
        ("hosts.onee.cpu=3", 'Did you mean "one"'),
        ("hosts.4.cpu=3", "from 0 to 0"),
        ("functions.nut.overhead=3", 'Did you mean "nat"'),
        ("lod=2", 'Did you mean "load"'),
        ("parameters.other=2", 'has no "other"'),
        ("load=-1", "--set load: demands.0.rate"),
        ("steps", "write KEY=VALUE"),
        ("hosts=[{", "not valid YAML"),
        ("hosts.0.cpu.x=1", "as a whole"),
    ],
)
def test_a_wrong_setting_is_refused_by_its_own_name(refusal, setting, message):
    assert message in refusal({"overrides": [setting]}, parameters={"load": 1}, demands=[{"rate": "3 Mb/s * $load"}])


def test_parameters_scale_values_and_fill_text(small):
    made = small(
        {"overrides": ["size=4"]},
        parameters={"size": 3, "delay": "2 ms", "twice": "2 * $size", "rates": {"cycle": [1, "$twice"]}},
        network={"topology": "ring:${size}", "every_link": {"delay": "$delay / $size"}},
        hosts=[{"nodes": "all", "cpu": "$twice*50%"}],
        demands=[{"count": 2, "rate": "$rates"}],
    )
    assert [link.delay for link in made.network.links] == [0.0005] * 4
    assert [host.cpu for host in made.network.hosts] == [4] * 4
    assert [demand.rate for demand in made.demands] == [1, 8]


def test_paths_start_at_the_file_or_at_the_working_directory(write, tmp_path, monkeypatch):
    write("source,target\nin,file", "study/net.csv")
    write("source,target\nin,cwd", "net.csv")
    path = write("parameters: {net: net.csv}\nnetwork: {topology: $net}", "study/edge.yaml")
    monkeypatch.chdir(tmp_path)
    for sets, last in (([], "file"), (["net=net.csv"], "cwd"), (["network.topology=net.csv"], "cwd")):
        made = load_scenario(path, overrides=sets)
        assert made.network.nodes[-1].name == load_scenario(made.document).network.nodes[-1].name == last
