/*
   The methods of a ParaDiagSolver for few controls, few outputs, or data at the two ends only. Its files are listed from the bottom up.

     tile.c                   dense matrices
     dynamics.c, channels.c   a problem that each rank holds whole, and its solution on the few channels
     filter.c                 a preconditioner for that
     stepping.c               the full problem on few outputs' multipliers, which keeps the digits that a cheap control costs the general method
     the files of basis.h     the problem projected on a few vectors
     condensed.c              the problem in few controls alone, for constraints
*/
#ifndef PARADIAG_REDUCED_H
#define PARADIAG_REDUCED_H

#include "solver/reduced/basis.h"

/* It starts as all zeros. */
typedef struct {
  System   system; /* counted; NULL until it is factored */
  Dynamics dynamics;
  PetscInt factorizations, iterations;
} Stepping;

/* stepping.c. Whether the outputs are few, and have fewer values over all slices than the controls */
PetscErrorCode SystemHasFewerOutputs(System system, PetscBool *fewer);
/* For such a system. x is left alone unless this has solved it. */
PetscErrorCode SteppingSolve(PetscObject owner, Mat A, Vec rhs, Stepping *stepping, Vec x, PetscBool *solved);
/* After that: correction = A^-1 residual */
PetscErrorCode SteppingCorrect(Stepping *stepping, Vec residual, Vec correction, PetscBool *solved);
PetscErrorCode SteppingReset(Stepping *stepping);

#endif
