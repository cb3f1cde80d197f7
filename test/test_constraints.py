"""Bounds on controls, rates and outputs in the program: against CVXOPT, published answers, and bad input."""
import os
import re
import unittest
import xml.etree.ElementTree as ET
from typing import Any

import numpy as np
import scipy.sparse as sp

from program import ProgramTest
from quadratic import Options, Program

REAL = os.environ["SCALAR"] == "real"
# More of them can be run with, say, CONSTRAINT_SEEDS=0:500.
SEEDS = range(*map(int, os.environ.get("CONSTRAINT_SEEDS", "0:27").split(":")))
HARD_SEEDS = [22, 96]  # large multipliers magnify rounding, and hide an error of the state


def rod(nodes: int, consistent: bool = True) -> tuple[Any, Any]:
    """Stiffness and mass of linear elements on (0, 1)"""
    ends = np.r_[1, 2 * np.ones(nodes - 2), 1]
    beside = np.eye(nodes, k=1) + np.eye(nodes, k=-1)
    mass = (2 * np.diag(ends) + beside) / 6 if consistent else np.diag(ends) / 2
    return (np.diag(ends) - beside) * (nodes - 1), mass / (nodes - 1)


HEATED_ROD: Options = {"stiffness": 0.05 * rod(6)[0], "mass": rod(6)[1], "control_matrix": 0.2 * np.eye(6)[:, [0, 4]],
                       "steps": 8, "final_time": 2, "gamma": 1e-3, "target": np.linspace(1, 0, 6), "control_lower": 0,
                       "control_upper": 1, "control_rate_limit": 2, "output_upper": 0.7}


def random_model(rng: Any, seed: int) -> Options:
    nodes, steps = int(rng.integers(4, 9)), int(rng.choice([1, 2, 5, 8, 11], p=[0.04, 0.06, 0.3, 0.3, 0.3]))
    K, M = rod(nodes, rng.random() < 0.6)
    K = rng.choice([0.02, 0.2]) * K + rng.choice([0, 0.3]) * (np.eye(nodes, k=1) - np.eye(nodes, k=-1))
    options: Options = {"stiffness": K, "mass": M, "steps": steps, "final_time": 1, "gamma": 10.0 ** -(seed % 9),
                        "theta": rng.choice([1, 0.5, 0.7]), "initial": rng.normal(size=nodes),
                        "objective": rng.choice(["tracking", "terminal", "combined"])}
    controls = outputs = nodes
    if rng.random() < 0.3:
        options["dirichlet"] = np.array([1])
        options["initial"][0] = 0
    if rng.random() < 0.65:
        controls = int(rng.integers(1, 4))
        options["control_matrix"] = M @ rng.normal(size=(nodes, controls))
    if rng.random() < 0.5:
        outputs = int(rng.integers(1, 4))
        options["observation_matrix"] = rng.normal(size=(outputs, nodes))
    for name, size in ("control_weight", controls), ("observation_weight", outputs):
        if rng.random() < 0.25:
            root = np.eye(size) + 0.2 * rng.random((size, size))
            options[name] = root @ root.T
    if rng.random() < 0.25:
        options["control_reference"] = rng.normal(size=(controls, steps))
    options["target"] = rng.normal(size=(outputs, 1)) * np.cos(rng.uniform(0, 4) * np.linspace(0, 1, steps + 1))
    if "dirichlet" in options and "observation_matrix" not in options:
        options["target"][0] = 0
    return options


