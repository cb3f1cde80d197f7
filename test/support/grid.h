/* Sparse problems, too large for the dense reference and large enough for the library to share factorizations. */
#ifndef PARADIAG_TEST_GRID_H
#define PARADIAG_TEST_GRID_H

#include "solver.h"

/* Central differences for -diffusion Laplace + advection (1, 1/2) . grad + reaction, on a periodic grid in the unit square */
typedef struct {
  PetscInt  width, height;
  PetscReal diffusion, advection, reaction;
} Grid;

PetscErrorCode GridCreateStiffness(MPI_Comm comm, Grid grid, Mat *K);
/* With a seeded random initial state and target */
PetscErrorCode GridCreateOperator(MPI_Comm comm, Grid grid, PetscInt steps, PetscReal finalTime, Mat *A);
/* Entries in [-1, 1] that depend on the seed and the index alone */
PetscErrorCode VecFillRandom(Vec v, PetscInt seed);
/* |b - A x| / |b| for the operator's own right-hand side, by MatMult() */
PetscErrorCode TrueResidual(Mat A, Vec x, PetscReal *residual);
/* |x - expected| / |expected| */
PetscErrorCode VecError(Vec x, Vec expected, PetscReal *error);

#endif
