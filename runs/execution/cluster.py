"""Where work runs: on threads, on a local Dask cluster, or on an existing one."""

import functools
import logging
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from esg.core.errors import InputError, noting, warn
from esg.core.parallel import Mapper, threaded

_CONNECT_SECONDS = 10


@contextmanager
def mapper_for(
    threads: int | None = None, workers: int | None = None, scheduler: str | None = None
) -> Iterator[Mapper]:
    """Yield a parallel `map`. On a local cluster, `threads` is per worker and defaults to 1."""
    if workers is None and scheduler is None:
        yield threaded(threads)
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one: give one of them")
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs the dask extra: in the checkout, run pip install ".[dask]"'
        ) from None
    with ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=threads or 1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
            stack.enter_context(client).wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: cannot reach a cluster with workers: {error}"
            ) from None
        _check_versions(client)
        try:
            yield functools.partial(_map_on, client)
        except distributed.KilledWorker as error:
            raise InputError(f"workers keep dying on one task, perhaps out of memory: {error}") from None


def _check_versions(client: Any) -> None:
    def installed() -> str:  # Nested, so that it is pickled by value and runs on a worker without tailcube.
        try:
            return version("tailcube")
        except PackageNotFoundError:
            return "none"

    for worker, worker_version in client.run(installed, on_error="ignore").items():
        if worker_version != installed():
            raise InputError(f"the worker at {worker} has tailcube {worker_version}, and needs {installed()}")


def _map_on(client: Any, work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Yield results in order, submitting enough tasks in advance to keep every worker busy.

    `work` holds the whole book, so it is sent to the scheduler once, as a task of its own. The scheduler can
    then send it again if a worker dies, which it cannot do with scattered data.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(pickle.loads, pickle.dumps(work), pure=False)
    queue_length = 2 * sum(client.nthreads().values()) + 2
    pending: deque[Any] = deque()
    for item in items:
        pending.append(client.submit(_call, shared, item, pure=False))
        if len(pending) > queue_length:
            yield _result(pending.popleft())
    while pending:
        yield _result(pending.popleft())


def _call(work: Callable[[Any], Any], item: Any) -> tuple[Any, list[str]]:
    messages: list[str] = []
    with noting(messages):
        return work(item), messages


def _result(future: Any) -> Any:
    """Wait for a task, and repeat its warnings in this process."""
    result, messages = future.result()
    for message in messages:
        warn(message)
    return result
