#include "transform/roots.h"

PetscErrorCode RootsCreate(PetscInt period, Complex alpha, Roots *roots)
{
  PetscFunctionBegin;
  roots->period    = period;
  roots->logRadius = log(cabs(alpha)) / (double)period;
  roots->offset    = cimag(alpha) == 0 ? (creal(alpha) < 0 ? 1 : 0) : -carg(alpha) / PETSC_PI;
  roots->count     = PetscDefined(USE_COMPLEX) ? period : (period + 2 - (PetscInt)roots->offset) / 2;
  PetscCall(PetscMalloc1(roots->count, &roots->bin));
  for (PetscInt j = 0; j < roots->count; j++) {
    /* A complex build takes the roots on both sides of z = 1 in turn. */
    if (PetscDefined(USE_COMPLEX)) roots->bin[j] = (period + ((j % 2 == 1) == (roots->offset > 0) ? -1 : 1) * ((j + 1) / 2)) % period;
    else roots->bin[j] = j;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RootsDestroy(Roots *roots)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(roots->bin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The angle of z^power over pi, between -1 and 1 */
static double Turn(const Roots *roots, PetscInt j, PetscInt power)
{
  const double whole = (double)(2 * ((PetscInt64)roots->bin[j] * power % roots->period));

  return remainder(whole + roots->offset * (double)power, 2 * (double)roots->period) / (double)roots->period;
}

Complex RootPower(const Roots *roots, PetscInt j, PetscInt power)
{
  const double turn = Turn(roots, j, power);

  return exp(roots->logRadius * (double)power) * CMPLX(cos(PETSC_PI * turn), fabs(turn) == 1 ? 0 : -sin(PETSC_PI * turn));
}

Complex RootGap(const Roots *roots, PetscInt j)
{
  return CMPLX(2 * exp(roots->logRadius) * PetscSqr(sin(PETSC_PI * Turn(roots, j, 1) / 2)) - expm1(roots->logRadius), -cimag(RootPower(roots, j, 1)));
}

int RootMultiplicity(const Roots *roots, PetscInt j)
{
  return PetscDefined(USE_COMPLEX) || (2 * j + (PetscInt)roots->offset) % roots->period == 0 ? 1 : 2;
}

PetscInt FastLength(PetscInt n)
{
  for (;; n++) {
    PetscInt rest = n;

    for (PetscInt p = 2; p <= 7; p++)
      while (rest % p == 0) rest /= p;
    if (rest == 1) return n;
  }
}
