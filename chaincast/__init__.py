"""Chaincast: forecast traffic, place network functions, and prove the result with real packets.

The names here are the public API; docs/python.md describes them. Each is imported on first use, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "chaincast.api": ("simulate", "emulate"),
    "chaincast.backtest": ("forecast", "Backtest"),
    "chaincast.policy_check": ("check_policy",),
    "chaincast.comparison": ("compare", "open_comparison", "Comparison"),
    "chaincast.errors": ("InputError", "RunError"),
    "chaincast.readers.topology": ("read_topology",),
    "chaincast.readers.trace": ("read_trace",),
    "chaincast.report": ("write_report",),
    "chaincast.runs": ("open_run", "Run"),
    "chaincast.scenario": ("load_scenario",),
    "placement.evaluator": ("check", "evaluate", "Evaluation", "Violation"),
    "placement.features": ("Feature", "ALL_FEATURES"),
    "placement.ledger": ("Ledger",),
    "placement.model": ("Demand", "Host", "Link", "Network", "Node", "Objective", "Queueing", "Rules", "Site"),
    "placement.paths": ("Paths",),
    "placement.plan": ("Instance", "Leg", "Plan", "Sync"),
    "placement.policy": ("NoPlan", "Outlook", "Policy", "State", "Unsupported"),
    "placement.service": ("OUTSIDE", "Edge", "Function", "Service"),
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("chaincast")
    if name not in _HOMES:
        raise AttributeError(f"module 'chaincast' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
