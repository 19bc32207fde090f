"""The live network: the controller's process and the Mininet testbed, joined into what the loop expects."""

from chaincast.live.network import LiveNetwork
from chaincast.live.requirements import preflight

__all__ = ["LiveNetwork", "preflight"]
