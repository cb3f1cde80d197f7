/* The norms of all-at-once vectors. They are gathered row by row, so that one pass over memory serves any weighting of the rows. */
#include "system/system.h"

/* Independent sums, so that an addition need not wait for the one before it */
#define PARTIAL_SUMS 16

PARADIAG_MULTIVERSION SeriesSquares SeriesSquaresOf(PetscInt slices, const PetscScalar series[])
{
  const PetscReal *parts                 = (const PetscReal *)series;
  const PetscInt   count                 = (PetscDefined(USE_COMPLEX) ? 2 : 1) * (slices - 1);
  const PetscInt   whole                 = count - count % PARTIAL_SUMS;
  double           partial[PARTIAL_SUMS] = {0}, sum = 0;

  for (PetscInt first = 0; first < whole; first += PARTIAL_SUMS) {
#pragma GCC unroll 16
    for (int k = 0; k < PARTIAL_SUMS; k++) partial[k] += parts[first + k] * parts[first + k];
  }
  for (PetscInt k = whole; k < count; k++) sum += parts[k] * parts[k];
  for (int k = 0; k < PARTIAL_SUMS; k++) sum += partial[k];
  return (SeriesSquares){sum, ComplexNorm2(series[slices - 1])};
}

PetscErrorCode SystemGetSquares(System system, Vec v, SeriesSquares squares[])
{
  const PetscScalar *values;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(system->K, &rows, NULL));
  PetscCall(VecGetArrayRead(v, &values));
  for (PetscInt i = 0; i < rows; i++)
    for (int f = 0; f < FIELDS; f++) squares[FIELDS * i + f] = SeriesSquaresOf(system->slices, values + SpaceTimeIndex(system->slices, i, f, 0));
  PetscCall(VecRestoreArrayRead(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemSumSquares(System system, const SeriesSquares squares[], ResidualNorms *norms)
{
  const PetscScalar *weight;
  PetscInt           rows;
  double             sums[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(system->residualWeight, &rows));
  PetscCall(VecGetArrayRead(system->residualWeight, &weight));
  for (PetscInt k = 0; k < FIELDS * rows; k++) {
    const double square = squares[k].earlier + squares[k].last, w = PetscRealPart(weight[k / FIELDS]);

    sums[0] += square;
    sums[1] += w * square * w;
  }
  PetscCall(VecRestoreArrayRead(system->residualWeight, &weight));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, system->comm));
  *norms = (ResidualNorms){sqrt(sums[0]), sqrt(sums[1])};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemGetNorms(System system, Vec v, ResidualNorms *norms)
{
  SeriesSquares *squares;
  PetscInt       rows;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(system->K, &rows, NULL));
  PetscCall(PetscMalloc1(FIELDS * rows, &squares));
  PetscCall(SystemGetSquares(system, v, squares));
  PetscCall(SystemSumSquares(system, squares, norms));
  PetscCall(PetscFree(squares));
  PetscFunctionReturn(PETSC_SUCCESS);
}
