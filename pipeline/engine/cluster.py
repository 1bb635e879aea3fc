"""The one way to get a dask client: a local cluster, a running scheduler, or a batch system."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from catalog.errors import InputError

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Where:
    """Where a run computes: the `--workers`, `--scheduler` and `--cluster` of the command line."""

    workers: int | None = None
    scheduler: str | None = None
    cluster: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"--workers {self.workers}: there must be one worker or more.")
        if self.scheduler and (self.cluster or self.workers):
            raise InputError(
                "--scheduler joins a cluster that already has its workers. "
                "Leave out --cluster and --workers."
            )

    @property
    def is_local(self) -> bool:
        """Whether the workers are processes that this run starts on this machine."""
        return not (self.scheduler or self.cluster)


@contextlib.contextmanager
def local_client(workers: int | None, preload: Sequence[str]) -> Iterator[Client]:
    """Start single-threaded workers that listen on loopback only, without waiting for them.

    They import the `preload` modules while the client plans.
    """
    with contextlib.ExitStack() as stack:
        stack.enter_context(_main_script_hidden())
        stack.enter_context(dask.config.set({"distributed.worker.profile.enabled": False}))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:8787",
                worker_dashboard_address=f"{LOOPBACK}:0",
                memory_limit=1 / (workers or CPU_COUNT),
                silence_logs=logging.CRITICAL,
                preload=list(preload),
            )
        stack.enter_context(cluster)
        cluster.scale(workers or CPU_COUNT)
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextlib.contextmanager
def scheduler_client(address: str) -> Iterator[Client]:
    """Join a running scheduler. A tls:// address takes its certificates from dask's settings."""
    try:
        client = Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}). Check that the scheduler is running "
            "there and, for tls://, dask's distributed.comm.tls settings."
        ) from None
    with client:
        yield client


@contextlib.contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new worker processes from running the user's script again.

    Python does that to find what the script defines. Our tasks need nothing from it, so a
    script may call `glopsi.run` without a `__main__` guard.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
