"""Sweeps side by side: a column for each, and a row for each measure."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from tools.paper.sweeps import Sweep
from tools.paper.trials import MEASURES, METHODS

# A method keeps its colour and marker in every panel.
_COLOURS = ("black", "C3", "C2", "C0", "C1", "C4", "C5", "C6", "C8", "C9")
_STYLES = {
    name: {"color": colour, "marker": marker}
    for name, colour, marker in zip(METHODS, _COLOURS, "_osDv^<>x+", strict=True)
}


def draw(columns: list[tuple[Sweep, dict[str, np.ndarray]]], path: Path) -> None:
    figure = Figure((3.3 * len(columns), 8.5), dpi=100, layout="constrained")
    grid = figure.subplots(len(MEASURES), len(columns), sharex="col", squeeze=False)
    for panels, (sweep, scores) in zip(grid.T, columns, strict=True):
        if sweep.logarithmic:  # linear below the least positive value, so that zero has a place
            least = min(value for value in sweep.values if value > 0)
            if min(sweep.values) > 0:
                panels[0].set_xscale("log")
            else:
                panels[0].set_xscale("symlog", linthresh=least, linscale=2)
            panels[0].xaxis.get_major_locator().set_params(numticks=6)
        for measure, panel in enumerate(panels):
            for label, rows in scores.items():
                style = _STYLES.get(label, {"marker": ".", "linestyle": "--"})
                panel.plot(sweep.values, rows[:, measure], label=label, lw=1.2, ms=4, **style)
            panel.grid(color="0.9")
            panel.tick_params(labelsize=8)
        panels[-1].set_xlabel(sweep.axis)
        panels[0].legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=3 if len(scores) > 6 else 1,
            fontsize=8,
            frameon=False,
        )
    for panel, name in zip(grid[:, 0], MEASURES, strict=True):
        panel.set_ylabel(name)

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(128, Image.Quantize.MEDIANCUT).save(path, optimize=True)  # a third of the size
