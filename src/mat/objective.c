/* The value of the objective at a solution. */
#include "mat/reader.h"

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

static PetscErrorCode AddErrorCost(Reader *reader, Mat mass, PetscInt step, Vec output, PetscReal *sum)
{
  const PetscReal weight = ErrorWeight(reader->problem, step);

  PetscFunctionBegin;
  if (weight == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReaderGetTarget(reader, step, reader->target));
  if (reader->problem->observation.factored) {
    PetscCall(ReaderGetOutput(reader, step, output));
    PetscCall(VecAXPY(output, -1, reader->target));
    PetscCall(AddSquaredNorm(NULL, weight, output, NULL, sum));
  } else {
    PetscCall(ReaderGetFreeState(reader, step, reader->free));
    PetscCall(ProblemRestrict(reader->problem, reader->target, reader->work[0]));
    PetscCall(VecAXPY(reader->free, -1, reader->work[0]));
    PetscCall(AddSquaredNorm(mass, weight, reader->free, reader->work[0], sum));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* control is a work vector where there is a control matrix, and NULL otherwise. */
static PetscErrorCode AddControlCost(Reader *reader, Mat mass, PetscInt step, Vec control, PetscReal *sum)
{
  const PetscReal tau = ProblemTimeStep(reader->problem), gamma = reader->problem->gamma;

  PetscFunctionBegin;
  if (control) {
    PetscCall(ReaderGetControl(reader, step, control));
    PetscCall(AddSquaredNorm(NULL, tau * gamma / 2, control, NULL, sum));
  } else {
    PetscCall(ReaderGetFreeAdjoint(reader, step, reader->free));
    PetscCall(AddSquaredNorm(mass, tau / gamma / 2, reader->free, reader->work[0], sum));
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
  Reader   reader;
  Vec      output, control = NULL;
  Mat      mass;

  PetscFunctionBegin;
  PetscCall(ProblemGetUpdated(A, &problem));
  PetscCall(ProblemCheckVec(problem, x, "solution"));
  PetscCall(ParaDiagCheckPointer(value, "value"));
  PetscCall(ReaderOpen(problem, x, PETSC_TRUE, &reader));
  PetscCall(PetscLogEventBegin(ParaDiag_Objective, A, 0, 0, 0));
  PetscCall(VecDuplicate(reader.target, &output));
  if (problem->system->control.factored) PetscCall(MatCreateVecs(problem->system->control.mat, &control, NULL));
  mass   = problem->input[INPUT_MASS] ? problem->system->M : NULL;
  *value = 0;
  for (PetscInt step = 0; step <= problem->shape.steps; step++) {
    PetscCall(AddErrorCost(&reader, mass, step, output, value));
    if (step > 0) PetscCall(AddControlCost(&reader, mass, step, control, value));
  }
  PetscCall(VecDestroy(&output));
  PetscCall(VecDestroy(&control));
  PetscCall(ReaderClose(&reader));
  PetscCall(PetscLogEventEnd(ParaDiag_Objective, A, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
