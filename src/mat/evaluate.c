/* The problem's data at one time step. */
#include "mat/problem.h"

PetscBool SignalIsSet(const Signal *signal)
{
  return (PetscBool)(signal->constant || signal->trajectory || signal->function);
}

PetscBool SignalVaries(const Signal *signal)
{
  return (PetscBool)(signal->trajectory || signal->function);
}

static PetscErrorCode SignalCheck(Problem *problem, const Signal *signal, Mat rowsLike, const char name[])
{
  PetscLayout expected, rows, columns;

  PetscFunctionBegin;
  PetscCall(MatGetLayouts(rowsLike, &expected, NULL));
  if (signal->constant) PetscCall(ParaDiagCheckLayout(signal->constant, expected, name));
  if (!signal->trajectory) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetLayouts(signal->trajectory, &rows, &columns));
  PetscCall(ParaDiagCheckRanges(rows, expected, "rows", name));
  PetscCheck(columns->N == 1 || columns->N == problem->shape.steps + 1, expected->comm, PETSC_ERR_ARG_SIZ,
             "The %s has %" PetscInt_FMT " columns, but needs 1, or %" PetscInt_FMT " for the times 0 to T", name, columns->N, problem->shape.steps + 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Mat TargetRows(const Problem *problem)
{
  return problem->input[problem->input[INPUT_OBSERVATION] ? INPUT_OBSERVATION : INPUT_STIFFNESS];
}

PetscErrorCode ProblemCheckData(Problem *problem)
{
  Mat K = problem->input[INPUT_STIFFNESS];

  PetscFunctionBegin;
  PetscCall(SignalCheck(problem, &(Signal){.constant = problem->initial}, K, "initial state"));
  PetscCall(SignalCheck(problem, &problem->target, TargetRows(problem), "target"));
  PetscCall(SignalCheck(problem, &problem->source, K, "source"));
  PetscCall(SignalCheck(problem, &problem->fixedValues, K, "set of Dirichlet values"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemCreateTargetVec(Problem *problem, Vec *target)
{
  PetscFunctionBegin;
  PetscCall(MatCreateVecs(TargetRows(problem), NULL, target));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemEvaluate(Problem *problem, const Signal *signal, PetscInt step, Vec value)
{
  PetscFunctionBegin;
  if (signal->constant) PetscCall(VecCopy(signal->constant, value));
  else if (signal->trajectory) {
    PetscInt columns;
    Vec      column;

    PetscCall(MatGetSize(signal->trajectory, NULL, &columns));
    if (columns == 1) step = 0;
    PetscCall(MatDenseGetColumnVecRead(signal->trajectory, step, &column));
    PetscCall(VecCopy(column, value));
    PetscCall(MatDenseRestoreColumnVecRead(signal->trajectory, step, &column));
  } else {
    PetscCall(VecZeroEntries(value));
    if (signal->function) PetscCall(signal->function(problem->finalTime * ((PetscReal)step / (PetscReal)problem->shape.steps), value, signal->context));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemRestrict(Problem *problem, Vec full, Vec free)
{
  PetscFunctionBegin;
  if (problem->free) PetscCall(VecISCopy(full, problem->free, SCATTER_REVERSE, free));
  else PetscCall(VecCopy(full, free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the fixed entries of full as they are. */
PetscErrorCode ProblemExtend(Problem *problem, Vec free, Vec full)
{
  PetscFunctionBegin;
  if (problem->free) PetscCall(VecISCopy(full, problem->free, SCATTER_FORWARD, free));
  else PetscCall(VecCopy(free, full));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetFixedValues(Problem *problem, PetscInt step, Vec full)
{
  const Signal initial = {.constant = problem->initial};

  PetscFunctionBegin;
  PetscCall(ProblemEvaluate(problem, SignalIsSet(&problem->fixedValues) ? &problem->fixedValues : &initial, step, full));
  PetscCall(VecISSet(full, problem->free, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetFreeInitial(Problem *problem, Vec free)
{
  PetscFunctionBegin;
  if (problem->initial) PetscCall(ProblemRestrict(problem, problem->initial, free));
  else PetscCall(VecZeroEntries(free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum += weight (f - K g) + sign M g, for the source f and the Dirichlet values g at one end of a step */
static PetscErrorCode AddStepEnd(Problem *problem, PetscInt step, PetscReal weight, PetscReal sign, Vec value, Vec product, Vec sum)
{
  PetscFunctionBegin;
  if (weight != 0 && SignalIsSet(&problem->source)) {
    PetscCall(ProblemEvaluate(problem, &problem->source, step, value));
    PetscCall(VecAXPY(sum, weight, value));
  }
  if (!problem->fixed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ProblemGetFixedValues(problem, step, value));
  if (problem->input[INPUT_MASS] && SignalVaries(&problem->fixedValues)) {
    PetscCall(MatMult(problem->input[INPUT_MASS], value, product));
    PetscCall(VecAXPY(sum, sign, product));
  }
  if (weight != 0) {
    PetscCall(MatMult(problem->input[INPUT_STIFFNESS], value, product));
    PetscCall(VecAXPY(sum, -weight, product));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetForcing(Problem *problem, PetscInt step, Vec free)
{
  const PetscReal tau = ProblemTimeStep(problem), theta = problem->shape.theta;
  Vec             value, product, sum;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(problem->input[INPUT_STIFFNESS], &value, &product));
  PetscCall(VecDuplicate(product, &sum));
  PetscCall(VecZeroEntries(sum));
  PetscCall(AddStepEnd(problem, step - 1, tau * (1 - theta), 1, value, product, sum));
  PetscCall(AddStepEnd(problem, step, tau * theta, -1, value, product, sum));
  PetscCall(ProblemRestrict(problem, sum, free));
  PetscCall(VecDestroy(&value));
  PetscCall(VecDestroy(&product));
  PetscCall(VecDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemGetWeightedTarget(Problem *problem, PetscInt step, Vec target, Vec free, Vec q)
{
  PetscFunctionBegin;
  PetscCall(ProblemEvaluate(problem, &problem->target, step, target));
  if (problem->observation.factored) PetscCall(MatMult(problem->observation.mat, target, q));
  else if (problem->input[INPUT_MASS]) {
    PetscCall(ProblemRestrict(problem, target, free));
    PetscCall(MatMult(problem->system->M, free, q));
  } else PetscCall(ProblemRestrict(problem, target, q));
  PetscFunctionReturn(PETSC_SUCCESS);
}
