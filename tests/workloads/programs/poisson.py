"""Conjugate gradients on a grid: whole-array sweeps, with temporaries that come and go."""

import sys

import numpy as np
from numpy.typing import NDArray

Grid = NDArray[np.float64]


def laplacian(grid: Grid) -> Grid:
    result = 4.0 * grid
    result[1:] -= grid[:-1]
    result[:-1] -= grid[1:]
    result[:, 1:] -= grid[:, :-1]
    result[:, :-1] -= grid[:, 1:]
    return result


def main(rows: int) -> None:
    residual = np.random.default_rng(1).random((rows, 1000))
    solution = np.zeros_like(residual)
    direction = residual.copy()
    error = np.vdot(residual, residual)
    for _ in range(12):
        image = laplacian(direction)
        step = error / np.vdot(direction, image)
        solution += step * direction
        residual -= step * image
        previous, error = error, np.vdot(residual, residual)
        direction = residual + error / previous * direction
    print(f"{error:.9e} {solution.sum():.9e}")


main(int(sys.argv[1]))
