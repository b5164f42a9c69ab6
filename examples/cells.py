"""Draw the surface z = xy inside the hulls of its cells, for 1, 2 and 3 partitions."""

import itertools
import sys

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

figure = Figure(figsize=(10.5, 3.6))
figure.subplots_adjust(0, 0.02, 0.96, 0.98, wspace=0.05)
x, y = np.meshgrid(np.linspace(-1, 1, 13), np.linspace(-1, 1, 13))
for partitions in (1, 2, 3):
    ax = figure.add_subplot(1, 3, partitions, projection="3d")
    intervals = list(itertools.pairwise(np.linspace(-1, 1, partitions + 1)))
    for k, cell in enumerate(itertools.product(intervals, repeat=2)):
        corners = [(a, b, a * b) for a, b in itertools.product(*cell)]
        faces = list(itertools.combinations(corners, 3))  # the hull of four corners: a tetrahedron
        colour = f"C{k}"
        ax.add_collection3d(Poly3DCollection(faces, facecolor=colour, edgecolor=colour, alpha=0.2))
    ax.plot_wireframe(x, y, x * y, color="black", linewidth=0.4)
    ticks = [-1, 0, 1]
    ax.set(xlabel="x", ylabel="y", zlabel="z", xticks=ticks, yticks=ticks, zticks=ticks)
    ax.set_title(f"partitions={partitions}: error up to {1 / partitions**2:.2f}", y=0.93)
    ax.view_init(18, -65)
    ax.set_box_aspect(None, zoom=0.9)
path = sys.argv[1] if len(sys.argv) > 1 else "cells.png"
figure.savefig(path, dpi=90)
print(f"Wrote {path}")
