"""The hosts' and nodes' numbers as arrays: `network.derived(Tables)`."""

from math import inf

import numpy as np

from chaincast.placement.model import Floats, Network


class Tables:
    """`host_*` arrays follow `network.hosts`, and `node_*` arrays `network.nodes`."""

    def __init__(self, network: Network) -> None:
        def column(items: tuple[object, ...], name: str) -> Floats:
            return np.array([getattr(item, name) for item in items], dtype=float)

        hosts, nodes = network.hosts, network.nodes
        sites = {site.name: i for i, site in enumerate(network.sites)}
        self.host_cpu = column(hosts, "cpu")
        self.host_core = np.array([host.core_cpu or 0.0 for host in hosts])  # 0 where CPU is divided freely
        self.host_slots = np.array([inf if host.max_instances is None else host.max_instances for host in hosts])
        self.host_node = np.array([network.node_index[host.node] for host in hosts], dtype=np.intp)
        self.host_node_name = {host.name: host.node for host in hosts}
        self.host_site = np.array([sites.get(host.site or "", len(sites)) for host in hosts], dtype=np.intp)
        self.site_cpu = np.append(column(network.sites, "cpu"), inf)  # the last is for hosts without a site
        self.host_cloud = column(hosts, "cloud") > 0
        self.host_idle_cost, self.host_cpu_cost = column(hosts, "idle_cost"), column(hosts, "cpu_cost")
        self.host_idle_power = column(hosts, "idle_power")
        self.host_power_per_cpu = _slope(column(hosts, "peak_power") - self.host_idle_power, self.host_cpu)
        self.node_memory, self.node_idle_power = column(nodes, "memory"), column(nodes, "idle_power")
        self.arc_head = np.array([network.node_index[head] for _, head in network.arcs], dtype=np.intp)
        self.arc_tail = np.array([network.node_index[tail] for tail, _ in network.arcs], dtype=np.intp)
        stated = column(nodes, "bandwidth")
        bandwidth = np.where(stated < inf, stated, np.bincount(self.arc_head, network.arc_capacity, len(nodes)))
        self.node_power_per_mbps = _slope(column(nodes, "peak_power") - self.node_idle_power, bandwidth)
        self.costs_money = bool(network.arc_cost.any() or self.host_idle_cost.any() or self.host_cpu_cost.any())
        self.draws_power = any(part.idle_power or part.peak_power for part in hosts) or any(
            part.idle_power or part.peak_power for part in nodes
        )
        self.loses_at_random = bool(network.arc_loss.any())
        self.boots = any(host.boot_time for host in hosts)
        self.limits_instances = bool((self.host_slots < inf).any())
        self.limits_memory = bool((self.node_memory < inf).any())


def _slope(rise: Floats, span: Floats) -> Floats:
    return np.divide(np.maximum(rise, 0.0), span, out=np.zeros(len(span)), where=span > 0)
