/* The PC among PETSc's other objects: on sub-communicators, with Pmat apart from Amat, under SNES, inside PCKSP, after a reset, and in a view. */
// test: 1
// test: 3
#include "support/solver.h"
#include <petscsnes.h>

static PetscErrorCode CreatePrefixed(Mat A, const char prefix[], KSP *ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), ksp));
  PetscCall(KSPSetOptionsPrefix(*ksp, prefix));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank has two solvers alive, one on its half of the ranks and one on all. The halves solve different problems, a different number of times. */
static PetscErrorCode CheckNeighbours(void)
{
  PetscMPIInt rank;
  MPI_Comm    half;
  Problem     own, common;
  KSP         ownSolver, commonSolver, inner;
  PC          pc;
  Dense       P;
  PetscBool   same;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, rank % 2, rank, &half));
  PetscCall(ProblemCreate(half, (Spec){.seed = rank % 2, .steps = 5 + 3 * (rank % 2), .objective = (MatParaDiagObjective)(rank % 2)}, &own));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.advection = 1, .reaction = 1}, &common));
  PetscCall(PetscOptionsInsertString(NULL, "-own_pc_type paradiag -own_pc_paradiag_boundary_solve -own_paradiag_boundary_ksp_type bcgs -own_ksp_type fgmres "
                                           "-own_ksp_rtol 1e-11 -all_pc_type paradiag -all_pc_paradiag_alpha 1 -all_ksp_rtol 1e-12"));
  PetscCall(CreatePrefixed(own.A, "own_", &ownSolver));
  PetscCall(CreatePrefixed(common.A, "all_", &commonSolver));
  for (int round = 0; round < 2; round++) {
    for (int repeat = 0; repeat <= rank % 2; repeat++) PetscCall(ExpectSolves(ownSolver, &own, 1e-8));
    PetscCall(ExpectSolves(commonSolver, &common, 1e-8));
  }
  PetscCall(KSPGetPC(ownSolver, &pc));
  PetscCall(PCParaDiagGetBoundaryKSP(pc, &inner));
  PetscCall(PetscObjectTypeCompare((PetscObject)inner, KSPBCGS, &same));
  Expect(same);
  PetscCall(KSPDestroy(&ownSolver));
  PetscCall(ProblemDestroy(&own));
  PetscCall(ProblemAssemblePreconditioner(&common, 1, &P));
  PetscCall(ExpectInverts(commonSolver, &common, P, 1e-10));
  PetscCall(KSPDestroy(&commonSolver));
  PetscCall(ProblemDestroy(&common));
  PetscCallMPI(MPI_Comm_free(&half));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Amat is another of the library's operators, and then a matrix that it knows nothing of. */
static PetscErrorCode CheckOtherAmat(const char options[])
{
  Problem problem, frozen;
  KSP     ksp;
  Mat     assembled;
  Dense   A, b, x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){0}, &frozen));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.advection = 0.3}, &problem));
  PetscCall(SolverCreate(frozen.A, &ksp, "%s -ksp_max_it 200", options));
  PetscCall(KSPSetOperators(ksp, problem.A, frozen.A));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));

  PetscCall(ProblemAssemble(&problem, &A, &b));
  for (PetscInt i = 0; i < A.rows; i++) At(A, i, i) *= RandomReal(problem.random, 1, 1.1);
  PetscCall(MatComputeOperator(problem.A, MATDENSE, &assembled));
  PetscCall(DenseIntoMat(A, assembled));
  PetscCall(KSPSetOperators(ksp, assembled, frozen.A));
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  ExpectClose(x, DenseSolve(A, b), 1e-9);
  PetscCall(MatDestroy(&assembled));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(ProblemDestroy(&frozen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F(x) = A x + x^3 / 10, entry by entry */
static PetscErrorCode Function(SNES snes, Vec x, Vec f, void *A)
{
  PetscFunctionBegin;
  (void)snes;
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecPointwiseMult(f, f, x));
  PetscCall(VecScale(f, 0.1));
  PetscCall(MatMultAdd((Mat)A, x, f, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Jacobian is matrix-free, and the linear part preconditions it. */
static PetscErrorCode Jacobian(SNES snes, Vec x, Mat J, Mat P, void *context)
{
  PetscFunctionBegin;
  (void)snes, (void)x, (void)P, (void)context;
  PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNewton(const char options[])
{
  Problem  problem;
  SNES     snes;
  KSP      ksp;
  Mat      J;
  Vec      x, b, f;
  Dense    A, rhs, solution;
  PetscInt steps;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.mass = PETSC_TRUE}, &problem));
  PetscCall(ProblemAssemble(&problem, &A, &rhs));
  PetscCall(MatCreateVecs(problem.A, &x, &b));
  PetscCall(VecDuplicate(b, &f));
  PetscCall(MatParaDiagComputeRHS(problem.A, b));
  PetscCall(SolverCreate(problem.A, &ksp, "%s -ksp_rtol 1e-6", options));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetKSP(snes, ksp));
  PetscCall(SNESSetFunction(snes, f, Function, problem.A));
  PetscCall(MatCreateSNESMF(snes, &J));
  PetscCall(SNESSetJacobian(snes, J, problem.A, Jacobian, NULL));
  PetscCall(SNESSetTolerances(snes, 0, 1e-11, 0, 20, 10000));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, b, x));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  Expect(steps > 1 && steps < 10);
  PetscCall(DenseFromVec(x, &solution));
  const Dense value = DenseProduct(A, solution);

  for (PetscInt i = 0; i < A.rows; i++) At(value, i, 0) += 0.1 * PetscPowScalarInt(At(solution, i, 0), 3);
  ExpectClose(value, rhs, 1e-10);
  PetscCall(MatDestroy(&J));
  PetscCall(SNESDestroy(&snes));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&f));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckInsidePCKSP(void)
{
  Problem problem;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.advection = 1}, &problem));
  PetscCall(ExpectSolvedWith(&problem, PLAIN_OPTIONS "-pc_type ksp -ksp_pc_type paradiag -ksp_ksp_rtol 1e-3", 1e-9));
  PetscCall(ExpectSolvedWith(&problem, PLAIN_OPTIONS "-pc_type ksp -ksp_pc_type paradiag -ksp_ksp_type richardson -ksp_pc_paradiag_boundary_solve", 1e-9));
  PetscCall(ExpectSolvedWith(&problem, PLAIN_OPTIONS "-pc_type ksp -ksp_pc_type paradiag -ksp_ksp_type preonly -ksp_pc_paradiag_boundary_solve", 1e-9));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One solver goes through problems of other sizes and kinds, and then through one operator that changes its own size. */
