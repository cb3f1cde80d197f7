/*
   The eigenvalue formulas of Bouillon, Samaey and Meerbergen, "On generalized preconditioners for time-parallel parabolic optimal control".

   As printed they overflow (z1^n) and cancel (phi near 1), so they are rearranged here; docs/theory.md gives the forms. They take sigmaHat rather than
   phi, which has lost the digits of a slow mode.
*/
#include <paradiagspectrum.h>
#include "sys/sys.h"

static PetscErrorCode CheckMode(PetscReal sigma, PetscReal gamma, const void *theta)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(theta, "theta"));
  PetscCheck(isfinite(sigma) && isfinite(gamma), PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "sigma and gamma must be finite, not %g and %g", sigma, gamma);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPositive(PetscReal value, const char name[])
{
  PetscFunctionBegin;
  PetscCheck(value > 0 && isfinite(value), PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "%s must be positive and finite, not %g", name, value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTrackingAlpha(PetscReal alpha)
{
  PetscFunctionBegin;
  PetscCheck(PetscAbsReal(alpha) == 1, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "The tracking formulas need alpha = 1 or -1, not %g", alpha);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckResult(PetscReal modulus)
{
  PetscFunctionBegin;
  PetscCheck(isfinite(modulus), PETSC_COMM_SELF, PETSC_ERR_FP, "The eigenvalue is infinite: the preconditioner is singular, or the mode grows too fast");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every tracking formula is (1 + t e^(+-i chi)) / 2, with t = tanh(x)^-alpha. */
static PetscErrorCode TrackingPair(PetscReal x, PetscReal alpha, PetscReal cosine, PetscReal sine, PetscComplex theta[])
{
  const PetscReal t         = alpha < 0 ? tanh(x) : 1 / tanh(x);
  const PetscReal oneMinusT = alpha < 0 ? 2 / (exp(2 * x) + 1) : -2 / expm1(2 * x);
  /* For a growing mode the cosine nears -1, and the plain sum cancels. */
  const PetscReal sum = cosine >= 0 ? 1 + t * cosine : oneMinusT + t * sine * sine / (1 - cosine);

  PetscFunctionBegin;
  PetscCall(CheckResult(t));
  theta[0] = PetscCMPLX(sum / 2, t * sine / 2);
  theta[1] = conj(theta[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* chi is the argument of (sigmaHat + i gammaHat) (2 + sigmaHat - i gammaHat). */
static PetscErrorCode DiscreteTrackingPair(PetscReal sigmaHat, PetscReal gammaHat, PetscReal x, PetscReal alpha, PetscComplex theta[])
{
  const PetscReal first = hypot(sigmaHat, gammaHat), second = hypot(2 + sigmaHat, gammaHat);
  const PetscReal cosine = (sigmaHat / first) * ((2 + sigmaHat) / second) + (gammaHat / first) * (gammaHat / second);

  PetscFunctionBegin;
  PetscCall(CheckPositive(gammaHat, "gammaHat"));
  PetscCall(TrackingPair(x, alpha, cosine, 2 * (gammaHat / first) / second, theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* |1 + sigmaHat| - 1, without forming the sum */
static PetscReal Damping(PetscReal sigmaHat)
{
  return sigmaHat >= -1 ? sigmaHat : -2 - sigmaHat;
}

/*@C
  ParaDiagTrackingEigenvalues - The two eigenvalues of P(alpha)^-1 A that one self-adjoint mode gives for tracking

  Not Collective

  Input Parameters:
+ sigmaHat - tau sigma, of either sign
. gammaHat - tau / sqrt(gamma)
. steps    - L, at least 2; the system has L - 1 time slices
- alpha    - 1 or -1

  Output Parameter:
. theta - the conjugate pair, positive imaginary part first

  Level: advanced

.seealso: `ParaDiagTerminalEigenvalues()`, `ParaDiagHalfDiskContains()`, `ParaDiagSpectrumCompare()`
@*/
PetscErrorCode ParaDiagTrackingEigenvalues(PetscReal sigmaHat, PetscReal gammaHat, PetscInt steps, PetscReal alpha, PetscComplex theta[])
{
  /* |z1| = exp(2 halfLog), and z1 has the sign of phi. */
  const PetscReal halfLog = asinh(hypot(Damping(sigmaHat), gammaHat) / (2 * sqrt(fabs(1 + sigmaHat))));

  PetscFunctionBegin;
  PetscCall(CheckMode(sigmaHat, gammaHat, theta));
  PetscCall(CheckTrackingAlpha(alpha));
  PetscCheck(steps >= 2, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "Tracking needs at least 2 steps, not %" PetscInt_FMT, steps);
  if (sigmaHat < -1 && (steps - 1) % 2) alpha = -alpha;
  PetscCall(DiscreteTrackingPair(sigmaHat, gammaHat, (PetscReal)(steps - 1) * halfLog, alpha, theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagTrackingLongHorizonLimit - The limit of `ParaDiagTrackingEigenvalues()` as T grows at a fixed time step, for either alpha

  Not Collective

  Input Parameters:
+ sigmaHat - tau sigma
- gammaHat - tau / sqrt(gamma)

  Output Parameter:
. theta - the conjugate pair, which lies on the circle |theta - 1/2| = 1/2

  Level: advanced

.seealso: `ParaDiagTrackingSmallStepLimit()`
@*/
PetscErrorCode ParaDiagTrackingLongHorizonLimit(PetscReal sigmaHat, PetscReal gammaHat, PetscComplex theta[])
{
  PetscFunctionBegin;
  PetscCall(CheckMode(sigmaHat, gammaHat, theta));
  PetscCall(DiscreteTrackingPair(sigmaHat, gammaHat, INFINITY, -1, theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagTrackingSmallStepLimit - The limit of `ParaDiagTrackingEigenvalues()` as the time step shrinks at a fixed T

  Not Collective

  Input Parameters:
+ sigma     - the eigenvalue of (K, M)
. gamma     - the weight of the control's cost
. finalTime - T
- alpha     - 1 or -1

  Output Parameter:
. theta - the conjugate pair, positive imaginary part first

  Level: advanced

.seealso: `ParaDiagTrackingLongHorizonLimit()`
@*/
PetscErrorCode ParaDiagTrackingSmallStepLimit(PetscReal sigma, PetscReal gamma, PetscReal finalTime, PetscReal alpha, PetscComplex theta[])
{
  const PetscReal coupling = 1 / sqrt(gamma), rate = hypot(sigma, coupling);

  PetscFunctionBegin;
  PetscCall(CheckMode(sigma, gamma, theta));
  PetscCall(CheckPositive(gamma, "gamma"));
  PetscCall(CheckPositive(finalTime, "The final time"));
  PetscCall(CheckTrackingAlpha(alpha));
  PetscCall(TrackingPair(finalTime * rate / 2, alpha, sigma / rate, coupling / rate, theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 1 / |phi^-2 - 1| / phi */
static PetscReal GeometricFactor(PetscReal sigmaHat)
{
  return (1 + sigmaHat) / fabs(2 + sigmaHat) / fabs(sigmaHat);
}

/* r = 1 / (1 - alpha phi^L), q = r - 1 and w = r^2 psi (1 - phi^2L) / (1 - phi^2), from whichever of phi^L and phi^-L cannot overflow */
static void TerminalTerms(PetscReal sigmaHat, PetscReal gammaHat, PetscInt steps, PetscReal alpha, PetscReal *r, PetscReal *q, PetscReal *w)
{
  const PetscBool decays   = Damping(sigmaHat) >= 0 ? PETSC_TRUE : PETSC_FALSE;
  const PetscReal exponent = -(PetscReal)steps * fabs(log1p(Damping(sigmaHat))), sign = sigmaHat < -1 && steps % 2 ? -1 : 1;
  const PetscReal power = sign * exp(exponent), constant = decays ? 1 : -alpha, slope = decays ? -alpha : 1;
  const PetscReal denominator = exponent > -1 ? (constant + slope * sign) + slope * sign * expm1(exponent) : constant + slope * power;
  const PetscReal sum         = Damping(sigmaHat) == 0 ? (1 + sigmaHat) * (PetscReal)steps : -expm1(2 * exponent) * GeometricFactor(sigmaHat);

  *r = (decays ? 1 : power) / denominator;
  *q = alpha * (decays ? power : 1) / denominator;
  *w = gammaHat * sum / denominator / denominator;
}

/*@C
  ParaDiagTerminalEigenvalues - The two eigenvalues of P(alpha)^-1 A that one self-adjoint mode gives for terminal cost

  Not Collective

  Input Parameters:
+ sigmaHat - tau sigma, of either sign; 0 gives the limit phi -> 1
. gammaHat - tau / gamma; times the terminal weight, and also times phi under the discrete terminal condition
. steps    - L
- alpha    - any real number; 0 gives the limit

  Output Parameter:
. theta - two real values, the larger in modulus first, or a conjugate pair, positive imaginary part first

  Level: advanced

.seealso: `ParaDiagTerminalSmallAlphaLimit()`, `ParaDiagTrackingEigenvalues()`
@*/
PetscErrorCode ParaDiagTerminalEigenvalues(PetscReal sigmaHat, PetscReal gammaHat, PetscInt steps, PetscReal alpha, PetscComplex theta[])
{
  PetscReal r, q, w, mean, radius;

  PetscFunctionBegin;
  PetscCall(CheckMode(sigmaHat, gammaHat, theta));
  PetscCheck(isfinite(alpha), PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "alpha must be finite, not %g", alpha);
  PetscCheck(steps >= 1, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "Terminal cost needs at least 1 step, not %" PetscInt_FMT, steps);
  /* The paper's 2 x 2 matrix plus I has trace 2 r + w, determinant r^2 + w and discriminant w (w + 4 q). */
  TerminalTerms(sigmaHat, gammaHat, steps, alpha, &r, &q, &w);
  mean   = r + w / 2;
  radius = sqrt(fabs(w)) * sqrt(fabs(w + 4 * q)) / 2;
  PetscCall(CheckResult(fabs(mean) + radius));
  if ((w < 0) != (w + 4 * q < 0)) {
    theta[0] = PetscCMPLX(mean, radius);
    theta[1] = conj(theta[0]);
  } else {
    const PetscReal larger = mean + copysign(radius, mean);

    theta[0] = larger;
    theta[1] = larger == 0 ? 0 : r * (r / larger) + w / larger;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagTerminalSmallAlphaLimit - The one eigenvalue of a mode that stays away from 1 as alpha goes to 0: 1 + psi (1 - phi^2L) / (1 - phi^2)

  Not Collective

  Input Parameters:
+ sigmaHat - tau sigma
. gammaHat - tau / gamma
- steps    - L

  Output Parameter:
. theta - the eigenvalue

  Level: advanced

.seealso: `ParaDiagTerminalEigenvalues()`
@*/
PetscErrorCode ParaDiagTerminalSmallAlphaLimit(PetscReal sigmaHat, PetscReal gammaHat, PetscInt steps, PetscReal *theta)
{
  PetscReal r, q, w;

  PetscFunctionBegin;
  PetscCall(CheckMode(sigmaHat, gammaHat, theta));
  PetscCall(CheckPositive((PetscReal)steps, "The number of steps"));
  TerminalTerms(sigmaHat, gammaHat, steps, 0, &r, &q, &w);
  PetscCall(CheckResult(w));
  *theta = 1 + w;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagTerminalLongHorizonLimit - The limit of `ParaDiagTerminalSmallAlphaLimit()` as T grows at a fixed time step: 1 + psi / (1 - phi^2)

  Not Collective

  Input Parameters:
+ sigmaHat - tau sigma, positive
- gammaHat - tau / gamma

  Output Parameter:
. theta - the eigenvalue

  Level: advanced

  Note:
  The paper prints this limit without the 1.

.seealso: `ParaDiagTerminalSmallStepLimit()`
@*/
PetscErrorCode ParaDiagTerminalLongHorizonLimit(PetscReal sigmaHat, PetscReal gammaHat, PetscReal *theta)
{
  PetscFunctionBegin;
  PetscCall(CheckMode(sigmaHat, gammaHat, theta));
  PetscCall(CheckPositive(sigmaHat, "sigmaHat"));
  *theta = 1 + gammaHat * GeometricFactor(sigmaHat);
  PetscCall(CheckResult(*theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagTerminalSmallStepLimit - The limit of `ParaDiagTerminalSmallAlphaLimit()` as the time step shrinks at a fixed T:
  1 + (1 - exp(-2 sigma T)) / (2 gamma sigma)

  Not Collective

  Input Parameters:
+ sigma     - the eigenvalue of (K, M)
. gamma     - the weight of the control's cost
- finalTime - T

  Output Parameter:
. theta - the eigenvalue

  Level: advanced

  Note:
  The paper prints this limit without the 2 in the denominator.

.seealso: `ParaDiagTerminalLongHorizonLimit()`
@*/
PetscErrorCode ParaDiagTerminalSmallStepLimit(PetscReal sigma, PetscReal gamma, PetscReal finalTime, PetscReal *theta)
{
  const PetscReal exponent = -2 * sigma * finalTime;

  PetscFunctionBegin;
  PetscCall(CheckMode(sigma, gamma, theta));
  PetscCall(CheckPositive(gamma, "gamma"));
  PetscCall(CheckPositive(finalTime, "The final time"));
  *theta = 1 + finalTime / gamma * (exponent == 0 ? 1 : expm1(exponent) / exponent);
  PetscCall(CheckResult(*theta));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagHalfDiskContains - Whether all values lie in the right half of the disk |theta - 1/2| <= 1/2

  Not Collective

  Input Parameters:
+ n         - the number of values
. theta     - the values
- tolerance - how far outside they may lie

  Output Parameter:
. inside - the answer

  Level: advanced

  Note:
  The eigenvalues for tracking with alpha = -1 do, if K is self-adjoint and positive semidefinite.

.seealso: `ParaDiagHalfDiskGMRESRate()`
@*/
PetscErrorCode ParaDiagHalfDiskContains(PetscInt n, const PetscComplex theta[], PetscReal tolerance, PetscBool *inside)
{
  PetscFunctionBegin;
  PetscCheck(n >= 0 && tolerance >= 0, PETSC_COMM_SELF, PETSC_ERR_ARG_OUTOFRANGE, "The count and the tolerance must not be negative");
  if (n) PetscCall(ParaDiagCheckPointer(theta, "theta"));
  PetscCall(ParaDiagCheckPointer(inside, "inside"));
  *inside = PETSC_TRUE;
  for (PetscInt k = 0; k < n; k++) {
    if (!(creal(theta[k]) >= 0.5 - tolerance && cabs(theta[k] - 0.5) <= 0.5 + tolerance)) *inside = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagHalfDiskGMRESRate - The factor by which GMRES is sure to reduce the residual, in the long run, in each iteration on a spectrum in the half-disk

  Not Collective

  Output Parameter:
. rate - 1 / |w(0)|, for the conformal map w from the outside of the half-disk to the outside of the unit disk. It comes to 1/2.

  Level: advanced

.seealso: `ParaDiagHalfDiskContains()`
@*/
PetscErrorCode ParaDiagHalfDiskGMRESRate(PetscReal *rate)
{
  /* Inversion in a corner makes the outside a wedge of three quadrants, and the power 2/3 opens that to a half-plane. */
  const Complex origin = cpow(PetscCMPLX(0, 0.5) + 1 / PetscCMPLX(-1, 1), 2.0 / 3), infinity = cpow(PetscCMPLX(0, 0.5), 2.0 / 3);

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(rate, "rate"));
  *rate = cabs(origin - infinity) / cabs(origin - conj(infinity));
  PetscFunctionReturn(PETSC_SUCCESS);
}
