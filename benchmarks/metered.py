"""Run a project in a fresh process with one worker thread, and say what it cost."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor


def metered_run(folder, keys):
    """Return the CPU time of a run without its pictures, in s, and the peak memory, in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, folder, keys).result()


def _run(folder, keys):
    from distributed import LocalCluster

    from glopsi import runner
    from glopsi.workspace import Workspace
    from pipeline.engine.cluster import Where

    runner.draw_pictures = lambda _: []
    workspace = Workspace.from_keys(keys, folder / "project.toml")
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=None,
    ) as cluster:
        start = time.process_time()
        runner.execute(workspace, Where(None, cluster.scheduler_address), quiet=True)
        seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