def random_problem(seed: int) -> Options:
    """The constraints are laid around a control that meets them all."""
    rng = np.random.default_rng(seed)
    options = random_model(rng, seed)
    plain = Program(options)
    steps, controls = plain.steps, plain.all_controls
    admissible = np.cumsum(rng.normal(size=(controls, steps + 1)), axis=1) * rng.choice([0, 0.2])
    previous, admissible = admissible[:, 0], admissible[:, 1:]
    kinds = rng.random(4) < [0.7, 0.5 * ("control_matrix" in options), 0.4 * ("control_matrix" in options), 0.55]
    if kinds[0] or not kinds.any():
        width = rng.choice([0.05, 0.5, 3, 1e7], p=[0.25, 0.35, 0.3, 0.1])  # from bang-bang to never reached
        below, above = width * rng.random((2, controls, steps))
        equal = rng.random((controls, steps)) < rng.choice([0, 0.2])
        if rng.random() < 0.5:
            below = admissible - admissible.min(axis=1, keepdims=True) + below[:, :1]
            above = admissible.max(axis=1, keepdims=True) - admissible + above[:, :1]
        options["control_lower"] = admissible - np.where(equal, 0, below)
        if rng.random() < 0.8:
            options["control_upper"] = admissible + np.where(equal, 0, np.where(above > 0.9 * width, np.inf, above))
    if kinds[1]:
        fastest = abs(np.diff(np.c_[previous, admissible])).max(axis=1) / plain.tau
        options["control_rate_limit"] = fastest + rng.choice([0, 0.5, 5], size=controls, p=[0.1, 0.5, 0.4])
    if kinds[2]:
        options["control_rate_weight"] = 10.0 ** rng.integers(-6, 0)
    if (kinds[1] or kinds[2]) and rng.random() < 0.6:
        options["control_previous"] = previous
    if kinds[3]:
        if "observation_matrix" in options and plain.all_outputs > 1 and rng.random() < 0.4:
            options["observation_matrix"][1] = options["observation_matrix"][0]  # the same constraint twice
        model = Program(options)
        output = np.zeros((model.all_outputs, steps + 1))
        output[model.outputs, 1:] = (model.response @ admissible[model.controls].T.ravel()
                                     + model.drift).reshape(steps, -1).T
        margin = rng.choice([0.01, 0.2])
        options["output_upper"] = (output[:, 1:].max(axis=1, keepdims=True) if rng.random() < 0.5 else output) + margin
        if rng.random() < 0.5:
            options["output_lower"] = np.where(rng.random(output.shape) < 0.5, output - margin, -np.inf)
        if rng.random() < 0.15:
            options["output_upper"] = options["output_upper"] + 0 * output
            options.setdefault("output_lower", np.full(output.shape, -np.inf))
            options["output_lower"][-1, -1] = options["output_upper"][-1, -1] = output[-1, -1]
        if rng.random() < 0.4:
            options["output_penalty"] = 10.0 ** rng.integers(-1, 5)
            options["output_upper"] = options["output_upper"] - 0.1 * ("output_lower" not in options)
    return options


class ConstraintTest(ProgramTest):
    def words(self, options: Options) -> str:
        words = []
        for name, value in options.items():
            if name == "dirichlet":
                np.savetxt(self.scratch / "fixed.txt", value, fmt="%d")
                value = "fixed.txt"
            elif isinstance(value, np.ndarray):
                np.save(self.scratch / name, value)
                value = f"{name}.npy"
            words.append(f"-{name} {value}")
        return " ".join(words)

    def result(self, name: str) -> Any:
        return np.load(self.scratch / f"{name}.out.npy")

    def optimise(self, options: Options, ranks: int = 1, more: str = "") -> Any:
        self.report = self.paradiag(f"{self.words(options)} {more} -control_out control.out.npy "
                                    "-summary_out summary.json", ranks).stdout
        return self.summary()


