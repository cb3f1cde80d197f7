"""The public formulas, against the paper's printed ones in 150 digits, dense eigenvalues and their own limits."""
import itertools
import math
import unittest

import mpmath
import numpy as np
from mpmath import mpf

from paper.drivers import formula

mpmath.mp.dps = 150
NEARLY_ZERO = mpf(10)**-60  # stands for 0 where a printed formula is 0/0
SIGMAS = [0, 1e-15, 1e-9, 1e-6, 1e-3, 0.7, 30, 1e9, -1e-9, -1e-5, -0.3, -1.5, -2, -2 - 1e-7, -40]
GAMMAS = [1e-14, 1e-7, 1e-2, 3, 1e8]
STEPS = [2, 5, 128, 10**6]


def phi_psi(sigma_hat, gamma_hat):
    phi = 1 / (1 + mpf(sigma_hat) + NEARLY_ZERO)
    return phi, gamma_hat * phi


def roots(phi, psi):
    total = 1 + phi**2 + psi**2
    return [(total + sign * mpmath.sqrt(total**2 - 4 * phi**2)) / (2 * phi) for sign in (1, -1)]


def printed_tracking(sigma_hat, gamma_hat, steps, alpha):
    phi, psi = phi_psi(sigma_hat, gamma_hat)
    z1, z2 = roots(phi, psi)
    return [1 + ((z1 - phi + i * psi) / (1 - alpha * z1**(steps - 1))
                 - (z2 - phi + i * psi) / (1 - alpha * z2**(steps - 1))) / (z2 - z1) for i in (1j, -1j)]


def printed_terminal(sigma_hat, gamma_hat, steps, alpha):
    phi, psi = phi_psi(sigma_hat, gamma_hat)
    wrap = 1 - alpha * phi**steps
    gramian = psi * (1 - phi**(2 * steps)) / (1 - phi**2) / wrap**2
    a, b = 1 + alpha * phi**steps / wrap + gramian, -alpha * phi * gramian
    c, d = -phi**(steps - 1) / wrap, 1 + alpha * phi**steps / wrap
    return [(a + d + sign * mpmath.sqrt((a - d)**2 + 4 * b * c)) / 2 for sign in (1, -1)]


def dense_eigenvalues(objective, sigma_hat, gamma_hat, steps, alpha):
    """All eigenvalues of P^-1 A for one mode, from the paper's matrices."""
    n = steps - 1 if objective == "tracking" else steps
    one, corner, last = np.eye(n), np.eye(n, k=n - 1), np.diag(np.arange(n) == n - 1)
    plain = (1 + sigma_hat) * one - np.eye(n, k=-1)
    wrapped = plain - alpha * corner
    lower = -gamma_hat * one if objective == "tracking" else 0 * one
    terminal = 0 if objective == "tracking" else -(1 + sigma_hat) * last
    operator = np.block([[plain, gamma_hat * one], [lower + terminal, plain.T]])
    return np.linalg.eigvals(np.linalg.solve(np.block([[wrapped, gamma_hat * one], [lower, wrapped.T]]), operator))


def error(values, expected):
    """The relative error of a pair, in whichever order fits. What is below 1e-100 counts as 0."""
    return min(max(float(abs(value - exact) / max(abs(exact), 1e-100)) for value, exact in zip(values, order))
               for order in itertools.permutations(expected))


class Formulas(unittest.TestCase):
    def check(self, name, cases, reference, tolerance):
        for case, values in zip(cases, formula(name, cases)):
            self.assertLess(error(values, reference(*case)), tolerance, f"{name}{case} = {values}")

    def test_tracking_in_high_precision(self):
        self.check("tracking", list(itertools.product(SIGMAS, GAMMAS, STEPS, (1, -1))), printed_tracking, 1e-13)

    def test_terminal_in_high_precision(self):
        cases = [case for case in itertools.product(SIGMAS, GAMMAS, STEPS, (1e-12, 1e-4, 0.5, -1, 1, 7))
                 if not (case[0] in (0, -2) and abs(case[3]) == 1)]  # P may be singular
        self.check("terminal", cases, printed_terminal, 1e-13)

    def test_small_alpha_limit(self):
        cases = [case for case in itertools.product(SIGMAS, GAMMAS, STEPS) if case[2] < 10**6 or case[0] > -1e-4]
        self.check("terminal-small-alpha", cases,
                   lambda *case: [max(printed_terminal(*case, 0), key=lambda value: abs(value - 1))], 1e-13)

    def test_theorems_against_dense_eigenvalues(self):
        for objective, alphas in (("tracking", (1, -1)), ("terminal", (1e-3, 0.6, -1, 3))):
            cases = list(itertools.product((1e-2, 0.4, 9, -0.1, -1, -1.6, -5), (0.05, 2), (2, 3, 4, 9), alphas))
            for case, values in zip(cases, formula(objective, cases)):
                # A characteristic polynomial does not mind that a multiple eigenvalue splits under round-off.
                found = dense_eigenvalues(objective, *case)
                expected = np.poly([*values, *[1] * (len(found) - 2)])
                self.assertLess(np.abs(np.poly(found) - expected).max(), 1e-9 * np.abs(expected).max(), case)

    def test_long_horizon_limits(self):
        cases = list(itertools.product((1e-12, 1e-3, 2, 1e6), GAMMAS))
        for alpha in (1, -1):
            self.check("tracking-long-horizon", cases, lambda *case: printed_tracking(*case, 10**20, alpha), 1e-13)
        self.check("terminal-long-horizon", cases, lambda *case: printed_terminal(*case, 10**20, 0)[:1], 1e-13)

    def test_small_step_limits(self):
        steps = 10**25
        cases = list(itertools.product((0, 1e-12, 0.3, 1e4, -2), (1e-8, 0.05, 1e10), (1e-4, 2)))
        self.check("tracking-small-step", [(*case, alpha) for case in cases for alpha in (1, -1)],
                   lambda sigma, gamma, time, alpha: printed_tracking(
                       mpf(time) / steps * sigma, mpf(time) / steps / mpmath.sqrt(gamma), steps, alpha), 1e-13)
        self.check("terminal-small-step", cases, lambda sigma, gamma, time: printed_terminal(
            mpf(time) / steps * sigma, mpf(time) / steps / gamma, steps, 0)[:1], 1e-13)

    def test_rate_is_that_of_the_best_polynomials(self):
        """GMRES on points all round the half-disk. A corner makes its residual wobble, hence the mean of many steps."""
        angles = np.cos(np.linspace(0, math.pi, 400))
        points = np.concatenate([0.5 + 0.5 * np.exp(0.5j * math.pi * angles), 0.5 + 0.5j * angles])
        basis, residual, norms, vector = [], np.ones_like(points), [], points
        for _ in range(36):
            for previous in 2 * basis:
                vector = vector - np.vdot(previous, vector) * previous
            basis.append(vector / np.linalg.norm(vector))
            residual = residual - np.vdot(basis[-1], residual) * basis[-1]
            norms.append(np.linalg.norm(residual))
            vector = points * basis[-1]
        (rate, _), = formula("rate", [()])
        self.assertAlmostEqual(rate.real, (norms[35] / norms[10])**(1 / 25), delta=0.005)
        self.assertAlmostEqual(rate.real, 0.5, delta=1e-15)
