"""-reaction in the program, with and without bounds, against SciPy on a forward simulation; the two nonlinear
tutorials; and W1 with a bistable reaction."""
import json
import os
import re
import subprocess
import unittest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from program import ProgramTest, command
from scipy.optimize import minimize

REAL = os.environ["SCALAR"] == "real"
BUILD = Path(os.environ["BUILD"]).resolve()


def line(cells: int) -> tuple[Any, Any]:
    """Stiffness and mass of linear elements on (0, 1)"""
    ends, beside = np.diag(np.r_[1, 2 * np.ones(cells - 1), 1]), np.eye(cells + 1, k=1) + np.eye(cells + 1, k=-1)
    return (ends - beside) * cells, (2 * ends + beside) / (6 * cells)


class Model:
    """Tracking of the whole state by a few controls, with the states' derivatives by the controls"""

    def __init__(self, K: Any, M: Any, B: Any, weights: Any, coefficients: list[float], initial: Any, targets: Any,
                 tau: float, gamma: float, theta: float = 1) -> None:
        self.K, self.M, self.B, self.weights, self.g = K, M, B, weights, Polynomial(coefficients)
        self.initial, self.targets, self.tau, self.gamma, self.theta = initial, targets, tau, gamma, theta
        self.steps = len(targets) - 1

    def rate(self, y: Any) -> tuple[Any, Any]:
        return self.K @ y + self.weights * self.g(y), self.K + np.diag(self.weights * self.g.deriv()(y))

    def simulate(self, u: Any) -> tuple[Any, Any]:
        implicit, explicit = self.tau * self.theta, self.tau * (1 - self.theta)
        states, slopes = [self.initial], [np.zeros((len(self.K), u.size))]
        for control, picks in zip(np.split(u, self.steps), np.split(np.eye(u.size), self.steps)):
            y = states[-1]
            rate, jacobian = self.rate(y)
            known = self.M @ y - explicit * rate + self.tau * self.B @ control
            carried = (self.M - explicit * jacobian) @ slopes[-1] + self.tau * self.B @ picks
            for _ in range(8):
                rate, jacobian = self.rate(y)
                y = y - np.linalg.solve(self.M + implicit * jacobian, self.M @ y + implicit * rate - known)
            states.append(y)
            slopes.append(np.linalg.solve(self.M + implicit * jacobian, carried))
        return np.array(states), np.array(slopes)

    def objective(self, u: Any) -> tuple[float, Any]:
        states, slopes = self.simulate(u)
        factors = self.tau * np.r_[self.theta, np.ones(self.steps - 1), 1 - self.theta]
        weighted = factors[:, None] * (states - self.targets) @ self.M
        return ((np.sum(weighted * (states - self.targets)) + self.tau * self.gamma * u @ u) / 2,
                np.einsum("li,lij->j", weighted, slopes) + self.tau * self.gamma * u)

    def minimise(self, lower: Any = -np.inf, upper: Any = np.inf, ceiling: float = np.inf, unit: float = 1) -> Any:
        """From no control. The search runs in this unit of the control, and with J relative to its first value."""
        size = self.steps * self.B.shape[1]
        first = self.objective(np.zeros(size))[0]
        limits = [] if np.isinf(ceiling) else [{
            "type": "ineq", "fun": lambda v: ceiling - self.simulate(unit * v)[0][1:].ravel(),
            "jac": lambda v: -unit * self.simulate(unit * v)[1][1:].reshape(-1, size)}]

        def scaled(v: Any) -> tuple[float, Any]:
            value, gradient = self.objective(unit * v)
            return value / first, unit * gradient / first

        found = minimize(scaled, np.zeros(size), jac=True, method="SLSQP", constraints=limits,
                         bounds=list(zip(np.resize(lower, size) / unit, np.resize(upper, size) / unit)),
                         options={"ftol": 1e-14, "maxiter": 500})
        return unit * found.x


