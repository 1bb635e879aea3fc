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

    import glopsi
    from glopsi import runner
    from glopsi.project_file import to_toml

    runner.draw_pictures = lambda _: []
    (folder / "project.toml").write_text("\n".join(f"{k} = {to_toml(v)}" for k, v in keys.items()))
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
        glopsi.run(folder, scheduler=cluster.scheduler_address, quiet=True)
        seconds = time.process_time() - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
