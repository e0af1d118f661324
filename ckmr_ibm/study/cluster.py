"""Run tasks on a dask.distributed cluster, and say when it does no work."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ckmr_ibm.scenario.loading import load_scenario
from ckmr_ibm.scenario.schema import Scenario
from ckmr_ibm.store.named_files import file_set, moved_files, named_files
from ckmr_ibm.store.provenance import this_code
from ckmr_ibm.study.agreement import difference
from ckmr_ibm.study.executors import RESUME, Finished, Task, announce, run_as_worker
from ckmr_ibm.study.task import Cases, Outcome, run_task
from kinfinding.support.errors import InputError

_CONNECT_SECONDS = 15
_QUEUE = 5000
_LOOK_SECONDS = 2.0
_NO_WORKERS_SECONDS = 30.0
_STUCK_SECONDS = 120.0

Parcel = dict[str, dict[str, bytes]]
"""For each named path, the content of that file and its companions, by file name."""


def run_on_cluster(tasks: Sequence[Task], address: str, warnings: list[str]) -> Finished:
    with _connect(address) as client:
        import distributed

        try:
            yield from _gather(client, tasks, _Watch(client, address, warnings))
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise InputError(
                f"--scheduler {address}: work was lost ({error}). Check that the scheduler is "
                f"up and that workers have enough memory. {RESUME}"
            ) from None
        except ImportError as error:
            raise InputError(
                f"--scheduler {address}: {error}. Install the same ckmr-ibm on the scheduler and "
                "workers."
            ) from None


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            '--scheduler: needs dask.distributed. Install it with pip install "dask[distributed]".'
        ) from None
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Start dask scheduler, and give "
            "the address that it prints."
        ) from None


def _gather(client: Any, tasks: Sequence[Task], watch: _Watch) -> Finished:
    # As a task, unlike scattered data, the parcel survives the worker that holds it.
    scenarios = {id(s): s for cases, _ in tasks for case in cases for s in case.values()}
    parcel = client.submit(dict, list(pack(scenarios.values()).items()), pure=False)
    waiting = iter(enumerate(tasks))
    running: dict[Any, int] = {}
    finished: SimpleQueue[Any] = SimpleQueue()
    while True:
        for position, task in islice(waiting, _QUEUE - len(running)):
            future = client.submit(_run_remotely, task, parcel, this_code(), pure=False)
            running[future] = position
            future.add_done_callback(finished.put)
        if not running:
            return
        watch.look()
        try:
            future = finished.get(timeout=_LOOK_SECONDS)
            outcomes, code = future.result(timeout=_LOOK_SECONDS)
        except Empty:
            continue
        except TimeoutError:  # Its worker has just died, and the task is being done again.
            finished.put(future)
            continue
        if code != this_code():
            watch.say(f"a worker has {difference(code)}, so its results may differ slightly.")
        yield running.pop(future), (outcomes, code)


def _run_remotely(task: Any, parcel: Any, wanted: Any) -> Any:
    return run_as_worker(wanted, run_packed, *task, parcel)


class _Watch:
    """Dask pauses a worker that is short of memory, and would then wait for it for ever."""

    def __init__(self, client: Any, address: str, warnings: list[str]) -> None:
        self._client, self._address, self._warnings = client, address, warnings
        self._looked = self._had_workers = self._was_working = time.monotonic()

    def say(self, warning: str) -> None:
        announce(f"--scheduler {self._address}: {warning}", self._warnings)

    def look(self) -> None:
        now = time.monotonic()
        if now - self._looked < _LOOK_SECONDS:
            return
        self._looked = now
        workers = self._client.run_on_scheduler(_worker_states)
        if workers:
            self._had_workers = now
        elif now - self._had_workers > _NO_WORKERS_SECONDS:
            self.say("had no workers, so the study waited for some to join.")
        for name, paused, _, limit in workers:
            if paused:
                self.say(
                    f"worker {name} was paused, being near its memory limit of {limit / 1e9:.3g} "
                    "GB. Give each worker more memory."
                )
        if not workers or any(busy or not paused for _, paused, busy, _ in workers):
            self._was_working = now
        elif now - self._was_working > _STUCK_SECONDS:
            raise InputError(
                f"--scheduler {self._address}: every worker has been paused for lack of memory "
                f"for {_STUCK_SECONDS:.0f} seconds. Restart them with more memory. {RESUME}"
            )


def _worker_states(dask_scheduler: Any) -> list[tuple[str, bool, bool, float]]:
    """Each worker's name, whether it is paused, whether it is busy, and its memory limit."""
    return [
        (str(w.name), w.status.name == "paused", bool(w.executing), w.memory_limit or 0)
        for w in dask_scheduler.workers.values()
    ]


def pack(scenarios: Iterable[Scenario]) -> Parcel:
    """The files that a study's scenarios name, carried to workers that share no disk."""
    paths = {path for scenario in scenarios for path in named_files(scenario).values()}
    return {path: {f.name: f.read_bytes() for f in file_set(path)} for path in paths}


def run_packed(cases: Cases, seed: int, parcel: Parcel) -> list[Outcome]:
    with tempfile.TemporaryDirectory() as scratch:
        moved = {}
        for number, (path, contents) in enumerate(parcel.items()):
            folder = Path(scratch, str(number))
            folder.mkdir()
            for name, content in contents.items():
                (folder / name).write_bytes(content)
            moved[path] = str(folder / next(iter(contents)))

        def localised(scenario: Scenario) -> Scenario:
            return load_scenario(scenario, moved_files(scenario, moved))

        outcomes = run_task([{n: localised(s) for n, s in case.items()} for case in cases], seed)

    def as_at_home(message: str) -> str:
        for path, copy in moved.items():
            message = message.replace(copy, path)
        return message

    for result in (result for outcome in outcomes for result in outcome.values()):
        result["warnings"] = [as_at_home(warning) for warning in result["warnings"]]
        if "error" in result:
            result["error"] = as_at_home(result["error"])
    return outcomes
