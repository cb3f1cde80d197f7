/* The right-hand side of the all-at-once system. */
#include "mat/rhs.h"
#include "mat/cursor.h"
#include "mat/mat.h"

/* The series of b are far apart, so the hardware does not prefetch them. */
#define ROWS_AHEAD     8
#define SCALARS_A_LINE (64 / (PetscInt)sizeof(PetscScalar))

FieldData ModelStateData(const Model *model)
{
  FieldData data = {.field = FIELD_STATE, .factor = 1};

  if (SignalIsSet(&model->source) || model->fixed || SignalIsSet(&model->reference)) data.sample = SamplerGetForcing;
  data.varies = (PetscBool)(SignalVaries(&model->source) || SignalVaries(&model->fixedValues) || SignalVaries(&model->reference));
  return data;
}

/* The factor of q for a weight of the system. q holds the coefficient of Q already. */
static PetscReal TargetFactor(const Model *model, const Weight *weight)
{
  return -weight->coefficient / model->error.Q.coefficient;
}

FieldData ModelAdjointData(const Model *model, PetscBool withTarget)
{
  const PetscBool observesFixed = ModelObservesFixed(model);
  FieldData       data          = {.field = FIELD_ADJOINT, .factor = TargetFactor(model, &model->system->tracking)};

  if (withTarget && data.factor != 0 && (SignalIsSet(&model->target) || observesFixed)) data.sample = SamplerGetWeightedTarget;
  data.varies = (PetscBool)(SignalVaries(&model->target) || (observesFixed && SignalVaries(&model->fixedValues)));
  return data;
}

/* Fills a block's worth of slices of b, from `first` on. Constant data stay in the block from the first call. */
static PetscErrorCode FillBlock(Sampler *sampler, FieldData data, PetscInt first, SliceBlock *block, Vec slice, PetscScalar b[])
{
  const PetscInt slices = sampler->model->system->slices;
  const PetscInt count  = PetscMin(block->capacity, slices - first);

  PetscFunctionBegin;
  for (PetscInt k = 0; k < count && (data.varies || first == 0); k++) {
    PetscCall(VecPlaceArray(slice, block->values + k * block->stride));
    PetscCall(data.sample(sampler, first + k + 1, slice));
    PetscCall(VecResetArray(slice));
  }
  for (PetscInt i = 0; i < block->rows; i++) {
    PetscScalar *series = b + SpaceTimeIndex(slices, i, data.field, first);
    PetscScalar *later  = b + SpaceTimeIndex(slices, PetscMin(i + ROWS_AHEAD, block->rows - 1), data.field, first);

    for (PetscInt k = 0; k < count; k += SCALARS_A_LINE) __builtin_prefetch(later + k);
    for (PetscInt k = 0; k < count; k++) series[k] = data.factor * block->values[k * block->stride + i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillField(Sampler *sampler, FieldData data, Vec slice, Vec bVec)
{
  const PetscInt slices = sampler->model->system->slices;
  SliceBlock     block;
  PetscScalar   *b;

  PetscFunctionBegin;
  PetscCall(SliceBlockCreate(sampler->model->system, PETSC_TRUE, &block));
  PetscCall(VecGetArray(bVec, &b));
  if (data.sample) {
    for (PetscInt first = 0; first < slices; first += block.capacity) PetscCall(FillBlock(sampler, data, first, &block, slice, b));
  } else {
    for (PetscInt i = 0; i < block.rows; i++) PetscCall(PetscArrayzero(b + SpaceTimeIndex(slices, i, data.field, 0), slices));
  }
  PetscCall(VecRestoreArray(bVec, &b));
  PetscCall(SliceBlockDestroy(&block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SamplerGetInitialTerm(Sampler *sampler, Vec free)
{
  Vec initial;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(free, &initial));
  PetscCall(SamplerGetFreeInitial(sampler, initial));
  PetscCall(MatMult(sampler->model->system->A1, initial, free));
  PetscCall(VecDestroy(&initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SamplerGetTerminalTerm(Sampler *sampler, Vec free)
{
  const Model *model  = sampler->model;
  System       system = model->system;

  PetscFunctionBegin;
  if (ModelIsContinuous(model)) {
    PetscCall(SamplerGetTarget(sampler, model->shape.steps, sampler->target));
    PetscCall(MatMult(system->terminal.mat, sampler->target, free));
  } else PetscCall(SamplerGetWeightedTarget(sampler, model->shape.steps, free));
  PetscCall(VecScale(free, TargetFactor(model, &system->terminal)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelComputeRHS(Model *model, PetscBool withTarget, Vec b)
{
  System  system = model->system;
  Sampler sampler;
  Vec     slice;

  PetscFunctionBegin;
  PetscCall(SamplerOpen(model, &sampler));
  PetscCall(PetscLogEventBegin(ParaDiag_RHS, model->shell, 0, 0, 0));
  PetscCall(MatCreateVecs(system->K, NULL, &slice));
  PetscCall(FillField(&sampler, ModelStateData(model), slice, b));
  PetscCall(FillField(&sampler, ModelAdjointData(model, withTarget), slice, b));
  PetscCall(SamplerGetInitialTerm(&sampler, slice));
  PetscCall(SystemAddSlice(system, slice, FIELD_STATE, 0, b));
  if (withTarget && system->terminal.coefficient != 0) {
    PetscCall(SamplerGetTerminalTerm(&sampler, slice));
    PetscCall(SystemAddSlice(system, slice, FIELD_ADJOINT, system->slices - 1, b));
  }
  PetscCall(VecDestroy(&slice));
  PetscCall(SamplerClose(&sampler));
  PetscCall(PetscLogEventEnd(ParaDiag_RHS, model->shell, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemComputeRHS(Mat A, Vec b)
{
  Model *model;

  PetscFunctionBegin;
  PetscCall(ModelGetUpdated(A, &model));
  PetscCall(ModelComputeRHS(model, PETSC_TRUE, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  MatParaDiagComputeRHS - Computes the right-hand side from the initial state, the target, the source, the Dirichlet values and the reference

  Collective

  Input Parameter:
. A - the operator

  Output Parameter:
. b - the right-hand side, a vector from `MatCreateVecs()`

  Level: beginner

  Notes:
  It depends on the matrices and the parameters too, so compute it again after any change to the problem.

  It refuses a problem with bounds or terms in the control's rate, whose optimum no linear system gives. Use `ParaDiagSolverSolve()` for that.

.seealso: `MatCreateParaDiag()`, `MatParaDiagSetInitialState()`, `MatParaDiagSetTarget()`, `MatParaDiagSetSource()`
@*/
PetscErrorCode MatParaDiagComputeRHS(Mat A, Vec b)
{
  Model *model;

  PetscFunctionBegin;
  PetscCall(ModelGetUpdated(A, &model));
  PetscCheck(!ModelIsConstrained(model), PetscObjectComm((PetscObject)A), PETSC_ERR_ARG_WRONGSTATE,
             "A KSP would solve this problem without its bounds and its terms in the control's rate; use ParaDiagSolverSolve()");
  PetscCheck(!TermIsSet(&model->term), model->system->comm, PETSC_ERR_ARG_WRONGSTATE,
             "A problem with a term g is no linear system, so a KSP cannot solve it; use a ParaDiagSolver");
  PetscCall(ModelCheckVec(model, b, "right-hand side"));
  PetscCall(ModelComputeRHS(model, PETSC_TRUE, b));
  PetscFunctionReturn(PETSC_SUCCESS);
}
