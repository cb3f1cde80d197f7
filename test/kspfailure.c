/* A block solve that fails in one group fails the preconditioner on every rank, and does no harm to later solves. */
// test: 1
// test: 3
#include "support/solver.h"
#include <string.h>

static PetscErrorCode ExpectFailure(KSP ksp, Dense rhs, const char words[])
{
  PC                 pc;
  KSPConvergedReason reason;
  const char        *message;
  Dense              solution;

  PetscFunctionBegin;
  PetscCall(ApplyKSP(KSPSolve, ksp, rhs, &solution));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  ExpectThat(reason == KSP_DIVERGED_PC_FAILED, "the solve ended with %s", KSPConvergedReasons[reason]);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetFailureMessage(pc, &message));
  ExpectThat(strstr(message, words), "the message \"%s\" lacks \"%s\"", message, words);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With alpha = 1 the block at z = -1 is 2 M + tau K, which this reaction makes singular. No other block is. */
static PetscErrorCode TestSingularBlock(int groups, const char options[])
{
  Problem problem;
  KSP     ksp;
  PC      pc;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 8, .steps = 6, .objective = MAT_PARADIAG_TERMINAL, .diffusion = 100, .reaction = -12}, &problem));
  PetscCall(SolverCreate(problem.A, &ksp, PLAIN_OPTIONS "-pc_paradiag_block_solver ksp -pc_paradiag_alpha 1 -pc_paradiag_groups %d %s", groups, options));
  PetscCall(ExpectFailure(ksp, ProblemRandom(&problem, 2 * 8 * 6, 1), "block"));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagSetAlpha(pc, 0.1));
  PetscCall(ExpectSolves(ksp, &problem, 1e-8));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only the last rank, a group of its own, is given a solver that cannot converge. */
static PetscErrorCode TestOneWeakGroup(const char options[])
{
  PetscMPIInt rank, ranks;
  Problem     problem;
  KSP         ksp;
  Dense       rhs;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 20, .steps = 9, .diffusion = 100}, &problem));
  PetscCall(ProblemAssemble(&problem, NULL, &rhs));
  PetscCall(SolverCreate(problem.A, &ksp, "%s -pc_paradiag_block_solver ksp %s", options,
                         rank == ranks - 1 ? "-paradiag_block_pc_type none -paradiag_block_ksp_max_it 1" : ""));
  PetscCall(ExpectFailure(ksp, rhs, "DIVERGED_ITS"));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  for (int groups = 1; groups <= ranks; groups++) {
    PetscCall(TestSingularBlock(groups, "-paradiag_block_pc_type jacobi -paradiag_block_ksp_max_it 40"));
    if (groups == ranks || PetscDefined(HAVE_MUMPS)) PetscCall(TestSingularBlock(groups, "-paradiag_block_pc_type lu -paradiag_block_ksp_type preonly"));
  }
  PetscCall(TestOneWeakGroup(PLAIN_OPTIONS));
  PetscCall(TestOneWeakGroup(BOUNDARY_OPTIONS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
