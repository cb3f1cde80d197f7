/* Every Mat operation on the operator is right or refused: none is silently lost on the way to MatMult() or to the PC. */
// test: 1 -malloc_dump 0
// test: 2 -malloc_dump 0
#include "support/solver.h"

typedef struct {
  Problem problem, twin;
  Dense   A, twinValues, v;
  Mat     assembledTwin;
  Vec     vector;
  IS      all;
} Fixture;

static PetscErrorCode FixtureCreate(Fixture *f)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 3, .steps = 3, .advection = 1, .mass = PETSC_TRUE, .seed = 1}, &f->twin));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 3, .steps = 3, .advection = 1, .mass = PETSC_TRUE}, &f->problem));
  PetscCall(ProblemAssemble(&f->problem, &f->A, NULL));
  PetscCall(ProblemAssemble(&f->twin, &f->twinValues, NULL));
  PetscCall(MatComputeOperator(f->twin.A, MATAIJ, &f->assembledTwin));
  f->v = ProblemRandom(&f->problem, f->A.rows, 1);
  PetscCall(MatCreateVecs(f->problem.A, &f->vector, NULL));
  PetscCall(DenseIntoVec(f->v, f->vector));
  PetscCall(MatGetOwnershipRange(f->problem.A, &first, &end));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, end - first, first, 1, &f->all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FixtureDestroy(Fixture *f)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&f->vector));
  PetscCall(ISDestroy(&f->all));
  PetscCall(MatDestroy(&f->assembledTwin));
  PetscCall(ProblemDestroy(&f->problem));
  PetscCall(ProblemDestroy(&f->twin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Dense Diagonal(Dense v)
{
  const Dense D = DenseZero(v.rows, v.rows);

  for (PetscInt i = 0; i < v.rows; i++) At(D, i, i) = At(v, i, 0);
  return D;
}

static PetscErrorCode ExpectEquals(Fixture *f, Mat mat, Dense expected)
{
  Dense product;

  PetscFunctionBegin;
  PetscCall(ApplyMat(MatMult, mat, f->v, &product));
  ExpectClose(product, DenseProduct(expected, f->v), 1e-13);
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum {
  MUTATIONS = 20
};

/* Tries one operation that changes its matrix, and says what the matrix must be if that succeeds. */
static const char *Mutate(Fixture *f, int which, Dense *expected)
{
  Mat            A        = f->problem.A;
  const PetscInt row      = 0;
  const Dense    identity = DenseIdentity(f->A.rows), others = DenseIdentity(f->A.rows), corner = DenseZero(f->A.rows, f->A.rows);

  At(others, 0, 0) = 0;
  At(corner, 0, 0) = 1;
  switch (which) {
  case 0:
    *expected = DenseScaled(2, f->A);
    return ErrorOf(MatScale(A, 2));
  case 1:
    *expected = DenseSum(1, f->A, 3, identity);
    return ErrorOf(MatShift(A, 3));
  case 2:
    *expected = DenseProduct(Diagonal(f->v), f->A);
    return ErrorOf(MatDiagonalScale(A, f->vector, NULL));
  case 3:
    *expected = DenseProduct(f->A, Diagonal(f->v));
    return ErrorOf(MatDiagonalScale(A, NULL, f->vector));
  case 4:
    *expected = DenseSum(1, f->A, 1, Diagonal(f->v));
    return ErrorOf(MatDiagonalSet(A, f->vector, ADD_VALUES));
  case 5:
    *expected = DenseSum(1, f->A, 2, f->twinValues);
    return ErrorOf(MatAXPY(A, 2, f->twin.A, DIFFERENT_NONZERO_PATTERN));
  case 6:
    *expected = DenseSum(1, f->A, 2, f->twinValues);
    return ErrorOf(MatAXPY(A, 2, f->assembledTwin, DIFFERENT_NONZERO_PATTERN));
  case 7:
    *expected = DenseSum(2, f->A, 1, f->twinValues);
    return ErrorOf(MatAYPX(A, 2, f->twin.A, DIFFERENT_NONZERO_PATTERN));
  case 8:
    *expected = DenseSum(1, DenseProduct(others, f->A), 1, corner);
    return ErrorOf(MatZeroRows(A, 1, &row, 1, NULL, NULL));
  case 9:
    *expected = DenseSum(1, DenseProduct(others, DenseProduct(f->A, others)), 1, corner);
    return ErrorOf(MatZeroRowsColumns(A, 1, &row, 1, NULL, NULL));
  case 10:
    *expected = DenseScaled(0, f->A);
    return ErrorOf(MatZeroEntries(A));
  case 11:
    *expected = f->twinValues;
    return ErrorOf(MatCopy(f->twin.A, A, DIFFERENT_NONZERO_PATTERN));
  case 12:
    *expected = f->twinValues;
    return ErrorOf(MatCopy(f->assembledTwin, A, DIFFERENT_NONZERO_PATTERN));
  case 13:
    *expected = DenseTranspose(DenseAdjoint(f->A));
    return ErrorOf(MatConjugate(A));
  case 14:
    *expected = DenseTranspose(f->A);
    return ErrorOf(MatTranspose(A, MAT_INPLACE_MATRIX, &f->problem.A));
  case 15:
    *expected = DenseScaled(3, f->A);
    return ErrorOf(MatAXPY(A, 2, A, SAME_NONZERO_PATTERN));
  case 16:
    *expected = DenseSum(1, f->A, 2, f->twinValues);
    return ErrorOf(MatAXPY(A, 2, f->assembledTwin, SAME_NONZERO_PATTERN));
  case 17:
    *expected = DenseSum(0.5, f->A, 0.5, DenseTranspose(DenseAdjoint(f->A)));
    return ErrorOf(MatRealPart(A));
  case 18:
    *expected = DenseSum(1, f->A, 1, Diagonal(f->v));
    for (PetscInt i = 0; i < f->A.rows; i++) At(*expected, i, i) = At(f->v, i, 0);
    return ErrorOf(MatDiagonalSet(A, f->vector, INSERT_VALUES));
  default:
    *expected = DenseSum(1, f->A, 5 - At(f->A, 0, 0), corner);
    return ErrorOf(MatSetValue(A, 0, 0, 5, INSERT_VALUES));
  }
}

static PetscErrorCode CheckMutation(int which)
{
  Fixture f;
  Dense   expected;
  KSP     ksp;

  PetscFunctionBegin;
  PetscCall(FixtureCreate(&f));
  PetscCall(SolverCreate(f.problem.A, &ksp, BOUNDARY_OPTIONS));
  PetscCall(KSPSetUp(ksp));
  TestVariant("mutation %d", which);
  if (Mutate(&f, which, &expected)) expected = f.A;
  /* MatSetValues() marks any matrix as unassembled before it looks for a method. */
  PetscCall(MatAssemblyBegin(f.problem.A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(f.problem.A, MAT_FINAL_ASSEMBLY));
  PetscCall(ExpectEquals(&f, f.problem.A, expected));
  PetscCall(ExpectInverts(ksp, &f.problem, expected, 1e-9));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(FixtureDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum {
  DERIVATIONS = 11
};

/* Tries one operation that makes or fills another matrix, and says what that must be if it succeeds. */
static const char *Derive(Fixture *f, int which, Mat *result, Dense *expected)
{
  Mat A = f->problem.A;

  *expected = f->A;
  switch (which) {
  case 0:
    return ErrorOf(MatDuplicate(A, MAT_COPY_VALUES, result));
  case 1:
    return ErrorOf(MatConvert(A, MATAIJ, MAT_INITIAL_MATRIX, result));
  case 2:
    return ErrorOf(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, result));
  case 3:
    return ErrorOf(MatCreateSubMatrix(A, f->all, f->all, MAT_INITIAL_MATRIX, result));
  case 4:
    return ErrorOf(MatDuplicate(f->assembledTwin, MAT_COPY_VALUES, result) || MatCopy(A, *result, SUBSET_NONZERO_PATTERN));
  case 5:
    *expected = DenseSum(2, f->A, 1, f->twinValues);
    return ErrorOf(MatDuplicate(f->assembledTwin, MAT_COPY_VALUES, result) || MatAXPY(*result, 2, A, SUBSET_NONZERO_PATTERN));
  case 6:
    *expected = DenseProduct(f->A, f->twinValues);
    return ErrorOf(MatConvert(f->assembledTwin, MATDENSE, MAT_INPLACE_MATRIX, &f->assembledTwin) ||
                   MatMatMult(A, f->assembledTwin, MAT_INITIAL_MATRIX, 1, result));
  case 7:
    *expected = DenseTranspose(f->A);
    return ErrorOf(MatTranspose(A, MAT_INITIAL_MATRIX, result));
  case 8:
    *expected = DenseTranspose(f->A);
    return ErrorOf(MatCreateTranspose(A, result));
  case 9:
    *expected = DenseProduct(DenseAdjoint(f->A), f->A);
    return ErrorOf(MatCreateNormalHermitian(A, result));
  default:
    *expected = DenseAdjoint(f->A);
    return ErrorOf(MatCreateHermitianTranspose(A, result));
  }
}

/* The operator is destroyed first, since a result must not lean on the caller's reference. */
static PetscErrorCode CheckDerived(int which)
{
  Fixture f;
  Mat     result = NULL;
  Dense   expected;

  PetscFunctionBegin;
  PetscCall(FixtureCreate(&f));
  TestVariant("derived matrix %d", which);
  const char *refusal = Derive(&f, which, &result, &expected);

  PetscCall(MatDestroy(&f.problem.A));
  if (!refusal) PetscCall(ExpectEquals(&f, result, expected));
  PetscCall(MatDestroy(&result));
  PetscCall(FixtureDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Krylov methods and PETSc's wrappers rely on these, so they may not be refused. The sum may overwrite its addend. */
static PetscErrorCode CheckMultAdd(Fixture *f, PetscErrorCode (*multAdd)(Mat, Vec, Vec, Vec), Dense A)
{
  const Dense w = ProblemRandom(&f->problem, A.rows, 1);
  Vec         addend, sum;
  Dense       result;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(f->problem.A, &addend, &sum));
  PetscCall(DenseIntoVec(w, addend));
  for (int inPlace = 0; inPlace < 2; inPlace++) {
    PetscCall(multAdd(f->problem.A, f->vector, addend, inPlace ? addend : sum));
    PetscCall(DenseFromVec(inPlace ? addend : sum, &result));
    ExpectClose(result, DenseSum(1, w, 1, DenseProduct(A, f->v)), 1e-14);
  }
  PetscCall(VecDestroy(&addend));
  PetscCall(VecDestroy(&sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckQueries(void)
{
  Fixture   f;
  Dense     diagonal;
  PetscReal norm;
  PetscBool flag;

  PetscFunctionBegin;
  PetscCall(FixtureCreate(&f));
  PetscCall(CheckMultAdd(&f, MatMultAdd, f.A));
  PetscCall(CheckMultAdd(&f, MatMultTransposeAdd, DenseTranspose(f.A)));
  PetscCall(CheckMultAdd(&f, MatMultHermitianTransposeAdd, DenseAdjoint(f.A)));
  if (!ErrorOf(MatNorm(f.problem.A, NORM_FROBENIUS, &norm))) ExpectAtMost(PetscAbsReal(norm / DenseNorm(f.A) - 1), 1e-14);
  if (!ErrorOf(MatIsSymmetric(f.problem.A, 0, &flag))) Expect(!flag);
  if (!ErrorOf(MatGetDiagonal(f.problem.A, f.vector))) {
    PetscCall(DenseFromVec(f.vector, &diagonal));
    for (PetscInt i = 0; i < f.A.rows; i++) ExpectAtMost(PetscAbsScalar(At(diagonal, i, 0) - At(f.A, i, i)), 1e-14);
  }
  PetscCall(FixtureDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (int which = 0; which < MUTATIONS; which++) {
    if (TestSelected(which)) PetscCall(CheckMutation(which));
  }
  for (int which = 0; which < DERIVATIONS; which++) PetscCall(CheckDerived(which));
  PetscCall(CheckQueries());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
