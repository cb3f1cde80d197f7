/* Chooses the method for a problem without constraints, and lets another take over where one falls short. */
#include "solver/solver.h"

PetscErrorCode LinearPrepareData(ParaDiagSolver solver)
{
  MPI_Comm       comm  = PetscObjectComm((PetscObject)solver);
  ResidualNorms *norms = &solver->rhsNorms;
  PetscReal      largest;

  PetscFunctionBegin;
  PetscCall(ProblemComputeRHS(solver->A, solver->rhs));
  PetscCall(SystemGetNorms(solver->system, solver->rhs, norms));
  PetscCall(SolverSetRHSNorms(solver, *norms));
  if (norms->plain == 0 || norms->equilibrated == 0) {
    PetscCall(VecNorm(solver->rhs, NORM_INFINITY, &largest));
    PetscCheck(largest == 0, comm, PETSC_ERR_USER_INPUT, "The norm of the right-hand side underflows: check the units of the data");
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(isfinite(norms->plain), comm, PETSC_ERR_USER_INPUT,
             "The right-hand side overflows or is not a number: check gamma, the final time, and the data and their units");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refine(ParaDiagSolver solver, Vec x)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(ParaDiag_Estimate, solver, 0, 0, 0));
  PetscCall(SolverRefine(solver, x));
  PetscCall(PetscLogEventEnd(ParaDiag_Estimate, solver, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrepareGuess(ParaDiagSolver solver, Vec x)
{
  PetscBool warm;
  PetscReal norm = 0;

  PetscFunctionBegin;
  PetscCall(KSPGetInitialGuessNonzero(solver->ksp, &warm));
  if (warm) PetscCall(VecNorm(x, NORM_2, &norm));
  if (PetscIsInfOrNanReal(norm)) PetscCall(VecZeroEntries(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsBetter(const Outcome *outcome, const Outcome *other)
{
  return (PetscBool)(outcome->reason > 0 && (other->reason < 0 || outcome->controlError < other->controlError));
}

/* Replaces the general method's answer and outcome, if it does better. */
static PetscErrorCode TryStepping(ParaDiagSolver solver, Vec x)
{
  const Outcome general = solver->outcome;
  Outcome      *outcome = &solver->outcome;
  PetscBool     solved;
  Vec           stepped;

  PetscFunctionBegin;
  PetscCall(PetscInfo(solver, "The general method has fallen short, and the outputs are few: solving for their multipliers by time stepping\n"));
  *outcome = (Outcome){.method = METHOD_STEPPING, .iterations = general.iterations, .controlError = NAN};
  PetscCall(VecDuplicate(solver->rhs, &stepped));
  PetscCall(SteppingSolve((PetscObject)solver, solver->A, solver->rhs, &solver->stepping, stepped, &solved));
  if (solved) {
    PetscCall(SolverMeasure(solver, stepped, NULL));
    PetscCall(Refine(solver, stepped));
  }
  if (IsBetter(outcome, &general)) {
    PetscCall(VecCopy(stepped, x));
    PetscCall(SolverExplain(solver, "time stepping on the few outputs' multipliers, in %" PetscInt_FMT " iterations, as the general method fell short",
                            solver->stepping.iterations));
  } else *outcome = general;
  PetscCall(VecDestroy(&stepped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveGenerally(ParaDiagSolver solver, Vec x)
{
  const Outcome *outcome    = &solver->outcome;
  PetscBool      mayReplace = PETSC_TRUE, fewerOutputs;

  PetscFunctionBegin;
  PetscCall(PrepareGuess(solver, x));
  PetscCall(KrylovSolve(solver, x));
  /* Users who choose the iteration want to hear that it has failed. */
  if (outcome->reason) PetscCall(KrylovIsAutomatic(solver, &mayReplace));
  else PetscCall(Refine(solver, x));
  if (outcome->reason > 0 && !(outcome->controlError > CONTROL_ERROR_FACTOR * solver->tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SystemHasFewerOutputs(solver->system, &fewerOutputs));
  if (fewerOutputs && mayReplace && solver->reduced != PARADIAG_REDUCED_NO) PetscCall(TryStepping(solver, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSetUp(ParaDiagSolver solver)
{
  PetscFunctionBegin;
  PetscCall(ReductionSetUp(solver));
  if (!solver->reduction.usable) PetscCall(KrylovSetUp(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LinearSolve(ParaDiagSolver solver, Vec x)
{
  const Reduction *reduction = &solver->reduction;

  PetscFunctionBegin;
  if (reduction->usable) {
    PetscCall(ReductionSolve(solver, NULL, x));
    if (reduction->usable) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(KrylovSetUp(solver));
  }
  PetscCall(PetscStrncpy(solver->outcome.explanation, reduction->verdict, sizeof(solver->outcome.explanation)));
  PetscCall(LinearPrepareData(solver));
  if (solver->rhsNorms.plain == 0) {
    PetscCall(VecZeroEntries(x));
    solver->outcome = (Outcome){.reason = PARADIAG_CONVERGED_CONTROL_ERROR};
  } else PetscCall(SolveGenerally(solver, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
