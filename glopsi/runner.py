"""One run: take the store, get a cluster, plan, compute, and draw."""

import contextlib
import dataclasses
import logging
from functools import partial

from dask.system import CPU_COUNT
from distributed import Client
from distributed.system import MEMORY_LIMIT

from glopsi.pictures import draw_pictures
from glopsi.progress import Display
from glopsi.workspace import Workspace
from pipeline.engine.cluster import Where, local_client, scheduler_client
from pipeline.engine.session import Session
from pipeline.engine.summary import Summary
from stores.lock import locked
from stores.store import writing


def execute(workspace: Workspace, where: Where, *, quiet: bool) -> Summary:
    """Run or resume a project."""
    store, project = workspace.store, workspace.project
    store.check(project.kind)
    with writing(store.location), locked(store), workspace.logging():
        with contextlib.ExitStack() as stack:
            display = stack.enter_context(Display(quiet=quiet))
            session = Session(store, partial(_connect, workspace, where), display, stack)
            if where.is_local and not store.attrs().get("complete"):
                _ = session.client  # There is work for certain, so let workers start meanwhile.
            plan = workspace.plan(session.map, MEMORY_LIMIT / (where.workers or CPU_COUNT))
            store.begin(project.kind)
            summary = workspace.workflow.run(plan, session)
        account = {name: getattr(summary, name) for name in ("facts", "left_out", "warnings")}
        store.finish(project.model_dump(mode="json", exclude={"clusters"}), account)
        summary = dataclasses.replace(
            summary,
            computed=dict(session.computed),
            store=store.location,
            files=draw_pictures(workspace),
        )
        logging.getLogger("glopsi").info("%s", summary)
    return summary


def _connect(workspace: Workspace, where: Where) -> contextlib.AbstractContextManager[Client]:
    if where.scheduler:
        return scheduler_client(where.scheduler)
    return local_client(where.workers, preload=[workspace.workflow.run.__module__])
