/* The product of a System with an all-at-once vector, in one pass over memory. */
#ifndef PARADIAG_MULTIPLY_H
#define PARADIAG_MULTIPLY_H

#include "mat/system.h"

typedef struct MultiplierData *Multiplier;

PetscErrorCode MultiplierCreate(System system, Multiplier *result);
PetscErrorCode MultiplierDestroy(Multiplier *handle);
PetscErrorCode MultiplierApply(Multiplier multiplier, PetscBool adjoint, Vec x, Vec y);
/* |b - A x|, without storing the residual */
PetscErrorCode MultiplierResidualNorm(Multiplier multiplier, PetscBool adjoint, Vec b, Vec x, PetscReal *norm);
/* Subtracts cN N times the adjoint field of x from its state field; for the adjoint system the fields swap. */
PetscErrorCode MultiplierSubtractControl(Multiplier multiplier, PetscBool adjoint, Vec x);

#endif
