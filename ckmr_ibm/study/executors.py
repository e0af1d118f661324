"""Run tasks here or in local processes."""

from __future__ import annotations

import logging
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from ckmr_ibm.store.provenance import Code, this_code
from ckmr_ibm.study.task import Cases, Outcome, run_task
from kinfinding.support.errors import InputError
from kinfinding.support.processes import Pool, WorkerDiedError

Task = tuple[Cases, int]
Done = tuple[list[Outcome], Code]
"""The outcome of each case of a task, and the code that made them."""
Finished = Generator[tuple[int, Done], None, None]
"""Each task's position and result, as it finishes."""

RESUME = "Finished replicates are saved: the same command resumes."


def announce(warning: str, warnings: list[str]) -> None:
    """For what cannot wait until a long study ends. Python's logging shows it on standard error."""
    if warning not in warnings:
        logging.getLogger("ckmr_ibm").warning(warning)
        warnings.append(warning)


def run_as_worker(wanted: Code, run: Callable[..., list[Outcome]], *arguments: Any) -> Done:
    """Other versions of the libraries are recorded; other source code of ours is refused."""
    code = this_code()
    if code.source != wanted.source:
        theirs, ours = (
            f"{dict(c.versions)['ckmr-ibm']} (source {c.source})" for c in (code, wanted)
        )
        raise InputError(
            f"A worker has ckmr-ibm {theirs}, and the study was started with {ours}. Install the "
            f"same one everywhere, then restart Python and the workers. {RESUME}"
        )
    return run(*arguments), code


def run_locally(tasks: Sequence[Task], workers: int) -> Finished:
    workers = min(workers, len(tasks))
    if workers <= 1:
        for position, task in enumerate(tasks):
            yield position, (run_task(*task), this_code())
        return

    pool, threads = Pool(), ThreadPoolExecutor(workers)
    waiting = iter(enumerate(tasks))
    running: dict[Any, int] = {}
    try:
        while True:
            for position, task in islice(waiting, 2 * workers - len(running)):
                call = threads.submit(pool.call, run_as_worker, this_code(), run_task, *task)
                running[call] = position
            if not running:
                return
            done = wait(running, timeout=1, return_when=FIRST_COMPLETED).done  # Windows: Ctrl-C.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield running.pop(future), future.result()
    except WorkerDiedError:
        raise InputError(
            f"A worker process died, most often for lack of memory. Use fewer --workers. {RESUME}"
        ) from None
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
