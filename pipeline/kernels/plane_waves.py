"""Rays of plane waves through flat layers, and plane waves fitted across an array."""

import numpy as np
from scipy import fft, linalg

from pipeline.kernels.compile import Floats, Spectra, compiled

# Rays flatter than about 72 degrees from the vertical are dropped: their paths are unstable.
_LEAST_COSINE = 0.3
_MOST_ROUNDS = 30


@compiled
def reflection_points(
    thickness_km: Floats, layer_slowness: Floats, apparent: Floats, along: float, across: float
) -> tuple[Floats, Floats, Floats]:
    """Trace each apparent slowness down to a reflector at the bottom of each layer.

    The incident wave has horizontal slowness `along` the line (positive toward +x) and `across`
    it; `apparent` is measured in the gather aligned on it. All slownesses are in s/km. With
    `p = apparent`, `a = along`, `b = across` and `u` the layer's slowness::

        qd = sqrt(u^2 - a^2 - b^2)        qu = sqrt(u^2 - (a + p)^2 - b^2)
        delay  = sum of (qd + qu + p (a + p) / qu) dz
        offset = -sum of (a + p) / qu dz
        slope  = p / (qd + qu)

    Returns delay (s), offset from the receiver (km) and slope, each (apparent, layer). They are
    NaN below the depth at which a ray turns.
    """
    shape = (len(apparent), len(thickness_km))
    delay = np.full(shape, np.nan, np.float32)
    offset = np.full(shape, np.nan, np.float32)
    slope = np.full(shape, np.nan, np.float32)
    for i, p in enumerate(apparent):
        time = distance = rate = tangent = dip = previous = 0.0
        for j, u in enumerate(layer_slowness):
            if abs(u - previous) > 1e-9:
                down = u * u - along * along - across * across
                up = u * u - (along + p) ** 2 - across * across
                if min(down, up) < (_LEAST_COSINE * u) ** 2:
                    break
                down, up = np.sqrt(down), np.sqrt(up)
                tangent = (along + p) / up
                rate, dip, previous = down + up + p * tangent, p / (down + up), u
            time += rate * thickness_km[j]
            distance -= tangent * thickness_km[j]
            delay[i, j], offset[i, j], slope[i, j] = time, distance, dip
    return delay, offset, slope


def fit_plane_waves(
    spectra: Spectra, steering: Spectra, weights: Floats, *, leave_out: bool = False
) -> tuple[Spectra, Spectra]:
    """Separate waves of known moveout, by damped least squares at each frequency.

    `spectra` is (station, frequency) and `steering`, each wave's phase delay, is (wave, station,
    frequency). With one wave this is a weighted slant stack. Returns each wave's spectrum, and
    their sum at each station. With `leave_out`, a station's sum owes nothing to its own record.
    """
    weights = (weights / weights.sum()).astype(np.float32)
    adjoint = steering.conj() * weights[:, None]
    beams = (adjoint * spectra).sum(axis=1)
    if len(steering) == 1:
        waves, leverage = beams, weights[:, None]
    else:
        normal = np.einsum("asf,bsf->fab", adjoint, steering)
        # Waves that the array cannot tell apart at some frequency share their energy there.
        inverse = np.linalg.inv(normal + np.float32(0.01) * np.eye(len(steering), dtype=np.float32))
        waves = np.einsum("fab,bf->af", inverse, beams)
        leverage = (steering * np.einsum("fab,bsf->asf", inverse, adjoint)).sum(axis=0).real
    fitted = (steering * waves[:, None]).sum(axis=0)
    if leave_out:
        fitted = (fitted - leverage * spectra) / np.maximum(1 - leverage, np.float32(0.05))
    return waves, fitted


def fit_shared_source(
    spectra: Spectra,
    steering: Spectra,
    weights: Floats,
    source: Spectra,
    lags: Floats,
    emphasis: Floats,
) -> Spectra:
    """Fit waves of known moveout as one source, each through a filter with taps at `lags` only.

    The filters and the source are solved for in turn, beginning from `source`. `lags` are in
    samples, `emphasis` weighs each frequency, and the rest is as for `fit_plane_waves`.
    """
    count, length = len(steering), 2 * (spectra.shape[1] - 1)
    adjoint = steering.conj() * (weights / weights.sum()).astype(np.float32)[:, None]
    beams = (adjoint * spectra).sum(axis=1)
    normal = np.einsum("asf,bsf->abf", adjoint, steering)
    # Where each pair of taps finds its entry among the correlations of each pair of waves.
    wave, lag = np.repeat(np.arange(count), len(lags)), np.tile(lags, count)
    entries = (wave[:, None] * count + wave) * length + (lag[:, None] - lag) % length
    taps, explained = np.zeros((count, length), np.float32), 0.0
    for _ in range(_MOST_ROUNDS):
        matrix = fft.irfft(normal * (np.abs(source) ** 2 * emphasis)).take(entries)
        matrix[np.diag_indices_from(matrix)] *= 1.001
        right = fft.irfft(beams * source.conj() * emphasis)[wave, lag]
        taps[wave, lag] = linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), right)
        filters = fft.rfft(taps)
        power = (filters.conj() * (normal * filters).sum(axis=1)).sum(axis=0).real
        source = (filters.conj() * beams).sum(axis=0) / (power + 1e-6 * power.max())
        before, explained = explained, np.abs(source) ** 2 * power @ emphasis
        if explained - before < 1e-4 * explained:
            break
    waves: Spectra = filters * source
    return waves
