"""The connection to a Dask scheduler.

Every request has a time limit. `Future.result` and `distributed.wait` are not used: the first waits
without end for a result that died with the last worker, and the second reports that as done.
"""

import logging
import pickle
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from saddlemesh.scenarios.errors import InputError

ANSWER_TIMEOUT_S = 60
_CONNECT_TIMEOUT_S = 15  # also for connecting again, to a scheduler that has restarted
# These log tracebacks when a connection breaks, which the study reports in one line.
_CLIENT_LOGGERS = ("distributed.client", "distributed.batched", "tornado.application", "asyncio")


@contextmanager
def connected(address: str) -> Iterator["SchedulerConnection"]:
    """A connection to the scheduler at `address`. Raises InputError if there can be none."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask; install saddlemesh[dask]") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except Exception as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None
    with _logs_muted(client):
        try:
            yield SchedulerConnection(client)
        finally:
            with suppress(Exception):  # the scheduler may be gone
                client.close(timeout=_CONNECT_TIMEOUT_S)


class SchedulerConnection:
    """While the connection is broken, a request may raise any kind of exception."""

    def __init__(self, client: Any) -> None:
        self._client = client

    @property
    def status(self) -> str:
        """`running`, `connecting` after a break, or `closing` and `closed` once it has given up."""
        return str(self._client.status)

    def submit(self, job: bytes, worker: str | None) -> Any:
        """The future of a pickled job, which only `worker` may run, if one is given."""
        # It imports distributed, which is optional.
        from saddlemesh.orchestrator.study.execution.worker import run_on_worker

        call = pickle.dumps(_Call(run_on_worker, job, self._client.id))
        key = f"saddlemesh-{uuid.uuid4().hex}"
        return self._client.submit(pickle.loads, call, key=key, workers=worker)

    def threads(self) -> dict[str, int]:
        """The number of threads of each worker, by its address."""
        return dict(self._client.nthreads(callback_timeout=ANSWER_TIMEOUT_S))

    def states(self, futures: list[Any]) -> list[str | None]:
        """The scheduler's state of each future's task, or None if it has no such task."""
        by_key = self._request("get_task_status", futures)
        return [by_key[future.key] for future in futures]

    def result(self, future: Any) -> bytes | None:
        """The result of a finished future. Raises an exception if no worker delivers it."""
        reply: bytes | None = self._request("gather", [future])["data"][future.key]
        return reply

    def _request(self, name: str, futures: list[Any]) -> Any:
        request = getattr(self._client.scheduler, name)
        keys = [future.key for future in futures]
        return self._client.sync(request, keys=keys, callback_timeout=ANSWER_TIMEOUT_S)


class _Call:
    """A call that is made by unpickling it.

    A task of `pickle.loads` needs no saddlemesh on the scheduler. If a worker lacks it, the task
    fails with an ordinary exception.
    """

    def __init__(self, function: Any, *arguments: object) -> None:
        self._call = (function, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


@contextmanager
def _logs_muted(client: Any) -> Iterator[None]:
    """Drop what the client's own thread logs. The user's other clients are still heard."""

    async def current_thread() -> int:
        return threading.get_ident()

    thread = client.sync(current_thread)

    def is_from_another_thread(record: logging.LogRecord) -> bool:
        return bool(record.thread != thread)

    with ExitStack() as filters:
        for logger in map(logging.getLogger, _CLIENT_LOGGERS):
            logger.addFilter(is_from_another_thread)
            filters.callback(logger.removeFilter, is_from_another_thread)
        yield