@unittest.skipUnless(REAL, "complex numbers have no order")
class AgainstCVXOPT(ConstraintTest):
    def check(self, options: Options, ranks: int = 1, more: str = "") -> None:
        kinds = {"control": "control_lower", "rate": "control_rate_limit", "output": "output_upper"}
        kinds = {kind: name for kind, name in kinds.items() if name in options}
        summary = self.optimise(options, ranks, more + "".join(f" -{kind}_multiplier_out {kind}_multiplier.out.npy"
                                                               for kind in kinds))
        program = Program(options)
        answer = program.solve()
        u = self.result("control")[program.controls].T.ravel()
        size = np.linalg.norm(answer.control)

        self.assertTrue(np.all(u >= program.of_controls("control_lower", -np.inf)))
        self.assertTrue(np.all(u <= program.of_controls("control_upper", np.inf)))
        self.assertTrue(np.all(abs(program.difference @ u - program.before) <= program.stride + 1e-11 * (1 + size)))
        violation, outputs = abs(program.violation(u)).max(), abs(program.response @ u + program.drift).max()
        self.assertAlmostEqual(summary["constraint_violation"], violation, delta=1e-7 * outputs)
        if "output_penalty" not in options:
            self.assertLessEqual(violation, 1e-7 * outputs)
        self.assertAlmostEqual(summary["objective"], answer.objective, delta=1e-6 * answer.objective)
        self.assertAlmostEqual(program.objective(u), answer.objective, delta=1e-6 * answer.objective)
        if answer.exact:
            self.assertLessEqual(np.linalg.norm(u - answer.control), 1e-6 * size + 1e-11)

        # The multipliers balance the gradient.
        gradient = program.gradient(u)
        terms = [gradient, program.gradient(0 * u)]
        for kind in kinds:
            multiplier = self.result(f"{kind}_multiplier")
            rows = multiplier[program.outputs, 1:] if kind == "output" else multiplier[program.controls]
            acts = {"control": np.eye(len(u)), "rate": program.difference, "output": program.response}[kind]
            terms.append(acts.T @ rows.T.ravel())
            gradient = gradient + terms[-1]
        self.assertLessEqual(np.linalg.norm(gradient), 1e-6 * np.linalg.norm(terms) + 1e-14)

    def test_random_problems(self) -> None:
        for seed in *SEEDS, *HARD_SEEDS:
            with self.subTest(seed=seed):
                self.check(random_problem(seed), ranks={4: 2, 10: 3}.get(seed % 11, 1),
                           more="-paradiag_solver_reduced no" * (seed % 4 == 1))

    def test_random_problems_on_the_basis(self) -> None:
        """The full model takes over where the basis falls short, but that must be rare."""
        problems = {seed: random_problem(seed) for seed in SEEDS}
        suited = [seed for seed, options in problems.items() if "control_matrix" in options
                  and ("observation_matrix" in options or "output_upper" not in options)]
        taken_over = []
        for seed in suited:
            with self.subTest(seed=seed):
                self.check(problems[seed], ranks=2 if seed % 7 == 3 else 1, more="-paradiag_solver_reduced yes")
                if "a basis of" not in self.report:
                    taken_over.append(seed)
        self.assertLessEqual(len(taken_over), len(suited) // 8, taken_over)

    def test_basis_smaller_than_the_model(self) -> None:
        K, M = rod(150)
        place, time = np.linspace(0, 1, 150), np.linspace(0, 1, 21)
        heated: Options = {"stiffness": 0.05 * K, "mass": M, "steps": 20, "final_time": 2, "gamma": 1e-4,
                           "control_matrix": M @ np.c_[place < 0.2, place > 0.7], "initial": np.cos(5 * place),
                           "control_lower": -0.5, "control_upper": 1.5, "control_reference": 0.1}
        sensed: Options = {"observation_matrix": np.eye(150)[[20, 70, 120]], "output_upper": 0.9, "theta": 0.5,
                           "target": np.outer([1, 0.5, -1], np.sin(4 * time)), "control_rate_limit": 4}
        drifting = {"stiffness": 0.05 * K + 0.1 * (np.eye(150, k=1) - np.eye(150, k=-1)), "output_penalty": 10}
        for ranks, changes in (1, {"target": place}), (2, sensed), (1, {**sensed, **drifting}):
            with self.subTest(changes=sorted(changes)):
                self.check({**heated, **changes}, ranks, "-paradiag_solver_reduced yes")
                self.assertRegex(self.report, r"a basis of (\d\d|1[0-3]\d) vectors")

    def test_round_off_is_owned(self) -> None:
        """With gamma = 1e-8 and a penalty of 1e4, the adjoint holds only five digits of the control."""
        options = random_problem(107)
        summary = self.optimise(options)
        program = Program(options)
        answer = program.solve()
        error = np.linalg.norm(self.result("control").T.ravel() - answer.control) / np.linalg.norm(answer.control)
        self.assertLessEqual(error, max(1e-6, 10 * summary["control_error"]))
        self.assertAlmostEqual(summary["objective"], answer.objective, delta=1e-6 * answer.objective)

    def test_block_solvers(self) -> None:
        for blocks in "direct", "ksp", "multigrid":
            with self.subTest(blocks=blocks):
                self.check(HEATED_ROD, more=f"-pc_paradiag_block_solver {blocks}")

    def test_lumping_without_bounds(self) -> None:
        """Also for a mass whose row sums are not all positive"""
        K, M = rod(5)
        skewed = M.copy()
        skewed[:2, :2] = [[0.1, -0.12], [-0.12, 0.3]]
        for mass in M, skewed:
            self.check({"stiffness": K, "mass": mass, "steps": 4, "final_time": 1, "gamma": 0.1, "target": np.ones(5),
                        "control_lumped": ""})
            self.assertIn("lumped", self.report)


@unittest.skipUnless(REAL, "complex numbers have no order")
class Published(ConstraintTest):
    def meidner_vexler(self, cells: int) -> tuple[float, int]:
        """The error of the control at the middles of the steps, and the Newton steps (Meidner and Vexler, 2008)"""
        line = sp.diags([-1, 2, -1], [-1, 0, 1], (cells - 1, cells - 1)) * cells**2
        shape = np.sin(np.pi * np.arange(1, cells) / cells)
        a, final_time = -np.sqrt(5), 0.1
        times = np.linspace(0, final_time, cells + 1)

        def w(t: Any) -> Any:
            return np.outer(np.kron(shape, shape), np.exp(a * np.pi**2 * t))

        def optimum(t: Any) -> Any:
            return np.clip(-np.pi**4 * (w(t) - w(final_time)), -70, -1)

        target = (a**2 - 5) / (2 + a) * np.pi**2 * w(times) + 2 * np.pi**2 * w(final_time)
        summary = self.optimise({"steps": cells, "final_time": final_time, "theta": 0.5, "gamma": np.pi**-4,
                                 "initial": -np.pi**2 / (2 + a) * w(0), "target": target, "control_lower": -70,
                                 "control_upper": -1, "source": -np.pi**4 * w(times) - optimum(times)},
                                more=self.save(stiffness=sp.kronsum(line, line)))
        expected = optimum((times[1:] + times[:-1]) / 2)
        error = np.linalg.norm(self.result("control") - expected) / np.linalg.norm(expected)
        return float(error), summary["newton_iterations"]

    def test_meidner_and_vexler(self) -> None:
        errors, steps = zip(*map(self.meidner_vexler, (8, 16, 32)))
        self.assertAlmostEqual(errors[1], 7.5e-4, delta=0.1e-4)
        self.assertGreater(errors[1] / errors[2], 3.3)
        self.assertLessEqual(max(steps), min(steps) + 1)

    def test_mittelmann(self) -> None:
        """His example 5.2-I"""
        K, M = rod(61, consistent=False)
        K[-1, -1] += 1
        summary = self.optimise({"stiffness": K, "mass": M, "control_matrix": np.eye(61)[:, -1:], "steps": 100,
                                 "final_time": 1.58, "theta": 0.5, "gamma": 1e-3, "objective": "terminal",
                                 "target": (1 - np.linspace(0, 1, 61)**2) / 2, "control_lower": -1, "control_upper": 1})
        self.assertAlmostEqual(summary["objective"], 6.51924e-4, delta=1e-9)


@unittest.skipUnless(REAL, "complex numbers have no order")
class Faults(ConstraintTest):
    def refused(self, changes: Options, status: int, words: str, ranks: int = 1) -> None:
        run = self.paradiag(f"{self.words({**HEATED_ROD, **changes})} -control_out never.npy", ranks, status)
        self.assertRegex(run.stderr, words)
        self.assertFalse((self.scratch / "never.npy").exists())

    def test_bad_bounds(self) -> None:
        upper = np.ones((2, 8))
        upper[1, 2] = -1
        self.refused({"control_upper": upper}, 1, r"-control_lower is 0, above -control_upper.* entry 2 .* 0\.75", 2)
        upper[1, 2] = np.nan
        self.refused({"control_upper": upper}, 1, r"-control_upper is not a number for entry 2 .* time 0\.75")
        (self.scratch / "upper.csv").write_text("1\nNaN\n")
        self.refused({"control_upper": "upper.csv"}, 1, r"-control_upper is not a number for entry 2 .* time 0\.25")
        (self.scratch / "upper.csv").write_text("t,a,b\n0,1,-inf\n2,1,inf\n")
        self.refused({"control_upper": "upper.csv"}, 1, r"-control_upper is not a number for entry 2 .* time 0\.25")
        self.refused({"output_lower": "nan"}, 1, r"-output_lower is not a number for entry 1 .* time 0\.25")
        self.refused({"control_rate_limit": -1}, 1, "-control_rate_limit is negative")
        self.assertIn("needs -control_matrix", self.paradiag("-control_rate_weight 1", status=1).stderr)

    def test_infeasible(self) -> None:
        self.refused({"control_previous": 5}, 2, r"infeasible.* stays 3\.5 above -control_upper at time 0\.25")
        floor = np.full((6, 9), -np.inf)
        floor[3, 2] = 0.25
        changes = {"output_lower": floor, "control_upper": 0}
        self.refused(changes, 2, r"infeasible.* entry 4 .* stays 0\.25 below -output_lower.* time 0\.5")
        self.refused({"output_upper": -1e-4, "paradiag_solver_reduced": "no"}, 2, "infeasible.* above -output_upper")
        # Two controls without bounds cannot give six outputs a shape.
        shape = np.arange(6.0) % 2
        changes = {"output_lower": shape, "output_upper": shape + 0.1, "control_lower": "-inf", "control_upper": "inf",
                   "control_rate_limit": "inf"}
        self.refused(changes, 2, "infeasible")
        self.refused({**changes, "observation_matrix": np.eye(6), "paradiag_solver_reduced": "yes"}, 2, "infeasible")

    def test_limit_on_steps(self) -> None:
        self.refused({"paradiag_constraints_max_it": 1}, 2, "-paradiag_constraints_max_it")
        self.refused({"snes_max_it": 2}, 2, "in 2 Newton steps; raise -snes_max_it")

    def test_monitors_of_snes(self) -> None:
        """Few controls are solved on one rank, which reports only its last step."""
        for reduced, ranks in ("no", 2), ("auto", 1):
            summary = self.optimise(HEATED_ROD, ranks, f"-paradiag_solver_reduced {reduced} -snes_monitor "
                                    "-snes_converged_reason")
            steps = summary["newton_iterations"]
            shown = re.findall(r"(\d+) SNES Function norm (\S+)", self.report)
            self.assertEqual([int(step) for step, _ in shown], list(range(1 if reduced == "no" else steps, steps + 1)))
            self.assertAlmostEqual(float(shown[-1][1]), summary["residual"], delta=1e-3 * summary["residual"])
            self.assertIn(f"converged due to CONVERGED_FNORM_RELATIVE iterations {steps}", self.report)

    def test_report_and_plot(self) -> None:
        self.optimise({**HEATED_ROD, "output_lower": "-inf"}, more="-plot_out plot.svg")
        held = np.count_nonzero(np.isin(self.result("control"), (0, 1)))
        self.assertGreater(held, 0)
        self.assertRegex(self.report, rf"Active +{held} of 16 control bounds, \d+ of 14 rate limits, \d+ of 48 output")
        lines = ET.parse(self.scratch / "plot.svg").iter("{http://www.w3.org/2000/svg}polyline")
        self.assertEqual(sum(line.get("class") == "bound" for line in lines), 2 + 2 + 6)
        self.assertNotRegex((self.scratch / "plot.svg").read_text(), "nan|inf")


@unittest.skipIf(REAL, "a real build takes bounds")
class Complex(ConstraintTest):
    def test_refusal(self) -> None:
        for option in "-control_lower 0", "-output_upper 1":
            self.assertIn("real build", self.paradiag(f"-grid 4 {option}", status=1).stderr)
