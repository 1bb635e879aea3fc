"""Wire the stages of the reflection workflow to the store.

    each shot:                 prepare
    each block of midpoints:   statics, velocity, cells and dips, stack
    each block of the stack:   migrate

Whatever the store already holds under the planned key is left out of the graph.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from catalog.errors import InputError
from pipeline.controlled.survey import note_failures
from pipeline.engine.keys import key_of
from pipeline.engine.session import Job, Output, Session
from pipeline.engine.summary import Summary
from pipeline.kernels.compile import Floats
from pipeline.reflection import accounts, dips, sections, tasks
from pipeline.reflection.binning import Traces
from pipeline.reflection.moveout import Planes, free_of_dip
from pipeline.reflection.passes import Passes
from pipeline.reflection.plan import ReflectionPlan
from pipeline.reflection.sorting import Sorting
from pipeline.reflection.velocities import Field
from stores.rows import Rows, open_rows
from stores.schema import Group
from stores.schema.reflection import DIPS, FOLD, IMAGE, PREPARED, SECTION, STATICS, VELOCITY
from stores.store import Store

MAIN, CONVENTIONAL = "main", "conventional"


def run(plan: ReflectionPlan, session: Session) -> Summary:
    """Compute what the store lacks, and account for every trace."""
    store, layout, p = session.store, plan.layouts["prepare"], plan.project
    rows = open_rows(store, layout)
    todo = np.flatnonzero(~rows.finished(layout.keys)).tolist()
    session.fan_out(_jobs(plan, rows, todo, session), {"prepare": len(todo)})
    summary, prepared = copy.deepcopy(plan.summary), store.read(PREPARED.path)
    note_failures(summary, prepared)
    every = Traces.of(plan.survey.shots)
    traces = every[prepared["live"].values[every.shot, every.channel] == 1]
    if not len(traces):
        raise InputError("Every trace is dead or wholly muted. Check the mutes in [prepare].")
    sorting = Sorting.of(traces, plan)
    accounts.describe_sorting(summary, sorting, len(every))
    period_s = float(np.nanmedian(prepared["period"].values))
    passes = Passes(plan, session, rows.only("traces"), sorting, traces, period_s)

    # Each key takes in the one before it.
    key = key_of(prepared["key"].values, plan.line, plan.spacing_km, sorting.nominal_fold)
    _kept(store, FOLD, key, partial(sorting.fold_table, plan.survey.projection))
    key = key_of(key, p.moveout, p.residual_statics, plan.given)
    if p.residual_statics.passes:
        delay = _kept(store, STATICS, key, passes.residual_statics)["delay"].values
        passes = passes.with_statics(delay)
        summary.facts.append(f"Residual statics: {1000 * delay.std():.2g} ms RMS")
    else:
        store.remove(STATICS.path)
    if plan.given:
        store.remove(VELOCITY.path)
        analysis, stacking = None, plan.given[0]
    else:
        analysis = _kept(store, VELOCITY, key, passes.pick_velocities)
        stacking = passes.stacking_field(analysis)
        accounts.describe_picks(summary, analysis)

    plain = correction = passes.correction(stacking)
    key = key_of(key, p.dips.model_copy(update={"cross_dip": False}))
    if p.dips.scan:
        scanned = _kept(store, DIPS, key, partial(_scan, passes, stacking, analysis))
        accounts.describe_dips(summary, scanned, plan)
        planes = Planes.of(scanned)
        if analysis is not None or (plan.given and plan.given[1]):
            field = stacking if analysis is None else _rms_field(passes, analysis, planes)
            correction = replace(plain, field=field, planes=tuple(planes))
        else:  # Stacking velocities that the user picked have the dip in them already.
            correction = replace(plain, planes=tuple(planes), levin=False)
    else:
        store.remove(DIPS.path)

    key = key_of(key, p.dips, p.line_drawing)
    stack = partial(passes.section, sorting.projected, correction, stacking)
    section = _kept(store, SECTION, key, stack, MAIN)
    if p.binning.conventional:
        stack = partial(passes.section, sorting.conventional, plain, stacking)
        _kept(store, SECTION, key, stack, CONVENTIONAL)
    else:
        store.remove(f"lines/{CONVENTIONAL}")
    field = correction.field if plan.given else sections.smoothed(correction.field)
    _kept(store, IMAGE, key_of(key, p.migrate), partial(passes.image, section, field), MAIN)
    return summary


def _jobs(plan: ReflectionPlan, rows: Rows, todo: list[int], session: Session) -> Iterator[Job]:
    bulk, keys = rows.only("traces"), plan.layouts["prepare"].keys
    for row in todo:
        shot = plan.survey.shots[row]
        arguments = shot, plan.time, plan.datum, plan.project, bulk, row
        task = session.task("prepare", tasks.prepare_shot, *arguments)
        yield Job(f"shot {shot.name}", [Output("prepare", task, rows, row, keys)])


def _kept(
    store: Store, group: Group, key: str, compute: Callable[[], xr.Dataset], name: str = ""
) -> xr.Dataset:
    """Return a group as it is stored, computing it first unless it is there under this key."""
    if store.attrs(group.at(name)).get("key") != key:
        store.publish(group, compute(), key, name)
    return store.read(group.at(name)).load()


def _scan(passes: Passes, stacking: Field, analysis: xr.Dataset | None) -> xr.Dataset:
    """Return the `dips` group. Slopes become angles at velocities that are free of dip."""
    found, scan = passes.scan_dips(stacking)
    labels = passes.sorting.labels(passes.plan)

    def summarised(field: Field) -> xr.Dataset:
        velocity: Floats = np.array(
            [np.interp(scan.middles, passes.plan.time, field.at(x)) for x in labels["x"][1]]
        )
        return dips.summarise(found, velocity, scan).assign_coords(labels)

    first = summarised(stacking)
    return first if analysis is None else summarised(_rms_field(passes, analysis, Planes.of(first)))


def _rms_field(passes: Passes, analysis: xr.Dataset, planes: list[Planes]) -> Field:
    time, locations = analysis["time"].values, passes.sorting.locations
    picks = [
        free_of_dip(row, time, found, passes.traces.offset[np.hstack(gathers)])
        for row, found, gathers in zip(analysis["picks"].values, planes, locations, strict=True)
    ]
    return passes.stacking_field(analysis.assign(picks=(("location", "time"), picks)))
