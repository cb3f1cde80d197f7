/* The start of a run of the SNES. */
#include "solver/nonlinear/newton.h"

PetscErrorCode NewtonConcludeFault(Newton newton, const char lead[])
{
  const TermFault *fault = &newton->fault;

  PetscFunctionBegin;
  if (fault->kind == TERM_CALLBACK_ERROR) PetscCall(SolverConclude(newton->solver, PARADIAG_DIVERGED_CALLBACK, "%s", fault->message));
  else PetscCall(SolverConclude(newton->solver, PARADIAG_DIVERGED_DOMAIN, "%s: %s", lead, fault->message));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonStart(Newton newton, Vec x, PetscBool guessed)
{
  ParaDiagSolver solver = newton->solver;
  ResidualNorms  data, first;
  PetscReal      rtol, atol;

  PetscFunctionBegin;
  newton->search = SearchStart(0);
  newton->trust  = 1;
  if (guessed) PetscCall(NewtonComputeResidual(newton, x, newton->function));
  if (!guessed || newton->fault.kind) {
    PetscCall(LinearizationSetRestingGuess(newton->linearization, x));
    PetscCall(NewtonComputeResidual(newton, x, newton->function));
  }
  if (newton->fault.kind) {
    PetscCall(NewtonConcludeFault(newton, "the initial state is outside the domain of g"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TangentRefreshAverage(newton));
  PetscCall(SystemDestroy(&newton->scales));
  solver->system = newton->scales = newton->averaged;
  newton->scales->references++;
  PetscCall(SystemGetNorms(newton->scales, solver->rhs, &data));
  PetscCall(SystemGetNorms(newton->scales, newton->function, &first));
  solver->rhsNorms = (ResidualNorms){fmax(data.plain, first.plain), fmax(data.equilibrated, first.equilibrated)};
  if (solver->rhsNorms.equilibrated == 0) solver->rhsNorms = (ResidualNorms){1, 1};
  PetscCall(KSPGetTolerances(solver->ksp, &rtol, &atol, NULL, NULL));
  solver->tolerance = PetscMax(rtol, atol / solver->rhsNorms.plain);
  newton->search    = SearchStart(first.equilibrated);
  PetscCall(LinearizationSeemsLinear(newton->linearization, &newton->linearTerm));
  newton->fault = *LinearizationGetFault(newton->linearization);
  PetscCall(NewtonWeigh(newton, 1, -1, newton->function));
  PetscCall(SNESSetInitialFunction(newton->snes, newton->function));
  PetscFunctionReturn(PETSC_SUCCESS);
}
