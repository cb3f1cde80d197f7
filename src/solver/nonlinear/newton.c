/* The SNES of a ParaDiagSolver, and the course of a solve with a term g. */
#include "solver/nonlinear/newton.h"

#define NEWTON_ITERATIONS 200
#define KRYLOV_ITERATIONS 300 /* of one Newton step, which is tried even if they do not converge */
/* FGMRES restarts after as many iterations as this share of the memory holds, between these limits. It touches only the vectors that it needs. */
#define MEMORY_SHARE   0.25
#define SHORTEST_CYCLE 10
#define LONGEST_CYCLE  150
#define WARY_STEPS     10    /* after a saddle point, so as not to return to it */
#define NEVER_DIVERGES 1e100 /* the residual may rise while the merit function falls */

static PetscErrorCode ComputeJacobian(SNES snes, Vec x, Mat tangent, Mat unused PETSC_UNUSED, void *context)
{
  Newton    newton = (Newton)context;
  PetscReal residual;
  PetscBool there;
  double    squares;

  PetscFunctionBegin;
  /* Another line search may have tried other points since. */
  PetscCall(LinearizationIsAt(newton->linearization, x, &there));
  if (!there) PetscCall(NewtonComputeResidual(newton, x, newton->spare));
  PetscCall(NewtonDot(newton, 0, x, FIELD_ADJOINT, x, FIELD_ADJOINT, &squares));
  newton->curved = (PetscBool)(squares > 0);
  PetscCall(SNESGetFunctionNorm(snes, &residual));
  PetscCall(TangentSetTolerance(newton, SearchChooseForcing(newton, residual)));
  PetscCall(ParaDiagObjectChanged(tangent));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestConvergence(SNES snes, PetscInt iteration, PetscReal pointNorm, PetscReal stepNorm, PetscReal residual, SNESConvergedReason *reason,
                                      void *context)
{
  Newton         newton = (Newton)context;
  ParaDiagSolver solver = newton->solver;
  PetscInt       limit; /* on the steps of all runs of the SNES together */

  PetscFunctionBegin;
  PetscCall(SNESGetTolerances(snes, NULL, NULL, NULL, &limit, NULL));
  if (iteration > 0) solver->outcome.newtonIterations++;
  newton->search.lastResidual           = iteration > 0 ? solver->outcome.residual.equilibrated * solver->rhsNorms.equilibrated : 0;
  solver->outcome.residual.equilibrated = residual / solver->rhsNorms.equilibrated;
  PetscCall(SNESConvergedDefault(snes, iteration, pointNorm, stepNorm, residual, reason, NULL));
  newton->metTolerance = (PetscBool)(solver->outcome.residual.equilibrated <= solver->tolerance || newton->search.settled);
  if (newton->fault.kind == TERM_CALLBACK_ERROR) *reason = SNES_DIVERGED_FUNCTION_DOMAIN;
  else if (newton->metTolerance) *reason = newton->search.settled ? SNES_CONVERGED_SNORM_RELATIVE : SNES_CONVERGED_FNORM_RELATIVE;
  else if (solver->outcome.newtonIterations >= limit && !*reason) *reason = SNES_DIVERGED_MAX_IT;
  else if (newton->search.stuck || (SearchGivesUp(&newton->search) && !*reason)) *reason = SNES_DIVERGED_LINE_SEARCH;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(ParaDiagSolver solver)
{
  SNESLineSearch lineSearch;
  Newton         newton;

  PetscFunctionBegin;
  PetscCall(PetscNew(&newton));
  solver->newton = newton;
  newton->solver = solver;
  PetscCall(SNESCreate(PetscObjectComm((PetscObject)solver), &newton->snes));
  PetscCall(PetscObjectSetOptions((PetscObject)newton->snes, ((PetscObject)solver)->options));
  PetscCall(SNESSetOptionsPrefix(newton->snes, ((PetscObject)solver)->prefix));
  PetscCall(SNESSetType(newton->snes, SNESNEWTONLS));
  PetscCall(SNESSetTolerances(newton->snes, 0, 0, 0, NEWTON_ITERATIONS, PETSC_MAX_INT));
  PetscCall(SNESSetDivergenceTolerance(newton->snes, NEVER_DIVERGES));
  PetscCall(SNESSetMaxLinearSolveFailures(newton->snes, PETSC_MAX_INT));
  PetscCall(SNESSetConvergenceTest(newton->snes, TestConvergence, newton, NULL));
  PetscCall(SNESGetLineSearch(newton->snes, &lineSearch));
  PetscCall(SNESLineSearchSetType(lineSearch, SNESLINESEARCHSHELL));
  PetscCall(ParaDiagLineSearchShellSetApply(lineSearch, SearchLine, newton));
  PetscCall(SNESGetKSP(newton->snes, &newton->ksp));
  PetscCall(KSPSetType(newton->ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(newton->ksp, PETSC_DEFAULT, 0, PETSC_DEFAULT, KRYLOV_ITERATIONS));
  PetscCall(KSPSetSkipPCSetFromOptions(newton->ksp, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagSolverGetSNES - Gets the Newton solver of a problem with a term g or with constraints

  Collective

  Input Parameter:
. solver - the solver

  Output Parameter:
. snes - the solver, a borrowed reference

  Level: advanced

  Notes:
  It has the prefix of the `ParaDiagSolver`, and its function is the residual with equilibrated rows. Its monitors and its limit of steps may be changed.
  Its own tolerances are zero, as the relative tolerance of `ParaDiagSolverGetKSP()` decides; a solve that they end has no check of its control.

  With constraints, also in a linear problem, it takes no steps itself. Its monitors, its limit of steps and its reason still apply.

  Its `KSP` takes the options of that other one, and applies that one's `PC` to the Jacobians averaged over time.

.seealso: `MatParaDiagSetFunction()`, `ParaDiagSolverGetKSP()`
@*/
PetscErrorCode ParaDiagSolverGetSNES(ParaDiagSolver solver, SNES *snes)
{
  PetscFunctionBegin;
  PetscCall(SolverCheck(solver));
  PetscCall(ParaDiagCheckPointer(snes, "snes"));
  if (!solver->newton) PetscCall(Create(solver));
  *snes = solver->newton->snes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonReset(Newton newton)
{
  PetscFunctionBegin;
  if (!newton) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESReset(newton->snes));
  PetscCall(MatDestroy(&newton->tangent));
  PetscCall(MatDestroy(&newton->averagedOperator));
  PetscCall(MatDestroy(&newton->mean));
  PetscCall(SystemDestroy(&newton->linear));
  PetscCall(SystemDestroy(&newton->averaged));
  PetscCall(SystemDestroy(&newton->scales));
  PetscCall(SystemDestroy(&newton->open));
  PetscCall(LinearizationDestroy(&newton->linearization));
  PetscCall(VecDestroy(&newton->function));
  PetscCall(VecDestroy(&newton->trial));
  PetscCall(VecDestroy(&newton->spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonDestroy(Newton *handle)
{
  PetscFunctionBegin;
  if (!*handle) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(NewtonReset(*handle));
  PetscCall(SNESDestroy(&(*handle)->snes));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode HasOption(ParaDiagSolver solver, const char name[], PetscBool *given)
{
  PetscFunctionBegin;
  *given = PETSC_FALSE;
  if (solver->hasOptions) PetscCall(PetscOptionsHasName(((PetscObject)solver)->options, ((PetscObject)solver)->prefix, name, given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateWorkspace(Newton newton)
{
  Vec       rhs = newton->solver->rhs;
  double    memory;
  PetscInt  size;
  PetscBool chosen;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(rhs, &newton->function));
  PetscCall(VecDuplicate(rhs, &newton->trial));
  PetscCall(VecDuplicate(rhs, &newton->spare));
  PetscCall(TangentCreate(newton));
  PetscCall(SNESSetFunction(newton->snes, newton->function, NewtonComputeFunction, newton));
  PetscCall(SNESSetJacobian(newton->snes, newton->tangent, newton->tangent, ComputeJacobian, newton));
  PetscCall(ParaDiagGetMemoryPerRank(PetscObjectComm((PetscObject)rhs), &memory));
  PetscCall(VecGetLocalSize(rhs, &size));
  double cycle = MEMORY_SHARE * memory / (2.0 * sizeof(PetscScalar) * (double)PetscMax(size, 1));

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &cycle, 1, MPI_DOUBLE, MPI_MIN, PetscObjectComm((PetscObject)rhs)));
  PetscCall(HasOption(newton->solver, "-ksp_gmres_restart", &chosen));
  if (!chosen) PetscCall(KSPGMRESSetRestart(newton->ksp, (PetscInt)fmax(SHORTEST_CYCLE, fmin(LONGEST_CYCLE, cycle))));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the user has set on the solver's KSP by a call holds for the Krylov method here too. */
static PetscErrorCode FollowSolverKSP(Newton newton)
{
  ParaDiagSolver solver = newton->solver;
  PetscReal      rtol, atol, dtol;
  PetscInt       limit;
  KSPType        type;

  PetscFunctionBegin;
  PetscCall(KSPGetType(solver->ksp, &type));
  if (!solver->defaults.type || strcmp(type, solver->defaults.type) != 0) PetscCall(KSPSetType(newton->ksp, type));
  PetscCall(KSPGetTolerances(solver->ksp, &rtol, &atol, &dtol, &limit));
  if (limit != solver->defaults.maxIterations) PetscCall(KSPSetTolerances(newton->ksp, rtol, 0, dtol, limit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadOptions(Newton newton)
{
  PetscObject owner = (PetscObject)newton->solver;

  PetscFunctionBegin;
  PetscCall(PetscObjectSetOptions((PetscObject)newton->snes, owner->options));
  PetscCall(PetscObjectSetOptions((PetscObject)newton->ksp, owner->options));
  PetscCall(SNESSetOptionsPrefix(newton->snes, owner->prefix));
  PetscCall(SNESSetFromOptions(newton->snes));
  /* A linear solve that stops short is not the end, and each starts from zero. */
  PetscCall(KSPSetErrorIfNotConverged(newton->ksp, PETSC_FALSE));
  PetscCall(KSPSetInitialGuessNonzero(newton->ksp, PETSC_FALSE));
  newton->solver->snesOptionsAreDue = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonSetUp(ParaDiagSolver solver)
{
  Newton    newton;
  PetscBool lineSearched;

  PetscFunctionBegin;
  if (!solver->newton) PetscCall(Create(solver));
  newton = solver->newton;
  PetscCall(FollowSolverKSP(newton));
  if (!newton->function) PetscCall(CreateWorkspace(newton));
  if (solver->snesOptionsAreDue) PetscCall(ReadOptions(newton));
  PetscCall(PetscObjectTypeCompare((PetscObject)newton->snes, SNESNEWTONLS, &lineSearched));
  PetscCheck(lineSearched, PetscObjectComm((PetscObject)solver), PETSC_ERR_SUP, "A problem with a term g is solved by -snes_type newtonls alone");
  if (newton->linear != solver->system) PetscCall(TangentCheapenControl(newton, solver->system, 1));
  PetscCall(KSPSetOperators(solver->ksp, newton->averagedOperator, newton->averagedOperator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A SNES that takes no steps has no function, update or Jacobian for them to show. */
static PetscErrorCode RefuseInnerMonitors(ParaDiagSolver solver)
{
  static const char *const names[] = {"-snes_monitor_solution_update", "-snes_monitor_jacupdate_spectrum", "-snes_monitor_residual",
                                      "-snes_monitor_range",           "-snes_monitor_lg_range",           "-snes_monitor_field",
                                      "-snes_monitor_fields"};
  PetscBool                given;

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(names); k++) {
    PetscCall(HasOption(solver, names[k], &given));
    PetscCheck(!given, PetscObjectComm((PetscObject)solver), PETSC_ERR_SUP, "%s does not work with constraints; use -snes_monitor", names[k]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonWatchSteps(ParaDiagSolver solver, Vec x)
{
  PetscBool given, nonlinear;
  SNES      snes;

  PetscFunctionBegin;
  PetscCall(RefuseInnerMonitors(solver));
  PetscCall(ParaDiagSolverGetSNES(solver, &snes));
  if (solver->snesOptionsAreDue) PetscCall(ReadOptions(solver->newton));
  PetscCall(SNESSetSolution(snes, x));
  PetscCall(MatParaDiagIsNonlinear(solver->A, &nonlinear));
  if (nonlinear) PetscFunctionReturn(PETSC_SUCCESS); /* whose SNES counts the linearisations instead */
  solver->stepWatcher = snes;
  PetscCall(SNESGetTolerances(snes, NULL, NULL, NULL, &solver->watcherLimit, NULL));
  PetscCall(HasOption(solver, "-snes_max_it", &given));
  if (!given && solver->watcherLimit == NEWTON_ITERATIONS) solver->watcherLimit = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static SNESConvergedReason ReasonForSNES(ParaDiagSolverConvergedReason reason)
{
  if (reason > 0) return SNES_CONVERGED_FNORM_RELATIVE;
  if (reason == PARADIAG_DIVERGED_ITS) return SNES_DIVERGED_MAX_IT;
  if (reason == PARADIAG_DIVERGED_LINEAR_SOLVE) return SNES_DIVERGED_LINEAR_SOLVE;
  if (reason == PARADIAG_DIVERGED_LINE_SEARCH) return SNES_DIVERGED_LINE_SEARCH;
  if (reason == PARADIAG_DIVERGED_DOMAIN || reason == PARADIAG_DIVERGED_CALLBACK) return SNES_DIVERGED_FUNCTION_DOMAIN;
  return reason == PARADIAG_DIVERGED_INFEASIBLE ? SNES_DIVERGED_LOCAL_MIN : SNES_DIVERGED_INNER;
}

PetscErrorCode NewtonReportOutcome(ParaDiagSolver solver)
{
  SNES snes = solver->newton->snes;

  PetscFunctionBegin;
  PetscCall(SNESSetConvergedReason(snes, ReasonForSNES(solver->outcome.reason)));
  PetscCall(SNESSetIterationNumber(snes, solver->outcome.newtonIterations));
  if (solver->hasOptions) PetscCall(SNESConvergedReasonViewFromOptions(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RecordResidual(Newton newton, Vec residual)
{
  ParaDiagSolver solver = newton->solver;
  ResidualNorms  norms;

  PetscFunctionBegin;
  PetscCall(SystemGetNorms(newton->scales, residual, &norms));
  solver->outcome.residual = (ResidualNorms){norms.plain / solver->rhsNorms.plain, norms.equilibrated / solver->rhsNorms.equilibrated};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The methods by which refine.c corrects x. Its corrections are whole Newton steps, and the first starts from the function of the SNES. */
static PetscErrorCode RefineResidual(ParaDiagSolver solver, Vec x)
{
  Newton        newton = solver->newton;
  ResidualNorms norms;
  PetscBool     there;

  PetscFunctionBegin;
  PetscCall(LinearizationIsAt(newton->linearization, x, &there));
  if (!there) {
    PetscCall(ProblemResidual(solver->A, x, solver->residual, &norms));
    PetscCall(NewtonLinearize(newton, x, solver->residual));
    if (newton->fault.kind) PetscCall(ParaDiagVecMarkFailed(solver->residual));
  }
  PetscCall(RecordResidual(newton, solver->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RefineCorrection(ParaDiagSolver solver, double reduction, PetscBool *reached)
{
  Newton newton = solver->newton;

  *reached       = PETSC_FALSE;
  newton->curved = PETSC_TRUE;
  newton->trust  = 1;
  FramelessCall(NewtonWeigh(newton, 1, 1, solver->residual));
  if (isfinite(solver->outcome.residual.plain)) FramelessCall(TangentSolve(newton, reduction, solver->residual, solver->correction, reached));
  else FramelessCall(ParaDiagVecMarkFailed(solver->correction));
  return PETSC_SUCCESS;
}

static PetscErrorCode RefineUncorrected(ParaDiagSolver solver, double *norm)
{
  Newton newton = solver->newton;

  PetscFunctionBegin;
  PetscCall(MatResidual(newton->tangent, solver->residual, solver->correction, newton->trial));
  PetscCall(NewtonDot(newton, 0, newton->trial, FIELD_ADJOINT, newton->trial, FIELD_ADJOINT, norm));
  *norm = sqrt(*norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConcludeUnconverged(Newton newton, SNESConvergedReason reason)
{
  ParaDiagSolver solver   = newton->solver;
  const double   residual = solver->outcome.residual.equilibrated;
  PetscBool      failed;

  PetscFunctionBegin;
  PetscCall(SolverConcludeIfPCFailed(solver, &failed));
  if (failed) PetscFunctionReturn(PETSC_SUCCESS);
  if (reason == SNES_DIVERGED_MAX_IT || reason == SNES_DIVERGED_FUNCTION_COUNT)
    PetscCall(SolverConclude(solver, PARADIAG_DIVERGED_ITS,
                             "the relative residual is %.3g after %" PetscInt_FMT
                             " Newton steps; raise -snes_max_it, or start from the solution of a nearby problem",
                             residual, solver->outcome.newtonIterations));
  else if (newton->fault.kind) PetscCall(NewtonConcludeFault(newton, "every step leaves the domain of g"));
  else if (reason == SNES_DIVERGED_LINEAR_SOLVE)
    PetscCall(SolverConclude(solver, PARADIAG_DIVERGED_LINEAR_SOLVE, "the linear solve of Newton step %" PetscInt_FMT " has failed",
                             solver->outcome.newtonIterations + 1));
  else
    PetscCall(SolverConclude(solver, PARADIAG_DIVERGED_LINE_SEARCH,
                             "no step improves on a relative residual of %.3g (%s); check the Jacobian with -paradiag_solver_check_derivatives", residual,
                             SNESConvergedReasons[reason]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows SNESSolve(), and concludes. */
static PetscErrorCode Finish(Newton newton, Vec x)
{
  ParaDiagSolver      solver = newton->solver;
  SNESConvergedReason reason;
  Vec                 update;
  PetscBool           there;

  FramelessCall(SNESGetConvergedReason(newton->snes, &reason));
  FramelessCall(NewtonWeigh(newton, -1, -1, newton->function));
  FramelessCall(RecordResidual(newton, newton->function));
  if (reason < 0) FramelessCall(ConcludeUnconverged(newton, reason));
  else if (!newton->metTolerance) solver->outcome.reason = PARADIAG_CONVERGED_CHOSEN_NORM;
  if (solver->outcome.reason) return PETSC_SUCCESS;
  FramelessCall(SNESGetSolutionUpdate(newton->snes, &update));
  FramelessCall(ParaDiagObjectReplace(&solver->residual, newton->function));
  FramelessCall(ParaDiagObjectReplace(&solver->correction, update));
  FramelessCall(LinearizationIsAt(newton->linearization, x, &there));
  if (!there) FramelessCall(NewtonComputeResidual(newton, x, solver->residual));
  FramelessCall(SolverRefineWith(solver, (RefineMethods){RefineResidual, RefineCorrection, RefineUncorrected}, x));
  return PETSC_SUCCESS;
}

static PetscErrorCode FindMinimum(Newton newton, Vec x, PetscBool guessed)
{
  Outcome  *outcome = &newton->solver->outcome;
  PetscBool moved   = PETSC_TRUE;

  for (int saddles = 0; moved && saddles <= MOST_SADDLES; saddles++) {
    moved = PETSC_FALSE;
    OutcomeReopen(outcome);
    FramelessCall(NewtonStart(newton, x, (PetscBool)(guessed || saddles > 0)));
    if (outcome->reason) break;
    if (saddles > 0) newton->search.waryUntil = outcome->newtonIterations + WARY_STEPS;
    FramelessCall(saddles > 0 ? SNESSolve(newton->snes, NULL, x) : NewtonSolveOrContinue(newton, x));
    if (outcome->reason) break;
    FramelessCall(Finish(newton, x));
    if (newton->metTolerance && (outcome->reason > 0 || outcome->reason == PARADIAG_DIVERGED_ROUNDOFF)) FramelessCall(NewtonLeaveSaddle(newton, x, &moved));
  }
  if (newton->fault.kind == TERM_CALLBACK_ERROR) FramelessCall(NewtonConcludeFault(newton, ""));
  else if (moved) FramelessCall(NewtonConcludeSaddles(newton));
  return PETSC_SUCCESS;
}

static PetscErrorCode FindBoundedMinimum(Newton newton, Vec x, PetscBool guessed)
{
  const Outcome *outcome = &newton->solver->outcome;
  PetscBool      stuck   = PETSC_FALSE;

  FramelessCall(TangentOpenLoop(newton));
  FramelessCall(NewtonStart(newton, x, guessed));
  if (!outcome->reason && !newton->fault.kind) FramelessCall(NewtonSolveBounded(newton, x, guessed, &stuck));
  if (newton->fault.kind == TERM_CALLBACK_ERROR) FramelessCall(NewtonConcludeFault(newton, ""));
  else if (!outcome->reason) FramelessCall(ConcludeUnconverged(newton, stuck ? SNES_DIVERGED_LINE_SEARCH : SNES_DIVERGED_MAX_IT));
  return PETSC_SUCCESS;
}

/* Near the initial state, or at the middle step of x */
static PetscErrorCode CheckDerivatives(ParaDiagSolver solver, Vec x)
{
  const PetscInt step = x ? (solver->system->slices + 1) / 2 : 1;
  PetscViewer    viewer;
  PetscReal      error;
  Vec            y = NULL;
  Mat            K;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetStiffness(solver->A, &K));
  if (x) PetscCall(MatCreateVecs(K, &y, NULL));
  if (x) PetscCall(MatParaDiagGetState(solver->A, x, step, y));
  PetscCall(PetscViewerASCIIGetStdout(PetscObjectComm((PetscObject)solver), &viewer));
  PetscCall(MatParaDiagCheckDerivatives(solver->A, step, y, viewer, &error));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ComputeRHS(ParaDiagSolver solver)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(ProblemComputeRHS(solver->A, solver->rhs));
  PetscCall(VecNorm(solver->rhs, NORM_2, &norm));
  PetscCheck(isfinite(norm), PetscObjectComm((PetscObject)solver), PETSC_ERR_USER_INPUT,
             "The right-hand side overflows or is not a number: check gamma, the final time, and the data and their units");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonSolve(ParaDiagSolver solver, Vec x)
{
  Newton    newton = solver->newton;
  PetscReal norm   = 0;
  PetscBool warm, constrained;

  newton->fault = (TermFault){0};
  FramelessCall(ComputeRHS(solver));
  if (solver->checksDerivatives) FramelessCall(CheckDerivatives(solver, NULL));
  FramelessCall(LinearizationDestroy(&newton->linearization));
  FramelessCall(LinearizationCreate(solver->A, &newton->linearization));
  FramelessCall(KSPGetInitialGuessNonzero(solver->ksp, &warm));
  if (warm) FramelessCall(VecNorm(x, NORM_2, &norm));
  warm = (PetscBool)(warm && norm > 0 && isfinite(norm));
  FramelessCall(MatParaDiagIsConstrained(solver->A, &constrained));
  FramelessCall(SystemDestroy(&newton->open));
  FramelessCall(constrained ? FindBoundedMinimum(newton, x, warm) : FindMinimum(newton, x, warm));
  FramelessCall(LinearizationDestroy(&newton->linearization));
  if (solver->checksDerivatives) FramelessCall(CheckDerivatives(solver, x));
  return PETSC_SUCCESS;
}
