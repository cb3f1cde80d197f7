/* The life of a ParaDiagSolver, and the course of a solve. */
#include "solver/constraints/constraints.h"
#include "solver/solver.h"

static PetscBool     registered = PETSC_FALSE;
static PetscLogEvent ParaDiag_Solve;

static PetscErrorCode Unregister(void)
{
  PetscFunctionBegin;
  registered = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Register(void)
{
  PetscFunctionBegin;
  if (registered) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagInitializePackage());
  PetscCall(PetscClassIdRegister("ParaDiag Solver", &PARADIAG_SOLVER_CLASSID));
  PetscCall(PetscLogEventRegister("ParaDiagSolve", PARADIAG_SOLVER_CLASSID, &ParaDiag_Solve));
  PetscCall(PetscLogEventRegister("ParaDiagEstimate", PARADIAG_SOLVER_CLASSID, &ParaDiag_Estimate));
  PetscCall(PetscRegisterFinalize(Unregister));
  registered = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Releases all that has the size of the operator. */
static PetscErrorCode Reset(ParaDiagSolver solver)
{
  PetscFunctionBegin;
  PetscCall(KSPReset(solver->ksp));
  PetscCall(ConstraintsReset(solver));
  PetscCall(NewtonReset(solver->newton));
  PetscCall(KSPDestroy(&solver->correctionKSP));
  PetscCall(VecDestroy(&solver->rhs));
  PetscCall(VecDestroy(&solver->residual));
  PetscCall(VecDestroy(&solver->correction));
  PetscCall(ReductionReset(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOperator(Mat A)
{
  PetscInt steps;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetSteps(A, &steps)); /* which refuses any other matrix */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagSolverCreate - Creates a solver for an optimal-control problem, with the defaults of the program paradiag

  Collective

  Input Parameter:
. A - the problem, from `MatCreateParaDiag()`; or `NULL` to give it later, on `PETSC_COMM_WORLD`

  Output Parameter:
. solver - the solver

  Level: beginner

  Notes:
  The solver keeps a reference to `A`, and takes its options database but not its prefix.

  By default it runs `KSPRICHARDSON` around `PCPARADIAG` with the boundary solve, to a true relative residual of 1e-8. It then estimates the error of
  the control, and corrects that until it is within 100 times the tolerance.

.seealso: `ParaDiagSolver`, `ParaDiagSolverSetFromOptions()`, `ParaDiagSolverSolve()`, `ParaDiagSolverDestroy()`
@*/
PetscErrorCode ParaDiagSolverCreate(Mat A, ParaDiagSolver *solver)
{
  ParaDiagSolver created;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(solver, "solver"));
  *solver = NULL;
  PetscCall(Register());
  if (A) PetscCall(CheckOperator(A));
  PetscCall(PetscHeaderCreate(created, PARADIAG_SOLVER_CLASSID, "ParaDiagSolver", "Optimal-control solver", "ParaDiag",
                              A ? PetscObjectComm((PetscObject)A) : PETSC_COMM_WORLD, ParaDiagSolverDestroy, ParaDiagSolverView));
  PetscCall(PetscObjectChangeTypeName((PetscObject)created, PCPARADIAG));
  if (A) PetscCall(PetscObjectSetOptions((PetscObject)created, ((PetscObject)A)->options));
  PetscCall(ParaDiagObjectReplace(&created->A, A));
  PetscCall(KrylovCreate(created));
  created->outcome.controlError = NAN;
  created->mostConstraintSteps  = DEFAULT_CONSTRAINT_STEPS;
  *solver                       = created;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagSolverDestroy - Destroys a solver

  Collective

  Input Parameter:
. solver - the address of the solver, which is set to `NULL`

  Level: beginner

.seealso: `ParaDiagSolverCreate()`
@*/
PetscErrorCode ParaDiagSolverDestroy(ParaDiagSolver *solver)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(solver, "solver"));
  if (!*solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SolverCheck(*solver));
  if (--((PetscObject)*solver)->refct > 0) {
    *solver = NULL;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Reset(*solver));
  PetscCall(NewtonDestroy(&(*solver)->newton));
  PetscCall(KSPDestroy(&(*solver)->ksp));
  PetscCall(MatDestroy(&(*solver)->A));
  PetscCall(PetscHeaderDestroy(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  ParaDiagSolverSetOperator - Gives the solver another problem

  Collective

  Input Parameters:
+ solver - the solver
- A      - the problem, from `MatCreateParaDiag()`, on the solver's communicator

  Level: intermediate

  Note:
  A change to the present problem needs no call.

.seealso: `ParaDiagSolverCreate()`, `ParaDiagSolverGetOperator()`
@*/
PetscErrorCode ParaDiagSolverSetOperator(ParaDiagSolver solver, Mat A)
{
  PetscFunctionBegin;
  PetscCall(SolverCheck(solver));
  PetscCall(CheckOperator(A));
  PetscCall(ParaDiagCheckSameComm(solver, A, "operator"));
  PetscCall(ParaDiagObjectReplace(&solver->A, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  ParaDiagSolverSetUp - Analyses and factors for the problem as it stands

  Collective

  Input Parameter:
. solver - the solver

  Level: advanced

  Note:
  `ParaDiagSolverSolve()` calls it, and it does nothing if the matrices and parameters have not changed.

.seealso: `ParaDiagSolverSolve()`
@*/
PetscErrorCode ParaDiagSolverSetUp(ParaDiagSolver solver)
{
  PetscLayout present, former;
  PetscBool   sameSize, constrained, nonlinear;

  PetscFunctionBegin;
  PetscCall(SolverCheck(solver));
  PetscCheck(solver->A, PetscObjectComm((PetscObject)solver), PETSC_ERR_ARG_WRONGSTATE, "The solver has no problem; call ParaDiagSolverSetOperator()");
  PetscCall(SystemGetFromOperator(solver->A, &solver->system));
  if (solver->rhs) {
    PetscCall(MatGetLayouts(solver->A, &present, NULL));
    PetscCall(VecGetLayout(solver->rhs, &former));
    PetscCall(PetscLayoutCompare(present, former, &sameSize));
    if (!sameSize) PetscCall(Reset(solver));
  }
  if (!solver->rhs) PetscCall(MatCreateVecs(solver->A, NULL, &solver->rhs));
  PetscCall(MatParaDiagIsConstrained(solver->A, &constrained));
  PetscCall(MatParaDiagIsNonlinear(solver->A, &nonlinear));
  if (nonlinear) PetscCall(NewtonSetUp(solver));
  else PetscCall(constrained ? ConstraintsSetUp(solver) : LinearSetUp(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  ParaDiagSolverSolve - Solves the problem as it stands

  Collective

  Input Parameters:
+ solver - the solver
- x      - the first guess, with a warm start

  Output Parameter:
. x - the all-at-once solution, a vector from `MatCreateVecs()` of the operator

  Level: beginner

  Notes:
  Call it again after any change to the problem. New data cost no factorization, and new values in the matrices no new analysis. After a change of
  size, create `x` anew.

  Numerical trouble is no error, unless `ParaDiagSolverSetErrorIfNotConverged()` was called, so ask for the reason.

.seealso: `ParaDiagSolverGetConvergedReason()`, `ParaDiagSolverGetControlError()`, `MatParaDiagGetControl()`
@*/
PetscErrorCode ParaDiagSolverSolve(ParaDiagSolver solver, Vec x)
{
  PetscLayout layout;
  Outcome    *outcome;
  PetscBool   constrained, nonlinear;

  PetscFunctionBegin;
  PetscCall(ParaDiagSolverSetUp(solver));
  PetscCall(MatGetLayouts(solver->A, &layout, NULL));
  PetscCall(ParaDiagCheckLayout(x, layout, "solution"));
  outcome  = &solver->outcome;
  *outcome = (Outcome){.controlError = NAN};
  PetscCall(MatParaDiagIsNonlinear(solver->A, &nonlinear));
  PetscCall(MatParaDiagIsConstrained(solver->A, &constrained));
  solver->stepWatcher = NULL;
  if (constrained) PetscCall(NewtonWatchSteps(solver, x));
  PetscCall(PetscLogEventBegin(ParaDiag_Solve, solver, 0, 0, 0));
  PetscCall(constrained ? LinearPrepareData(solver) : ConstraintsForget(solver));
  if (nonlinear) PetscCall(NewtonSolve(solver, x));
  else PetscCall(constrained ? ConstraintsSolve(solver, x) : LinearSolve(solver, x));
  if (constrained) PetscCall(NewtonReportOutcome(solver));
  PetscCall(PetscLogEventEnd(ParaDiag_Solve, solver, 0, 0, 0));
  PetscCall(SolverViewFromOptions(solver));
  PetscCheck(outcome->reason > 0 || !solver->errorIfNotConverged, PetscObjectComm((PetscObject)solver), PETSC_ERR_NOT_CONVERGED,
             "ParaDiagSolverSolve() has not converged: %s", outcome->message);
  PetscFunctionReturn(PETSC_SUCCESS);
}
