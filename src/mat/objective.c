/* The value of the objective at a solution. */
#include "mat/cursor.h"

/* sum += weight |v|^2, in the mass norm if mass is given */
static PetscErrorCode AddSquaredNorm(Mat mass, PetscReal weight, Vec v, Vec work, PetscReal *sum)
{
  PetscScalar product;

  PetscFunctionBegin;
  if (mass) PetscCall(MatMult(mass, v, work));
  PetscCall(VecDot(mass ? work : v, v, &product));
  *sum += weight * PetscRealPart(product);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal ErrorWeight(const Problem *problem, PetscInt step)
{
  const Shape shape  = problem->shape;
  PetscReal   weight = 0;

  if (shape.objective != MAT_PARADIAG_TERMINAL) weight = ProblemTimeStep(problem) * (step == 0 ? shape.theta : step == shape.steps ? 1 - shape.theta : 1);
  if (shape.objective != MAT_PARADIAG_TRACKING && step == shape.steps) weight += problem->terminalWeight;
  return weight / 2;
}

static PetscErrorCode AddErrorCost(Cursor *cursor, Mat mass, PetscInt step, Vec output, PetscReal *sum)
{
  const PetscReal weight = ErrorWeight(cursor->problem, step);

  PetscFunctionBegin;
  if (weight == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CursorGetTarget(cursor, step, cursor->target));
  if (cursor->problem->observation.factored) {
    PetscCall(CursorGetOutput(cursor, step, output));
    PetscCall(VecAXPY(output, -1, cursor->target));
    PetscCall(AddSquaredNorm(NULL, weight, output, NULL, sum));
  } else {
    PetscCall(CursorGetFreeState(cursor, step, cursor->free));
    PetscCall(ProblemRestrict(cursor->problem, cursor->target, cursor->work[0]));
    PetscCall(VecAXPY(cursor->free, -1, cursor->work[0]));
    PetscCall(AddSquaredNorm(mass, weight, cursor->free, cursor->work[0], sum));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* control is a work vector where there is a control matrix, and NULL otherwise. */
static PetscErrorCode AddControlCost(Cursor *cursor, Mat mass, PetscInt step, Vec control, PetscReal *sum)
{
  const PetscReal tau = ProblemTimeStep(cursor->problem), gamma = cursor->problem->gamma;

  PetscFunctionBegin;
  if (control) {
    PetscCall(CursorGetControl(cursor, step, control));
    PetscCall(AddSquaredNorm(NULL, tau * gamma / 2, control, NULL, sum));
  } else {
    PetscCall(CursorGetFreeAdjoint(cursor, step, cursor->free));
    PetscCall(AddSquaredNorm(mass, tau / gamma / 2, cursor->free, cursor->work[0], sum));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatParaDiagComputeObjectiveValue - Computes the discrete objective J of a solution

  Collective

  Input Parameters:
+ A - the operator
- x - the all-at-once solution

  Output Parameter:
. value - J, control cost included

  Level: beginner

.seealso: `MatParaDiagSetObjective()`, `MatParaDiagGetState()`
@*/
PetscErrorCode MatParaDiagComputeObjectiveValue(Mat A, Vec x, PetscReal *value)
{
  Problem *problem;
  Cursor   cursor;
  Vec      output, control = NULL;
  Mat      mass;

  PetscFunctionBegin;
  PetscCall(ProblemGetUpdated(A, &problem));
  PetscCall(ProblemCheckVec(problem, x, "solution"));
  PetscCall(ParaDiagCheckPointer(value, "value"));
  PetscCall(CursorOpen(problem, x, PETSC_TRUE, &cursor));
  PetscCall(PetscLogEventBegin(ParaDiag_Objective, A, 0, 0, 0));
  PetscCall(VecDuplicate(cursor.target, &output));
  if (problem->system->control.factored) PetscCall(MatCreateVecs(problem->system->control.mat, &control, NULL));
  mass   = problem->input[INPUT_MASS] ? problem->system->M : NULL;
  *value = 0;
  for (PetscInt step = 0; step <= problem->shape.steps; step++) {
    PetscCall(AddErrorCost(&cursor, mass, step, output, value));
    if (step > 0) PetscCall(AddControlCost(&cursor, mass, step, control, value));
  }
  PetscCall(VecDestroy(&output));
  PetscCall(VecDestroy(&control));
  PetscCall(CursorClose(&cursor));
  PetscCall(PetscLogEventEnd(ParaDiag_Objective, A, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
