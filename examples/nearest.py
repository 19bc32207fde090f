"""Run it with: chaincast simulate abilene --policy examples/nearest.py:Nearest"""

from dataclasses import dataclass

from chaincast import Ledger, Outlook, Paths, Plan, Policy, State


@dataclass
class Nearest(Policy):
    """Keep each demand where it is; put the others on the nearest host that has room."""

    use_cloud: bool = True  # an option: --set policy_options.Nearest.use_cloud=false

    def plan(self, state: State, outlook: Outlook) -> Plan:
        ledger, paths = Ledger(state, outlook), state.network.derived(Paths)
        for demand in [demand for demand in state.demands if not ledger.keep(demand)]:
            hosts = [host for host in state.network.hosts if self.use_cloud or not host.cloud]
            if demand.ingress in state.network.node_index:
                hosts.sort(key=lambda host: (host.cloud, paths.distance(demand.ingress, host.node)))
            for host in hosts:
                if ledger.place(demand, [host] * len(demand.service.stages)):
                    break
        return ledger.plan()
