"""Spreads seeds over this machine's cores, or over a Dask cluster."""

import os
import signal
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import import_module
from multiprocessing import active_children, get_context, parent_process
from threading import Event, Thread

from blockpost.harness.campaign.trial import Verdict
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.errors import InputError

LOCAL = "local"
CONNECT_WITHIN_S = 10
_AHEAD = 4  # seeds in hand for each worker
_POLL_S = 0.2


def verdicts(
    trial: Callable[[int], Verdict], seeds: range, jobs: int, dask: str | None, stop: Event
) -> Iterator[Verdict]:
    """In order of seed, until it is stopped. Raises InputError."""
    jobs = min(jobs, len(seeds))
    if jobs == 1 and not dask:
        yield from (trial(seed) for seed in seeds if not stop.is_set())
        return
    with _cluster(dask, jobs) if dask else _pool(jobs) as (executor, workers):
        waiting, running = iter(seeds), deque[Future[Verdict]]()
        while not stop.is_set():
            while len(running) < _AHEAD * workers and (seed := next(waiting, None)) is not None:
                running.append(executor.submit(trial, seed))
            if not running:
                return
            if wait([running[0]], _POLL_S).done:
                yield running.popleft().result()


@contextmanager
def _pool(jobs: int) -> Iterator[tuple[Executor, int]]:
    others = set(active_children())
    with ProcessPoolExecutor(jobs, get_context("spawn"), _follow_parent) as pool:
        try:
            yield pool, jobs
        except BrokenProcessPool:
            raise InputError("--jobs: a worker was killed, perhaps for want of memory; try fewer") from None
        finally:
            workers = set(active_children()) - others
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                worker.terminate()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        if parent := parent_process():
            parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str, jobs: int) -> Iterator[tuple[Executor, int]]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--dask: Dask is not installed; in Blockpost's folder, `pip install '.[dask]'`") from None
    own = {"n_workers": jobs, "threads_per_worker": 1, "host": LOOPBACK, "dashboard_address": None}
    own |= {"scheduler_kwargs": {"dashboard_address": f"{LOOPBACK}:0"}, "worker_dashboard_address": f"{LOOPBACK}:0"}
    try:
        client = (
            distributed.Client(**own) if address == LOCAL else distributed.Client(address, timeout=CONNECT_WITHIN_S)
        )
    except (OSError, ValueError) as error:
        raise InputError(f"--dask: no scheduler answers at {address!r}: {error}") from None
    with client:
        executor = client.get_executor(pure=False)
        try:
            yield executor, max(sum(client.nthreads().values()), jobs)
        finally:
            executor.shutdown(wait=False)
