"""Runs the two C drivers, each of which answers a line of input with a line of numbers."""
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Iterable, List, NamedTuple, Sequence, Tuple

BATCH = 20  # solves in one process


class Solve(NamedTuple):
    converged: bool
    iterations: int
    boundary_iterations: int
    residual: float


def built(name: str) -> Path:
    return Path(os.environ["BUILD"]) / name


def execute(command: Sequence[object], text: str = "") -> "subprocess.CompletedProcess[str]":
    # Open MPI processes that start and end side by side trip over a shared session directory.
    with tempfile.TemporaryDirectory() as session:
        return subprocess.run([str(word) for word in command], input=text, text=True, capture_output=True, check=False,
                              env={**os.environ, "TMPDIR": session})


def ask(driver: str, lines: Sequence[str]) -> List[List[float]]:
    done = execute([built(f"test/{driver}")], "".join(line + "\n" for line in lines))
    answers = done.stdout.splitlines()
    if done.returncode or done.stderr or len(answers) != len(lines):
        raise RuntimeError(f"{driver} failed, near {lines[min(len(answers), len(lines) - 1)]!r}: {done.stderr}")
    return [[float(word) for word in answer.split()] for answer in answers]


def solve(options: Sequence[str], jobs: int = 1) -> List[Solve]:
    """What `paradiag` gives for each line of options. Equal lines are solved once."""
    distinct = list(dict.fromkeys(options))
    batches = [distinct[start:start + BATCH] for start in range(0, len(distinct), BATCH)]
    with ThreadPoolExecutor(jobs) as pool:
        answers = [answer for batch in pool.map(lambda lines: ask("paper-solve", lines), batches) for answer in batch]
    solves = {line: Solve(bool(a[0]), int(a[1]), int(a[2]), a[3]) for line, a in zip(distinct, answers)}
    return [solves[line] for line in options]


def formula(name: str, arguments: Iterable[Sequence[float]]) -> List[Tuple[complex, complex]]:
    """The library's value of a formula at each list of arguments. One with a single value has 0 for the second."""
    lines = [" ".join([name, *(repr(float(value)) for value in values)]) for values in arguments]
    return [(complex(a[0], a[1]), complex(a[2], a[3])) for a in ask("paper-spectrum-formulas", lines)]
