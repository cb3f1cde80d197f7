#ifndef PARADIAG_CAPACITY_H
#define PARADIAG_CAPACITY_H

#include "cli/problem.h"

/* Refuses a problem with so many unknowns in space, if its all-at-once vector overflows PetscInt or problem->vectors of them cannot fit in memory. */
PetscErrorCode ProblemCheckCapacity(MPI_Comm comm, const Problem *problem, double unknowns);

#endif
