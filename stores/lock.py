"""Let one run at a time write to a store, without trusting a dead run to clean up."""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from catalog.errors import InputError
from stores.store import Store, is_remote

_RENEW_S = 15
_EXPIRE_S = 90


def holder(store: Store) -> str | None:
    """Describe the run that holds the store, or return None if no live run does.

    On its own machine a run is alive while its process is. From elsewhere, it is alive while it
    keeps renewing its lease.
    """
    try:
        lease = json.loads(store.files.cat_file(f"{store.run_folder}/lease.json"))
    except (OSError, ValueError):
        return None
    if lease["host"] != socket.gethostname():
        alive = time.time() - lease["renewed"] < _EXPIRE_S
    else:
        try:
            process = psutil.Process(lease["pid"])
            alive = process.status() != psutil.STATUS_ZOMBIE
            alive = alive and abs(process.create_time() - lease["started"]) < 2
        except psutil.Error:
            alive = False
    return f"process {lease['pid']} on {lease['host']}" if alive else None


@contextlib.contextmanager
def locked(store: Store) -> Iterator[None]:
    """Hold the store for writing, or refuse if another run does."""
    path = f"{store.run_folder}/lease.json"
    me = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
    }
    done = threading.Event()

    def renew() -> None:
        store.files.pipe_file(path, json.dumps(me | {"renewed": time.time()}).encode())

    def keep_renewing() -> None:
        while not done.wait(_RENEW_S):
            with contextlib.suppress(OSError):
                renew()

    with _exclusive(store) as alone:
        if (other := holder(store)) or not alone:
            raise InputError(
                f"{store.location}: is being written by {other or 'another run'}. Wait for it, or "
                f"stop it. A run that died on another machine lets go within {_EXPIRE_S} s."
            )
        renew()
        thread = threading.Thread(target=keep_renewing, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            with contextlib.suppress(OSError):
                store.files.rm_file(path)


@contextlib.contextmanager
def _exclusive(store: Store) -> Iterator[bool]:
    """Settle a tie between runs that start together, where the file system has locks."""
    with contextlib.ExitStack() as stack:
        alone = True
        if not is_remote(store.location):
            Path(store.run_folder).mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(filelock.FileLock(f"{store.run_folder}/lock", timeout=0))
            except filelock.Timeout:
                alone = False
            except NotImplementedError:  # Lustre may be mounted without them.
                pass
        yield alone