@unittest.skipUnless(REAL, "a reaction needs real scalars")
class Reaction(ProgramTest):
    def rod(self, theta: float, radiating: bool) -> tuple[Model, str]:
        K, M = line(5)
        B, initial = np.eye(6)[:, [0, 3]], np.linspace(0.2, 0.8, 6)
        targets = np.outer(np.sin(np.linspace(0, 3, 7)), np.linspace(1.5, 0.5, 6))
        weights, coefficients = (np.eye(6)[5], [-0.1, 0, 0, 0, 2]) if radiating else (M.sum(1), [0, -2, 0, 2])
        options = self.save(stiffness=0.2 * K, mass=M, control_matrix=B, initial=initial, target=targets.T)
        options += f" -steps 6 -final_time 1 -gamma 0.02 -theta {theta} -reaction {','.join(map(str, coefficients))}"
        if radiating:
            options += " " + self.save(reaction_weights=weights)
        return Model(0.2 * K, M, B, weights, coefficients, initial, targets, 1 / 6, 0.02, theta), options

    def check(self, model: Model, options: str, expected: Any, ranks: int = 1) -> Any:
        summary = self.solve(f"{options} -control_out u.mtx -state_out y.mtx", ranks)
        control = self.load("u.mtx").T.ravel()
        self.assert_close(control, expected, 1e-5)
        self.assert_close(self.load("y.mtx").T, model.simulate(control)[0], 1e-6)
        self.assertAlmostEqual(summary["objective"] / model.objective(expected)[0], 1, 6)
        self.assertGreater(summary["newton_iterations"], 1)
        return control

    def test_without_bounds(self) -> None:
        for theta, radiating, ranks in (1, False, 1), (0.5, True, 2):
            model, options = self.rod(theta, radiating)
            self.check(model, options, model.minimise(), ranks)

    def test_bounds_on_the_control(self) -> None:
        for theta, radiating, ranks in (1, True, 1), (0.5, False, 2):
            model, options = self.rod(theta, radiating)
            control = self.check(model, f"{options} -control_lower -0.1 -control_upper 0.6", model.minimise(-0.1, 0.6),
                                 ranks)
            self.assertEqual((control.min(), control.max()), (-0.1, 0.6))

    def test_bounds_on_the_state(self) -> None:
        for theta, radiating in (1, False), (0.5, True):
            model, options = self.rod(theta, radiating)
            control = self.check(model, f"{options} -control_lower -0.3 -output_upper 1",
                                 model.minimise(-0.3, ceiling=1))
            self.assertAlmostEqual(model.simulate(control)[0].max(), 1, 6)

    def test_newton_converges_quadratically_with_bounds(self) -> None:
        """The target is far out of reach, so the second derivatives matter."""
        model, options = self.rod(0.5, False)
        model.targets *= 4
        options += f" {self.save(target=model.targets.T)} -control_lower -1 -control_upper 6 -ksp_rtol 1e-11"
        self.check(model, options, model.minimise(-1, 6))
        changes = [float(change) for change in re.findall(r"Function norm (\S+)",
                                                          self.paradiag(f"{options} -snes_monitor").stdout)]
        near = [(before, after) for before, after in zip(changes, changes[1:]) if before < 1e-2]
        self.assertGreaterEqual(len(near), 2, changes)
        for before, after in near:
            self.assertLessEqual(after, max(1e-10, 10 * before**2), changes)

    def test_saddle_point_on_a_bound(self) -> None:
        """g = -y^2 in two unknowns that one control pushes apart. Either bound of 0 leaves one way down."""
        options = self.save(stiffness=1e-3 * np.eye(2), control_matrix=np.array([[1.0], [-1]]), target=np.ones(1),
                            observation_matrix=np.ones((1, 2)), initial=np.zeros(2))
        options += " -steps 12 -final_time 1 -theta 0.5 -gamma 1e-2 -reaction 0,0,-1"
        lower, upper = (self.solve(f"{options} -control_{side} 0")["objective"] for side in ("lower", "upper"))
        self.assertLess(lower, 0.7 * 0.5)
        self.assertAlmostEqual(lower / upper, 1, 6)
        self.assertAlmostEqual(self.solve(f"{options} -control_lower 0 -control_upper 0")["objective"], 0.5, 12)
        self.solve(f"{options} -control_lower -1e-3 -control_upper 1e-3 -control_out u.mtx")
        self.assertEqual(abs(self.load("u.mtx")).max(), 1e-3)

        # An output that no control can move adds to J, and must change nothing.
        options += " " + self.save(stiffness=1e-3 * np.eye(3), control_matrix=np.array([[1.0], [-1], [0]]),
                                   observation_matrix=np.array([[1.0, 1, 0], [0, 0, 1]]), initial=np.zeros(3))
        self.save(target=np.array([1.0, 0]))
        least = self.solve(options)["objective"]
        for far in 100, 1000:
            self.save(target=np.array([1.0, far]))
            objective = self.solve(f"{options} -control_lower -20 -control_upper 20")["objective"]
            self.assertAlmostEqual(objective - far**2 / 2, least, 3)

    def test_infeasible(self) -> None:
        _, options = self.rod(1, False)
        run = self.paradiag(f"{options} -control_lower 0 -output_upper 0.1", status=2)
        self.assertIn("infeasible", run.stderr)

    def test_bad_input(self) -> None:
        self.save(short=np.ones(3))
        for options, words in [("-reaction 0,,1", "-reaction 0,,1"), ("-reaction 1,inf", "finite"),
                               ("-reaction 1,", "-reaction 1,"), ("-reaction_weights short.mtx", "needs -reaction"),
                               ("-reaction 1 -reaction_weights short.mtx", "3 x 1"),
                               ("-reaction 1 -objective terminal -terminal_condition continuous", "-reaction"),
                               ("-reaction 1 -snes_type ngmres", "newtonls"),
                               ("-control_lower 0 -snes_monitor_solution_update", "use -snes_monitor")]:
            self.assertIn(words, self.paradiag(f"-grid 3 -steps 3 {options}", status=1).stderr)

    def tutorial(self, name: str, options: str, ranks: int = 1) -> list[float]:
        launcher = command("", ranks)[:-1]
        run = subprocess.run([*launcher, str(BUILD / "tutorials" / name), *options.split()], cwd=self.scratch,
                             capture_output=True, text=True, timeout=300)
        self.assertEqual(run.returncode, 0, run.stdout + run.stderr)
        return [float(number) for number in re.findall(r": (\S+)", run.stdout)]

    def test_furnace(self) -> None:
        K, M = line(3)
        x, y = (axis.ravel() for axis in np.meshgrid(np.arange(4), np.arange(4)))
        edges = np.array([M.sum(0)[x] * (y == 0), M.sum(0)[y] * (x == 3), M.sum(0)[x] * (y == 3),
                          M.sum(0)[y] * (x == 0)]).T
        targets = np.outer(np.minimum(1000, 300 + 350 * np.linspace(0, 3, 7)), np.ones(16))
        model = Model(0.1 * (np.kron(M, K) + np.kron(K, M)), np.kron(M, M), edges[:, 1:], edges[:, 0],
                      [-2e-10 * 300**4, 0, 0, 0, 2e-10], targets[0], targets, 0.5, 1e-2)
        control = model.minimise(0, 150, unit=150)
        self.assertAlmostEqual(control.max(), 150)
        printed = self.tutorial("plate", "-furnace -dm_plex_box_faces 3,3 -mat_paradiag_steps 6", 2)
        np.testing.assert_allclose(printed, [model.objective(control)[0]], rtol=1e-5)

    def test_burgers_runs_forward_as_before(self) -> None:
        _, controlled, uncontrolled = self.tutorial("burgers", "-da_grid_x 64")
        self.assertEqual(self.tutorial("burgers", "-da_grid_x 64 -forward"), [uncontrolled])
        self.assertLess(controlled, uncontrolled)

    def bench(self, options: str) -> Any:
        run = subprocess.run([str(BUILD / "bin" / "paradiag-bench-reaction"), *options.split(), "-objects_dump"],
                             cwd=self.scratch, capture_output=True, text=True, timeout=300)
        self.assertEqual((run.returncode, run.stderr), (0, ""), options)
        figures = json.loads(run.stdout)
        self.assertLessEqual(figures["control_error"], 1e-6, options)
        return figures

    def test_bistable_counts_stay_level(self) -> None:
        for strength in 1, 10:
            for gamma in 5e-2, 1e-4:
                coarse, fine = (self.bench(f"{size} -target_factor 2 -strength {strength} -gamma {gamma}")
                                for size in ("-grid 12 -steps 33", "-grid 24 -steps 65"))
                self.assertLessEqual(fine["newton_steps"], 1.5 * coarse["newton_steps"])
                self.assertLessEqual(fine["iterations"], 1.5 * coarse["iterations"])

    def test_continuation_in_gamma(self) -> None:
        """Without it, 60 steps leave a residual of 5e-3."""
        figures = self.bench("-grid 12 -steps 33 -target_factor 2 -strength 15 -gamma 5e-2 -snes_max_it 100 "
                             "-info steps")
        stages = re.findall(r"gamma over (\d+)", (self.scratch / "steps.0").read_text())
        self.assertEqual(stages, ["256", "64", "16", "4", "1"])
        self.assertLessEqual(figures["iterations"], 2000)

    def test_baselines_reach_the_same_control(self) -> None:
        for method in "paradiag", "lbfgs", "newton", "tsadjoint":
            self.bench(f"-grid 8 -steps 17 -optimum u.bin -method {method}")


@unittest.skipIf(REAL, "only complex scalars are refused")
class Complex(ProgramTest):
    def test_refusal(self) -> None:
        self.assertIn("real scalars", self.paradiag("-grid 3 -reaction 0,1", status=1).stderr)
