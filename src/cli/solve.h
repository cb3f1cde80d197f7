/* The solver of the program paradiag, and its verdict. */
#ifndef PARADIAG_SOLVE_H
#define PARADIAG_SOLVE_H

#include "cli/program.h"

typedef struct {
  PetscBool converged;
  PetscBool ownNorm; /* the user chose a norm other than the true residual's */
  PetscInt  iterations, boundaryIterations, factorizations;
  PetscReal residual; /* true, relative, recomputed */
  PetscReal objective;
  double    setupSeconds, solveSeconds;
  char      failure[1024]; /* why it has not converged */
} Result;

/* Reads the options; needs no operator yet. */
PetscErrorCode SolverCreate(KSP *ksp);
/* The fewest all-at-once vectors that a solve keeps. */
PetscErrorCode SolverCountVectors(KSP ksp, PetscInt *vectors);
PetscErrorCode SolverSetUp(KSP ksp, Mat A);
/* Fills the result, but for its objective and times. x arrives zeroed. */
PetscErrorCode SolverSolve(KSP ksp, Vec b, Vec x, Result *result);

/* The PC if it is a PCPARADIAG, else NULL */
PetscErrorCode SolverGetParaDiag(KSP ksp, PC *pc);

#endif
