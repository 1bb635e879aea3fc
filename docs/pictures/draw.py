"""Draw the README's picture: `python docs/pictures/draw.py PROJECT`, given a run of Qaidam."""

import sys
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import glopsi

CREDIT = "Qaidam basin recordings from DenseArrayToolkit (PengfeiZuo001, GPL-3.0). Drawn by glopsi."

results = glopsi.open(sys.argv[1])
figure = Figure(figsize=(9.5, 5.6), layout="constrained")
cover, crust = figure.subplots(2, sharex=True, height_ratios=(1, 2))
shared = {"balance": True, "colorbar": False}
glopsi.plot_section(results, ax=cover, alpha=1, variable="stack_untreated", time=(-5, 12), **shared)
glopsi.plot_section(results, ax=crust, time=(15, 40), **shared)
cover.set(title="The direct pulse and the basin floor (alpha 1)", xlabel="")
crust.set(title="Deep reflections (alpha 2). Blue: impedance increases downward")
figure.supxlabel(CREDIT, fontsize=8, color="0.35")

path = Path(__file__).with_name("qaidam.png")
figure.savefig(path, dpi=100)
Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)
