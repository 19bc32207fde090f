"""How a scenario is scaled down to the testbed."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Testbed:
    step_seconds: float | None = None  # real seconds per step; None chooses
    rate_scale: float | None = None  # real Mb/s per Mb/s of the scenario; None chooses
    datapath: Literal["auto", "kernel", "user"] = "auto"
    link_delay: bool = True
    state_transfer: bool = True  # hand connection state over when a function migrates
    loop_depth: int = 3  # a connection visits a stage of a service's loop at most this often
