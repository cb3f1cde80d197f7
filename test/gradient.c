/* The returned control minimises the discrete objective, as a forward simulation of its own evaluates it, for every kind of problem. */
// test: 1
// test: 2 -every 11
// test: 3 -every 29
#include "support/solver.h"

/* J is quadratic, so three values along a direction give its slope and curvature exactly, and with them the distance to the minimum on that line. */
static void CheckMinimum(Problem *problem, Dense control)
{
  const PetscReal J = ReferenceObjective(problem, control);

  for (int trial = 0; trial < 3; trial++) {
    const Dense     random    = ProblemRandom(problem, control.rows, control.columns);
    const Dense     direction = DenseScaled(DenseNorm(control) / DenseNorm(random), random);
    const PetscReal ahead     = ReferenceObjective(problem, DenseSum(1, control, 1, direction)),
                    behind    = ReferenceObjective(problem, DenseSum(1, control, -1, direction));
    const PetscReal slope = (ahead - behind) / 2, curvature = ahead + behind - 2 * J;

    Expect(curvature > 0);
    ExpectAtMost(PetscAbsReal(slope / curvature), 1e-9);
  }
}

static PetscErrorCode CheckProblem(Problem *problem, const char options[])
{
  KSP       ksp;
  Vec       x;
  Solution  solution;
  PetscReal J;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, "%s", options));
  PetscCall(SolverSolve(ksp, &x));
  PetscCall(SolutionRead(problem->A, x, &solution));
  PetscCall(MatParaDiagComputeObjectiveValue(problem->A, x, &J));
  ExpectClose(solution.state, ReferenceSimulate(problem, solution.control), 1e-9);
  ExpectAtMost(PetscAbsReal(J / ReferenceObjective(problem, solution.control) - 1), 1e-9);
  ExpectAtMost(SolutionError(solution, ReferenceSolve(problem)), 1e-8);
  if (!ReferenceIsContinuous(problem)) CheckMinimum(problem, solution.control);
  PetscCall(VecDestroy(&x));
  PetscCall(SolverDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < COMBINATIONS; index++) {
    Problem problem;

    if (!TestSelected(index)) continue;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, SpecCombination(index), &problem));
    PetscCall(CheckProblem(&problem, BOUNDARY_OPTIONS));
    if (index % 5 == 0) PetscCall(CheckProblem(&problem, PLAIN_OPTIONS));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
