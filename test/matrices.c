/* Matrices as engineers bring them: dense heaters and sensors, a mass matrix that is not quite symmetric, a stiffness matrix of the wrong sign. */
// test: 1 -malloc_dump 0
// test: 2 -malloc_dump 0
#include "support/grid.h"
#include <sys/resource.h>

static PetscReal PeakMegabytes(void)
{
  struct rusage usage;

  return getrusage(RUSAGE_SELF, &usage) ? NAN : (PetscReal)usage.ru_maxrss / 1024;
}

static PetscErrorCode CreateDenseColumns(PetscInt size, Mat *B)
{
  PetscInt first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, size, 2, 2, NULL, 2, NULL, B));
  PetscCall(MatGetOwnershipRange(*B, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    PetscCall(MatSetValue(*B, i, 0, 0.01, INSERT_VALUES));
    PetscCall(MatSetValue(*B, i, 1, 0.01 * PetscSinReal((PetscReal)i / 1000 + 1), INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*B, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*B, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* B B* and C* C would each take 1.7 GB. */
static PetscErrorCode CheckDenseColumns(MatParaDiagObjective objective, const char options[])
{
  const Grid      grid   = {.width = 4000, .height = 3, .diffusion = 1e-5};
  const PetscReal before = PeakMegabytes();
  Mat             A, B, C;
  KSP             ksp;
  Vec             x;
  PetscReal       residual;

  PetscFunctionBegin;
  PetscCall(GridCreateOperator(PETSC_COMM_WORLD, grid, 4, 1, &A));
  PetscCall(CreateDenseColumns(grid.width * grid.height, &B));
  PetscCall(MatTranspose(B, MAT_INITIAL_MATRIX, &C));
  PetscCall(MatParaDiagSetTarget(A, NULL));
  PetscCall(MatParaDiagSetObjective(A, objective));
  PetscCall(MatParaDiagSetControlMatrix(A, B));
  PetscCall(MatParaDiagSetObservationMatrix(A, C));
  PetscCall(SolverCreate(A, &ksp, "%s -ksp_rtol 1e-8", options));
  PetscCall(SolverSolve(ksp, &x));
  PetscCall(TrueResidual(A, x, &residual));
  ExpectAtMost(residual, 1e-8);
  ExpectAtMost(PeakMegabytes() - before, 500);
  PetscCall(SolverDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMassSymmetry(PetscReal units)
{
  Problem             problem;
  KSP                 ksp;
  PC                  pc;
  PCParaDiagAlgorithm algorithm;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.mass = PETSC_TRUE}, &problem));
  problem.K = DenseScaled(units, problem.K);
  problem.M = DenseScaled(units, problem.M);
  At(problem.M, 4, 5) *= 1 + 1e-15;
  At(problem.K, 0, 5) *= 1 - 1e-15;
  PetscCall(ProblemRebuild(&problem));
  PetscCall(SolverCreate(problem.A, &ksp, BOUNDARY_OPTIONS));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetAlgorithm(pc, &algorithm));
  Expect(algorithm == PC_PARADIAG_ALGORITHM_SELFADJOINT);
  PetscCall(SolverDestroy(&ksp));

  /* A replaced boundary row, on the last rank alone */
  for (PetscInt j = 0; j < 6; j++) At(problem.M, 5, j) = j == 5 ? units : 0;
  PetscCall(ProblemRebuild(&problem));
  PetscCall(SolverCreate(problem.A, &ksp, "-ksp_type gmres"));
  ExpectError(KSPSetUp(ksp), "-dirichlet");
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EstimateGrowth(Grid grid, PetscInt steps, PetscReal *growth)
{
  Mat A;

  PetscFunctionBegin;
  PetscCall(GridCreateOperator(PETSC_COMM_WORLD, grid, steps, 2, &A));
  PetscCall(MatParaDiagEstimateGrowth(A, growth));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On these grids the free dynamics grow by exp(-reaction T) exactly, or with negative diffusion by exp(8 |diffusion| width^2 T). */
static PetscErrorCode CheckGrowth(void)
{
  PetscReal growth;

  PetscFunctionBegin;
  PetscCall(EstimateGrowth((Grid){8, 8, .diffusion = 1, .reaction = 1}, 20, &growth));
  ExpectAtMost(growth, 0);
  PetscCall(EstimateGrowth((Grid){8, 8, .diffusion = 1e-3, .advection = 10}, 20, &growth));
  ExpectAtMost(growth, 1e-8);
  PetscCall(EstimateGrowth((Grid){8, 8, .diffusion = 0.01, .reaction = -5}, 200, &growth));
  ExpectAtMost(PetscAbsReal(growth / 10 - 1), 0.25);
  for (PetscInt steps = 2; steps <= 2000; steps *= 10) {
    PetscCall(EstimateGrowth((Grid){8, 8, .diffusion = -1}, steps, &growth));
    ExpectAtMost(PetscAbsReal(growth / 1024 - 1), 0.5);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  PetscCall(CheckDenseColumns(MAT_PARADIAG_TRACKING, BOUNDARY_OPTIONS));
  PetscCall(CheckDenseColumns(MAT_PARADIAG_TERMINAL, PLAIN_OPTIONS));
  PetscCall(CheckMassSymmetry(1));
  PetscCall(CheckMassSymmetry(1e-12));
  PetscCall(CheckGrowth());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
