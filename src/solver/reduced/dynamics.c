/* Sweeps through time, and the full problem as one rank steps it. */
#include "solver/reduced/dynamics.h"

/* Of a rank's memory, as for the factors of the preconditioner */
#define MEMORY_SHARE 0.25

PetscErrorCode WeightCountChannels(const Weight *weight, PetscInt *channels)
{
  PetscFunctionBegin;
  *channels = 0;
  if (weight->factored && !weight->inner) PetscCall(MatGetSize(weight->mat, NULL, channels));
  if (*channels > FEW_CHANNELS) *channels = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemCountChannels(System system, PetscInt channels[FIELDS])
{
  PetscFunctionBegin;
  for (int field = 0; field < FIELDS; field++) PetscCall(WeightCountChannels(SystemCoupling(system, field), &channels[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DynamicsGetMemoryLimit(MPI_Comm comm, double *bytes)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagGetMemoryPerRank(comm, bytes));
  *bytes *= MEMORY_SHARE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CouplingSet(const Weight *weight, Coupling *coupling)
{
  PetscInt channels;

  PetscFunctionBegin;
  PetscCall(WeightCountChannels(weight, &channels));
  if (channels) PetscCall(TileCreateFromRows(weight->mat, &coupling->root));
  else PetscCall(WeightCopy(weight, 1, &coupling->sparse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DynamicsCreateStepping(PetscObject owner, System system, const Weight *observation, Dynamics *dynamics, PetscBool *fits)
{
  struct SystemData observed = *system; /* a copy takes along only the tracking weight */
  double            limit;

  PetscFunctionBegin;
  *dynamics                     = (Dynamics){0};
  observed.tracking             = *observation;
  observed.tracking.coefficient = 1;
  PetscCall(MatGetSize(system->K, &dynamics->size, NULL));
  PetscCall(DynamicsGetMemoryLimit(system->comm, &limit));
  PetscCall(SystemRedistribute(&observed, PETSC_COMM_SELF, &dynamics->whole));
  PetscCall(PoleFactorsSetSystem(owner, dynamics->whole, 1, limit, &dynamics->step, fits));
  if (!*fits) {
    PetscCall(DynamicsDestroy(dynamics));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PoleFactorsCompute(dynamics->step, 0, 1, system->theta));
  for (int field = 0; field < FIELDS; field++) PetscCall(CouplingSet(SystemCoupling(dynamics->whole, field), &dynamics->coupling[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DynamicsDestroy(Dynamics *dynamics)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(dynamics->decay));
  PetscCall(TileDestroy(&dynamics->transition));
  PetscCall(SystemDestroy(&dynamics->whole));
  PetscCall(PoleFactorsDestroy(&dynamics->step));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(TileDestroy(&dynamics->coupling[field].root));
    PetscCall(TileDestroy(&dynamics->coupling[field].dense));
    PetscCall(WeightReset(&dynamics->coupling[field].sparse));
  }
  dynamics->size = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PARADIAG_MULTIVERSION static void AddDecayed(PetscInt size, const PetscReal decay[], const PetscScalar before[], PetscScalar *restrict slice)
{
#pragma omp simd
  for (PetscInt i = 0; i < size; i++) slice[i] = FlushTiny(slice[i] + decay[i] * before[i]);
}

static PetscErrorCode StepThroughTime(const Dynamics *dynamics, PetscBool backward, Tile series)
{
  Mat A1 = dynamics->whole->A1;
  Vec before, slice;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A1, &before, &slice));
  for (PetscInt k = 0; k < series.columns; k++) {
    const PetscInt l = backward ? series.columns - 1 - k : k;

    if (k > 0) {
      PetscCall(VecPlaceArray(before, TileColumn(series, backward ? l + 1 : l - 1)));
      PetscCall(VecPlaceArray(slice, TileColumn(series, l)));
      if (backward) PetscCall(MatMultHermitianTransposeAdd(A1, before, slice, slice));
      else PetscCall(MatMultAdd(A1, before, slice, slice));
      PetscCall(VecResetArray(before));
      PetscCall(VecResetArray(slice));
    }
    PetscCall(PoleFactorsSolve(dynamics->step, 0, backward, 1, TileColumn(series, l)));
  }
  PetscCall(VecDestroy(&before));
  PetscCall(VecDestroy(&slice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DynamicsSweep(const Dynamics *dynamics, PetscInt field, Tile series)
{
  const PetscBool backward = (PetscBool)(field == FIELD_ADJOINT);

  PetscFunctionBegin;
  if (dynamics->whole) {
    PetscCall(StepThroughTime(dynamics, backward, series));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt k = 1; k < series.columns; k++) {
    const Tile slice  = TileColumns(series, backward ? series.columns - 1 - k : k, 1);
    const Tile before = TileColumns(series, backward ? series.columns - k : k - 1, 1);

    if (dynamics->decay) AddDecayed(series.rows, dynamics->decay, before.values, slice.values);
    else PetscCall(TileProduct(backward ? "CN" : "NN", 1, dynamics->transition, before, 1, slice));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DynamicsStep(const Dynamics *dynamics, Tile loads, Tile states)
{
  PetscFunctionBegin;
  TileCopy(loads, states);
  if (dynamics->whole) {
    PetscCall(PoleFactorsSolve(dynamics->step, 0, PETSC_FALSE, states.columns, states.values));
    PetscCall(TileMultiply(dynamics->whole->A1, PETSC_FALSE, states, loads));
  } else if (dynamics->decay) {
    TileCopy((Tile){0}, loads);
    for (PetscInt j = 0; j < states.columns; j++) AddDecayed(states.rows, dynamics->decay, TileColumn(states, j), TileColumn(loads, j));
  } else PetscCall(TileProduct("NN", 1, dynamics->transition, states, 0, loads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CouplingTakeRoot(Coupling *coupling, PetscBool *done)
{
  const Tile root = coupling->dense;
  PetscReal *eigenvalues;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(root.rows, &eigenvalues));
  PetscCall(TileDiagonalize(root, (Tile){0}, eigenvalues, done));
  for (PetscInt j = 0; *done && j < root.columns; j++) TileScale(sqrt(fmax(0, eigenvalues[j])), TileColumns(root, j, 1));
  PetscCall(PetscFree(eigenvalues));
  *coupling = (Coupling){.root = root};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode WeightApplyToTile(const Weight *weight, Tile vectors, Tile result)
{
  Tile projected;

  PetscFunctionBegin;
  if (!weight->factored) {
    PetscCall(TileMultiply(weight->mat, PETSC_FALSE, vectors, result));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(MatGetLocalSize(weight->mat, NULL, &projected.rows));
  PetscCall(TileCreate(projected.rows, vectors.columns, &projected));
  PetscCall(TileMultiply(weight->mat, PETSC_TRUE, vectors, projected));
  for (PetscInt l = 0; weight->inner && l < vectors.columns; l++) {
    Vec column;

    PetscCall(MatCreateVecs(weight->mat, &column, NULL));
    PetscCall(VecPlaceArray(column, TileColumn(projected, l)));
    PetscCall(WeightSolveInner(weight, column));
    PetscCall(VecResetArray(column));
    PetscCall(VecDestroy(&column));
  }
  PetscCall(TileMultiply(weight->mat, PETSC_FALSE, projected, result));
  PetscCall(TileDestroy(&projected));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CouplingApply(const Coupling *coupling, Tile series, Tile result)
{
  Tile projected;

  PetscFunctionBegin;
  if (coupling->root.values) {
    PetscCall(TileCreate(coupling->root.columns, series.columns, &projected));
    PetscCall(TileProduct("CN", 1, coupling->root, series, 0, projected));
    PetscCall(TileProduct("NN", 1, coupling->root, projected, 0, result));
    PetscCall(TileDestroy(&projected));
  } else if (coupling->dense.values) PetscCall(TileProduct("NN", 1, coupling->dense, series, 0, result));
  else PetscCall(WeightApplyToTile(&coupling->sparse, series, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesCreateFromData(Mat A, ProblemData data, PetscInt rows, PetscInt steps, Tile *series)
{
  PetscFunctionBegin;
  PetscCall(TileCreate(rows, steps, series));
  PetscCall(ProblemSampleData(A, data, steps, series->values));
  PetscCall(TileSum(PetscObjectComm((PetscObject)A), *series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesGather(System system, Vec x, PetscInt field, Tile series)
{
  const PetscScalar *values;
  PetscInt           first, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(system->K, &first, &end));
  TileCopy((Tile){0}, series);
  PetscCall(VecGetArrayRead(x, &values));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt l = 0; l < system->slices; l++) TileColumn(series, l)[i] = values[SpaceTimeIndex(system->slices, i - first, field, l)];
  PetscCall(VecRestoreArrayRead(x, &values));
  PetscCall(TileSum(system->comm, series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SeriesScatter(System system, Tile series, PetscInt field, Vec x)
{
  PetscScalar *values;
  PetscInt     first, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(system->K, &first, &end));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt i = first; i < end; i++)
    for (PetscInt l = 0; l < system->slices; l++) values[SpaceTimeIndex(system->slices, i - first, field, l)] = TileColumn(series, l)[i];
  PetscCall(VecRestoreArray(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