static PetscErrorCode CheckReset(const char options[])
{
  KSP     ksp = NULL;
  Problem problem;

  PetscFunctionBegin;
  for (PetscInt index = 0; index < 8; index++) {
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, SpecCombination(index * 9), &problem));
    if (!ksp) PetscCall(SolverCreate(problem.A, &ksp, "%s", options));
    PetscCall(KSPSetOperators(ksp, problem.A, problem.A));
    PetscCall(ExpectSolves(ksp, &problem, 1e-8));
    PetscCall(KSPReset(ksp));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.mass = PETSC_TRUE}, &problem));
  for (int change = 0; change < 4; change++) {
    if (change == 1) PetscCall(MatParaDiagSetTheta(problem.A, problem.spec.theta = 0.5));
    if (change == 2) PetscCall(MatParaDiagSetObjective(problem.A, problem.spec.objective = MAT_PARADIAG_TERMINAL));
    if (change == 3) PetscCall(MatParaDiagSetSteps(problem.A, problem.spec.steps = 3));
    problem.target = ProblemRandom(&problem, problem.spec.size, problem.spec.steps + 1);
    problem.source = problem.fixedValues = DenseScaled(0, problem.target);
    PetscCall(OperatorGive(problem.A, MatParaDiagSetTargetTrajectory, problem.target, MATDENSE));
    PetscCall(KSPSetOperators(ksp, problem.A, problem.A));
    PetscCall(ExpectSolves(ksp, &problem, 1e-8));
    PetscCall(KSPReset(ksp));
  }
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountProgress(const char stage[], PetscInt done, PetscInt total, void *calls)
{
  PetscFunctionBegin;
  Expect(stage && stage[0] && done >= 0 && done <= total);
  ++*(int *)calls;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectView(KSP ksp, const char *const words[], PetscInt count)
{
  PetscViewer viewer;
  PetscMPIInt rank;
  char        text[16384] = "";

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIOpen(PETSC_COMM_WORLD, "view.txt", &viewer));
  PetscCall(KSPView(ksp, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  if (rank > 0) PetscFunctionReturn(PETSC_SUCCESS);
  FILE *file = fopen("view.txt", "r");

  PetscCheck(file, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "The view was not written");
  Expect(fread(text, 1, sizeof(text) - 1, file) > 0);
  Expect(fclose(file) == 0 && remove("view.txt") == 0);
  for (PetscInt k = 0; k < count; k++) ExpectThat(strstr(text, words[k]), "the view lacks \"%s\":\n%s", words[k], text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckReports(void)
{
  const char *const words[] = {"type: paradiag", "alpha", "direct", "paradiag_boundary_"};
  Problem           problem;
  KSP               ksp;
  PC                pc;
  int               calls = 0;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 24}, &problem));
  PetscCall(SolverCreate(problem.A, &ksp, BOUNDARY_OPTIONS "-pc_paradiag_block_solver direct"));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagSetProgress(pc, CountProgress, &calls));
  PetscCall(ExpectView(ksp, words, 1));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));
  PetscCall(ExpectView(ksp, words, LENGTH(words)));
  Expect(calls > 0);
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  PetscCall(CheckNeighbours());
  PetscCall(CheckOtherAmat(PLAIN_OPTIONS));
  PetscCall(CheckOtherAmat(BOUNDARY_OPTIONS));
  PetscCall(CheckNewton(PLAIN_OPTIONS));
  PetscCall(CheckNewton(PLAIN_OPTIONS "-pc_paradiag_boundary_solve"));
  PetscCall(CheckInsidePCKSP());
  PetscCall(CheckReset(PLAIN_OPTIONS));
  PetscCall(CheckReset(BOUNDARY_OPTIONS));
  PetscCall(CheckReports());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
