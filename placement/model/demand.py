"""Traffic that wants a service."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Literal

from chaincast.placement.model.match import Match
from chaincast.placement.model.service import Function, Service


@dataclass(frozen=True)
class Send:
    """What a demand sends under `emulate`, in place of UDP. Its rate is then that of both directions together."""

    kind: Literal["tcp", "http", "pcap"]
    port: int = 80  # the server's
    connections: int = 8
    timeout: float = 3.0  # in real seconds, like the next
    keep_alive: float = 10.0  # an HTTP connection takes no request once it is this old
    paths: tuple[str, ...] = ("/",)  # asked for in turn
    upload: int = 0  # bytes in a request's body
    response: int = 10_000  # bytes in a response's body
    serve: bool = True  # False: the user runs the server
    pcap: str = ""


@dataclass(frozen=True)
class Demand:
    """Traffic that wants a service. Without an ingress it appears at its first function; likewise the egress."""

    name: str
    service: Service
    ingress: str | None = None
    egress: str | None = None
    rate: float = 0.0  # what it declares; the outlook falls back on this until the demand has been measured
    deviation: float = 0.0  # how far the rate may rise above the expected one, in Mb/s
    arrival: float = 0.0
    departure: float = inf  # a policy sees `inf` unless the demand is booked
    booked: float | None = None  # seconds of notice; 0 declares only the departure, on arrival
    memory: float = 0.0
    work: float = 1.0  # each of its Mb/s loads an instance like this many
    stage_work: tuple[float, ...] = ()  # by stage, a further factor on `work`
    ipv6: bool = False  # live, its addresses and packets are IPv6
    send: Send | None = None
    match: Match | None = None  # its packets, on a network with real end hosts

    @cached_property
    def stage_loads(self) -> tuple[float, ...]:
        """The load on each stage's instances, per Mb/s of the demand."""
        traffic = self.service.stage_traffic
        factors = self.stage_work or (1.0,) * len(traffic)
        return tuple(mbps * self.work * factor for mbps, factor in zip(traffic, factors, strict=True))

    def work_of(self, function: Function) -> float:
        """Each Mb/s that it sends the function loads it like this many, on average over the stages that run it."""
        stages = [stage for stage, own in enumerate(self.service.stages) if own.name == function.name]
        return sum(self.stage_loads[s] for s in stages) / sum(self.service.stage_traffic[s] for s in stages)

    def owner(self, function: Function) -> str:
        """Who shares instances of the function with this demand: "" for everyone, else a service or the demand."""
        if function.sharing == "all":
            return ""
        return f"service:{self.service.name}" if function.sharing == "service" else f"demand:{self.name}"
