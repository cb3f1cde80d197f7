/*
   The all-at-once system as a Plant.

   Constraints make the control term of its Jacobian vary in space and time: it is absent where a control is held. The preconditioner takes the
   operator's own term times one number, the mean part that is free, and so keeps its algorithm.
*/
#include "solver/constraints/iterate.h"

/* Of the residual, by one application of the PC. The Jacobian differs from its operator by more than that anyway. */
#define PC_REDUCTION 0.1
/* The PC is set up anew when the free part has changed by this factor. */
#define REFRESH_FACTOR 2
#define LEAST_FREE     1e-10 /* the algorithms need a control term */
/* Residual weights that differ by less than this factor are not worth a pass over the vectors. */
#define EVEN_WEIGHTS 4

typedef struct {
  ParaDiagSolver solver;
  OpenLoop       loop;
  Ports          ports;
  Vec            weight, unweighted; /* both NULL if the rows are even */
} SpaceTime;

static PetscErrorCode HoldSystem(System system, System *slot)
{
  PetscFunctionBegin;
  system->references++;
  PetscCall(SystemDestroy(slot));
  *slot = system;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A system with the same matrices, and with a multiple of the control term */
static PetscErrorCode CreateScaledSystem(System system, PetscReal factor, System *result)
{
  System copy;

  PetscFunctionBegin;
  PetscCall(PetscNew(&copy));
  *copy            = *system;
  copy->references = 1;
  copy->multiplier = NULL;
  copy->control = copy->tracking = copy->terminal = (Weight){.mat = NULL};
  const void *shared[]                            = {copy->M, copy->K, copy->A0, copy->A1, copy->unitScale, copy->residualWeight};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(shared); k++) PetscCall(PetscObjectReference((PetscObject)shared[k]));
  PetscCall(WeightCopy(&system->control, factor * system->control.coefficient, &copy->control));
  PetscCall(WeightCopy(&system->tracking, system->tracking.coefficient, &copy->tracking));
  PetscCall(WeightCopy(&system->terminal, system->terminal.coefficient, &copy->terminal));
  PetscCall(SystemDestroy(result));
  *result = copy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The context of these shells is the address at which the solver keeps their system. */
static PetscErrorCode MatGetSystem_Kept(Mat shell, System *system)
{
  System *slot;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &slot));
  *system = *slot;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Kept(Mat shell, Vec x, Vec y)
{
  System     system = NULL;
  Multiplier multiplier;

  PetscFunctionBegin;
  PetscCall(MatGetSystem_Kept(shell, &system));
  PetscCall(SystemGetMultiplier(system, &multiplier));
  PetscCall(MultiplierApply(multiplier, PETSC_FALSE, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Kept(Mat shell)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)shell, SYSTEM_OFFER_METHOD, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateShell(ParaDiagSolver solver, System *slot, Mat *shell)
{
  PetscInt size;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(solver->A, &size, NULL));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)solver), size, size, PETSC_DETERMINE, PETSC_DETERMINE, slot, shell));
  PetscCall(MatShellSetOperation(*shell, MATOP_MULT, ParaDiagOperation(MatMult_Kept)));
  PetscCall(MatShellSetOperation(*shell, MATOP_DESTROY, ParaDiagOperation(MatDestroy_Kept)));
  PetscCall(PetscObjectComposeFunction((PetscObject)*shell, SYSTEM_OFFER_METHOD, MatGetSystem_Kept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceTimeCreateDynamics(ParaDiagSolver solver, Mat *dynamics)
{
  Constraints kept = solver->constraints;

  PetscFunctionBegin;
  if (kept->closed != solver->system) PetscCall(CreateScaledSystem(solver->system, 0, &kept->open));
  PetscCall(HoldSystem(solver->system, &kept->closed));
  PetscCall(CreateShell(solver, &kept->open, dynamics));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceTimeSetUpPC(ParaDiagSolver solver, System average)
{
  Constraints kept = solver->constraints;
  Mat         offer;
  PC          pc;

  PetscFunctionBegin;
  if (!kept->offer) PetscCall(CreateShell(solver, &kept->scaled, &kept->offer));
  if (kept->average != average) {
    PetscCall(HoldSystem(average, &kept->average));
    PetscCall(HoldSystem(average, &kept->scaled));
    PetscCall(ParaDiagObjectChanged(kept->offer));
  }
  PetscCall(SolverGetParaDiag(solver, &pc));
  offer = pc ? kept->offer : solver->A;
  PetscCall(KSPSetOperators(solver->ksp, offer, offer));
  PetscCall(KSPGetPC(solver->ksp, &pc));
  PetscCall(PCSetUp(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* to = W from, or W^-1 from; they may be the same. */
static PetscErrorCode Weigh(const SpaceTime *self, PetscBool inverse, Vec fromVec, Vec toVec)
{
  const PetscInt     slices = self->loop.average->slices;
  const PetscScalar *weight;
  PetscScalar       *values;
  PetscInt           rows;

  PetscFunctionBegin;
  if (fromVec != toVec) PetscCall(VecCopy(fromVec, toVec));
  PetscCall(VecGetLocalSize(self->weight, &rows));
  PetscCall(VecGetArrayRead(self->weight, &weight));
  PetscCall(VecGetArray(toVec, &values));
  for (PetscInt i = 0; i < rows; i++) {
    const PetscReal factor = inverse ? 1 / PetscRealPart(weight[i]) : PetscRealPart(weight[i]);
    PetscScalar    *series = values + SpaceTimeIndex(slices, i, 0, 0);

#pragma omp simd
    for (PetscInt k = 0; k < FIELDS * slices; k++) series[k] *= factor;
  }
  PetscCall(VecRestoreArray(toVec, &values));
  PetscCall(VecRestoreArrayRead(self->weight, &weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Multiply(Plant plant, Vec x, Vec rows)
{
  const SpaceTime *self = plant->context;

  PetscFunctionBegin;
  PetscCall(MatMult(self->loop.dynamics, x, rows));
  if (self->weight) PetscCall(Weigh(self, PETSC_FALSE, rows, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Plant plant, Vec x, PetscReal drive[], PetscReal output[])
{
  const SpaceTime *self = plant->context;

  return PortsRead(self->ports, x, drive, output);
}

static PetscErrorCode Inject(Plant plant, PetscReal factor, const PetscReal deviation[], const PetscReal force[], Vec rows)
{
  const SpaceTime *self = plant->context;

  return PortsInject(self->ports, factor, self->weight, deviation, force, rows);
}

/* The mean response of the controls to a constant drive, against that without constraints */
static PetscErrorCode GetFreePart(const Limits *limits, Slope slope, double *part)
{
  double     sums[2] = {0, 0};
  PetscReal *series;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(limits->steps, &series));
  for (PetscInt j = 0; j < limits->controls; j++) {
    double response = 0;

    for (PetscInt l = 0; l < limits->steps; l++) series[l] = -limits->gamma;
    SlopeApply(limits, slope, j, series);
#pragma omp simd reduction(+ : response)
    for (PetscInt l = 0; l < limits->steps; l++) response += series[l];
    sums[0] += response;
    sums[1] += (double)limits->steps;
  }
  PetscCall(PetscFree(series));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, limits->comm));
  *part = fmax(LEAST_FREE, sums[0] / sums[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Adapt(Plant plant, const Feedback *feedback)
{
  const SpaceTime *self = plant->context;
  Constraints      kept = self->solver->constraints;
  double           part;

  PetscFunctionBegin;
  PetscCall(GetFreePart(plant->limits, feedback->slope, &part));
  const double wanted  = part * self->loop.average->control.coefficient;
  const double present = (kept->average == self->loop.average ? kept->scaled : self->loop.average)->control.coefficient;

  if (wanted > REFRESH_FACTOR * present || present > REFRESH_FACTOR * wanted) {
    PetscCall(PetscInfo(self->solver, "Setting the preconditioner up for controls that are free to %.2g\n", part));
    PetscCall(HoldSystem(self->loop.average, &kept->average));
    PetscCall(CreateScaledSystem(self->loop.average, part, &kept->scaled));
    if (kept->offer) PetscCall(ParaDiagObjectChanged(kept->offer));
  }
  PetscCall(SpaceTimeSetUpPC(self->solver, self->loop.average));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Plant plant, const Feedback *feedback PETSC_UNUSED, Vec rows, Vec x)
{
  const SpaceTime *self = plant->context;
  PC               pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(self->solver->ksp, &pc));
  if (self->weight) PetscCall(Weigh(self, PETSC_TRUE, rows, self->unweighted));
  PetscCall(PCParaDiagApplyInexact(pc, PC_REDUCTION, self->weight ? self->unweighted : rows, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceTimeCreatePlant(ParaDiagSolver solver, const OpenLoop *loop, const Limits *limits, Plant plant)
{
  SpaceTime *self;
  PetscReal  least, most;

  PetscFunctionBegin;
  PetscCall(PetscNew(&self));
  *self  = (SpaceTime){.solver = solver, .loop = *loop};
  *plant = (struct PlantData){.limits       = limits,
                              .context      = self,
                              .mayBeConcave = loop->mayBeConcave,
                              .multiply     = Multiply,
                              .read         = Read,
                              .inject       = Inject,
                              .adapt        = Adapt,
                              .precondition = Precondition};
  PetscCall(PortsCreate(solver->A, &self->ports));
  PetscCall(VecMin(loop->average->residualWeight, NULL, &least));
  PetscCall(VecMax(loop->average->residualWeight, NULL, &most));
  if (most > EVEN_WEIGHTS * least) {
    self->weight = loop->average->residualWeight;
    PetscCall(VecDuplicate(loop->rhs, &self->unweighted));
    PetscCall(VecDuplicate(loop->rhs, &plant->rhs));
    PetscCall(Weigh(self, PETSC_FALSE, loop->rhs, plant->rhs));
  } else PetscCall(ParaDiagObjectReplace(&plant->rhs, loop->rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SpaceTimeDestroyPlant(Plant plant)
{
  SpaceTime *self = plant->context;

  PetscFunctionBegin;
  PetscCall(PortsDestroy(&self->ports));
  PetscCall(VecDestroy(&self->unweighted));
  PetscCall(VecDestroy(&plant->rhs));
  PetscCall(PetscFree(plant->context));
  PetscFunctionReturn(PETSC_SUCCESS);
}
