#include "solver/reduced/tile.h"
#include <petscblaslapack.h>

/* Keeps a message's count within an int, and MPI's buffers small. */
#define LONGEST_SUM ((size_t)1 << 22)

/* PETSc declares only the solver by QR iterations, which takes several times as long as this one by divide and conquer. */
#if defined(PETSC_USE_COMPLEX)
  #define GeneralizedEigensolver PETSCBLAS(hegvd, HEGVD)
  #define REAL_WORK(...)         __VA_ARGS__,
#else
  #define GeneralizedEigensolver PETSCBLAS(sygvd, SYGVD)
  #define REAL_WORK(...)
#endif
BLAS_EXTERN void GeneralizedEigensolver(const PetscBLASInt *, const char *, const char *, const PetscBLASInt *, PetscScalar *, const PetscBLASInt *,
                                        PetscScalar *, const PetscBLASInt *, PetscReal *, PetscScalar *, const PetscBLASInt *,
                                        REAL_WORK(PetscReal *, const PetscBLASInt *) PetscBLASInt *, const PetscBLASInt *, PetscBLASInt *);

PetscErrorCode TileSum(MPI_Comm comm, Tile tile)
{
  const size_t count = TileEntries(tile);

  PetscFunctionBegin;
  for (size_t first = 0; first < count; first += LONGEST_SUM)
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, tile.values + first, (PetscMPIInt)PetscMin(count - first, LONGEST_SUM), MPIU_SCALAR, MPIU_SUM, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileCreate(PetscInt rows, PetscInt columns, Tile *tile)
{
  PetscFunctionBegin;
  *tile = TileOf(rows, columns, NULL);
  PetscCall(ParaDiagAllocateLarge((size_t)rows * (size_t)columns * sizeof(PetscScalar), &tile->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileDuplicate(Tile tile, Tile *copy)
{
  PetscFunctionBegin;
  PetscCall(TileCreate(tile.rows, tile.columns, copy));
  TileCopy(tile, *copy);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileDestroy(Tile *tile)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&tile->values));
  *tile = TileOf(0, 0, NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void TileCopy(Tile from, Tile to)
{
  for (PetscInt j = 0; j < to.columns; j++) {
    if (from.values) memcpy(TileColumn(to, j), TileColumn(from, j), (size_t)to.rows * sizeof(PetscScalar));
    else memset(TileColumn(to, j), 0, (size_t)to.rows * sizeof(PetscScalar));
  }
}

PARADIAG_MULTIVERSION void TileScale(PetscReal factor, Tile x)
{
  for (PetscInt j = 0; j < x.columns; j++) {
    PetscScalar *column = TileColumn(x, j);

#pragma omp simd
    for (PetscInt i = 0; i < x.rows; i++) column[i] *= factor;
  }
}

PARADIAG_MULTIVERSION void TileAdd(PetscReal factor, Tile x, Tile y)
{
  for (PetscInt j = 0; j < y.columns; j++) {
    const PetscScalar *from = TileColumn(x, j);
    PetscScalar       *to   = TileColumn(y, j);

#pragma omp simd
    for (PetscInt i = 0; i < y.rows; i++) to[i] += factor * from[i];
  }
}

double TileRealDot(Tile a, Tile b)
{
  double sum = 0;

  for (PetscInt j = 0; j < a.columns; j++)
    for (PetscInt i = 0; i < a.rows; i++) sum += PetscRealPart(PetscConj(TileColumn(a, j)[i]) * TileColumn(b, j)[i]);
  return sum;
}

double TileNorm(Tile a)
{
  return sqrt(TileRealDot(a, a));
}

PetscErrorCode TileProduct(const char forms[], PetscScalar alpha, Tile A, Tile B, PetscScalar beta, Tile C)
{
  PetscBLASInt rows, columns, inner, strideA, strideB, strideC;

  PetscFunctionBegin;
  if (C.rows == 0 || C.columns == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscBLASIntCast(C.rows, &rows));
  PetscCall(PetscBLASIntCast(C.columns, &columns));
  PetscCall(PetscBLASIntCast(forms[0] == 'N' ? A.columns : A.rows, &inner));
  PetscCall(PetscBLASIntCast(PetscMax(A.stride, 1), &strideA));
  PetscCall(PetscBLASIntCast(PetscMax(B.stride, 1), &strideB));
  PetscCall(PetscBLASIntCast(C.stride, &strideC));
  PetscCallBLAS("BLASgemm", BLASgemm_(forms, forms + 1, &rows, &columns, &inner, &alpha, A.values, &strideA, B.values, &strideB, &beta, C.values, &strideC));
  PetscCall(PetscLogFlops(2.0 * rows * columns * inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileMultiply(Mat A, PetscBool adjoint, Tile x, Tile y)
{
  Vec in, out;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, adjoint ? &out : &in, adjoint ? &in : &out));
  for (PetscInt j = 0; j < x.columns; j++) {
    PetscCall(VecPlaceArray(in, TileColumn(x, j)));
    PetscCall(VecPlaceArray(out, TileColumn(y, j)));
    if (adjoint) PetscCall(MatMultHermitianTranspose(A, in, out));
    else PetscCall(MatMult(A, in, out));
    PetscCall(VecResetArray(in));
    PetscCall(VecResetArray(out));
  }
  PetscCall(VecDestroy(&in));
  PetscCall(VecDestroy(&out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileCreateFromRows(Mat A, Tile *tile)
{
  PetscInt first, end, columns;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetSize(A, NULL, &columns));
  PetscCall(TileCreate(end - first, columns, tile));
  for (PetscInt i = first; i < end; i++) {
    const PetscInt    *column;
    const PetscScalar *value;
    PetscInt           count;

    PetscCall(MatGetRow(A, i, &count, &column, &value));
    for (PetscInt k = 0; k < count; k++) TileColumn(*tile, column[k])[i - first] = value[k];
    PetscCall(MatRestoreRow(A, i, &count, &column, &value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsFinite(Tile A)
{
  for (PetscInt j = 0; j < A.columns; j++)
    for (PetscInt i = 0; i < A.rows; i++)
      if (!isfinite(ComplexNorm2(TileColumn(A, j)[i]))) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscErrorCode TileDiagonalize(Tile A, Tile B, PetscReal eigenvalues[], PetscBool *done)
{
  const PetscBLASInt problemType = 1; /* A z = lambda B z */
  PetscBLASInt       n, strideA, workSize, indexSize, info, *indices;
  PetscScalar       *work;
  PetscReal         *realWork;
  Tile               factor;

  PetscFunctionBegin;
  *done = (PetscBool)(IsFinite(A) && IsFinite(B));
  if (!*done || A.rows == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscBLASIntCast(A.rows, &n));
  PetscCall(PetscBLASIntCast(A.stride, &strideA));
  PetscCall(PetscBLASIntCast(1 + 6 * A.rows + 2 * A.rows * A.rows, &workSize)); /* as LAPACK asks */
  indexSize = 3 + 5 * n;
  PetscCall(TileCreate(A.rows, A.rows, &factor));
  TileCopy(B, factor);
  for (PetscInt i = 0; !B.values && i < A.rows; i++) TileColumn(factor, i)[i] = 1;
  PetscCall(PetscMalloc3(workSize, &work, PetscDefined(USE_COMPLEX) ? workSize : 0, &realWork, indexSize, &indices));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscCallBLAS("LAPACKsygvd", GeneralizedEigensolver(&problemType, "V", "U", &n, A.values, &strideA, factor.values, &n, eigenvalues, work, &workSize,
                                                      REAL_WORK(realWork, &workSize) indices, &indexSize, &info));
  PetscCall(PetscFPTrapPop());
  *done = (PetscBool)(info == 0);
  PetscCall(PetscFree3(work, realWork, indices));
  PetscCall(TileDestroy(&factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TileSolve(Tile A, Tile B, PetscBool *done)
{
  PetscBLASInt n, count, strideA, strideB, info, *pivots;

  PetscFunctionBegin;
  *done = IsFinite(A);
  if (!*done || A.rows == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscBLASIntCast(A.rows, &n));
  PetscCall(PetscBLASIntCast(B.columns, &count));
  PetscCall(PetscBLASIntCast(A.stride, &strideA));
  PetscCall(PetscBLASIntCast(B.stride, &strideB));
  PetscCall(PetscMalloc1(n, &pivots));
  PetscCallBLAS("LAPACKgesv", LAPACKgesv_(&n, &count, A.values, &strideA, pivots, B.values, &strideB, &info));
  *done = (PetscBool)(info == 0);
  PetscCall(PetscFree(pivots));
  PetscFunctionReturn(PETSC_SUCCESS);
}
