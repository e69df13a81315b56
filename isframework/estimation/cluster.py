"""Runs chunks on a Dask cluster, and says plainly when the cluster cannot do that."""

import atexit
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from importlib.metadata import entry_points, version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from isframework.base.budget import checkpoint
from isframework.base.errors import InputError
from isframework.estimation.runner import Chunk, Pool, run_chunks
from isframework.estimation.tally import Tally
from isframework.measures.sampler import Sampler

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_CONNECT_SECONDS = 4
_WORKER_SECONDS = 20.0
_WORKER_SETTING = "distributed.scheduler.no-workers-timeout"
_PIECE_BYTES = 2**21  # Dask warns of a graph above 10 MB.

_clients: dict[str, Any] = {}


class ClusterError(InputError):
    """The cluster failed, whatever the scheme."""


def connect(address: str) -> Any:
    """Return a client of the scheduler at `address`, once it has workers that run our code."""
    client = _clients.get(address)
    if client is None or client.status != "running":
        client = _clients[address] = _new_client(address)
    _wait_for_workers(client, address)
    with _asking(address):
        # The probe is sent as bytecode, which would crash another version of Python.
        for worker, found in client.get_versions()["workers"].items():
            if not (python := found["host"]["python"]).startswith(f"{_PYTHON}."):
                raise ClusterError(
                    f"the worker {worker} runs Python {python}, but this is {_PYTHON}, and code "
                    "cannot be sent between them. Start the workers with this version."
                )
        stamps = client.run(_probe(), on_error="ignore")
    for worker, theirs in stamps.items():
        if mismatch := _mismatch(stamp(), theirs, f"the worker {worker}"):
            raise mismatch
    return client


@functools.cache
def stamp() -> dict[str, str]:
    """Return the version of our package and of each plugin's, with a digest of its code."""
    modules = {"isframework": {"isframework"}}
    for point in entry_points(group="isframework"):
        if point.dist:
            modules.setdefault(point.dist.name, set()).add(point.module.partition(".")[0])
    return {name: f"{version(name)} (code {_digest(tops)})" for name, tops in modules.items()}


def _digest(modules: set[str]) -> str:
    code = hashlib.sha256()
    for spec in filter(None, map(find_spec, sorted(modules))):
        folders = spec.submodule_search_locations or []
        files = [file for folder in folders for file in Path(folder).rglob("*.py")]
        for file in sorted(files, key=Path.as_posix) or [Path(spec.origin or os.devnull)]:
            code.update(file.read_bytes().replace(b"\r", b""))
    return code.hexdigest()[:8]


class ClusterPool(Pool):
    """Runs the chunks of one sampler on the workers, and fails them if the cluster goes away."""

    chunks_per_task = 4

    def __init__(self, sampler: Sampler, seed: int, address: str, patience: float) -> None:
        self._client, self._address = connect(address), address
        self._seed, self._patience = seed, patience
        self._running: dict[Any, Future[list[Tally]]] = {}
        self._failure: ClusterError | None = None
        self._closed = threading.Event()
        with _asking(address):
            self._sampler = self._send(sampler)
            self.workers = max(2, sum(self._client.nthreads().values()))
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, chunks: Sequence[Chunk]) -> Future[list[Tally]]:
        if self._failure:
            raise self._failure
        task = _Task(self._seed, tuple(chunks), self._patience)
        with _asking(self._address):
            remote = self._client.submit(task, self._sampler, pure=False)
        local: Future[list[Tally]] = Future()
        self._running[remote] = local
        return local

    def close(self) -> None:
        """Raise if chunks were held up by a failure, so that a stunted sample is never stored."""
        self._closed.set()
        if not (unfinished := list(self._running)):
            return
        if self._failure:
            raise self._failure
        with _asking(self._address):
            self._client.cancel(unfinished)
        if not _threads(self._client, self._address):
            raise _no_workers(self._address, "has lost all its workers")

    def _send(self, sampler: Sampler) -> Any:
        """The sampler is the result of small tasks, so Dask makes it again if its worker dies."""
        import cloudpickle

        for module in list(sys.modules.values()):
            if getattr(module, "__dict__", {}).get("__plugin_file__"):  # Workers cannot import it.
                cloudpickle.register_pickle_by_value(module)
        content = cloudpickle.dumps(sampler)
        pieces = [
            self._client.submit(bytes, content[first : first + _PIECE_BYTES], pure=False)
            for first in range(0, len(content), _PIECE_BYTES)
        ]
        return self._client.submit(_unpack, *pieces, pure=False)

    def _watch(self) -> None:
        """Pass on each result. Dask by itself would wait for ever for a worker."""
        asked = manned = time.monotonic()
        try:
            while not self._closed.wait(0.002):
                for remote in [remote for remote in list(self._running) if remote.done()]:
                    self._relay(remote)
                if time.monotonic() - asked > 0.5:
                    asked = time.monotonic()
                    manned = asked if _threads(self._client, self._address) else manned
                if asked > manned and asked - manned > _worker_seconds():
                    raise _no_workers(self._address, "has lost all its workers")
        except ClusterError as error:
            self._failure = error
            for local in list(self._running.values()):
                local.set_exception(error)

    def _relay(self, remote: Any) -> None:
        try:
            outcome = remote.result()
        except BaseException as error:
            if not _threads(self._client, self._address):  # It names a lost scheduler too.
                raise _no_workers(self._address, "has lost all its workers") from None
            raise ClusterError(
                f"the cluster failed ({type(error).__name__}: {error}). Check that the scheduler "
                "and the workers have isframework and the same plugins installed."
            ) from None
        local = self._running.pop(remote)
        if isinstance(outcome, Exception):
            local.set_exception(outcome)
        else:
            local.set_result(outcome)


