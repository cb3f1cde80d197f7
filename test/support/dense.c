#include "dense.h"
#include <petscblaslapack.h>

typedef struct Allocation {
  struct Allocation *next;
  PetscScalar        entry[];
} Allocation;

static Allocation *allocations;

static void *Allocate(size_t bytes)
{
  Allocation *allocation = calloc(1, sizeof(Allocation) + bytes);

  if (!allocation) abort();
  allocation->next = allocations;
  allocations      = allocation;
  return allocation->entry;
}

void DenseFreeAll(void)
{
  while (allocations) {
    Allocation *next = allocations->next;

    free(allocations);
    allocations = next;
  }
}

Dense DenseZero(PetscInt rows, PetscInt columns)
{
  return (Dense){rows, columns, Allocate(sizeof(PetscScalar) * (size_t)rows * (size_t)columns)};
}

Dense DenseIdentity(PetscInt size)
{
  const Dense identity = DenseZero(size, size);

  for (PetscInt i = 0; i < size; i++) At(identity, i, i) = 1;
  return identity;
}

void DenseAddBlock(Dense A, PetscInt row, PetscInt column, PetscScalar a, Dense B)
{
  if (row + B.rows > A.rows || column + B.columns > A.columns) abort();
  for (PetscInt j = 0; j < B.columns; j++) {
    for (PetscInt i = 0; i < B.rows; i++) At(A, row + i, column + j) += a * At(B, i, j);
  }
}

Dense DenseScaled(PetscScalar a, Dense A)
{
  const Dense scaled = DenseZero(A.rows, A.columns);

  DenseAddBlock(scaled, 0, 0, a, A);
  return scaled;
}

Dense DenseSum(PetscScalar a, Dense A, PetscScalar b, Dense B)
{
  const Dense sum = DenseScaled(a, A);

  DenseAddBlock(sum, 0, 0, b, B);
  return sum;
}

Dense DenseProduct(Dense A, Dense B)
{
  const Dense product = DenseZero(A.rows, B.columns);

  if (A.columns != B.rows) abort();
  for (PetscInt j = 0; j < B.columns; j++) {
    for (PetscInt k = 0; k < A.columns; k++) {
      if (At(B, k, j) == 0) continue;
      for (PetscInt i = 0; i < A.rows; i++) At(product, i, j) += At(A, i, k) * At(B, k, j);
    }
  }
  return product;
}

Dense DenseTranspose(Dense A)
{
  const Dense transpose = DenseZero(A.columns, A.rows);

  for (PetscInt j = 0; j < A.columns; j++) {
    for (PetscInt i = 0; i < A.rows; i++) At(transpose, j, i) = At(A, i, j);
  }
  return transpose;
}

Dense DenseAdjoint(Dense A)
{
  const Dense adjoint = DenseTranspose(A);

  for (PetscInt k = 0; k < A.rows * A.columns; k++) adjoint.entry[k] = PetscConj(adjoint.entry[k]);
  return adjoint;
}

Dense DenseSolve(Dense A, Dense B)
{
  const Dense   factors = DenseScaled(1, A), X = DenseZero(B.rows, B.columns);
  PetscBLASInt  size = (PetscBLASInt)A.rows, count = (PetscBLASInt)B.columns, info;
  PetscBLASInt *pivots = Allocate(sizeof(PetscBLASInt) * (size_t)size);

  LAPACKgetrf_(&size, &size, factors.entry, &size, pivots, &info);
  if (info) abort();
  for (int pass = 0; pass < 3; pass++) {
    const Dense residual = DenseSum(1, B, -1, DenseProduct(A, X));

    LAPACKgetrs_("N", &size, &count, factors.entry, &size, pivots, residual.entry, &size, &info);
    DenseAddBlock(X, 0, 0, 1, residual);
  }
  return X;
}

Dense DenseBlock(Dense A, PetscInt row, PetscInt column, PetscInt rows, PetscInt columns)
{
  const Dense block = DenseZero(rows, columns);

  for (PetscInt j = 0; j < columns; j++) {
    for (PetscInt i = 0; i < rows; i++) At(block, i, j) = At(A, row + i, column + j);
  }
  return block;
}

