"""The example of the paper's Section 2.2, and runs of paradiag-spectrum."""
import csv
import math
import os
import shlex
from pathlib import Path
from typing import List, NamedTuple, Optional, Sequence

from . import drivers

POINTS = 16
SETTINGS = [(alpha, final_time) for alpha in (1, -1) for final_time in (1, 1e-4)]


class Spectrum(NamedTuple):
    status: int
    output: str
    errors: str
    computed: List[complex]
    analytic: List[Optional[complex]]

    def difference(self) -> float:
        return max(math.inf if exact is None else abs(value - exact) / max(1, abs(exact))
                   for value, exact in zip(self.computed, self.analytic))


def write_example(directory: Path) -> List[str]:
    """Writes the insulated rod and its data, and gives the options that read them."""
    stiffness, bump = directory / "rod-stiffness.mtx", directory / "rod-bump.csv"
    entries = [f"{i} {i} {(1 if i in (1, POINTS) else 2) * POINTS**2}" for i in range(1, POINTS + 1)]
    entries += [f"{i + 1} {i} {-POINTS**2}" for i in range(1, POINTS)]
    stiffness.write_text("\n".join(["%%MatrixMarket matrix coordinate real symmetric",
                                    f"{POINTS} {POINTS} {len(entries)}", *entries, ""]))
    bump.write_text("".join(f"{math.exp(-100 * ((i + 0.5) / POINTS - 0.5)**2)!r}\n" for i in range(POINTS)))
    return ["-stiffness", str(stiffness), "-initial", str(bump), "-target", str(bump), "-steps", "128",
            "-gamma", "1e-5"]


def run(arguments: Sequence[object], table: Path, ranks: int = 1) -> Spectrum:
    """The values are those in the table afterwards, if there is one."""
    launcher = [*shlex.split(os.environ["MPIEXEC"]), "-n", str(ranks)] if ranks > 1 else []
    done = drivers.execute([*launcher, drivers.built("bin/paradiag-spectrum"), "-spectrum_out", table, *arguments])
    rows = list(csv.DictReader(table.read_text().splitlines())) if table.is_file() else []
    return Spectrum(done.returncode, done.stdout, done.stderr,
                    [complex(float(row["computed_re"]), float(row["computed_im"])) for row in rows],
                    [complex(float(row["analytic_re"]), float(row["analytic_im"])) if row["analytic_re"] else None
                     for row in rows])
