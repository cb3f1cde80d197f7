"""Starts timed runs, and finds the best sequential baseline of a workload."""
import json
import os
import shlex
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

BIN = Path(os.environ.get("BUILD", "build")) / "bin"
MPIEXEC = shlex.split(os.environ.get("MPIEXEC", "mpiexec"))

LONG_RUN_SECONDS = 12.0  # a longer run is not repeated
CUT_OFF = 1.15  # a rival is stopped when it has taken so many times as long as the best
NEAR = 1.25  # a candidate within this factor of the best is repeated too, lest noise decide
TRIAL_STEPS = 16


@dataclass(frozen=True)
class Case:
    workload: str
    grid: int
    steps: int
    gamma: float
    floors: tuple[Optional[float], Optional[float]] = (None, None)  # the speed-ups aimed at, on 1 and 2 ranks
    factor: bool = True  # whether the spatial problem is small enough to factor

    def options(self) -> list[str]:
        return f"-workload {self.workload} -grid {self.grid} -steps {self.steps} -gamma {self.gamma!r}".split()

    def name(self) -> str:
        space = {"W4": f"{self.grid}^3", "W5": f"rail {self.grid}"}.get(self.workload, f"{self.grid}^2")
        return f"{self.workload} {space} x {self.steps}, gamma {self.gamma:g}"


@dataclass(frozen=True)
class Run:
    label: str
    command: list[str]
    wall: float
    figures: dict[str, float]
    failure: str = ""

    @property
    def seconds(self) -> float:
        return self.figures.get("seconds", float("inf"))


def start(label: str, options: list[str], ranks: int = 1, limit: Optional[float] = None) -> Run:
    launcher = MPIEXEC + ["-n", str(ranks)] if ranks > 1 else []
    return execute(label, launcher + [str(BIN / "paradiag-bench")] + options, limit)


def execute(label: str, command: list[str], limit: Optional[float] = None) -> Run:
    # The library asks for huge pages itself; the baselines get them from glibc.
    environment = {**os.environ, "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"} if "-method" in command else None
    began = time.monotonic()
    try:
        done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True,
                              timeout=limit)
    except subprocess.TimeoutExpired:
        return Run(label, command, time.monotonic() - began, {}, f"cut off after {limit:.1f} s, slower than the best")
    wall = time.monotonic() - began
    if done.returncode:
        return Run(label, command, wall, {}, "failed: " + (done.stderr.strip() or "no message").splitlines()[0])
    return Run(label, command, wall, json.loads(next(line for line in done.stdout.splitlines() if line[:1] == "{")))


def best_of(first: Run, repeats: int) -> Run:
    """A failed repeat fails the whole."""
    if first.failure or first.seconds > LONG_RUN_SECONDS:
        return first
    runs = [first] + [execute(first.label, first.command) for _ in range(repeats - 1)]
    return min(runs, key=lambda run: (not run.failure, run.seconds))


def show(run: Run) -> Run:
    figures = run.figures
    text = run.failure or (
        f"{run.seconds:7.3f} s, {figures['iterations']:.0f} iterations"
        + (f" ({figures['boundary_iterations']:.0f} boundary, {figures['block_iterations']:.1f} a block)"
           if figures["boundary_iterations"] else "")
        + f", {figures['factorizations']:.0f} factored, residual {figures['residual']:.1e},"
        + f" {figures['megabytes']:.0f} MB")
    print(f"  {run.label:44} {text}")
    sys.stdout.flush()
    return run


def factorization(kind: str, package: str, ordering: str, extra: str = "") -> list[str]:
    return (f"-step_pc_type {kind} -step_pc_factor_mat_solver_type {package} "
            f"-step_pc_factor_mat_ordering_type {ordering} {extra}").split()


def factorizations(case: Case) -> dict[str, list[str]]:
    """The likely winners come first, so that the others can be cut off."""
    simplicial, supernodal = "-step_mat_cholmod_factor simplicial", "-step_mat_cholmod_factor supernodal"
    solvers = {}
    if case.workload != "W3":
        solvers["CHOLMOD supernodal nd"] = factorization("cholesky", "cholmod", "nd", supernodal)
        solvers["CHOLMOD supernodal"] = factorization("cholesky", "cholmod", "external", supernodal)
        solvers["MUMPS Cholesky"] = factorization("cholesky", "mumps", "external")
    if case.workload == "W4":
        return solvers
    for ordering in ("nd", "amd"):
        solvers[f"PETSc LU {ordering}"] = factorization("lu", "petsc", ordering)
        if case.workload != "W3":
            solvers[f"PETSc Cholesky {ordering}"] = factorization("cholesky", "petsc", ordering)
    if case.workload != "W3":
        solvers["CHOLMOD simplicial nd"] = factorization("cholesky", "cholmod", "nd", simplicial)
        solvers["CHOLMOD simplicial"] = factorization("cholesky", "cholmod", "external", simplicial)
    else:
        solvers["UMFPACK"] = factorization("lu", "umfpack", "external", "-step_mat_umfpack_irstep 0")
        solvers["MUMPS LU"] = factorization("lu", "mumps", "external")
    solvers["KLU"] = factorization("lu", "klu", "external")
    return solvers


