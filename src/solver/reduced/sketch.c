/*
   The residual R of a projected solution has a column for each slice, but a low rank. A few combinations R w, with random weights w of variance one,
   show both its size and its range, and each takes only a few vectors of the basis's span through the sparse matrices.

   N. Halko, P. G. Martinsson and J. A. Tropp, Finding structure with randomness, SIAM Review 53 (2011).
*/
#include "solver/reduced/basis.h"

/* The residual of a field is measured against so many times what drives that field, where that is less than the right-hand side. */
#define DRIVE_ALLOWANCE 30
/* The Gram matrix of the samples shows no singular value below this times the largest. */
#define LEAST_RESOLVED 1e-6

/* The same on every rank. There is a row of zeros before the first slice and after the last, so that the weights can be shifted. */
static PetscErrorCode CreateWeights(PetscInt slices, PetscInt samples, PetscInt seed, Tile *weights)
{
  unsigned short state[3] = {(unsigned short)seed, 1, 2};
  const double   width    = sqrt(12 / (double)samples); /* of a uniform distribution whose samples' squares sum to 1 on average */

  PetscFunctionBegin;
  PetscCall(TileCreate(slices + 2, samples, weights));
  for (PetscInt j = 0; j < samples; j++)
    for (PetscInt l = 1; l <= slices; l++) TileColumn(*weights, j)[l] = width * (erand48(state) - 0.5);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* result = beta result + factor vectors (series weights), for a series with a row for each vector, or the transpose of one */
static PetscErrorCode AddSamples(PetscReal factor, Tile vectors, const char form[], Tile series, Tile weights, PetscReal beta, Tile result)
{
  Tile mixed;

  PetscFunctionBegin;
  PetscCall(TileCreate(vectors.columns, weights.columns, &mixed));
  PetscCall(TileProduct(form, 1, series, weights, 0, mixed));
  PetscCall(TileProduct("NN", factor, vectors, mixed, beta, result));
  PetscCall(TileDestroy(&mixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureSamples(System system, Tile samples, ResidualNorms *norms)
{
  SeriesSquares *squares;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(FIELDS * samples.rows, &squares));
  for (PetscInt j = 0; j < samples.columns; j++)
    for (PetscInt i = 0; i < samples.rows; i++) squares[FIELDS * i].earlier += ComplexNorm2(TileColumn(samples, j)[i]);
  PetscCall(SystemSumSquares(system, squares, norms));
  PetscCall(PetscFree(squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  const Basis             *basis;
  const SeparatedData     *data;
  const ProjectedSolution *solution;
  PetscInt                 channelField; /* whose signals the solution has */
  Tile                     vectors, weights, combination, product;
} Sampling;

/* Adds the data of a field, its inputs and the coupling to the other field to a zero drive. Signals give the last without the cancellation with the data. */
static PetscErrorCode SampleDrive(const Sampling *sampling, PetscInt field, Tile drive)
{
  System          system    = sampling->basis->system;
  const PetscInt  other     = OppositeField(field);
  const Tile      root      = sampling->basis->roots[other];
  const Tile     *inputs    = sampling->solution->inputs;
  const PetscBool steered   = (PetscBool)(inputs[FIELD_STATE].values != NULL);
  const PetscBool bySignals = (PetscBool)(!steered && other == sampling->channelField && root.values);
  const Tile      weights   = TileRows(sampling->weights, 1, system->slices);
  const PetscReal sign      = DriveSign(other);
  Tile            coupled;

  PetscFunctionBegin;
  PetscCall(TileDuplicate(weights, &coupled));
  for (PetscInt l = 0; l < system->slices; l++) {
    const PetscReal coefficient = SystemCouplingAt(system, other, l);

    TileScale(sign * (bySignals ? sqrt(coefficient) : coefficient), TileRows(coupled, l, 1));
  }
  if (bySignals) PetscCall(AddSamples(1, root, "NN", sampling->solution->signals, coupled, 0, drive));
  else if (!steered || field == FIELD_ADJOINT) {
    PetscCall(AddSamples(1, sampling->vectors, "NN", FieldSlices(sampling->solution->coefficients, other), coupled, 0, sampling->combination));
    PetscCall(WeightApplyToTile(SystemCoupling(system, other), sampling->combination, drive));
  }
  if (!bySignals || field == FIELD_STATE) PetscCall(AddSamples(1, sampling->data->space[field], "TN", sampling->data->time[field], weights, 1, drive));
  if (inputs[field].values) PetscCall(AddSamples(1, sampling->solution->ports[field], "NN", TileColumns(inputs[field], 0, system->slices), weights, 1, drive));
  PetscCall(TileDestroy(&coupled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Subtracts A0 times each slice less A1 times the one before it, or their adjoints backward in time. */
static PetscErrorCode SubtractDynamics(const Sampling *sampling, PetscInt field, Tile residual)
{
  System          system  = sampling->basis->system;
  const PetscBool adjoint = (PetscBool)(field == FIELD_ADJOINT && !system->selfAdjoint);
  const Tile      series  = FieldSlices(sampling->solution->coefficients, field);
  const Tile      same    = TileRows(sampling->weights, 1, system->slices);
  const Tile      shifted = TileRows(sampling->weights, field == FIELD_STATE ? 2 : 0, system->slices);

  PetscFunctionBegin;
  PetscCall(AddSamples(1, sampling->vectors, "NN", series, same, 0, sampling->combination));
  PetscCall(TileMultiply(system->A0, adjoint, sampling->combination, sampling->product));
  TileAdd(-1, sampling->product, residual);
  PetscCall(AddSamples(1, sampling->vectors, "NN", series, shifted, 0, sampling->combination));
  PetscCall(TileMultiply(system->A1, adjoint, sampling->combination, sampling->product));
  TileAdd(1, sampling->product, residual);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SketchCreate(const Basis *basis, const SeparatedData *data, PetscInt channelField, const ProjectedSolution *solution, PetscInt samples,
                            Sketch *sketch)
{
  System         system   = basis->system;
  const PetscInt rows     = basis->vectors.rows;
  Sampling       sampling = {.basis = basis, .data = data, .solution = solution, .channelField = channelField};

  PetscFunctionBegin;
  *sketch          = (Sketch){0};
  sampling.vectors = TileColumns(basis->vectors, 0, solution->coefficients.rows);
  PetscCall(CreateWeights(system->slices, samples, sampling.vectors.columns, &sampling.weights));
  PetscCall(TileCreate(rows, samples, &sampling.combination));
  PetscCall(TileCreate(rows, samples, &sampling.product));
  PetscCall(TileCreate(rows, FIELDS * samples, &sketch->residual));
  for (int field = 0; field < FIELDS; field++) {
    const Tile    residual = FieldSlices(sketch->residual, field);
    ResidualNorms drive, left;

    PetscCall(SampleDrive(&sampling, field, residual));
    PetscCall(MeasureSamples(system, residual, &drive));
    PetscCall(SubtractDynamics(&sampling, field, residual));
    PetscCall(MeasureSamples(system, residual, &left));
    if (field == FIELD_ADJOINT) sketch->adjointShare = drive.equilibrated / data->norms.equilibrated;
    if (left.equilibrated == 0) continue;
    const double against = fmin(data->norms.equilibrated, DRIVE_ALLOWANCE * drive.equilibrated);
    const double size    = fmax(left.plain / data->norms.plain, left.equilibrated / against);

    TileScale(size / left.equilibrated, residual);
    sketch->size = hypot(sketch->size, size);
  }
  PetscCall(TileDestroy(&sampling.weights));
  PetscCall(TileDestroy(&sampling.combination));
  PetscCall(TileDestroy(&sampling.product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SketchCreateDirections(const Basis *basis, Tile samples, double least, Tile *directions)
{
  System             system = basis->system;
  const PetscInt     count  = samples.columns;
  const PetscScalar *weight;
  PetscReal         *squares;
  Tile               weighted, gram;
  PetscBool          done;
  PetscInt           kept = 0;

  PetscFunctionBegin;
  PetscCall(TileDuplicate(samples, &weighted));
  PetscCall(VecGetArrayRead(system->residualWeight, &weight));
  for (PetscInt j = 0; j < count; j++)
    for (PetscInt i = 0; i < samples.rows; i++) TileColumn(weighted, j)[i] *= weight[i];
  PetscCall(VecRestoreArrayRead(system->residualWeight, &weight));
  PetscCall(TileCreate(count, count, &gram));
  PetscCall(TileProduct("CN", 1, weighted, weighted, 0, gram));
  PetscCall(TileSum(system->comm, gram));
  PetscCall(PetscMalloc1(count, &squares));
  PetscCall(TileDiagonalize(gram, (Tile){0}, squares, &done));
  while (done && kept < count && squares[count - 1 - kept] > fmax(PetscSqr(least), PetscSqr(LEAST_RESOLVED) * squares[count - 1])) kept++;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &kept, 1, MPIU_INT, MPI_MIN, system->comm));
  PetscCall(TileCreate(samples.rows, kept, directions));
  PetscCall(TileProduct("NN", 1, samples, TileColumns(gram, count - kept, kept), 0, *directions));
  PetscCall(PetscFree(squares));
  PetscCall(TileDestroy(&weighted));
  PetscCall(TileDestroy(&gram));
  PetscFunctionReturn(PETSC_SUCCESS);
}
