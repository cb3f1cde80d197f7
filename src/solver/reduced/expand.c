/*
   Writes the all-at-once vector, which is the only work of the basis that grows with space times time.

   A field that is smooth in time needs far fewer vectors than the basis has. Gram-Schmidt with pivoting finds them: it stops at that rank, where
   LAPACK's decompositions would go on to the end and cost more than they save.
*/
#include "solver/reduced/basis.h"

/* The part of x that one product writes stays in the second-level cache. */
#define EXPANSION_BYTES (1 << 19)
/* The search for a lower rank takes at most one step for so many rows of a rank, which keeps it well below the cost of the product. */
#define ROWS_PER_STEP 30

/* One field is space coefficients, transposed. */
static PetscErrorCode WriteField(Tile space, Tile coefficients, Tile field)
{
  const PetscInt chunk = PetscMax(space.columns, EXPANSION_BYTES / (field.rows * (PetscInt)sizeof(PetscScalar)));

  PetscFunctionBegin;
  for (PetscInt first = 0; first < space.rows; first += chunk) {
    const PetscInt count = PetscMin(chunk, space.rows - first);

    PetscCall(TileProduct("TT", 1, coefficients, TileRows(space, first, count), 0, TileColumns(field, first, count)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes its part along a unit vector out of v. Gives that part, and the square of what is left. */
PARADIAG_MULTIVERSION static PetscScalar Deflate(PetscInt length, const PetscScalar unit[], PetscScalar *restrict v, double *square)
{
  double re = 0, im = 0, left = 0;

#pragma omp simd reduction(+ : re, im)
  for (PetscInt i = 0; i < length; i++) {
    re += PetscRealPart(PetscConj(unit[i]) * v[i]);
    im += PetscImaginaryPart(PetscConj(unit[i]) * v[i]);
  }
  const PetscScalar part = ScalarFromComplex(CMPLX(re, im));

#pragma omp simd reduction(+ : left)
  for (PetscInt i = 0; i < length; i++) {
    v[i] -= part * unit[i];
    left += PetscRealPart(PetscConj(v[i]) * v[i]);
  }
  *square = left;
  return part;
}

/* A = Q R, but for columns below accuracy times the largest. It overwrites A, and gives the rank, or -1 if Q has too few columns. */
static PetscInt Compress(Tile A, double accuracy, Tile Q, Tile R)
{
  PetscInt pivot   = 0;
  double   largest = 0;

  for (PetscInt l = 0; l < A.columns; l++) {
    const double norm = TileNorm(TileColumns(A, l, 1));

    if (norm > largest) pivot = l;
    largest = fmax(largest, norm);
  }
  const double negligible = accuracy * largest;

  for (PetscInt rank = 0; rank < Q.columns; rank++) {
    if (largest <= negligible) return rank;
    TileCopy(TileColumns(A, pivot, 1), TileColumns(Q, rank, 1));
    TileScale(1 / largest, TileColumns(Q, rank, 1));
    largest = 0;
    for (PetscInt l = 0; l < A.columns; l++) {
      double square;

      TileColumn(R, l)[rank] = Deflate(A.rows, TileColumn(Q, rank), TileColumn(A, l), &square);
      if (sqrt(square) > largest) pivot = l;
      largest = fmax(largest, sqrt(square));
    }
  }
  return -1;
}

static PetscErrorCode ExpandField(Tile vectors, Tile coefficients, double accuracy, PetscInt mostRank, Tile field)
{
  Tile remainder, Q, R, space;

  PetscFunctionBegin;
  PetscCall(TileDuplicate(coefficients, &remainder));
  PetscCall(TileCreate(coefficients.rows, mostRank, &Q));
  PetscCall(TileCreate(mostRank, coefficients.columns, &R));
  const PetscInt rank = Compress(remainder, accuracy, Q, R);

  if (rank > 0) {
    PetscCall(TileCreate(vectors.rows, rank, &space));
    PetscCall(TileProduct("NN", 1, vectors, TileColumns(Q, 0, rank), 0, space));
    PetscCall(WriteField(space, TileRows(R, 0, rank), field));
    PetscCall(TileDestroy(&space));
  } else PetscCall(WriteField(vectors, coefficients, field));
  PetscCall(TileDestroy(&remainder));
  PetscCall(TileDestroy(&Q));
  PetscCall(TileDestroy(&R));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BasisExpand(const Basis *basis, Tile coefficients, double accuracy, Vec x)
{
  const PetscInt slices  = basis->system->slices;
  const Tile     vectors = TileColumns(basis->vectors, 0, coefficients.rows);
  /* At this rank the two products cost as much as the one. */
  const double breakEven = (double)vectors.columns * (double)slices / (double)(vectors.columns + slices);
  Tile         all       = TileOf(FIELDS * slices, vectors.rows, NULL);
  PetscMPIInt  ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(basis->system->comm, &ranks));
  /* All ranks must leave out the same, or the seams between them would show in the residual. */
  const PetscInt mostRank = (PetscInt)fmin(breakEven, (double)basis->unknowns / ranks / ROWS_PER_STEP);

  PetscCall(VecGetArrayWrite(x, &all.values));
  for (int field = 0; field < FIELDS; field++)
    PetscCall(ExpandField(vectors, FieldSlices(coefficients, field), accuracy, mostRank, TileRows(all, (PetscInt)SpaceTimeIndex(slices, 0, field, 0), slices)));
  PetscCall(VecRestoreArrayWrite(x, &all.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