# Fixed, symmetric cycles, which only the matching preconditioner can use in place of exact steps. The first is the
# default of the block solver ksp.
BOOMER = ["coarsen_type HMIS", "interp_type ext+i", "P_max 4", "no_CF", "agg_nl 1", "agg_num_paths 2"]
MULTIGRID = {
    "BoomerAMG": "-step_pc_type hypre " + " ".join(f"-step_pc_hypre_boomeramg_{option}" for option in BOOMER),
    "ML": "-step_pc_type ml",
    "GAMG": "-step_pc_type gamg -step_mg_levels_ksp_type richardson -step_mg_levels_pc_type sor "
            "-step_mg_levels_ksp_max_it 1",
}

tuned: dict[tuple[str, int, int], tuple[str, list[str]]] = {}


def tune(case: Case, repeats: int) -> tuple[str, list[str]]:
    """The fastest factorization over a dozen pairs of sweeps, from short trials that no baseline pays for."""
    key = ("W1" if case.workload == "W2" else case.workload, case.grid, case.steps)
    if key not in tuned:
        solvers = factorizations(case)
        costs: dict[str, float] = {}
        trial = replace(case, steps=min(case.steps, TRIAL_STEPS if case.workload == "W4" else 8 * TRIAL_STEPS))

        def cost(run: Run) -> float:
            setup = run.figures["setup_seconds"]
            return setup + 12 * (run.seconds - setup) * case.steps / trial.steps

        for label, options in solvers.items():
            limit = min(costs.values()) + 2 if costs else None
            run = start(label, trial.options() + ["-method", "yardstick"] + options, limit=limit)
            if not run.failure and (not costs or cost(run) < NEAR * min(costs.values())):
                run = best_of(run, repeats)
            if not run.failure:
                costs[label] = cost(run)
        if not costs:
            sys.exit(f"No factorization works: {run.failure}")
        ranking = sorted(costs, key=lambda label: costs[label])
        relative = [f"{label} {costs[label] / costs[ranking[0]]:.2f}" for label in ranking]
        relative += [f"{label} failed or was cut off" for label in solvers if label not in costs]
        print("  time steps, relative cost: " + ", ".join(relative))
        tuned[key] = ranking[0], solvers[ranking[0]]
    return tuned[key]


def rivals(case: Case, repeats: int) -> dict[str, list[str]]:
    """The baselines that apply, likely winners first."""
    methods = {}
    if case.workload == "W4":
        for cycle, text in MULTIGRID.items():
            methods[f"matching CG, {cycle}"] = ["-method", "matching"] + text.split()
    if case.factor:
        solver, options = tune(case, repeats)
        if case.workload == "W2":
            methods[f"GMRES shooting, {solver}"] = ["-method", "shooting"] + options
        elif case.workload != "W5":
            methods[f"matching CG, {solver}"] = ["-method", "matching"] + options
        methods[f"reduced CG, {solver}"] = ["-method", "reduced"] + options
        methods["MUMPS on the assembled system"] = ["-method", "assembled"]
    return methods


def best_baseline(case: Case, repeats: int) -> Optional[Run]:
    finished: list[Run] = []
    for label, options in rivals(case, repeats).items():
        limit = CUT_OFF * min(run.wall for run in finished) + 0.3 if finished else None
        run = show(start(label, case.options() + options, limit=limit))
        if not run.failure:
            finished.append(run)
    if not finished:
        return None
    least = min(run.seconds for run in finished)
    best = min((best_of(run, repeats) for run in finished if run.seconds <= CUT_OFF * least), key=lambda r: r.seconds)
    return None if best.failure else best


def yardstick(case: Case, repeats: int) -> Optional[Run]:
    if not case.factor:
        return None
    options = case.options() + ["-method", "yardstick"] + tune(case, repeats)[1]
    run = best_of(start("one forward and one adjoint run", options), repeats)
    print(f"  {run.label:44} " + (run.failure or f"{run.seconds:7.3f} s"))
    return run
