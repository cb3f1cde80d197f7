/* The PC on a matrix that the user assembled: it finds the blocks in any storage and distribution, and names the one that breaks the structure. */
// test: 1
// test: 2 -every 5
// test: 3 -every 7
// test: 5 -every 23
#include "support/solver.h"

typedef enum {
  EVEN_AIJ,
  LAST_RANK_AIJ,
  NEST_OF_FIELDS,
  NEST_OF_SLICES,
  NEST_OF_NESTS,
  STORAGES
} Storage;

/* A nest of count x count blocks, with zero blocks left out and, where they fit, virtual adjoints on the diagonal */
static PetscErrorCode CreateNest(Dense A, PetscInt count, PetscInt innerCount, Mat *nest)
{
  const PetscInt size = A.rows / count;
  Mat           *blocks;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(count * count, &blocks));
  for (PetscInt k = 0; k < count * count; k++) {
    const Dense block = DenseBlock(A, k / count * size, k % count * size, size, size);

    if (innerCount) PetscCall(CreateNest(block, innerCount, 0, &blocks[k]));
    else if (k > 0 && k == count * count - 1 && DenseError(block, DenseAdjoint(DenseBlock(A, 0, 0, size, size))) == 0)
      PetscCall(MatCreateHermitianTranspose(blocks[0], &blocks[k]));
    else if (k / count == k % count || DenseNorm(block) != 0) PetscCall(DenseToMat(PETSC_COMM_WORLD, block, MATAIJ, &blocks[k]));
  }
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, count, NULL, count, NULL, blocks, nest));
  for (PetscInt k = 0; k < count * count; k++) PetscCall(MatDestroy(&blocks[k]));
  PetscCall(PetscFree(blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Store(Dense A, PetscInt slices, Storage storage, Mat *mat)
{
  PetscMPIInt rank, ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  if (storage == EVEN_AIJ) PetscCall(DenseToMat(PETSC_COMM_WORLD, A, MATAIJ, mat));
  else if (storage == LAST_RANK_AIJ) {
    const PetscInt rows = rank == ranks - 1 ? A.rows : 0;

    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, A.rows, A.rows, rows, NULL, 0, NULL, mat));
    PetscCall(DenseIntoMat(A, *mat));
  } else PetscCall(CreateNest(A, storage == NEST_OF_SLICES ? 2 * slices : 2, storage == NEST_OF_NESTS ? slices : 0, mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The permutation from the paper's ordering to a nest's, which lists each rank's part of every block in turn */
static PetscErrorCode StorageOrder(PetscInt size, PetscInt slices, Storage storage, Dense *permutation)
{
  const PetscInt blocks = storage < NEST_OF_FIELDS ? 1 : storage == NEST_OF_FIELDS ? 2 : 2 * slices, length = size / blocks;
  PetscMPIInt    ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  *permutation = DenseZero(size, size);
  for (PetscInt rank = 0, first = 0, row = 0; rank < ranks; rank++) {
    const PetscInt own = length / ranks + (rank < length % ranks);

    for (PetscInt k = 0; k < blocks * own; k++) At(*permutation, row++, k / own * length + first + k % own) = 1;
    first += own;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static Dense Permuted(Dense permutation, Dense A)
{
  const Dense inverse = DenseTranspose(permutation);

  return DenseTranspose(DenseProduct(DenseTranspose(DenseProduct(A, inverse)), inverse));
}

static PetscErrorCode CheckProblem(Problem *problem, PetscReal scale, Storage storage)
{
  const Spec     spec  = problem->spec;
  const PetscInt n     = ReferenceSlices(problem);
  const Dense    paper = ReferenceOperator(problem, scale);
  Dense          order, x;
  Mat            mat;
  KSP            ksp;
  PC             pc;

  PCParaDiagAlgorithm algorithm;

  PetscFunctionBegin;
  PetscCall(Store(paper, n, storage, &mat));
  PetscCall(StorageOrder(paper.rows, n, storage, &order));
  const Dense A = Permuted(order, paper), b = DenseProduct(order, ReferenceRHS(problem, scale));

  PetscCall(SolverCreate(mat, &ksp, BOUNDARY_OPTIONS "-pc_paradiag_time_slices %d -pc_paradiag_alpha -1", (int)n));
  TestVariant("storage %d, scale %g", storage, scale);
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  ExpectClose(x, DenseSolve(A, b), 1e-9);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagSetBoundarySolve(pc, PETSC_FALSE));
  /* One slice shows nothing to wrap around, and the PC is then the inverse. */
  PetscCall(ExpectInverts(ksp, problem, n > 1 ? Permuted(order, ReferencePreconditioner(problem, scale, -1)) : A, 1e-10));
  PetscCall(PCParaDiagGetAlgorithm(pc, &algorithm));
  if (spec.objective == MAT_PARADIAG_TERMINAL) Expect(algorithm == PC_PARADIAG_ALGORITHM_TERMINAL);
  else if (n > 1 && !spec.controls && !spec.outputs && spec.advection == 0) Expect(algorithm == PC_PARADIAG_ALGORITHM_SELFADJOINT);
  PetscCall(SolverDestroy(&ksp));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mass matrix must be found where K hides it or it hides K, and where its entries are tiny and graded. */
static PetscErrorCode CheckRecovery(PetscInt index)
{
  const PetscReal thetas[] = {1, 0.5, 0.6}, diffusions[] = {1e-9, 1, 1e4};
  Problem         problem;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(
      PETSC_COMM_WORLD,
      (Spec){.mass = PETSC_TRUE, .theta = thetas[index % 3], .diffusion = diffusions[index / 3 % 3], .size = index < 9 ? 6 : 1, .reaction = index < 9 ? 0 : 50},
      &problem));
  const Dense D = DenseZero(problem.spec.size, problem.spec.size);

  for (PetscInt i = 0; i < D.rows; i++) At(D, i, i) = 1e-6 * PetscPowRealInt(2, i);
  problem.K = DenseProduct(D, DenseProduct(problem.K, D));
  problem.M = DenseProduct(D, DenseProduct(problem.M, D));
  PetscCall(CheckProblem(&problem, 1, EVEN_AIJ));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectRefusal(Dense A, PetscInt slices, const char words[])
{
  Mat mat;
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(DenseToMat(PETSC_COMM_WORLD, A, MATAIJ, &mat));
  if (slices) PetscCall(SolverCreate(mat, &ksp, "-pc_paradiag_time_slices %d", (int)slices));
  else PetscCall(SolverCreate(mat, &ksp, " "));
  ExpectError(KSPSetUp(ksp), words);
  PetscCall(SolverDestroy(&ksp));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A with `change` added to `count` blocks down a diagonal, from (row, column) on */
static Dense Spoilt(Dense A, PetscInt row, PetscInt column, PetscInt count, Dense change)
{
  const Dense B = DenseScaled(1, A);

  for (PetscInt k = 0; k < count; k++) DenseAddBlock(B, (row + k) * change.rows, (column + k) * change.rows, 1, change);
  return B;
}

static PetscErrorCode CheckRefusals(void)
{
  Problem problem;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 6, .steps = 5, .gamma = 0.2}, &problem));
  const Dense A = ReferenceOperator(&problem, 1), entry = DenseZero(6, 6), identity = DenseIdentity(6);

  At(entry, 5, 2) = 1e-7;
  PetscCall(ExpectRefusal(A, 0, "-pc_paradiag_time_slices"));
  PetscCall(ExpectRefusal(A, 5, "48 rows"));
  PetscCall(ExpectRefusal(A, 3, "3 time slices"));
  PetscCall(ExpectRefusal(Spoilt(A, 2, 2, 1, entry), 4, "block (state 3, state 3) differs from block (state 1, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 3, 2, 1, entry), 4, "block (state 4, state 3) differs from block (state 2, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 1, 0, 1, identity), 4, "block (state 3, state 2) differs from block (state 2, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 3, 7, 1, entry), 4, "block (state 4, adjoint 4) differs from block (state 1, adjoint 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 6, 2, 1, entry), 4, "block (adjoint 3, state 3) differs from block (adjoint 1, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 7, 7, 1, entry), 4, "block (adjoint 4, adjoint 4) differs from block (adjoint 1, adjoint 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 0, 3, 1, entry), 4, "block (state 1, state 4) differs from zero"));
  PetscCall(ExpectRefusal(Spoilt(A, 3, 4, 1, entry), 4, "block (state 4, adjoint 1) differs from zero"));
  PetscCall(ExpectRefusal(Spoilt(A, 4, 3, 1, entry), 4, "block (adjoint 1, state 4) differs from zero"));
  PetscCall(ExpectRefusal(Spoilt(A, 4, 4, 4, entry), 4, "block (adjoint 1, adjoint 1) differs from the adjoint of block (state 1, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 4, 5, 3, entry), 4, "block (adjoint 1, adjoint 2) differs from the adjoint of block (state 2, state 1)"));
  PetscCall(ExpectRefusal(Spoilt(A, 0, 4, 4, entry), 4, "block (state 1, adjoint 1) differs from the adjoint of itself"));
  PetscCall(ExpectRefusal(Spoilt(A, 4, 0, 4, entry), 4, "block (adjoint 1, state 1) differs from the adjoint of itself"));
  PetscCall(ExpectRefusal(Spoilt(A, 0, 4, 4, DenseScaled(-2, identity)), 4, "block (state 1, adjoint 1) has a negative diagonal entry"));
  PetscCall(ExpectRefusal(Spoilt(A, 0, 4, 4, DenseScaled(-1, identity)), 4, "block (state 1, adjoint 1) is zero"));
  PetscCall(ExpectRefusal(Spoilt(A, 4, 0, 4, identity), 4, "block (adjoint 1, state 1) has a positive diagonal entry"));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The host changes its matrix in place: to another problem, to one with a NaN, and to one with a last row of its own. */
static PetscErrorCode CheckChanges(void)
{
  Problem   problem;
  Mat       mat;
  KSP       ksp;
  Dense     x;
  PetscBool converged;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 3, .steps = 5}, &problem));
  const Dense first = ReferenceOperator(&problem, 1), b = ReferenceRHS(&problem, 1);
  const Dense versions[] = {first, DenseScaled(3, first), Spoilt(first, 0, 0, 1, DenseScaled(NAN, DenseIdentity(3))),
                            Spoilt(first, 7, 3, 1, ProblemRandom(&problem, 3, 3))};

  PetscCall(DenseToMat(PETSC_COMM_WORLD, versions[3], MATAIJ, &mat));
  PetscCall(SolverCreate(mat, &ksp, BOUNDARY_OPTIONS "-pc_paradiag_time_slices 4"));
  for (PetscInt k = 0; k < LENGTH(versions); k++) {
    TestVariant("version %d", (int)k);
    PetscCall(DenseIntoMat(versions[k], mat));
    PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
    PetscCall(SolverConverged(ksp, &converged));
    Expect(converged == (k != 2));
    if (k != 2) PetscCall(ExpectInverts(ksp, &problem, versions[k], 1e-9));
  }
  PetscCall(SolverDestroy(&ksp));
  PetscCall(MatDestroy(&mat));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < COMBINATIONS / 3; index++) {
    Spec    spec = SpecCombination(index);
    Problem problem;

    if (!TestSelected(index)) continue;
    spec.steps = PetscMin(spec.steps, 7);
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
    PetscCall(CheckProblem(&problem, index % 11 < 6 ? 1 : 1 / PetscSqrtReal(spec.gamma), (Storage)((index + index / STORAGES) % STORAGES)));
    PetscCall(ProblemDestroy(&problem));
  }
  for (PetscInt index = 0; index < 12; index++) {
    if (TestSelected(index)) PetscCall(CheckRecovery(index));
  }
  PetscCall(CheckRefusals());
  PetscCall(CheckChanges());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
