/*
   Continuation in gamma. A cheap control holds the state near its target, so that the problem is nearly convex and the averaged Jacobians
   precondition it well. Where Newton's method creeps, it therefore starts anew with a far smaller gamma, and raises that in stages.

   From one stage to the next the states and the control stay, so the adjoint grows with gamma.
*/
#include "solver/nonlinear/newton.h"

#define PATIENCE         3    /* short steps, after which a run of the SNES creeps */
#define FIRST_CHEAPENING 256  /* gamma is divided by this, */
#define MOST_TRIES       2    /* and again if that creeps too */
#define STAGE_FACTOR     4    /* by which gamma then grows */
#define STAGE_TOLERANCE  1e-3 /* of the relative residual, in all stages but the last */

static PetscErrorCode ScaleAdjoint(System system, PetscReal factor, Vec xVec)
{
  PetscScalar *x;
  PetscInt     rows;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(system->K, &rows, NULL));
  PetscCall(VecGetArray(xVec, &x));
  for (PetscInt i = 0; i < rows; i++)
    for (PetscInt l = 0; l < system->slices; l++) x[SpaceTimeIndex(system->slices, i, FIELD_ADJOINT, l)] *= factor;
  PetscCall(VecRestoreArray(xVec, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Neither a fault of the user's nor the limit on the steps has ended it. */
static PetscErrorCode LastRunCrept(Newton newton, PetscBool *crept)
{
  SNESConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(SNESGetConvergedReason(newton->snes, &reason));
  *crept = (PetscBool)(reason == SNES_DIVERGED_LINE_SEARCH && SearchGivesUp(&newton->search));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It concludes only after a fault. */
static PetscErrorCode RunStage(Newton newton, System given, PetscReal cheapening, PetscBool guessed, Vec x)
{
  ParaDiagSolver solver = newton->solver;

  FramelessCall(PetscInfo(solver, "Continuation: gamma over %g, after %" PetscInt_FMT " Newton steps and %" PetscInt_FMT " iterations\n", (double)cheapening,
                          solver->outcome.newtonIterations, solver->outcome.iterations));
  FramelessCall(TangentCheapenControl(newton, given, cheapening));
  FramelessCall(NewtonStart(newton, x, guessed));
  if (solver->outcome.reason) return PETSC_SUCCESS;
  if (cheapening > 1) {
    solver->tolerance       = fmax(solver->tolerance, STAGE_TOLERANCE);
    newton->search.patience = PATIENCE;
  }
  FramelessCall(SNESSolve(newton->snes, NULL, x));
  if (newton->fault.kind == TERM_CALLBACK_ERROR) FramelessCall(NewtonConcludeFault(newton, ""));
  return PETSC_SUCCESS;
}

/* If no cheaper control is any easier, Newton's method creeps on from where it was. */
static PetscErrorCode Continue(Newton newton, System given, Vec former, Vec x)
{
  const Outcome *outcome    = &newton->solver->outcome;
  PetscReal      cheapening = 1;
  PetscBool      solved     = PETSC_FALSE;

  FramelessCall(VecCopy(x, former));
  for (int k = 0; k < MOST_TRIES && !solved && !outcome->reason; k++) {
    cheapening *= FIRST_CHEAPENING;
    FramelessCall(RunStage(newton, given, cheapening, PETSC_FALSE, x));
    solved = newton->metTolerance;
  }
  if (!solved) FramelessCall(VecCopy(former, x));
  if (!solved && !outcome->reason) FramelessCall(RunStage(newton, given, 1, PETSC_TRUE, x));
  while (solved && cheapening > 1 && !outcome->reason) {
    const PetscReal factor = fmin(STAGE_FACTOR, cheapening);

    cheapening /= factor;
    FramelessCall(ScaleAdjoint(given, factor, x));
    FramelessCall(RunStage(newton, given, cheapening, PETSC_TRUE, x));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode NewtonSolveOrContinue(Newton newton, Vec x)
{
  System    given = newton->linear;
  PetscBool crept = PETSC_FALSE;
  Vec       former;

  newton->search.patience = PATIENCE;
  FramelessCall(SNESSolve(newton->snes, NULL, x));
  FramelessCall(LastRunCrept(newton, &crept));
  if (!crept) return PETSC_SUCCESS;
  given->references++;
  FramelessCall(VecDuplicate(x, &former));
  const PetscErrorCode error = Continue(newton, given, former, x);

  FramelessCall(VecDestroy(&former));
  FramelessCall(SystemDestroy(&given));
  FramelessCall(error);
  return PETSC_SUCCESS;
}
