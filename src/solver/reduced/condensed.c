/* Makes the condensed problem of condensed.h by stepping through time: on a basis, or with the full matrices, which is exact for any data. */
#include "solver/reduced/condensed.h"

/* The series of all free unknowns that are held at once: two of the data, and two for work */
#define FULL_SERIES 4

static PetscReal ErrorWeight(const Condensed *condensed, PetscInt slice)
{
  return slice == condensed->steps - 1 ? condensed->terms.lastWeight : condensed->terms.earlierWeight;
}

static PetscErrorCode CopyToEveryRank(Mat A, Mat *copy)
{
  PetscMPIInt ranks;

  PetscFunctionBegin;
  if (!A) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)A), &ranks));
  PetscCall(MatCreateRedundantMatrix(A, ranks, PETSC_COMM_SELF, MAT_INITIAL_MATRIX, copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* result = map x, or map* x */
static PetscErrorCode MapApply(Map map, PetscBool adjoint, Tile x, Tile result)
{
  PetscFunctionBegin;
  if (map.dense.values) PetscCall(TileProduct(adjoint ? "CN" : "NN", 1, map.dense, x, 0, result));
  else if (map.sparse) PetscCall(TileMultiply(map.sparse, adjoint, x, result));
  else TileCopy(x, result);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ComputeResponses(Condensed *condensed)
{
  const PetscInt m = condensed->controls;
  Tile           states, loads;

  PetscFunctionBegin;
  PetscCall(TileCreate(condensed->outputs, m * condensed->steps, &condensed->responses));
  if (condensed->actuator.sparse) PetscCall(TileCreateFromRows(condensed->actuator.sparse, &loads));
  else PetscCall(TileDuplicate(condensed->actuator.dense, &loads));
  PetscCall(TileCreate(loads.rows, m, &states));
  TileScale(condensed->terms.timeStep, loads);
  for (PetscInt k = 0; k < condensed->steps; k++) {
    PetscCall(DynamicsStep(condensed->dynamics, loads, states));
    PetscCall(MapApply(condensed->sensor, PETSC_TRUE, states, TileColumns(condensed->responses, k * m, m)));
  }
  PetscCall(TileDestroy(&states));
  PetscCall(TileDestroy(&loads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyControlNorm(Condensed *condensed)
{
  Mat norm = NULL;

  PetscFunctionBegin;
  PetscCall(CopyToEveryRank(condensed->terms.controlNorm, &norm));
  if (norm) PetscCall(TileCreateFromRows(norm, &condensed->controlNorm));
  else PetscCall(TileCreate(condensed->controls, condensed->controls, &condensed->controlNorm));
  for (PetscInt j = 0; !norm && j < condensed->controls; j++) TileColumn(condensed->controlNorm, j)[j] = 1;
  PetscCall(MatDestroy(&norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTerms(Mat A, Condensed *condensed)
{
  PetscFunctionBegin;
  PetscCall(ProblemGetTerms(A, &condensed->terms));
  PetscCall(MatGetSize(condensed->terms.actuator, &condensed->outputs, &condensed->controls));
  if (condensed->terms.sensor) PetscCall(MatGetSize(condensed->terms.sensor, NULL, &condensed->outputs));
  condensed->steps = condensed->terms.steps;
  PetscCall(CopyControlNorm(condensed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondensedSimulate(const Condensed *condensed, Tile control, Tile multipliers, Tile fields[FIELDS])
{
  const Dynamics *dynamics = condensed->dynamics;
  Tile            load;

  PetscFunctionBegin;
  PetscCall(TileDuplicate(condensed->forcing, &fields[FIELD_STATE]));
  PetscCall(TileCreate(dynamics->size, condensed->steps, &fields[FIELD_ADJOINT]));
  PetscCall(TileCreate(dynamics->size, 1, &load));
  const Tile state = fields[FIELD_STATE], adjoint = fields[FIELD_ADJOINT];

  if (control.values) {
    PetscCall(MapApply(condensed->actuator, PETSC_FALSE, control, adjoint));
    TileAdd(condensed->terms.timeStep, adjoint, state);
  }
  PetscCall(DynamicsSweep(dynamics, FIELD_STATE, state));
  PetscCall(CouplingApply(&dynamics->coupling[FIELD_STATE], state, adjoint));
  for (PetscInt l = 0; l < condensed->steps; l++) {
    const Tile slice = TileColumns(adjoint, l, 1);

    TileScale(ErrorWeight(condensed, l) * condensed->terms.observation.coefficient, slice);
    TileAdd(-1, TileColumns(condensed->target, l, 1), slice);
    if (!multipliers.values) continue;
    PetscCall(MapApply(condensed->sensor, PETSC_FALSE, TileColumns(multipliers, l, 1), load));
    TileAdd(1, load, slice);
  }
  PetscCall(DynamicsSweep(dynamics, FIELD_ADJOINT, adjoint));
  TileScale(condensed->terms.adjointScale, adjoint);
  PetscCall(TileDestroy(&load));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the reference out of the forcing, and runs without a control. */
static PetscErrorCode FinishData(Mat A, Condensed *condensed)
{
  const ProblemTerms *terms = &condensed->terms;
  const Tile          zero  = {0};
  Tile                load, fields[FIELDS];

  PetscFunctionBegin;
  PetscCall(SeriesCreateFromData(A, DATA_REFERENCE, condensed->controls, condensed->steps, &condensed->reference));
  PetscCall(TileCreate(condensed->dynamics->size, condensed->steps, &load));
  PetscCall(MapApply(condensed->actuator, PETSC_FALSE, condensed->reference, load));
  TileAdd(-terms->timeStep, load, condensed->forcing);
  PetscCall(TileDestroy(&load));
  PetscCall(CondensedSimulate(condensed, zero, zero, fields));
  PetscCall(TileCreate(condensed->outputs, condensed->steps, &condensed->uncontrolled));
  PetscCall(TileCreate(condensed->controls, condensed->steps, &condensed->gradient));
  PetscCall(MapApply(condensed->sensor, PETSC_TRUE, fields[FIELD_STATE], condensed->uncontrolled));
  PetscCall(MapApply(condensed->actuator, PETSC_TRUE, fields[FIELD_ADJOINT], condensed->gradient));
  PetscCall(TileProduct("NN", -terms->timeStep * terms->gamma, condensed->controlNorm, condensed->reference, terms->timeStep / terms->adjointScale,
                        condensed->gradient));
  for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&fields[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyData(Condensed *condensed)
{
  Tile *const tiles[] = {&condensed->uncontrolled, &condensed->gradient, &condensed->reference, &condensed->forcing, &condensed->target};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(tiles); k++) PetscCall(TileDestroy(tiles[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondensedDestroy(Condensed *condensed)
{
  Tile *const tiles[] = {&condensed->controlNorm, &condensed->responses, &condensed->actuator.dense, &condensed->sensor.dense};

  PetscFunctionBegin;
  PetscCall(DestroyData(condensed));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(tiles); k++) PetscCall(TileDestroy(tiles[k]));
  PetscCall(MatDestroy(&condensed->errorNorm));
  PetscCall(MatDestroy(&condensed->actuator.sparse));
  PetscCall(MatDestroy(&condensed->sensor.sparse));
  PetscCall(DynamicsDestroy(&condensed->stepping));
  PetscCall(SystemDestroy(&condensed->system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetSystem(PetscObject owner, Mat A, System system, Condensed *condensed, PetscBool *fits)
{
  const ProblemTerms *terms = &condensed->terms;
  PetscInt            size;
  double              limit;

  PetscFunctionBegin;
  PetscCall(CondensedDestroy(condensed));
  PetscCall(ReadTerms(A, condensed));
  PetscCall(MatGetSize(system->K, &size, NULL));
  PetscCall(DynamicsGetMemoryLimit(system->comm, &limit));
  const double eachStep = FULL_SERIES * (double)size + (double)condensed->controls * (double)condensed->outputs;

  *fits = (PetscBool)(eachStep * (double)condensed->steps * sizeof(PetscScalar) <= limit);
  if (*fits) PetscCall(DynamicsCreateStepping(owner, system, &terms->observation, &condensed->stepping, fits));
  if (!*fits) PetscFunctionReturn(PETSC_SUCCESS);
  condensed->dynamics = &condensed->stepping;
  condensed->factorizations++;
  PetscCall(CopyToEveryRank(terms->actuator, &condensed->actuator.sparse));
  PetscCall(CopyToEveryRank(terms->sensor, &condensed->sensor.sparse));
  PetscCall(CopyToEveryRank(terms->errorNorm, &condensed->errorNorm));
  PetscCall(ComputeResponses(condensed));
  condensed->system = system;
  system->references++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondensedUpdate(PetscObject owner, Mat A, Condensed *condensed, PetscBool *fits)
{
  System system;

  PetscFunctionBegin;
  *fits = PETSC_TRUE;
  PetscCall(SystemGetFromOperator(A, &system));
  if (system != condensed->system) PetscCall(SetSystem(owner, A, system, condensed, fits));
  if (!*fits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DestroyData(condensed));
  PetscCall(SeriesCreateFromData(A, DATA_FORCING, condensed->dynamics->size, condensed->steps, &condensed->forcing));
  PetscCall(SeriesCreateFromData(A, DATA_WEIGHTED_TARGET, condensed->dynamics->size, condensed->steps, &condensed->target));
  for (PetscInt l = 0; l < condensed->steps; l++) TileScale(ErrorWeight(condensed, l), TileColumns(condensed->target, l, 1));
  PetscCall(FinishData(A, condensed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondensedExpand(const Condensed *condensed, Tile control, Tile multipliers, Vec x)
{
  Tile fields[FIELDS];

  PetscFunctionBegin;
  PetscCall(CondensedSimulate(condensed, control, multipliers, fields));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(SeriesScatter(condensed->system, fields[field], field, x));
    PetscCall(TileDestroy(&fields[field]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The root of the projected Q, which has far fewer columns than a state that is observed everywhere has entries */
static PetscErrorCode SenseThroughRoot(Condensed *condensed, PetscBool *done)
{
  const Coupling *Q = &condensed->dynamics->coupling[FIELD_STATE];
  Coupling        copy;

  PetscFunctionBegin;
  if (Q->root.values) PetscCall(TileDuplicate(Q->root, &copy.root));
  else {
    PetscCall(TileDuplicate(Q->dense, &copy.dense));
    PetscCall(CouplingTakeRoot(&copy, done));
  }
  TileScale(sqrt(condensed->terms.observation.coefficient), copy.root);
  condensed->sensor.dense = copy.root;
  condensed->outputs      = copy.root.columns;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step that the system leaves out has no cost and no bounds on its outputs, so its data may stay zero. */
static PetscErrorCode ProjectData(const Basis *basis, const Projection *projection, const SeparatedData *data, PetscInt field, PetscReal factor, PetscInt steps,
                                  Tile *series)
{
  Tile space;

  PetscFunctionBegin;
  PetscCall(ProjectionCreateLoads(basis, projection, field, data->space[field], &space));
  PetscCall(TileCreate(space.rows, steps, series));
  PetscCall(TileProduct("NT", factor, space, data->time[field], 0, TileColumns(*series, 0, basis->system->slices)));
  PetscCall(TileDestroy(&space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondensedCreateOnBasis(Mat A, const Basis *basis, const Projection *projection, const SeparatedData *data, const Tile ports[FIELDS],
                                      Condensed *condensed, PetscBool *done)
{
  const ProblemTerms *terms = &condensed->terms;
  PetscBool           failed;

  PetscFunctionBegin;
  *condensed = (Condensed){.dynamics = &projection->dynamics};
  *done      = PETSC_TRUE;
  PetscCall(ReadTerms(A, condensed));
  PetscCall(ProjectionCreateLoads(basis, projection, FIELD_STATE, ports[FIELD_STATE], &condensed->actuator.dense));
  if (terms->boundsOutputs) {
    PetscCall(ProjectionCreateLoads(basis, projection, FIELD_ADJOINT, ports[FIELD_ADJOINT], &condensed->sensor.dense));
    PetscCall(CopyToEveryRank(terms->errorNorm, &condensed->errorNorm));
  } else PetscCall(SenseThroughRoot(condensed, done));
  failed = (PetscBool) !*done;
  PetscCall(ParaDiagAnyRank(basis->system->comm, &failed));
  *done = (PetscBool)!failed;
  PetscCall(ComputeResponses(condensed));
  PetscCall(ProjectData(basis, projection, data, FIELD_STATE, 1, condensed->steps, &condensed->forcing));
  PetscCall(ProjectData(basis, projection, data, FIELD_ADJOINT, -1 / terms->adjointScale, condensed->steps, &condensed->target));
  PetscCall(FinishData(A, condensed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
