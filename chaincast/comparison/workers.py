"""Where cells run: in this process, on this machine's cores, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from typing import Any, Protocol

from chaincast.comparison.cells import Task, failure, run_task
from chaincast.errors import InputError, RunError

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Workers(Protocol):
    def width(self) -> int:
        """How many cells to have under way."""

    def submit(self, task: Task) -> Future[dict[str, Any]]: ...

    def close(self) -> None: ...


def run_all(
    tasks: Iterable[Task | dict[str, Any]], jobs: int, cluster: str | None
) -> Generator[dict[str, Any], None, None]:
    """Each cell's result, as it comes. Only a few tasks are held at a time."""
    if jobs == 1 and not cluster:
        yield from (run_task(task) if isinstance(task, Task) else task for task in tasks)
        return
    running: dict[Future[dict[str, Any]], dict[str, Any]] = {}

    def collect() -> Iterator[dict[str, Any]]:
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            cell, error = running.pop(future), future.exception()
            died = RunError(f"its worker died, perhaps for want of memory ({type(error).__name__})")
            yield failure(cell, died if "Worker" in type(error).__name__ else error) if error else future.result()

    workers: Workers = Cluster(cluster) if cluster else Processes(jobs)
    with closing(workers):
        for task in tasks:
            if not isinstance(task, Task):
                yield task
                continue
            while len(running) >= workers.width():
                yield from collect()
            running[workers.submit(task)] = task.cell
        while running:
            yield from collect()


class Processes:
    """Each worker is a pool of its own, so one that crashes takes only its cell with it."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        # Loky replaces a worker that has grown between cells. That loses nothing, so users need not hear of it.
        warnings.filterwarnings("ignore", "A worker was restarted", module="loky")
        self._pools: dict[Any, Future[dict[str, Any]]] = {}

    def width(self) -> int:
        return self._jobs

    def submit(self, task: Task) -> Future[dict[str, Any]]:
        from loky import ProcessPoolExecutor

        pool = next((pool for pool, last in self._pools.items() if last.done()), None)
        if pool and self._pools.pop(pool).exception():
            pool.shutdown(kill_workers=True)
            pool = None
        pool = pool or ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
        self._pools[pool] = pool.submit(run_task, task)
        return self._pools[pool]

    def close(self) -> None:
        for pool, last in self._pools.items():
            pool.shutdown(kill_workers=not last.done())


def _follow_parent(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it however that ends."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Cluster:
    """Dask runs the cells of a lost worker again on another."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise RunError("--cluster needs Dask. In Chaincast's folder, run: pip install '.[cluster]'") from None
        try:
            self._client = Client(address, timeout=10, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--cluster {address}: {error}") from None
        except OSError as error:
            raise RunError(f"--cluster {address}: no Dask scheduler answers there ({error}).") from None
        self._executor = self._client.get_executor(pure=False)

    def width(self) -> int:
        return max(1, 2 * sum(self._client.nthreads().values()))

    def submit(self, task: Task) -> Future[dict[str, Any]]:
        return self._executor.submit(run_task, task)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        self._client.close()
