/* The test problems of the paper's Section 5, on a periodic grid with points (i + 1/2)/grid. Unknown i + grid j is the point (x_i, x_j). */
#ifndef PARADIAG_PERIODIC_H
#define PARADIAG_PERIODIC_H

#include "cli/problem.h"

PetscErrorCode PeriodicCreateStiffness(MPI_Comm comm, const Problem *problem, Mat *K);
PetscErrorCode PeriodicSetInitialState(const Problem *problem, Mat A);
PetscErrorCode PeriodicSetTarget(const Problem *problem, Mat A);

#endif
