/* PETSc may be initialised and finalised twice, and the PC is registered and logs its events each time. */
// test: 1
// test: 2
#include "support/solver.h"

static PetscErrorCode Run(void)
{
  Problem            problem;
  PetscLogEvent      event;
  PetscEventPerfInfo info;

  PetscFunctionBegin;
  PetscCall(PetscLogDefaultBegin());
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.mass = PETSC_TRUE}, &problem));
  PetscCall(ExpectSolvedWith(&problem, PLAIN_OPTIONS, 1e-9));
  PetscCall(ExpectSolvedWith(&problem, BOUNDARY_OPTIONS, 1e-9));
  PetscCall(ProblemDestroy(&problem));
  PetscCall(PetscLogEventGetId("ParaDiagFactor", &event));
  Expect(event >= 0);
  if (event < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventGetPerfInfo(0, event, &info));
  Expect(info.count > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  int status = MPI_Init(&argc, &argv);

  for (int round = 0; round < 2 && !status; round++) status = TestMain(argc, argv, Run);
  return MPI_Finalize() || status;
}
