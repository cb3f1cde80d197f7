"""The paper's maps of the eigenvalues and of their ratios under scaling, from the library's formulas."""
import subprocess
from pathlib import Path
from typing import List, Sequence, Tuple

from . import drivers

STEPS = 1000
FACTOR = 10
PRECONDITIONERS = {"plus": ("tracking", 1), "minus": ("tracking", -1), "terminal": ("terminal-small-alpha", 0)}
Point = Tuple[float, float]  # the decimal logarithms of sigma hat and gamma hat


def exponents(low: float, high: float, count: int) -> List[float]:
    return [low + (high - low) * k / (count - 1) for k in range(count)]


def eigenvalues(name: str, alpha: float, points: Sequence[Point], steps: int = STEPS,
                refinement: int = 1) -> List[complex]:
    arguments = [(10**sigma / refinement, 10**gamma / refinement, steps, alpha) for sigma, gamma in points]
    return [pair[0] for pair in drivers.formula(name, arguments)]


def write(path: Path, header: str, rows: Sequence[Sequence[float]], block: int) -> None:
    """gnuplot wants a blank line after each line of a grid."""
    lines = [" ".join(f"{value:.9g}" for value in row) + ("\n" if (k + 1) % block else "\n\n")
             for k, row in enumerate(rows)]
    path.write_text(f"# {header}\n" + "".join(lines))


def draw(directory: Path, resolution: int = 161) -> None:
    axis = exponents(-6, 2, resolution)
    grid = [(sigma, gamma) for gamma in axis for sigma in axis]
    curves = [(sigma, gamma) for gamma in exponents(-4, 1, 21) for sigma in exponents(-6, 3, resolution)]
    for label, (name, alpha) in PRECONDITIONERS.items():
        base = eigenvalues(name, alpha, grid)
        longer = eigenvalues(name, alpha, grid, FACTOR * STEPS)
        finer = eigenvalues(name, alpha, grid, FACTOR * STEPS, FACTOR)
        write(directory / f"map-{label}.dat", "log10(sigma hat) log10(gamma hat) |theta| ratio-by-T ratio-by-tau",
              [(*point, abs(a), abs(b / a), abs(c / a)) for point, a, b, c in zip(grid, base, longer, finer)],
              resolution)
        if name == "tracking":
            thetas = eigenvalues(name, alpha, curves)
            write(directory / f"plane-{label}.dat", "Re(theta) Im(theta) log10(gamma hat)",
                  [(theta.real, theta.imag, point[1]) for point, theta in zip(curves, thetas)], resolution)
    subprocess.run(["gnuplot", Path(__file__).with_name("maps.gp").resolve()], cwd=directory, check=True)
