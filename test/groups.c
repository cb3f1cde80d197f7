/* Any number of groups, even or uneven, gives the solution of a direct solve. */
// test: 1
// test: 2
// test: 3 -every 2
// test: 4 -every 4
// test: 5 -every 7
// test: 6 -every 7
// test: 7 -every 7
// test: 8 -every 7
#include "support/solver.h"

/* The three algorithms, then control and observation matrices. The small ones can have more ranks than unknowns, and more groups than frequencies. */
static const Spec specs[] = {
    {.seed = 1, .size = 11, .steps = 9, .mass = PETSC_TRUE, .source = PETSC_TRUE},
    {.seed = 2, .size = 11, .steps = 8, .advection = 1, .reaction = 1},
    {.seed = 3, .size = 11, .steps = 9, .objective = MAT_PARADIAG_TERMINAL, .advection = 1, .mass = PETSC_TRUE},
    {.seed = 4, .size = 9, .steps = 6, .objective = MAT_PARADIAG_COMBINED, .theta = 0.5, .controls = 2, .outputs = 3, .fixed = 2},
    {.seed = 5, .size = 3, .steps = 3, .mass = PETSC_TRUE},
    {.seed = 6, .size = 3, .steps = 2, .objective = MAT_PARADIAG_TERMINAL, .controls = 1},
    {.seed = 7, .size = 8, .steps = 7, .theta = 0.75, .mass = PETSC_TRUE},
};

static PetscErrorCode TestGroups(const Problem *problem, PetscInt groups, const char options[], PetscBool factored)
{
  KSP      ksp;
  PC       pc;
  PetscInt used, solves, iterations, factorizations;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, "%s %s -pc_paradiag_block_solver ksp -pc_paradiag_groups %" PetscInt_FMT, options,
                         factored ? "-paradiag_block_pc_type redundant" : "", groups));
  PetscCall(ExpectSolves(ksp, problem, 1e-9));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetGroups(pc, &used));
  PetscCall(PCParaDiagGetBlockIterations(pc, &solves, &iterations));
  PetscCall(PCParaDiagGetFactorizations(pc, &factorizations));
  Expect(used == groups);
  Expect(solves > 0 && iterations > 0);
  Expect(factored ? factorizations > 0 : factorizations == 0);
  PetscCall(SolverDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  for (PetscInt k = 0; k < LENGTH(specs); k++) {
    Problem problem;

    PetscCall(ProblemCreate(PETSC_COMM_WORLD, specs[k], &problem));
    for (PetscInt groups = 1; groups <= ranks; groups++) {
      /* Multigrid to round-off takes many reductions, which are slow on oversubscribed cores. */
      const PetscBool factored = (PetscBool)(ranks > 2 * groups || ranks > 4);

      if (TestSelected(k + groups + ranks)) PetscCall(TestGroups(&problem, groups, BOUNDARY_OPTIONS, (PetscBool)(ranks > 3 * groups)));
      if (TestSelected(k + groups + ranks + 3)) PetscCall(TestGroups(&problem, groups, PLAIN_OPTIONS, factored));
    }
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}