Dense DenseColumn(Dense A, PetscInt column)
{
  return DenseBlock(A, 0, column, A.rows, 1);
}

PetscReal DenseNorm(Dense A)
{
  PetscReal square = 0;

  for (PetscInt k = 0; k < A.rows * A.columns; k++) square += PetscRealPart(PetscConj(A.entry[k]) * A.entry[k]);
  return PetscSqrtReal(square);
}

PetscReal DenseError(Dense A, Dense expected)
{
  if (A.rows != expected.rows || A.columns != expected.columns) return INFINITY;
  const PetscReal distance = DenseNorm(DenseSum(1, A, -1, expected));

  return distance == 0 ? 0 : distance / DenseNorm(expected);
}

PetscErrorCode DenseIntoMat(Dense A, Mat mat)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatZeroEntries(mat));
  PetscCall(MatGetOwnershipRange(mat, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = 0; j < A.columns; j++) {
      if (At(A, i, j) != 0) PetscCall(MatSetValue(mat, i, j, At(A, i, j), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(mat, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(mat, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseToMat(MPI_Comm comm, Dense A, MatType type, Mat *mat)
{
  PetscFunctionBegin;
  PetscCall(MatCreate(comm, mat));
  PetscCall(MatSetSizes(*mat, PETSC_DECIDE, PETSC_DECIDE, A.rows, A.columns));
  PetscCall(MatSetType(*mat, type));
  PetscCall(MatSetUp(*mat));
  PetscCall(DenseIntoMat(A, *mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseIntoVec(Dense x, Vec vec)
{
  PetscInt     first, end, size;
  PetscScalar *entry;

  PetscFunctionBegin;
  PetscCall(VecGetSize(vec, &size));
  PetscCheck(size == x.rows, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "The vector has %" PetscInt_FMT " entries, not %" PetscInt_FMT, size, x.rows);
  PetscCall(VecGetOwnershipRange(vec, &first, &end));
  PetscCall(VecGetArrayWrite(vec, &entry));
  for (PetscInt i = first; i < end; i++) entry[i - first] = At(x, i, 0);
  PetscCall(VecRestoreArrayWrite(vec, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseToVec(MPI_Comm comm, Dense x, Vec *vec)
{
  PetscFunctionBegin;
  PetscCall(VecCreate(comm, vec));
  PetscCall(VecSetSizes(*vec, PETSC_DECIDE, x.rows));
  PetscCall(VecSetType(*vec, VECSTANDARD));
  PetscCall(DenseIntoVec(x, *vec));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SumOverRanks(PetscObject owner, Dense A)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, A.entry, (int)(A.rows * A.columns), MPIU_SCALAR, MPIU_SUM, PetscObjectComm(owner)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseFromVec(Vec vec, Dense *x)
{
  PetscInt           first, end, size;
  const PetscScalar *entry;

  PetscFunctionBegin;
  PetscCall(VecGetSize(vec, &size));
  PetscCall(VecGetOwnershipRange(vec, &first, &end));
  *x = DenseZero(size, 1);
  PetscCall(VecGetArrayRead(vec, &entry));
  for (PetscInt i = first; i < end; i++) At(*x, i, 0) = entry[i - first];
  PetscCall(VecRestoreArrayRead(vec, &entry));
  PetscCall(SumOverRanks((PetscObject)vec, *x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode DenseFromMat(Mat mat, Dense *A)
{
  PetscInt first, end, rows, columns;

  PetscFunctionBegin;
  PetscCall(MatGetSize(mat, &rows, &columns));
  PetscCall(MatGetOwnershipRange(mat, &first, &end));
  *A = DenseZero(rows, columns);
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = 0; j < columns; j++) PetscCall(MatGetValues(mat, 1, &i, 1, &j, &At(*A, i, j)));
  }
  PetscCall(SumOverRanks((PetscObject)mat, *A));
  PetscFunctionReturn(PETSC_SUCCESS);
}
