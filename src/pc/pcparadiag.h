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

/* What the method around the PC needs. Both residuals are relative. */
typedef struct {
  double    tolerance; /* for the boundary solve to aim at */
  double    trusted;   /* that the method takes for granted; 0 if it checks for itself */
  PetscBool unknown;
} Outer;

/* For an application outside any KSP, inside another PC, or by a KSP that tests nothing. It trusts PETSc's default tolerance. */
#define UNKNOWN_OUTER ((Outer){1e-11, 1e-5, PETSC_TRUE})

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
  Outer          outer;
  double         residual; /* of the last Richardson iteration in this solve, or -1 */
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
/* absolute is the residual to aim for in a boundary solve, or 0 to take it from the outer method's tolerance. */
PetscErrorCode PCParaDiagApply(PC pc, PetscBool adjoint, double absolute, Vec b, Vec x);
/* Sets up again after a change that PCSetUp() cannot see, unless the preconditioner is to be reused. */
PetscErrorCode PCParaDiagRefresh(PC pc);
/* Makes a failure in any group the failure of the PC on every rank. */
PetscErrorCode PCParaDiagShareFailure(PC pc, PCFailedReason *reason);
PetscErrorCode PCParaDiagCountLocally(const PC_ParaDiag *paradiag, PetscInt counts[]);
PetscErrorCode PCParaDiagForgetFailure(PC pc, KSP ksp);
PetscErrorCode PCParaDiagReportResidual(KSP ksp, PetscReal norm);
PetscErrorCode PCParaDiagSetRichardson(PC pc, PetscBool enable);

#endif
