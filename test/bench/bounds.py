"""Times problems with bounds against projected Newton-CG and TAO on the tuned sweeps, to the same error."""
import argparse
import os
import shlex
import tempfile
from dataclasses import dataclass, replace
from typing import Optional

from runs import BIN, MPIEXEC, Case, Run, best_of, execute, tune

# A baseline need not come nearer than this, even if paradiag has.
LEAST_ERROR = 1e-8
BEYOND_FLOOR = 1.05
# With --all-rivals, the other bound-constrained methods of TAO run too.
RIVALS = {"projected Newton-CG": "-method newton", "TAO BLMVM": "-method tao -tao_type blmvm"}
OTHER_RIVALS = {f"TAO {name.upper()}": f"-method tao -tao_type {name}" for name in ("bqnls", "bncg", "tron", "bntl")}


@dataclass(frozen=True)
class Bounded:
    case: Case
    lower: float
    upper: float
    floor: float  # the speed-up aimed at, or 0
    harder: str = ""  # further constraints, which paradiag alone is timed with


CASES = {
    "W1-bounds": Bounded(Case("W1", 128, 512, 1e-3), -2, 10, 3),
    "W4-bounds": Bounded(Case("W4", 32, 128, 1e-3), -2, 10, 4),
    "W1-bang-bang": Bounded(Case("W1", 128, 512, 5e-5), 0, 5, 0),
    "W5-bounds": Bounded(Case("W5", 5177, 450, 1e-4), -4.5, 4.5, 20, "-rate_limit 0.05 -ceiling 0.925"),
}


def run(label: str, options: list[str], repeats: int, ranks: int = 1) -> Run:
    launcher = MPIEXEC + ["-n", str(ranks)] if ranks > 1 else []
    result = best_of(execute(label, launcher + [str(BIN / "paradiag-bench-bounds")] + options), repeats)
    figures = result.figures
    print(f"  {label:44} " + (result.failure or (
        f"{result.seconds:7.3f} s, {figures['steps']:.0f} steps, {figures['products']:.0f} products, error "
        f"{figures['error']:.1e}{'' if figures['reached'] else ' when stopped'}, {figures['megabytes']:.0f} MB")),
        flush=True)
    return result


def race(rivals: dict[str, str], options: list[str], limit: float, repeats: int, suffix: str = "") -> Optional[Run]:
    """The fastest baseline, or None if none has reached the error within the limit"""
    best: Optional[Run] = None
    for label, method in rivals.items():
        stop = ["-time_limit", str(best.seconds if best else limit)]
        rival = run(label + suffix, options + method.split() + stop, repeats)
        if rival.failure:
            raise SystemExit(f"{label} {rival.failure}")
        if rival.figures["reached"] and (not best or rival.seconds < best.seconds):
            best = rival
    return best


def compare_bounded(name: str, arguments: argparse.Namespace) -> list[str]:
    bounded = CASES[name]
    changes = {key: vars(arguments)[key] for key in ("grid", "steps", "gamma") if vars(arguments)[key] is not None}
    case, floor = replace(bounded.case, **changes), 0 if changes else bounded.floor
    title = f"{case.name()}, {bounded.lower:g} <= u <= {bounded.upper:g}"
    if case.workload == "W5" and not os.environ.get("DATAFILESPATH"):
        return [title, "needs DATAFILESPATH", "-", "-", "-"]
    print(title, flush=True)
    options = case.options() + ["-lower", str(bounded.lower), "-upper", str(bounded.upper)]
    with tempfile.TemporaryDirectory() as scratch:
        shared = options + ([] if arguments.no_baselines else ["-control_file", f"{scratch}/control"])
        ours = run("paradiag on 2", shared + shlex.split(arguments.options), arguments.repeats, 2)
        if ours.failure:
            return [title, "failed", "-", "-", "-"]
        unknowns = case.grid ** {"W1": 2, "W4": 3, "W5": 1}[case.workload]
        vectors = ours.figures["megabytes"] * 1e6 / (16 * unknowns * (case.steps - 1))
        row = [title, f"{ours.seconds:.2f} s, {vectors:.1f} vectors", "-", "-", f"{ours.figures['held']:.0%} held"]
        if bounded.harder:
            harder = run(f"with {bounded.harder}", options + bounded.harder.split(), arguments.repeats, 2)
            row[4] += f"; {harder.failure or format(harder.seconds, '.2f') + ' s'} with {bounded.harder}"
        if arguments.no_baselines:
            return row
        shared += ["-error", str(max(LEAST_ERROR, ours.figures["error"]))]
        limit = max(BEYOND_FLOOR * floor, arguments.patience) * ours.seconds
        rivals = {**RIVALS, **OTHER_RIVALS} if arguments.all_rivals else RIVALS
        best = race(rivals, shared + tune(case, arguments.repeats)[1], limit, arguments.repeats)
        ratio = (best.seconds if best else limit) / ours.seconds
        row[2] = f"{best.seconds:.2f} s, {best.label}" if best else f"over {limit:.2f} s"
        row[3] = f"{'' if best else 'over '}{ratio:.1f}x"
        if floor:
            row[3] += f" ({'aim' if ratio >= floor else 'SHORT of'} {floor:g}x)"
        if case.workload == "W5":
            shared += ["-condensed"] + tune(case, arguments.repeats, "condensed")[1]
            best = race(rivals, shared, limit, arguments.repeats, ", condensed")
            row[4] += f"; {best.seconds / ours.seconds:.1f}x against {best.label}" if best else ""
    return row
