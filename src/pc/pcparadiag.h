/* The context of PCPARADIAG. */
#ifndef PARADIAG_PCPARADIAG_H
#define PARADIAG_PCPARADIAG_H

#include "pc/boundary.h"

enum {
  COUNT_FACTORIZATIONS,
  COUNT_SOLVES,
  COUNT_ITERATIONS,
  COUNTS
};

typedef struct {
  Choices              choices;
  PCParaDiagBoundaryPC boundaryPC;
  PetscInt             slices;  /* of an assembled operator; 0 if not given */
  PetscBool            changed; /* any of the above, since the set-up */

  System         system;
  VecScatter     toSystem; /* for an assembled operator, with two vectors in the system's layout */
  Vec            rhs, solution;
  Circulant      circulant;
  Boundary       boundary;
  double         tolerance; /* of the boundary solve, relative */
  double         residual;  /* of the last Richardson iteration in this solve, or -1 */
  PetscBool      tooNoisy;  /* round-off at this alpha would mislead the KSP of this solve */
  PCFailedReason setupFailure;
  char           failureMessage[256];
  PetscInt       counts[COUNTS]; /* of earlier set-ups, on the first rank of each group */
} PC_ParaDiag;

PetscErrorCode PCCreate_ParaDiag(PC pc);
PetscErrorCode PCSetUp_ParaDiag(PC pc);
PetscErrorCode PCReset_ParaDiag(PC pc);
PetscErrorCode PCApply_ParaDiag(PC pc, Vec b, Vec x);
PetscErrorCode PCApplyTranspose_ParaDiag(PC pc, Vec b, Vec x);
PetscErrorCode PCApplyRichardson_ParaDiag(PC pc, Vec b, Vec x, Vec work, PetscReal rtol, PetscReal atol, PetscReal dtol, PetscInt most, PetscBool zeroGuess,
                                          PetscInt *iterations, PCRichardsonConvergedReason *result);
PetscErrorCode PCPreSolve_ParaDiag(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode PCPostSolve_ParaDiag(PC pc, KSP ksp, Vec b, Vec x);
PetscErrorCode PCSetFromOptions_ParaDiag(PC pc, ParaDiagOptionItems PetscOptionsObject);
PetscErrorCode PCView_ParaDiag(PC pc, PetscViewer viewer);

/* The context, or NULL if the PC has another type */
PetscErrorCode PCParaDiagFind(PC pc, PC_ParaDiag **paradiag);
PetscErrorCode PCParaDiagGet(PC pc, PC_ParaDiag **paradiag);
/* Sets up again after a change that PCSetUp() cannot see, unless the preconditioner is to be reused. */
PetscErrorCode PCParaDiagRefresh(PC pc);
/* Makes a failure in any group the failure of the PC on every rank. */
PetscErrorCode PCParaDiagShareFailure(PC pc, PCFailedReason *reason);
PetscErrorCode PCParaDiagCountLocally(const PC_ParaDiag *paradiag, PetscInt counts[]);
PetscErrorCode PCParaDiagForgetFailure(PC pc, KSP ksp);
PetscErrorCode PCParaDiagReportResidual(KSP ksp, PetscReal norm);
PetscErrorCode PCParaDiagSetRichardson(PC pc, PetscBool enable);

/* For an application outside any KSP, or by one that does not iterate */
#define STANDALONE_TOLERANCE 1e-11

#endif
