import numpy as np
import pytest

from glopsi.synthetic.gathers import synthesise
from pipeline.kernels.spiking import minimum_entropy, whiten


def test_whitening_flattens_only_what_is_above_the_threshold_and_keeps_the_phase():
    frequency = np.fft.rfftfreq(2000, 0.005)
    amplitude = np.exp(-frequency / 10)
    trace = np.fft.irfft(amplitude * np.exp(-2j * np.pi * frequency * 5))
    white = whiten(trace[None], 0.005, 0.05, 0.5)[0]
    found = np.abs(np.fft.rfft(white))
    assert found[(frequency > 1) & (frequency < 29)] == pytest.approx(1, abs=0.02)
    assert found[500] == pytest.approx(amplitude[500] / 0.05, rel=0.05)
    assert white[1001:1200] == pytest.approx(white[999:800:-1], abs=1e-6)


@pytest.mark.parametrize("charges", [(1, 0.8, 0.6, 0.4), (0.6, 1, 0.5), (0.5, 0.6, 1), (-1, -0.7)])
def test_minimum_entropy_collapses_ripple_firing_onto_its_first_charge(charges):
    first, second = 3 + 0.025 * np.arange(20), 6 + 0.015 * np.arange(20)
    events = [(first, 1), (second, 0.5)]
    arrivals = [(t + 0.11 * i, a * c) for t, a in events for i, c in enumerate(charges)]
    traces = synthesise(arrivals, 0.005, 2000, (2, 4, 40, 50), 0.01)
    output = minimum_entropy(traces, 240) * np.sign(charges[0])
    assert output.argmax(axis=1) * 0.005 == pytest.approx(first, abs=0.006)
    aligned = np.mean([output[i, round(t / 0.005) :][:90] for i, t in enumerate(first)], axis=0)
    before = np.abs(charges[1:]).max() / abs(charges[0])
    assert np.abs(aligned[15:]).max() / aligned[0] < before / 3
