"""Read reflectors off sections and images, and compare them with a forward model's truth."""

import numpy as np

from glopsi.synthetic.teleseisms import reflection_delay


def _crest(axis, values):
    """The position of the maximum, refined by a parabola."""
    i = int(np.clip(np.argmax(values), 1, len(values) - 2))
    a, b, c = values[i - 1 : i + 2]
    return axis[i] + np.clip(0.5 * (a - c) / (a - 2 * b + c or -1), -1, 1) * (axis[1] - axis[0])


def time_errors(tree, receivers, name="stack", line="main", within_s=3.0):
    """At each station, the strongest trough near reflector 0's vertical time, less that time."""
    stack = tree[f"lines/{line}/section"][name].sel(alpha=2).load()
    errors = []
    for receiver in receivers:
        true = reflection_delay(receiver, receiver.reflectors[0], 0.0, 0.0)
        trace = stack.sel(station=receiver.name, time=slice(true - within_s, true + within_s))
        errors.append(_crest(trace.time.values, -trace.fillna(0).values) - true)
    return np.array(errors)


def depth_picks(image, reflector, x_km, within_km=10.0):
    """In each column within `x_km`, the depth error and amplitude of the largest sample near it."""
    reflectivity = image["reflectivity"].sel(x=slice(*x_km)).load()
    errors, amplitudes = [], []
    for x in reflectivity.x.values:
        true = reflector.depth_km(x)
        column = reflectivity.sel(x=x, depth=slice(true - within_km, true + within_km))
        errors.append(_crest(column.depth.values, np.abs(column.values)) - true)
        amplitudes.append(column.values[np.abs(column.values).argmax()])
    return np.array(errors), np.array(amplitudes)


def lit_span(receivers, reflector, trim=3):
    """The x between which a plane's reflection points lie, for rays that go down vertically."""
    ends = np.array([receivers[trim].x_km, receivers[-1 - trim].x_km])
    dip = np.arctan(reflector.depth_km(1.0) - reflector.depth_km(0.0))
    return tuple(ends - reflector.depth_km(ends) * np.sin(2 * dip))
