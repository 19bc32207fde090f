"""Times one decision of a policy, for the benchmarks of policies that plan everything at once."""

from dataclasses import replace
from time import perf_counter

from chaincast.scenario import load_scenario
from placement.evaluator import evaluate
from placement.policy import Outlook, State
from placement.registry import policy_class


def decide(scenario, policy, seed=0, options=None, **overrides):
    """The seconds, the plan and its evaluation. The network is read anew, so no path is known beforehand."""
    experiment = load_scenario(scenario, overrides=overrides, seed=seed)
    state = State(experiment.network, tuple(experiment.demands), experiment.rules)
    outlook = Outlook.declared(state.demands)
    planner = policy_class(policy)(**{**experiment.policy_options.get(policy, {}), **(options or {})})
    start = perf_counter()
    plan = planner.plan(replace(state, clock=lambda: perf_counter() - start), outlook)
    seconds = perf_counter() - start
    return seconds, plan, evaluate(plan, state, outlook.rates)
