/* Results do not depend on the units: masses of 1e-12 that vary by 1e7 are ordinary. */
// test: 1
// test: 2 -every 7
#include "support/solver.h"

#define TOLERANCE "-ksp_rtol 1e-10"

static Dense Grading(PetscInt size, PetscReal ratio)
{
  const Dense D = DenseZero(size, size);

  for (PetscInt i = 0; i < size; i++) At(D, i, i) = PetscPowReal(ratio, (PetscReal)i / (PetscReal)(size - 1));
  return D;
}

/* The same problem for the unknowns D^-1 y, with its equations multiplied by s D */
static PetscErrorCode ChangeUnits(Problem *problem, PetscReal s, Dense D)
{
  Spec *spec = &problem->spec;

  PetscFunctionBegin;
  problem->K           = DenseScaled(s, DenseProduct(D, DenseProduct(problem->K, D)));
  problem->M           = DenseScaled(s, DenseProduct(D, DenseProduct(problem->M, D)));
  problem->B           = DenseScaled(s, DenseProduct(D, problem->B));
  problem->C           = DenseProduct(problem->C, D);
  problem->source      = DenseScaled(s, DenseProduct(D, problem->source));
  problem->initial     = DenseSolve(D, problem->initial);
  problem->fixedValues = DenseSolve(D, problem->fixedValues);
  if (!spec->outputs) problem->target = DenseSolve(D, problem->target);
  spec->gamma *= (spec->outputs ? 1 : s) / (spec->controls ? 1 : s);
  PetscCall(ProblemRebuild(problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(const Problem *problem, const char options[], Solution *solution, PetscInt *iterations)
{
  KSP      ksp;
  PC       pc;
  PetscInt inner;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, "%s " TOLERANCE, options));
  PetscCall(SolverSolveAndRead(ksp, solution));
  PetscCall(KSPGetIterationNumber(ksp, iterations));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetBoundaryIterations(pc, &inner));
  *iterations = PetscMax(*iterations, inner);
  PetscCall(SolverDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckChange(Spec spec, const char options[], PetscReal s, PetscReal massRatio)
{
  Problem  problem;
  Solution before, after;
  PetscInt iterationsBefore, iterationsAfter;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  const Dense D = Grading(spec.size, PetscSqrtReal(massRatio));

  PetscCall(Solve(&problem, options, &before, &iterationsBefore));
  PetscCall(ChangeUnits(&problem, s, D));
  PetscCall(Solve(&problem, options, &after, &iterationsAfter));
  TestVariant("%s, masses of %g that vary by %g", options, s, massRatio);
  /* The residual's 2-norm weighs the rows by D. */
  const PetscReal tolerance = 1e-7 * PetscSqrtReal(massRatio);

  ExpectClose(DenseProduct(D, after.state), before.state, tolerance);
  ExpectClose(spec.controls ? after.control : DenseProduct(D, after.control), before.control, tolerance);
  if (massRatio == 1) ExpectAtMost(PetscAbsInt(iterationsAfter - iterationsBefore), 1);
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Linear elements whose lengths grow by 1e7 along a rod, for a material with a tiny heat capacity */
static PetscErrorCode CheckGradedMesh(Spec spec)
{
  Problem problem;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  const Dense lengths = DenseScaled(1e-7, Grading(spec.size - 1, 1e7));

  problem.K = DenseZero(spec.size, spec.size);
  problem.M = DenseZero(spec.size, spec.size);
  for (PetscInt e = 0; e < spec.size - 1; e++) {
    PetscScalar mass[] = {2, 1, 1, 2}, stiffness[] = {1, -1, -1, 1};

    DenseAddBlock(problem.M, e, e, 1e-5 * At(lengths, e, e) / 6, (Dense){2, 2, mass});
    DenseAddBlock(problem.K, e, e, 1e-11 / At(lengths, e, e), (Dense){2, 2, stiffness});
  }
  problem.B      = DenseProduct(problem.M, problem.B);
  problem.C      = DenseScaled(1e5, DenseProduct(problem.C, problem.M));
  problem.source = DenseProduct(problem.M, problem.source);
  problem.spec.gamma *= (spec.outputs ? 1 : 1e-5) / (spec.controls ? 1 : 1e-5);
  PetscCall(ProblemRebuild(&problem));
  PetscCall(ExpectSolvedWith(&problem, BOUNDARY_OPTIONS TOLERANCE, 1e-5));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < 60; index++) {
    const char *options = index % 5 ? BOUNDARY_OPTIONS : PLAIN_OPTIONS;
    Spec        spec    = SpecCombination(index);

    if (!TestSelected(index)) continue;
    spec.size = 12;
    spec.mass = PETSC_TRUE;
    PetscCall(CheckChange(spec, options, index % 2 ? 1e-12 : 1e12, 1));
    PetscCall(CheckChange(spec, options, 1e-12, 1e7));
    PetscCall(CheckGradedMesh(spec));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
