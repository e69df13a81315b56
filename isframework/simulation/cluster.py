"""Runs chunks on a Dask cluster."""

import atexit
import functools
import pickle
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import numpy as np

from isframework.base.errors import InputError
from isframework.measures.sampler import Sampler
from isframework.simulation.runner import Chunk, Pool, run_chunks
from isframework.simulation.tally import Tally

_CONNECT_SECONDS = 4


class ClusterError(InputError):
    """The cluster failed, whatever the scheme."""


@functools.cache
def connect(address: str) -> Any:
    """A client of this scheduler, which later calls share."""
    try:
        from distributed import Client
    except ImportError:
        raise ClusterError(
            "--scheduler needs Dask. Install it with: pip install distributed"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise ClusterError(
            f"cannot reach a Dask scheduler at {address} ({error}). Start one with "
            "`dask scheduler`, or leave out --scheduler to run on threads."
        ) from None
    atexit.register(client.close)
    return client


class ClusterPool(Pool):
    chunks_per_task = 4

    def __init__(self, sampler: Sampler, seed: int, address: str, patience: float) -> None:
        if connect(address).status != "running":
            connect.cache_clear()
        import cloudpickle

        for module in list(sys.modules.values()):
            if getattr(module, "__dict__", {}).get("__plugin_file__"):  # Workers cannot import it.
                cloudpickle.register_pickle_by_value(module)
        self._client, self._seed, self._patience = connect(address), seed, patience
        # The sampler is the result of a task, so Dask makes it again if its worker dies.
        self._sampler = self._client.submit(pickle.loads, cloudpickle.dumps(sampler), pure=False)
        self._running: set[Any] = set()
        self.workers = max(2, sum(self._client.nthreads().values()))

    def submit(self, chunks: Sequence[Chunk]) -> Future[list[Tally]]:
        task = _Task(self._seed, tuple(chunks), self._patience)
        remote = self._client.submit(task, self._sampler, pure=False)
        self._running.add(remote)
        local: Future[list[Tally]] = Future()
        remote.add_done_callback(functools.partial(self._relay, local))
        return local

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel([*self._running, self._sampler])

    def _relay(self, local: Future[list[Tally]], remote: Any) -> None:
        try:
            outcome = remote.result()
        except BaseException as error:
            outcome = ClusterError(
                f"the cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                "is up, and that the workers have isframework and the same plugins installed."
            )
        if isinstance(outcome, Exception):
            local.set_exception(outcome)
        else:
            local.set_result(outcome)
        self._running.discard(remote)


class _Task:
    """Some chunks. No signal reaches a worker, so they halt by themselves when time is up."""

    def __init__(self, seed: int, chunks: Sequence[Chunk], patience: float) -> None:
        self.seed, self.chunks, self.patience = seed, chunks, min(patience, 1e6)

    def __call__(self, sampler: Sampler) -> list[Tally] | Exception:
        """The tallies, or the scheme's own error, which is no failure of the cluster."""
        halt = np.zeros(1, dtype=np.uint8)
        timer = threading.Timer(self.patience, halt.fill, [1])
        timer.daemon = True
        timer.start()
        try:
            return run_chunks(sampler, self.seed, self.chunks, halt)
        except Exception as error:
            return error
        finally:
            timer.cancel()