class _Task:
    """Some chunks. No signal reaches a worker, so they halt by themselves when time is up."""

    def __init__(self, seed: int, chunks: Sequence[Chunk], patience: float) -> None:
        self.seed, self.chunks, self.patience = seed, chunks, min(patience, 1e6)
        self.stamp = stamp()

    def __call__(self, sampler: Sampler) -> list[Tally] | Exception:
        """The tallies, or the scheme's own error, which is no failure of the cluster."""
        if mismatch := _mismatch(self.stamp, stamp(), "a worker that joined"):
            return mismatch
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


def _new_client(address: str) -> Any:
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
    atexit.register(lambda: client.status == "running" and client.close())
    return client


@contextlib.contextmanager
def _asking(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, ClusterError):
            raise
        _clients.pop(address, None)
        raise ClusterError(
            f"lost the Dask scheduler at {address} ({type(error).__name__}). Start it again, and "
            "repeat the command. With --out, every finished cell is kept."
        ) from None


def _threads(client: Any, address: str) -> int:
    with _asking(address):
        return int(sum(client.nthreads().values()))


def _wait_for_workers(client: Any, address: str) -> None:
    if _threads(client, address):
        return
    seconds = _worker_seconds()
    warnings.warn(f"{address} has no workers yet. Waiting for up to {seconds:g} s.", stacklevel=2)
    deadline = time.monotonic() + seconds
    while not _threads(client, address):
        if time.monotonic() > deadline:
            raise _no_workers(address, "has no workers")
        checkpoint("Waiting for a worker")
        time.sleep(0.1)


def _worker_seconds() -> float:
    import dask.config
    import dask.utils

    return float(
        dask.utils.parse_timedelta(dask.config.get(_WORKER_SETTING, None) or _WORKER_SECONDS)
    )


def _no_workers(address: str, trouble: str) -> ClusterError:
    return ClusterError(
        f"the Dask scheduler at {address} {trouble}. Start one with `dask worker {address}`, and "
        f"repeat the command. To wait longer for a batch queue, set {_WORKER_SETTING} in Dask's "
        "configuration."
    )


def _probe() -> Callable[[], dict[str, str]]:
    """A local function is sent whole, so it runs on a worker with any version or none."""

    def their_stamp() -> dict[str, str]:
        import importlib.metadata

        try:
            return dict(importlib.import_module("isframework.estimation.cluster").stamp())
        except (ImportError, AttributeError) as error:
            absent = getattr(error, "name", None) == "isframework"
            return {"isframework": "not installed" if absent else "of an earlier release"}

    return their_stamp


def _mismatch(ours: dict[str, str], theirs: dict[str, str], worker: str) -> ClusterError | None:
    for package, wanted in ours.items():
        if theirs.get(package, wanted) != wanted:
            return ClusterError(
                f"on {worker}, {package} is {theirs[package]}, but here it is {wanted}, so their "
                "numbers could differ. Install the same version there, and restart the workers."
            )
    return None


def _unpack(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))
