/* Dense matrices as plain views, with BLAS and LAPACK behind them. */
#ifndef PARADIAG_TILE_H
#define PARADIAG_TILE_H

#include "sys/sys.h"

/* A dense matrix by columns, or a part of one. Without values it stands for zero, where a function allows that. */
typedef struct {
  PetscInt     rows, columns, stride;
  PetscScalar *values;
} Tile;

static inline Tile TileOf(PetscInt rows, PetscInt columns, PetscScalar values[])
{
  return (Tile){rows, columns, rows, values};
}

static inline PetscScalar *TileColumn(Tile tile, PetscInt column)
{
  return tile.values + (size_t)column * (size_t)tile.stride;
}

static inline Tile TileColumns(Tile tile, PetscInt first, PetscInt count)
{
  return (Tile){tile.rows, count, tile.stride, TileColumn(tile, first)};
}

static inline Tile TileRows(Tile tile, PetscInt first, PetscInt count)
{
  return (Tile){count, tile.columns, tile.stride, tile.values + first};
}

static inline size_t TileEntries(Tile tile)
{
  return (size_t)tile.rows * (size_t)tile.columns;
}

/* Zeroed */
PetscErrorCode TileCreate(PetscInt rows, PetscInt columns, Tile *tile);
/* The rows that this rank has of a sparse matrix */
PetscErrorCode TileCreateFromRows(Mat A, Tile *tile);
PetscErrorCode TileDuplicate(Tile tile, Tile *copy);
PetscErrorCode TileDestroy(Tile *tile);
/* Fills `to`; `from` may be larger, or zero. */
void TileCopy(Tile from, Tile to);
void TileScale(PetscReal factor, Tile x);
/* y += factor x */
void TileAdd(PetscReal factor, Tile x, Tile y);
/* Of all entries on this rank */
double TileRealDot(Tile a, Tile b);
double TileNorm(Tile a);
/* C = alpha op(A) op(B) + beta C, where the two letters of `forms` name the operations as in BLAS: N, T or C */
PetscErrorCode TileProduct(const char forms[], PetscScalar alpha, Tile A, Tile B, PetscScalar beta, Tile C);
/* y = A x or A* x, where each column holds this rank's part of a vector */
PetscErrorCode TileMultiply(Mat A, PetscBool adjoint, Tile x, Tile y);
/* Overwrites A with Z, where Z* A Z is diagonal and rising and Z* B Z = I. It reads the upper triangles; a B without values is the identity. */
PetscErrorCode TileDiagonalize(Tile A, Tile B, PetscReal eigenvalues[], PetscBool *done);
/* Overwrites B with A^-1 B, and A with its factors. */
PetscErrorCode TileSolve(Tile A, Tile B, PetscBool *done);
/* Over the ranks, in place. The columns must be contiguous. */
PetscErrorCode TileSum(MPI_Comm comm, Tile tile);

#endif
