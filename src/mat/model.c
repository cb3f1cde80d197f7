/* The model behind an operator: its checks, its size, and the end of what was made from it. */
#include "mat/model.h"

/* FFTW and MPI count a time series, padded and complex, in an int. */
#define STEP_LIMIT (INT_MAX / 8)

static const char *const matrixNames[MATRICES] = {"stiffness matrix",   "mass matrix",    "control matrix",
                                                  "observation matrix", "control weight", "observation weight"};

PetscErrorCode ModelGet(Mat A, Model **model)
{
  PetscContainer container;
  PetscBool      shell;
  void          *pointer = NULL;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckObject(A, MAT_CLASSID, "A"));
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATSHELL, &shell));
  PetscCall(PetscObjectQuery((PetscObject)A, MODEL_CONTAINER, (PetscObject *)&container));
  if (shell && container) PetscCall(PetscContainerGetPointer(container, &pointer));
  PetscCheck(pointer, PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_WRONG, "The matrix does not come from MatCreateParaDiag()");
  *model = (Model *)pointer;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelCheckVec(Model *model, Vec x, const char name[])
{
  PetscLayout layout;

  PetscFunctionBegin;
  PetscCall(MatGetLayouts(model->shell, &layout, NULL));
  PetscCall(ParaDiagCheckLayout(x, layout, name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The size of a weight follows B or C, which may be set after it; see ModelCheckWeightSizes(). */
PetscErrorCode ModelCheckMatrix(Model *model, MatrixRole role, Mat matrix)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)model->shell);
  const char *name = matrixNames[role];
  PetscLayout space, rows, columns;
  PetscBool   assembled;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckObject(matrix, MAT_CLASSID, name));
  PetscCall(ParaDiagCheckSameComm(model->shell, matrix, name));
  PetscCheck(matrix != model->shell, comm, PETSC_ERR_ARG_IDN, "The operator cannot be its own %s", name);
  PetscCall(MatAssembled(matrix, &assembled));
  PetscCheck(assembled, comm, PETSC_ERR_ARG_WRONGSTATE, "The %s is not assembled", name);
  PetscCall(MatGetLayouts(matrix, &rows, &columns));
  PetscCheck(rows->N > 0 && columns->N > 0, comm, PETSC_ERR_ARG_SIZ, "The %s is empty", name);
  if (role == MATRIX_STIFFNESS || role == MATRIX_CONTROL_WEIGHT || role == MATRIX_OBSERVATION_WEIGHT) {
    PetscCheck(rows->N == columns->N, comm, PETSC_ERR_ARG_SIZ, "The %s is not square: it is %" PetscInt_FMT " by %" PetscInt_FMT, name, rows->N, columns->N);
    space = rows;
  } else PetscCall(MatGetLayouts(model->given[MATRIX_STIFFNESS], &space, NULL));
  if (role != MATRIX_OBSERVATION) PetscCall(ParaDiagCheckRanges(rows, space, "rows", name));
  if (role != MATRIX_CONTROL) PetscCall(ParaDiagCheckRanges(columns, space, "columns", name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelGetControlLayout(const Model *model, PetscLayout *layout)
{
  PetscFunctionBegin;
  PetscCall(MatGetLayouts(model->given[model->given[MATRIX_CONTROL] ? MATRIX_CONTROL : MATRIX_STIFFNESS], NULL, layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelGetOutputLayout(const Model *model, PetscLayout *layout)
{
  PetscFunctionBegin;
  PetscCall(MatGetLayouts(model->given[model->given[MATRIX_OBSERVATION] ? MATRIX_OBSERVATION : MATRIX_STIFFNESS], layout, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWeightSize(const Model *model, MatrixRole role, PetscLayout expected)
{
  PetscLayout rows;

  PetscFunctionBegin;
  if (!model->given[role]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetLayouts(model->given[role], &rows, NULL));
  PetscCall(ParaDiagCheckRanges(rows, expected, "rows", matrixNames[role]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelCheckWeightSizes(Model *model)
{
  PetscLayout controls, outputs;

  PetscFunctionBegin;
  PetscCall(ModelGetControlLayout(model, &controls));
  PetscCall(ModelGetOutputLayout(model, &outputs));
  PetscCall(CheckWeightSize(model, MATRIX_CONTROL_WEIGHT, controls));
  PetscCall(CheckWeightSize(model, MATRIX_OBSERVATION_WEIGHT, outputs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelRelease(Model *model)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&model->stepSolver));
  model->multiplier = NULL;
  PetscCall(SystemDestroy(&model->system));
  PetscCall(MatDestroy(&model->freeStiffness));
  PetscCall(MatDestroy(&model->freeMass));
  PetscCall(ControlCostReset(&model->control));
  PetscCall(ErrorCostReset(&model->error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelInvalidate(Model *model)
{
  PetscFunctionBegin;
  PetscCall(ModelRelease(model));
  PetscCall(ParaDiagObjectChanged(model->shell));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the operator the size for this shape, stiffness matrix and set of free unknowns, or fails and leaves it as it was. */
PetscErrorCode ModelResize(Model *model, TimeShape shape, Mat K, IS free)
{
  MPI_Comm    comm = PetscObjectComm((PetscObject)model->shell);
  PetscInt    rows, allRows;
  PetscLayout layout;
  double      size;

  PetscFunctionBegin;
  PetscCheck(shape.steps >= 1, comm, PETSC_ERR_ARG_OUTOFRANGE, "The number of steps must be at least 1, not %" PetscInt_FMT, shape.steps);
  PetscCall(MatGetLocalSize(K, &rows, NULL));
  PetscCall(MatGetSize(K, &allRows, NULL));
  if (free) {
    PetscCall(ISGetLocalSize(free, &rows));
    PetscCall(ISGetSize(free, &allRows));
  }
  PetscCheck(allRows > 0, comm, PETSC_ERR_ARG_WRONG, "Every unknown is a Dirichlet unknown, so there is nothing to control");
  size = (double)FIELDS * (double)allRows * (double)TimeShapeSlices(shape);
  PetscCheck(size < (double)PETSC_MAX_INT, comm, PETSC_ERR_ARG_OUTOFRANGE,
             "%" PetscInt_FMT " steps of %" PetscInt_FMT " unknowns make a system of size %.3g, which overflows PetscInt; use a PETSc with 64-bit indices",
             shape.steps, allRows, size);
  PetscCheck(shape.steps < STEP_LIMIT, comm, PETSC_ERR_ARG_OUTOFRANGE, "%" PetscInt_FMT " steps are too many; the limit is %d", shape.steps, STEP_LIMIT - 1);
  PetscCall(PetscLayoutCreateFromSizes(comm, FIELDS * rows * TimeShapeSlices(shape), (PetscInt)size, 1, &layout));
  PetscCall(MatSetLayouts(model->shell, layout, layout));
  PetscCall(PetscLayoutDestroy(&layout));
  model->shape = shape;
  PetscCall(ModelInvalidate(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool ModelAllowsContinuous(const Model *model)
{
  if (model->given[MATRIX_OBSERVATION] || model->given[MATRIX_CONTROL_WEIGHT] || model->given[MATRIX_OBSERVATION_WEIGHT]) return PETSC_FALSE;
  if (SignalIsSet(&model->reference) || model->fixedObserved) return PETSC_FALSE;
  if (ModelIsConstrained(model) || model->lumped || TermIsSet(&model->term)) return PETSC_FALSE;
  return (PetscBool)(model->shape.objective == MAT_PARADIAG_TERMINAL && model->shape.theta == 1);
}

PetscBool ModelIsContinuous(const Model *model)
{
  return (PetscBool)(model->condition != MAT_PARADIAG_CONDITION_DISCRETE && ModelAllowsContinuous(model));
}

PetscReal ModelErrorFactor(const Model *model, PetscInt step)
{
  const TimeShape shape  = model->shape;
  PetscReal       factor = 0;

  if (shape.objective != MAT_PARADIAG_TERMINAL) {
    if (step < shape.steps) factor += shape.theta;
    if (step > 0) factor += 1 - shape.theta;
    factor *= ModelTimeStep(model);
  }
  if (shape.objective != MAT_PARADIAG_TRACKING && step == shape.steps) factor += model->terminalWeight;
  return factor;
}

PetscErrorCode ModelRestrict(const Model *model, Vec full, Vec free)
{
  PetscFunctionBegin;
  if (model->free) PetscCall(VecISCopy(full, model->free, SCATTER_REVERSE, free));
  else PetscCall(VecCopy(full, free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelExtend(const Model *model, Vec free, Vec full)
{
  PetscFunctionBegin;
  if (model->free) PetscCall(VecISCopy(full, model->free, SCATTER_FORWARD, free));
  else PetscCall(VecCopy(free, full));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SignalReset(Signal *signal)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&signal->constant));
  PetscCall(MatDestroy(&signal->trajectory));
  *signal = (Signal){NULL, NULL, NULL, NULL};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TermReset(Term *term)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&term->matrix));
  PetscCall(VecDestroy(&term->weights));
  PetscCall(PetscFree(term->coefficients));
  *term = (Term){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
