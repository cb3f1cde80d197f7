#include "solver.h"
#include <string.h>

static char currentOptions[1024];

static PetscErrorCode ClearOptions(void)
{
  char *rest;

  PetscFunctionBegin;
  for (char *word = strtok_r(currentOptions, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    PetscBool isName;

    PetscCall(PetscOptionsValidKey(word, &isName));
    if (isName) PetscCall(PetscOptionsClearValue(NULL, word));
  }
  currentOptions[0] = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverCreate(Mat A, KSP *ksp, const char format[], ...)
{
  va_list arguments;
  PC      pc;

  PetscFunctionBegin;
  PetscCall(ClearOptions());
  va_start(arguments, format);
  (void)vsnprintf(currentOptions, sizeof(currentOptions), format, arguments);
  va_end(arguments);
  TestVariant("%s", currentOptions);
  PetscCall(PetscOptionsInsertString(NULL, currentOptions));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCPARADIAG));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverDestroy(KSP *ksp)
{
  PetscInt unused;
  char   **names, **values;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(ksp));
  PetscCall(PetscOptionsLeftGet(NULL, &unused, &names, &values));
  for (PetscInt k = 0; k < unused; k++) ExpectThat(!strstr(currentOptions, names[k]), "-%s was not used", names[k]);
  PetscCall(PetscOptionsLeftRestore(NULL, &unused, &names, &values));
  PetscCall(ClearOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The output starts as rubbish, which an operation must overwrite. */
static PetscErrorCode BeginApply(Mat A, Dense input, Vec *x, Vec *y)
{
  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, x, y));
  PetscCall(DenseIntoVec(input, *x));
  PetscCall(VecSet(*y, 1e30));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EndApply(Dense input, Vec *x, Vec *y, Dense *output)
{
  Dense after;

  PetscFunctionBegin;
  PetscCall(DenseFromVec(*x, &after));
  ExpectThat(!(DenseError(after, input) > 0), "the operation changed its input");
  PetscCall(DenseFromVec(*y, output));
  PetscCall(VecDestroy(x));
  PetscCall(VecDestroy(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ApplyMat(PetscErrorCode (*operation)(Mat, Vec, Vec), Mat A, Dense input, Dense *output)
{
  Vec x, y;

  PetscFunctionBegin;
  PetscCall(BeginApply(A, input, &x, &y));
  PetscCall(operation(A, x, y));
  PetscCall(EndApply(input, &x, &y, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ApplyPC(PetscErrorCode (*operation)(PC, Vec, Vec), KSP ksp, Dense input, Dense *output)
{
  Mat A;
  PC  pc;
  Vec x, y;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(BeginApply(A, input, &x, &y));
  PetscCall(operation(pc, x, y));
  PetscCall(EndApply(input, &x, &y, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ApplyKSP(PetscErrorCode (*operation)(KSP, Vec, Vec), KSP ksp, Dense input, Dense *output)
{
  Mat A;
  Vec x, y;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(BeginApply(A, input, &x, &y));
  PetscCall(operation(ksp, x, y));
  PetscCall(EndApply(input, &x, &y, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverConverged(KSP ksp, PetscBool *converged)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  *converged = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverFactorizations(KSP ksp, PetscInt *factorizations)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetFactorizations(pc, factorizations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSolve(KSP ksp, Vec *x)
{
  Mat                A;
  Vec                b;
  KSPConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(MatCreateVecs(A, x, &b));
  PetscCall(MatParaDiagComputeRHS(A, b));
  PetscCall(KSPSolve(ksp, b, *x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  ExpectThat(reason > 0, "the solve ended with %s", KSPConvergedReasons[reason]);
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadTrajectory(PetscErrorCode (*create)(Mat, Vec, Mat *), Mat A, Vec x, Dense *values)
{
  Mat trajectory;

  PetscFunctionBegin;
  PetscCall(create(A, x, &trajectory));
  PetscCall(DenseFromMat(trajectory, values));
  PetscCall(MatDestroy(&trajectory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolutionRead(Mat A, Vec x, Solution *solution)
{
  PetscFunctionBegin;
  PetscCall(ReadTrajectory(MatParaDiagCreateStateTrajectory, A, x, &solution->state));
  PetscCall(ReadTrajectory(MatParaDiagCreateAdjointTrajectory, A, x, &solution->adjoint));
  PetscCall(ReadTrajectory(MatParaDiagCreateControlTrajectory, A, x, &solution->control));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSolveAndRead(KSP ksp, Solution *solution)
{
  Mat A;
  Vec x;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(SolverSolve(ksp, &x));
  PetscCall(SolutionRead(A, x, solution));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal SolutionError(Solution solution, Solution expected)
{
  const PetscReal errors[] = {DenseError(solution.state, expected.state), DenseError(solution.adjoint, expected.adjoint),
                              DenseError(solution.control, expected.control)};

  if (PetscIsInfOrNanReal(errors[0] + errors[1] + errors[2])) return INFINITY;
  return fmax(errors[0], fmax(errors[1], errors[2]));
}

PetscErrorCode ExpectSolves(KSP ksp, const Problem *problem, PetscReal tolerance)
{
  const Solution expected = ReferenceSolve(problem);
  Solution       solution;

  PetscFunctionBegin;
  PetscCall(SolverSolveAndRead(ksp, &solution));
  ExpectClose(solution.state, expected.state, tolerance);
  ExpectClose(solution.adjoint, expected.adjoint, tolerance);
  ExpectClose(solution.control, expected.control, tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpectSolvedWith(const Problem *problem, const char options[], PetscReal tolerance)
{
  KSP ksp;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, "%s", options));
  PetscCall(ExpectSolves(ksp, problem, tolerance));
  PetscCall(SolverDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ExpectInverts(KSP ksp, Problem *problem, Dense P, PetscReal tolerance)
{
  const Dense v = ProblemRandom(problem, P.rows, 1);
  Dense       applied, transposed;

  PetscFunctionBegin;
  PetscCall(ApplyPC(PCApply, ksp, v, &applied));
  ExpectClose(applied, DenseSolve(P, v), tolerance);
  PetscCall(ApplyPC(PCApplyTranspose, ksp, v, &transposed));
  ExpectClose(transposed, DenseSolve(DenseTranspose(P), v), tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAssemble(const Problem *problem, Dense *A, Dense *b)
{
  PetscReal scale;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetAdjointScale(problem->A, &scale));
  if (A) *A = ReferenceBySpace(problem, ReferenceOperator(problem, scale));
  if (b) *b = ReferenceBySpace(problem, ReferenceRHS(problem, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemAssemblePreconditioner(const Problem *problem, PetscScalar alpha, Dense *P)
{
  PetscReal scale;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetAdjointScale(problem->A, &scale));
  *P = ReferenceBySpace(problem, ReferencePreconditioner(problem, scale, alpha));
  PetscFunctionReturn(PETSC_SUCCESS);
}
