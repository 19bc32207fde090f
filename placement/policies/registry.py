"""The built-in policies by name. A policy's module is imported only when it is asked for."""

from importlib import import_module
from typing import NamedTuple

from chaincast.placement.model.policy import Policy


class BuiltIn(NamedTuple):
    target: str  # "module:Class" under this package
    source: str


CARPIO, GOLKARIFARD, PEI = "Carpio et al.", "Golkarifard et al.", "Pei et al."
AGARWAL, NGUYEN = "Agarwal et al.", "Nguyen et al."

BUILT_IN = {
    "lookahead": BuiltIn("lookahead.policy:Lookahead", "Chaincast"),
    "threshold": BuiltIn("operators.threshold:Threshold", "Kubernetes' HPA"),
    "static": BuiltIn("operators.static:Static", "Common practice"),
    "greedy": BuiltIn("carpio.greedy:Greedy", CARPIO),
    "first-fit": BuiltIn("carpio.fits:FirstFit", CARPIO),
    "random-fit": BuiltIn("carpio.fits:RandomFit", CARPIO),
    "migration-milp": BuiltIn("carpio.milp:MigrationMilp", CARPIO),
    "maxsr": BuiltIn("golkarifard.maxsr:MaxSR", GOLKARIFARD),
    "best-fit": BuiltIn("golkarifard.best_fit:BestFit", GOLKARIFARD),
    "profit-optimum": BuiltIn("golkarifard.optimum:ProfitOptimum", GOLKARIFARD),
    "sfc-map": BuiltIn("pei.sfc_map:SfcMap", PEI),
    "sfc-bip": BuiltIn("pei.bip:SfcBip", PEI),
    "provision-traffic": BuiltIn("pei.provision_traffic:ProvisionTraffic", PEI),
    "eigendecomposition": BuiltIn("pei.eigendecomposition:Eigendecomposition", PEI),
    "maxz": BuiltIn("agarwal.maxz:MaxZ", AGARWAL),
    "consolidate": BuiltIn("agarwal.baselines:Consolidate", AGARWAL),
    "affinity": BuiltIn("agarwal.baselines:Affinity", AGARWAL),
    "delay-optimum": BuiltIn("agarwal.optimum:DelayOptimum", AGARWAL),
    "sodl": BuiltIn("nguyen.sodl:Sodl", NGUYEN),
    "xsodl": BuiltIn("nguyen.xsodl:XSodl", NGUYEN),
    "ffca": BuiltIn("nguyen.baselines:Ffca", NGUYEN),
    "maxz-rounding": BuiltIn("nguyen.baselines:MaxZRounding", NGUYEN),
    "safety-margin": BuiltIn("nguyen.baselines:SafetyMargin", NGUYEN),
    "xgsodl": BuiltIn("nguyen.xgsodl:XGSodl", NGUYEN),
    "cheapest-site": BuiltIn("nguyen.cheapest_site:CheapestSite", NGUYEN),
    "geo-optimum": BuiltIn("nguyen.geo_optimum:GeoOptimum", NGUYEN),
}

PUNCTUAL = frozenset({"lookahead", "sfc-map"})
"""These watch `State.clock` and call no solver, so a simulation need not keep a thread to stop them."""


def names() -> list[str]:
    return list(BUILT_IN)


def policy_class(name: str) -> type[Policy]:
    module, _, attribute = BUILT_IN[name].target.partition(":")
    return getattr(import_module(f"{__package__}.{module}"), attribute)
