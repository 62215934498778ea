"""An occupancy grid as Nav2's map_server reads it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cord_ros.formats.results.write import write_file
from cord_ros.laser.mapping.grid import FREE, OCCUPIED, Grid


def shades(grid: Grid) -> NDArray[Any]:
    """map_saver's greys, with the top row first."""
    cells = grid.cells[::-1]
    return np.select([cells == FREE, cells == OCCUPIED], [254, 0], 205).astype(np.uint8)


def write_map(description: Path, image: Path, grid: Grid) -> None:
    """A YAML file, and a PGM in the same folder."""
    height, width = grid.cells.shape
    write_file(image, f"P5\n{width} {height}\n255\n".encode() + shades(grid).tobytes())
    write_file(
        description,
        f"image: {image.name}\nmode: trinary\nresolution: {grid.resolution:g}\n"
        f"origin: [{grid.origin.real:.3f}, {grid.origin.imag:.3f}, 0.0]\n"
        "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n",
    )
