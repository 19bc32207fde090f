"""Puts an experiment, a policy and a network together into one run."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chaincast.controller.events import Event
from chaincast.controller.fidelity import Fidelity
from chaincast.controller.interface import DataPlane, NetworkError
from chaincast.controller.loop import Loop
from chaincast.controller.outlooks import Outlooks, horizon_of
from chaincast.controller.scoreboard import Scoreboard
from chaincast.controller.step import Step
from chaincast.controller.transfers import Transfers
from chaincast.emulation.simulated import SimulatedNetwork
from chaincast.errors import InputError, RunError
from chaincast.forecasters import model_of
from chaincast.forecasting import ModelError, TrainingError
from chaincast.placement.model.policy import Pace, Policy
from chaincast.placement.model.timeline import Timeline
from chaincast.placement.policies.registry import PUNCTUAL, policy_class
from chaincast.policies import check_policy_fits, make_policy
from chaincast.runs.clock import Clock
from chaincast.runs.experiment import Experiment
from chaincast.runs.files import DiskFull, has_no_room
from chaincast.runs.interrupts import Interrupts
from chaincast.runs.reader import Run
from chaincast.runs.storage import cache_folder, write_csv
from chaincast.runs.writer import RunWriter

if TYPE_CHECKING:
    from chaincast.control.session import Session
    from chaincast.forecasting.online import OnlineForecaster

Observer = Callable[[Step], None]

_TIME_LIMIT = {True: 30.0, False: 600.0}  # seconds for a decision, live and simulated
_FIRST_TRAINING_SECONDS = 120.0  # a live run starts without its model after this long
_SAMPLE_SECONDS = {True: 0.5, False: 2.0}  # of a paused testbed's traffic, after an order and otherwise
_NOTICE_SECONDS = 10.0  # the longest that an order's answer waits for the switches to report its fault
_NO_PACKETS = (
    "A simulation has no packets, so a demand with `send` is a steady flow of its rate, like any other. "
    "Goodput and request times need `emulate`."
)


class Runner:
    """Making one checks the input and starts nothing. Then: `record`, add observers, and `run`.

    While it runs, other threads may read `latest` and `summary()`, give `loop` its orders, and use `schedule`
    and `clock`.
    """

    def __init__(
        self,
        experiment: Experiment,
        policy: Policy | None = None,
        *,
        live: bool = False,
        pace: float = 0.0,
        allow_code: bool = False,
        time_limit: float | None = None,
        session: Session | None = None,
    ) -> None:
        """`time_limit` caps the scenario's own for a decision. A `session` is on the user's own switches."""
        self.session = session
        self._time_limit = min(experiment.control.time_limit or _TIME_LIMIT[live], time_limit or inf)
        if lead := experiment.control.two_phase:
            row = min(lead, len(experiment.series)) - 1
            experiment = replace(experiment, steps=2, series=experiment.series[row : row + 1])
        if not live and any(demand.send for demand in experiment.demands):
            experiment = replace(experiment, assumptions=(*experiment.assumptions, _NO_PACKETS))
        self.experiment, self.live, self._pace, self._allow_code = experiment, live, pace, allow_code
        self._policy = policy or make_policy(experiment.policy, experiment.policy_options)
        self._own_model = model_of(experiment, time_limit or inf) if experiment.control.outlook == "forecast" else None
        if live and not session:
            from chaincast.live import preflight

            with _plain_errors():
                preflight(experiment, allow_code)
        check_policy_fits(self._policy, experiment.policy, experiment)
        self.schedule = experiment.schedule()
        self.observers: list[Observer] = [session.history] if session else []
        self.hold_observers: list[Observer] = []  # told, again and again, of the step that the run is paused in
        self.clock, self._interrupts = Clock(), Interrupts()
        self._told: Counter[Event] = Counter()  # of that step's events
        self.progress: Callable[[str], None] = lambda _: None  # told what the start is waiting for
        self.loop: Loop | None = None  # set once the network is up
        self.latest: Step | None = None
        self.writer: RunWriter | None = None
        self.testbed: dict[str, Any] = {}  # a live run's scales and methods
        self.status = "starting"  # then "running", and "done", "stopped", "interrupted" or "failed"
        self._scoreboard, self.fidelity, self._adding_up = Scoreboard(), Fidelity(), threading.Lock()
        self.transfers = Transfers()
        self._started, self.seconds = time.perf_counter(), 0.0

    @property
    def mode(self) -> str:
        return "control" if self.session else "emulate" if self.live else "simulate"

    @property
    def interruption(self) -> str:
        """The status after Ctrl-C, which is how an endless run ends."""
        return "stopped" if self.experiment.endless else "interrupted"

    @property
    def folder(self) -> Path | None:
        return self.writer.folder if self.writer else None

    def record(self, folder: Path | None) -> None:
        """Keep every step, in the folder or else in memory. Without this only the summary is kept."""
        self.writer = RunWriter(self.experiment, self.mode, folder, self.summary)

    def run(self, linger: bool = False) -> None:
        """Take the steps, as the clock allows. With `linger`, the network then stays until the clock is stopped."""
        clock = self.clock
        with self.started() as loop, self._interrupts.watched():
            while loop.number < self.experiment.steps and not clock.stopping:
                if clock.holding:
                    self._hold(loop)
                elif step := loop.try_step(lambda: clock.holding or clock.stopping):
                    self._note(step)
            clock.finish(linger)

    @contextmanager
    def started(self) -> Iterator[Loop]:
        """Start the forecaster and the network, for a caller that takes the steps itself."""
        try:
            with _plain_errors(), ExitStack() as stack:
                self.loop = self._start(stack)
                self.status = "running"
                yield self.loop
            self.status = "stopped" if self.clock.stopping and self.loop.number < self.experiment.steps else "done"
        except BaseException as error:
            self.status = self.interruption if isinstance(error, KeyboardInterrupt | GeneratorExit) else "failed"
            if self.live and isinstance(error, RunError | OSError) and self.folder and has_no_room(self.folder):
                raise DiskFull(self.folder) from error  # the testbed's processes each fail in their own way
            raise
        finally:
            self.clock.stop()
            if self.writer and self.writer.folder:
                self.writer.close()
                if self.live:
                    write_csv(self.writer.folder / "fidelity.csv", self.fidelity.rows())
                if rows := self.transfers.rows():
                    write_csv(self.writer.folder / "transfers.csv", rows)

    def step(self) -> Step:
        assert self.loop is not None
        return self._note(self.loop.step())

    def news(self, step: Step) -> Sequence[Event]:
        """For an observer: the step's events, less those that were told while the run was paused in it."""
        return list((Counter(step.events) - self._told).elements()) if self._told else step.events

    def _hold(self, loop: Loop) -> None:
        """Carry out orders and measure the traffic, without letting the step end, for as long as the clock says."""
        clock, began = self.clock, time.perf_counter()
        ticket, since = clock.asked, began

        def wanted() -> bool:
            return not clock.holding or loop.orders_waiting > 0 or clock.asked != ticket

        while clock.holding:
            if wanted():
                ticket, since = clock.asked, time.perf_counter()
            if step := loop.hold(wanted, _SAMPLE_SECONDS[clock.awaited] if self.live else 0.0):
                for observer in self.hold_observers:
                    observer(step)
                self._told = Counter(step.events)
                if self._noticed(step) or time.perf_counter() > since + _NOTICE_SECONDS:
                    clock.answer(ticket)
                while not (self.live or wanted() or clock.awaited):
                    clock.rest(0.2)
        self._started += time.perf_counter() - began

    def _noticed(self, step: Step) -> bool:
        """Whether the plan in force was made for what is down by the schedule."""
        if self.session:
            return True
        due, known = self.experiment.network.without(self.schedule.outage(step.number)), step.state.network
        return due.arc_index.keys() == known.arc_index.keys() and due.host_index.keys() == known.host_index.keys()

    def _note(self, step: Step) -> Step:
        with self._interrupts:
            if self.writer:
                self.writer(step)  # a step that cannot be written is not counted
            with self._adding_up:
                self._scoreboard(step)
                if self.live:
                    self.fidelity(step)
                    self.transfers(step)
            self.latest, self.seconds = step, time.perf_counter() - self._started
        if self.writer:
            self.writer.refresh()
        for observer in self.observers:
            observer(step)
        self.clock.step = step.number + 1
        self._told.clear()
        return step

    def result(self) -> Run:
        assert self.writer is not None
        return self.writer.close()

    def summary(self) -> dict[str, Any]:
        with self._adding_up:
            experiment, totals = self.experiment, self._scoreboard.summary()
            if self.live:
                totals = {**self.fidelity.amend(totals), **self.transfers.summary(), "testbed": self.testbed}
        return {
            "scenario": experiment.name,
            "policy": experiment.policy,
            "outlook": experiment.control.outlook,
            "seed": experiment.seed,
            "status": self.status,
            **totals,
            "run_seconds": self.seconds,
            **({"run_folder": str(self.folder)} if self.folder else {}),
        }

    def require_a_plan(self) -> None:
        """A run in which every decision was refused has failed, whatever its numbers say."""
        totals = self._scoreboard.summary()
        if totals["plans_refused"] >= totals["decisions"] > 0:
            raise RunError(f'policy "{self.experiment.policy}" gave no usable plan: {totals["last_refusal"]}')

    def _start(self, stack: ExitStack) -> Loop:
        experiment, control = self.experiment, self.experiment.control
        given = experiment.given_outlooks.get(control.outlook)
        needs_model = control.outlook == "forecast" and not (given and control.two_phase)
        forecaster = self._start_forecaster(stack) if needs_model else None
        network = self._start_testbed(stack) if self.live else SimulatedNetwork(self.schedule, self._pace)
        if forecaster and self.live and not self.session:
            self.progress("Training the forecaster")
            forecaster.wait(_FIRST_TRAINING_SECONDS)
        future = self.schedule.rates if control.outlook == "oracle" else None
        outlooks = Outlooks(control, experiment.series_names, experiment.history, forecaster, future, given)
        timeline = Timeline(experiment.network, experiment.demands, experiment.rules, experiment.seed)
        timeline.pace = Pace(control.period, inf if experiment.endless else experiment.steps, control.retry_rejected)
        self._started = time.perf_counter()
        adopted = self.session.plan if self.session else None
        policy, limit = experiment.policy, self._time_limit
        is_own = policy in PUNCTUAL and type(self._policy) is policy_class(policy)
        punctual = [policy] if is_own and not self.live and limit >= _TIME_LIMIT[False] else []
        return Loop(network, timeline, outlooks, self._policy, policy, control, limit, adopted, punctual)

    def _start_forecaster(self, stack: ExitStack) -> OnlineForecaster:
        from chaincast.forecasting.online import OnlineForecaster

        experiment, control = self.experiment, self.experiment.control
        self.progress("Training the forecaster")
        forecaster = OnlineForecaster(
            control.forecast_model,
            step_seconds=experiment.rules.step_seconds,
            horizon=horizon_of(control),
            quantile=control.quantile,
            seed=experiment.seed,
            start_time=experiment.start_time,
            background=self.live,
            cache_dir=cache_folder() / "models",
            saved=experiment.saved_model,
            own=self._own_model,
        )
        stack.callback(forecaster.close)
        forecaster.prime(experiment.series_names, experiment.history)
        return forecaster

    def _start_testbed(self, stack: ExitStack) -> DataPlane:
        from chaincast.live import LiveNetwork

        assert self.writer and self.folder, "a live run needs a folder"
        if self.session:
            self.testbed = self.session.info
            self.writer.describe(testbed=self.testbed)
            return stack.enter_context(self.session.network(self.progress))
        self.progress("Starting the testbed")
        network = LiveNetwork(self.experiment, self.schedule, self.folder, allow_commands=self._allow_code)
        stack.enter_context(network)
        self.testbed = network.info
        self.writer.describe(testbed=network.info)
        return network


@contextmanager
def _plain_errors() -> Iterator[None]:
    """The inner packages' errors, as the two that users see."""
    try:
        yield
    except ModelError as error:
        raise InputError(str(error)) from error
    except (NetworkError, TrainingError) as error:
        raise RunError(str(error)) from error
