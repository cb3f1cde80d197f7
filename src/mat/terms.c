/* The problem's terms and data, for methods that work on few controls or outputs instead of on the all-at-once system. */
#include "mat/mat.h"
#include "mat/sampler.h"

PetscErrorCode ProblemGetTerms(Mat A, ProblemTerms *terms)
{
  Model *model;

  PetscFunctionBegin;
  PetscCall(ModelGetUpdated(A, &model));
  const TimeShape shape    = model->shape;
  const PetscReal tracking = shape.objective == MAT_PARADIAG_TERMINAL ? 0 : ModelTimeStep(model);
  const PetscReal terminal = shape.objective == MAT_PARADIAG_TRACKING ? 0 : model->terminalWeight;

  *terms = (ProblemTerms){.steps         = shape.steps,
                          .timeStep      = ModelTimeStep(model),
                          .gamma         = model->gamma,
                          .adjointScale  = model->adjointScale,
                          .earlierWeight = tracking,
                          .lastWeight    = (1 - shape.theta) * tracking + terminal,
                          .actuator      = model->control.actuator,
                          .controlNorm   = model->control.norm,
                          .sensor        = model->error.sensor,
                          .errorNorm     = model->error.norm,
                          .observation   = model->error.Q,
                          .continuous    = ModelIsContinuous(model),
                          .boundsOutputs = shape.boundsOutputs};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetForcingWithStart(Sampler *sampler, PetscInt step, Vec free)
{
  Vec initial;

  PetscFunctionBegin;
  PetscCall(SamplerGetForcing(sampler, step, free));
  if (step > 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(free, &initial));
  PetscCall(SamplerGetFreeInitial(sampler, initial));
  PetscCall(MatMultAdd(sampler->model->system->A1, initial, free, free));
  PetscCall(VecDestroy(&initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SampleFn *const samplers[] = {[DATA_FORCING]         = GetForcingWithStart,
                                     [DATA_WEIGHTED_TARGET] = SamplerGetWeightedTarget,
                                     [DATA_ROOT_TARGET]     = SamplerGetRootTarget,
                                     [DATA_REFERENCE]       = SamplerGetReference};

static PetscErrorCode CreateSample(const Sampler *sampler, ProblemData data, Vec *sample)
{
  PetscFunctionBegin;
  if (data == DATA_FORCING || data == DATA_WEIGHTED_TARGET) PetscCall(MatCreateVecs(sampler->model->system->K, NULL, sample));
  else PetscCall(VecDuplicate(data == DATA_REFERENCE ? sampler->reference : sampler->target, sample));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSampleData(Mat A, ProblemData data, PetscInt steps, PetscScalar vectors[])
{
  Model      *model;
  Sampler     sampler;
  PetscLayout layout;
  Vec         sample;

  PetscFunctionBegin;
  PetscCall(ModelGetUpdated(A, &model));
  PetscCall(SamplerOpen(model, &sampler));
  PetscCall(CreateSample(&sampler, data, &sample));
  PetscCall(VecGetLayout(sample, &layout));
  for (PetscInt step = 1; step <= steps; step++) {
    const PetscScalar *values;

    PetscCall(samplers[data](&sampler, step, sample));
    PetscCall(VecGetArrayRead(sample, &values));
    PetscCall(PetscArraycpy(vectors + (size_t)(step - 1) * (size_t)layout->N + layout->rstart, values, layout->n));
    PetscCall(VecRestoreArrayRead(sample, &values));
  }
  PetscCall(VecDestroy(&sample));
  PetscCall(SamplerClose(&sampler));
  PetscFunctionReturn(PETSC_SUCCESS);
}
