"""Mean times for each species to win, at rho = 64 and s = 0, beside the paper's Table I."""

import math

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from transect import analysis
from transect.analysis import style
from transect.sweeps import Check

TABLE = {  # t_A and t_B by L
    "vmd": {32: (146, 955), 64: (587, 4102), 128: (2328, 17721)},
    "fvmd": {32: (118, 232), 64: (380, 625), 128: (1101, 1587)},
    "clvmd": {32: (172, 110), 64: (742, 735), 128: (1904, 1841)},
}
# The paper states no errors. We allow it three, from half of about 30,000 histories and a spread
# of times about equal to their mean.
PAPER_WINS = 15_000


def draw(data: dict[str, xr.Dataset], scale: str) -> tuple[Figure, list[Check]]:
    figure, panels = style.figure(1, 3, size=(11, 4), sharey=True)
    checks = []
    for panel, (model, table) in zip(panels, TABLE.items(), strict=True):
        ours = analysis.ensemble(data[model])
        for index, name in enumerate(("t_A", "t_B")):
            colour, marker = style.COLOURS[index], style.MARKERS[index]
            paper = np.array(list(table.values()))[:, index]
            panel.plot(
                list(table),
                paper,
                ":",
                marker=marker,
                ms=10,
                mfc="none",
                color=colour,
                label=f"{name}, paper",
            )
            panel.errorbar(
                ours.L,
                ours[name],
                ours[f"{name}_error"],
                fmt=marker,
                ms=5,
                color=colour,
                label=f"{name}, ours",
            )
            for size in sorted(table.keys() & set(ours.L.values.tolist())):
                here, quoted = ours.sel(L=size), table[size][index]
                note = f"{here[f'{name}_count'].item():,} wins"
                checks.append(
                    Check(
                        f"{model}, L = {size}: {name}",
                        quoted,
                        here[name],
                        here[f"{name}_error"],
                        tolerance=3 * quoted / math.sqrt(PAPER_WINS),
                        note=note + "; mu is fitted" * (model == "clvmd"),
                        reproducible=(model, size) != ("clvmd", 32),
                    )
                )
        title = f"{model}, D_B = {ours.D_B.item():g}, {data[model].sizes['seed']:,} histories"
        panel.set(xlabel="L", xscale="log", yscale="log", title=title)
        panel.set_xticks(list(table), [str(size) for size in table])
        panel.set_xticks([], minor=True)
    panels[0].set_ylabel("mean time to win")
    panels[1].legend(frameon=False, fontsize=9, ncols=2)
    panels[2].text(0.04, 0.94, "mu = 7, fitted to L = 64 and 128", transform=panels[2].transAxes)
    return figure, checks
