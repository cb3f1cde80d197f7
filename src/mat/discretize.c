/* From the user's problem to the blocks of its optimality system, again whenever the problem has changed. */
#include "mat/model.h"
#include "mat/root.h"
#include "mat/validate.h"

/* Replaces A by the part with these rows and columns. Either may be NULL for all, but not the rows alone. */
static PetscErrorCode KeepPart(Mat *A, IS rows, IS columns)
{
  Mat whole = *A;

  PetscFunctionBegin;
  if (!rows) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateSubMatrix(whole, rows, columns, MAT_INITIAL_MATRIX, A));
  PetscCall(MatDestroy(&whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An AIJ copy of a square matrix, if it is given, on the rows that are kept; NULL keeps all. */
static PetscErrorCode CopySquare(Mat given, IS kept, Mat *copy)
{
  PetscFunctionBegin;
  if (!given) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatConvert(given, MATAIJ, MAT_INITIAL_MATRIX, copy));
  PetscCall(KeepPart(copy, kept, kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyNorm(Mat given, NormRole role, IS kept, Mat *copy)
{
  PetscFunctionBegin;
  PetscCall(CopySquare(given, kept, copy));
  if (given) PetscCall(ValidateNorm(*copy, role, kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSystem(Model *model)
{
  Mat M = NULL, K;

  PetscFunctionBegin;
  PetscCall(CopyNorm(model->given[MATRIX_MASS], NORM_OF_MASS, model->free, &model->freeMass));
  PetscCall(CopySquare(model->given[MATRIX_STIFFNESS], model->free, &model->freeStiffness));
  if (model->freeMass) PetscCall(ParaDiagObjectReplace(&M, model->freeMass));
  else PetscCall(SpatialCreateIdentity(model->freeStiffness, &M));
  PetscCall(MatDuplicate(model->freeStiffness, MAT_COPY_VALUES, &K));
  PetscCall(MatScale(K, ModelTimeStep(model)));
  PetscCall(SystemCreate(M, K, model->shape.theta, TimeShapeSlices(model->shape), &model->system));
  PetscCall(MatDestroy(&M));
  PetscCall(MatDestroy(&K));
  PetscCall(ValidateStepMatrix(model->system->A0, model->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the copy of a given matrix on the rows that are kept by its lumped form, unless it is diagonal. */
static PetscErrorCode Lump(Model *model, Mat given, IS kept, Mat *copy)
{
  PetscBool diagonal = PETSC_TRUE;

  PetscFunctionBegin;
  if (*copy && ModelLumpsControl(model)) PetscCall(RootIsDiagonal(*copy, &diagonal));
  if (diagonal) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(model->shell, "Lumping a matrix of the control\n"));
  PetscCall(CostLump(given, kept, copy));
  model->control.lumped = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateControlCost(Model *model)
{
  ControlCost *cost = &model->control;
  Mat          B    = model->given[MATRIX_CONTROL];
  Mat          mass = NULL;

  PetscFunctionBegin;
  if (B) {
    PetscCall(MatConvert(B, MATAIJ, MAT_INITIAL_MATRIX, &cost->actuator));
    PetscCall(KeepPart(&cost->actuator, model->free, NULL));
  }
  PetscCall(CopyNorm(model->given[MATRIX_CONTROL_WEIGHT], NORM_OF_CONTROL, B ? NULL : model->free, &cost->norm));
  PetscCall(Lump(model, model->given[MATRIX_CONTROL_WEIGHT], B ? NULL : model->free, &cost->norm));
  PetscCall(ParaDiagObjectReplace(&mass, model->freeMass));
  if (!B) PetscCall(Lump(model, model->given[MATRIX_MASS], model->free, &mass));
  PetscCall(ControlCostSetUp(cost, model->system, mass, (PetscObject)model->shell));
  PetscCall(MatDestroy(&mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateErrorCost(Model *model)
{
  ErrorCost *cost = &model->error;
  Mat        C    = model->given[MATRIX_OBSERVATION];

  PetscFunctionBegin;
  if (C) {
    Mat copy;

    PetscCall(MatConvert(C, MATAIJ, MAT_INITIAL_MATRIX, &copy));
    PetscCall(MatHermitianTranspose(copy, MAT_INITIAL_MATRIX, &cost->sensor));
    PetscCall(MatDestroy(&copy));
    PetscCall(KeepPart(&cost->sensor, model->free, NULL));
  }
  PetscCall(CopyNorm(model->given[MATRIX_OBSERVATION_WEIGHT], NORM_OF_OBSERVATION, C ? NULL : model->free, &cost->norm));
  PetscCall(ErrorCostSetUp(cost, model->system, model->freeMass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The scale that balances the two couplings. For terminal cost with mass weights it is the paper's, which makes the last row's weight omega. */
static PetscErrorCode ChooseAdjointScale(Model *model)
{
  const Weight *N       = &model->control.N;
  const Weight *Q       = &model->error.Q;
  PetscReal     control = 1, observation = 1;

  PetscFunctionBegin;
  if (!model->system->massWeights) {
    PetscCall(WeightScaledNorm(model->system, N, &control));
    PetscCall(WeightScaledNorm(model->system, Q, &observation));
  }
  control *= N->coefficient;
  observation *= Q->coefficient;
  if (model->system->massWeights && model->shape.objective == MAT_PARADIAG_TERMINAL) model->adjointScale = 1 / observation;
  else if (control > 0 && observation > 0) model->adjointScale = sqrt(control / observation) / sqrt(model->gamma);
  else model->adjointScale = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factor of Q y - q in every adjoint row, and what the last row has besides */
static void GetErrorFactors(const Model *model, PetscReal *tracking, PetscReal *terminal)
{
  const TimeShape shape = model->shape;

  *tracking = shape.objective == MAT_PARADIAG_TERMINAL ? 0 : ModelTimeStep(model);
  *terminal = shape.objective == MAT_PARADIAG_TRACKING ? 0 : model->terminalWeight;
  if (!TimeShapeIgnoresLastState(shape)) *terminal -= shape.theta * *tracking; /* the last time counts for 1 - theta */
  else if (shape.steps == 1) *tracking = 0;                                    /* the one slice is that last time */
}

static PetscErrorCode SetWeights(Model *model)
{
  System        system = model->system;
  const Weight *N      = &model->control.N;
  const Weight *Q      = &model->error.Q;
  PetscReal     tracking, terminal;

  PetscFunctionBegin;
  system->massWeights = (PetscBool)(N->mat == system->M && Q->mat == system->M);
  PetscCall(ChooseAdjointScale(model));
  GetErrorFactors(model, &tracking, &terminal);
  const PetscReal errorScale = model->adjointScale * Q->coefficient;

  PetscCall(WeightCopy(N, N->coefficient * ModelTimeStep(model) / (model->gamma * model->adjointScale), &system->control));
  PetscCall(WeightCopy(Q, tracking * errorScale, &system->tracking));
  if (ModelIsContinuous(model)) {
    system->terminal.coefficient = terminal * errorScale;
    PetscCall(MatHermitianTranspose(system->A0, MAT_INITIAL_MATRIX, &system->terminal.mat));
  } else PetscCall(WeightCopy(Q, terminal * errorScale, &system->terminal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a refusal leaves behind belongs to the model, which releases it later. */
static PetscErrorCode Discretize(Model *model)
{
  PetscFunctionBegin;
  PetscCheck(model->condition != MAT_PARADIAG_CONDITION_CONTINUOUS || ModelAllowsContinuous(model), PetscObjectComm((PetscObject)model->shell),
             PETSC_ERR_ARG_INCOMP,
             "The continuous terminal condition needs the terminal objective, theta = 1 and no observation matrix, weight, control reference, observed "
             "Dirichlet unknowns, term g, constraint or lumped control");
  for (int k = 0; k < MATRICES; k++)
    if (model->given[k]) PetscCall(ModelCheckMatrix(model, (MatrixRole)k, model->given[k]));
  PetscCall(ModelCheckWeightSizes(model));
  PetscCall(CreateSystem(model));
  PetscCall(CreateControlCost(model));
  PetscCall(CreateErrorCost(model));
  PetscCall(SetWeights(model));
  PetscCall(SystemGetMultiplier(model->system, &model->multiplier));
  for (int k = 0; k < MATRICES; k++) PetscCall(ParaDiagObjectState(model->given[k], &model->givenState[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelGetUpdated(Mat A, Model **result)
{
  Model    *model;
  PetscBool stale;

  PetscFunctionBegin;
  PetscCall(ModelGet(A, &model));
  stale = (PetscBool)!model->multiplier;
  for (int k = 0; k < MATRICES; k++) {
    PetscObjectState state;

    PetscCall(ParaDiagObjectState(model->given[k], &state));
    if (state != model->givenState[k]) stale = PETSC_TRUE;
  }
  PetscCall(ParaDiagAnyRank(PetscObjectComm((PetscObject)A), &stale));
  if (stale) {
    if (model->multiplier) PetscCall(ModelInvalidate(model));
    else PetscCall(ModelRelease(model));
    PetscCall(Discretize(model));
  }
  *result = model;
  PetscFunctionReturn(PETSC_SUCCESS);
}
