/*
   Solves with A0 for the end points. There are at most two solves, so a short iteration is tried first: A0 is well conditioned unless the step is very
   stiff, and a factorization may cost more than the whole optimal-control problem did.
*/
#include "mat/problem.h"

#define STEP_TOLERANCE  1e-14
#define STEP_ITERATIONS 500

static PetscErrorCode CreateSolver(Problem *problem, PetscBool direct)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPDestroy(&problem->stepSolver));
  PetscCall(ParaDiagKSPCreateInner((PetscObject)problem->shell, problem->system->comm, "paradiag_step_", &problem->stepSolver));
  PetscCall(KSPSetOperators(problem->stepSolver, problem->system->A0, problem->system->A0));
  if (direct) PetscCall(ParaDiagKSPSetDirect(problem->stepSolver, PETSC_FALSE));
  else {
    PetscCall(KSPSetType(problem->stepSolver, problem->system->selfAdjoint ? KSPCG : KSPGMRES));
    PetscCall(KSPSetTolerances(problem->stepSolver, STEP_TOLERANCE, 0, PETSC_DEFAULT, STEP_ITERATIONS));
    PetscCall(KSPGetPC(problem->stepSolver, &pc));
    PetscCall(PCSetType(pc, PCJACOBI));
    PetscCall(KSPSetFromOptions(problem->stepSolver));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TrySolve(Problem *problem, PetscBool adjoint, Vec b, Vec x, KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  if (adjoint && !problem->system->selfAdjoint) {
    Vec conjugate;

    PetscCall(ParaDiagVecCreateConjugate(b, &conjugate));
    PetscCall(KSPSolveTranspose(problem->stepSolver, conjugate, x));
    PetscCall(VecConjugate(x));
    PetscCall(VecDestroy(&conjugate));
  } else PetscCall(KSPSolve(problem->stepSolver, b, x));
  PetscCall(KSPGetConvergedReason(problem->stepSolver, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProblemSolveStep(Problem *problem, PetscBool adjoint, Vec b, Vec x)
{
  KSPConvergedReason reason;
  PetscReal          norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_2, &norm));
  if (norm == 0 || PetscIsInfOrNanReal(norm)) { /* a failed solution stays visibly failed */
    PetscCall(VecCopy(b, x));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (!problem->stepSolver) PetscCall(CreateSolver(problem, PETSC_FALSE));
  PetscCall(TrySolve(problem, adjoint, b, x, &reason));
  if (reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CreateSolver(problem, PETSC_TRUE));
  PetscCall(TrySolve(problem, adjoint, b, x, &reason));
  PetscCheck(reason > 0, problem->system->comm, PETSC_ERR_NOT_CONVERGED,
             "M + theta tau K is singular, so the end points cannot be computed; change the number of steps");
  PetscFunctionReturn(PETSC_SUCCESS);
}
