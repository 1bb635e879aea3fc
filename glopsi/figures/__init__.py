"""Pictures of what a store holds. Each `plot_` function draws on `ax`, or anew, and returns it."""

from glopsi.figures.events import plot_gather, plot_slant_stack, plot_status
from glopsi.figures.lines import plot_image, plot_section
from glopsi.figures.maps import plot_map

__all__ = [
    "plot_gather",
    "plot_image",
    "plot_map",
    "plot_section",
    "plot_slant_stack",
    "plot_status",
]
