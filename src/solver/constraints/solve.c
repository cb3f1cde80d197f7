/* The course of a solve with constraints. */
#include "solver/constraints/iterate.h"

/* Bounds that the rate limit misses by less than this, relative to their size, are reached but for rounding. */
#define REACH_TOLERANCE 1e-12

static PetscErrorCode EnsureKept(ParaDiagSolver solver)
{
  PetscFunctionBegin;
  if (!solver->constraints) PetscCall(PetscNew(&solver->constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConstraintsForget(ParaDiagSolver solver)
{
  Constraints kept = solver->constraints;

  PetscFunctionBegin;
  if (!kept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LimitsDestroy(&kept->limits));
  PetscCall(ParaDiagFreeLarge(&kept->drive));
  PetscCall(ParaDiagFreeLarge(&kept->control));
  PetscCall(ParaDiagFreeLarge(&kept->force));
  PetscCall(ParaDiagFreeLarge(&kept->stiffness));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConstraintsReset(ParaDiagSolver solver)
{
  Constraints kept = solver->constraints;

  PetscFunctionBegin;
  if (!kept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ConstraintsForget(solver));
  PetscCall(MatDestroy(&kept->offer));
  PetscCall(CondensedDestroy(&kept->condensed));
  PetscCall(SystemDestroy(&kept->closed));
  PetscCall(SystemDestroy(&kept->open));
  PetscCall(SystemDestroy(&kept->average));
  PetscCall(SystemDestroy(&kept->scaled));
  PetscCall(PetscFree(solver->constraints));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Carries the interval that each control can reach from step to step, and concludes if that misses its bounds. */
static PetscErrorCode CheckReach(ParaDiagSolver solver, const Limits *limits)
{
  char text[256] = "";
  struct {
    double miss;
    int    rank;
  } worst = {0, 0};

  PetscFunctionBegin;
  if (!limits->chained) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < limits->controls; j++) {
    double least = limits->hasPrevious ? ScheduleAt(limits->previous, j, 0) : -INFINITY;
    double most  = limits->hasPrevious ? least : INFINITY;

    for (PetscInt l = 0; l < limits->steps; l++) {
      const double lower = ScheduleAt(limits->lower, j, l);
      const double upper = ScheduleAt(limits->upper, j, l);

      least -= ScheduleAt(limits->stride, j, l);
      most += ScheduleAt(limits->stride, j, l);
      const double miss = fmax(lower - most, least - upper);

      if (miss > worst.miss && miss > REACH_TOLERANCE * fmax(fabs(least), fabs(most))) {
        worst.miss = miss;
        (void)snprintf(text, sizeof(text), "entry %.0f (counted from 1) stays %.3g %s at time %g, step %" PetscInt_FMT,
                       ScheduleAt(limits->controlNumber, j, 0) + 1, miss, lower > most ? "below -control_lower" : "above -control_upper",
                       (double)(l + 1) * limits->tau, l + 1);
      }
      least = fmin(upper, fmax(least, lower));
      most  = fmax(lower, fmin(most, upper));
    }
  }
  PetscCallMPI(MPI_Comm_rank(limits->comm, &worst.rank));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPI_DOUBLE_INT, MPI_MAXLOC, limits->comm));
  if (worst.miss == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Bcast(text, (int)sizeof(text), MPI_CHAR, worst.rank, limits->comm));
  solver->outcome.violation = worst.miss;
  PetscCall(SolverConclude(solver, PARADIAG_DIVERGED_INFEASIBLE, "the bounds on the control are infeasible under its rate limit: at worst, %s", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the arrays from the iterate. */
static PetscErrorCode KeepResults(Iterate *iterate, Constraints kept)
{
  const Limits *limits    = iterate->limits;
  double        violation = 0;
  size_t        k         = 0;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < limits->outputs; j++)
    for (PetscInt l = 0; l < limits->steps; l++, k++)
      violation = fmax(violation, fmax(ScheduleAt(limits->floor, j, l) - iterate->output[k], iterate->output[k] - ScheduleAt(limits->ceiling, j, l)));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &violation, 1, MPI_DOUBLE, MPI_MAX, limits->comm));
  iterate->solver->outcome.violation = violation;
  kept->drive                        = iterate->drive;
  kept->control                      = iterate->control;
  kept->force                        = iterate->force;
  kept->stiffness                    = iterate->feedback.stiffness;
  iterate->drive = iterate->control = iterate->force = iterate->feedback.stiffness = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The forces are a first guess, and are overwritten. */
static PetscErrorCode SolveWithLimits(ParaDiagSolver solver, const OpenLoop *loop, PetscBool condenses, PetscBool warm, PetscReal force[], Vec x)
{
  Constraints      kept = solver->constraints;
  struct PlantData plant;
  Iterate          iterate;

  PetscFunctionBegin;
  PetscCall(SpaceTimeCreatePlant(solver, loop, &kept->limits, &plant));
  PetscCall(IterateCreate(solver, &plant, solver->tolerance, x, &iterate));
  if (condenses) PetscCall(CondenseAndSolve(&iterate, &warm, force));
  if (!solver->outcome.reason && !warm) PetscCall(VecZeroEntries(x));
  if (!solver->outcome.reason) PetscCall(MethodsSolve(&iterate, warm, force));
  PetscCall(KeepResults(&iterate, kept));
  PetscCall(IterateDestroy(&iterate));
  PetscCall(SpaceTimeDestroyPlant(&plant));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(ParaDiagSolver solver, const OpenLoop *loop, PetscBool condenses, PetscBool warm, Vec x)
{
  Constraints kept;
  Limits      limits;
  PetscReal   norm = 0, *force;

  PetscFunctionBegin;
  PetscCall(EnsureKept(solver));
  kept = solver->constraints;
  PetscCall(LimitsCreate(solver->A, &limits));
  if (warm) PetscCall(VecNorm(x, NORM_2, &norm));
  warm                    = (PetscBool)(norm > 0 && isfinite(norm) && !kept->failed);
  const size_t outputSize = (size_t)limits.outputs * (size_t)limits.steps;

  PetscCall(ParaDiagAllocateLarge(outputSize * sizeof(PetscReal), &force));
  if (warm && kept->force && kept->limits.outputs == limits.outputs && kept->limits.steps == limits.steps)
    PetscCall(PetscArraycpy(force, kept->force, outputSize));
  PetscCall(ConstraintsForget(solver));
  kept->limits           = limits;
  solver->outcome.reason = PARADIAG_CONVERGED_ITERATING;
  PetscCall(CheckReach(solver, &limits));
  if (solver->outcome.reason) solver->outcome.residual = (ResidualNorms){NAN, NAN};
  else PetscCall(SolveWithLimits(solver, loop, condenses, warm, force, x));
  kept->failed = (PetscBool)(solver->outcome.reason <= 0);
  PetscCall(ParaDiagFreeLarge(&force));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConstraintsSolveOpenLoop(ParaDiagSolver solver, const OpenLoop *loop, PetscBool warm, Vec x)
{
  return Solve(solver, loop, PETSC_FALSE, warm, x);
}

PetscErrorCode ConstraintsSolveHeld(ParaDiagSolver solver, const OpenLoop *loop, double reduction, Vec x)
{
  Constraints      kept = solver->constraints;
  struct PlantData plant;
  Iterate          iterate;
  PetscReal        norm;
  double           left;

  PetscFunctionBegin;
  PetscCall(SpaceTimeCreatePlant(solver, loop, &kept->limits, &plant));
  PetscCall(IterateCreate(solver, &plant, solver->tolerance, x, &iterate));
  PetscCall(LawApply(&kept->limits, kept->drive, iterate.control, iterate.feedback.slope));
  PetscCall(PetscArraycpy(iterate.feedback.stiffness, kept->stiffness, iterate.outputSize));
  PetscCall(ParaDiagObjectReplace(&iterate.residual, plant.rhs));
  PetscCall(ParaDiagObjectReplace(&iterate.step, x));
  PetscCall(VecNorm(iterate.residual, NORM_2, &norm));
  PetscCall(IterateSolve(&iterate, reduction * norm, PETSC_FALSE, &left));
  PetscCall(IterateDestroy(&iterate));
  PetscCall(SpaceTimeDestroyPlant(&plant));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WantsCondensing(ParaDiagSolver solver, PetscBool *wants)
{
  PetscInt controls;
  Mat      B;

  PetscFunctionBegin;
  *wants = PETSC_FALSE;
  PetscCall(MatParaDiagGetControlMatrix(solver->A, &B));
  if (!B || solver->reduced == PARADIAG_REDUCED_NO) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetSize(B, NULL, &controls));
  *wants = (PetscBool)(controls <= FEW_CHANNELS);
  if (*wants && solver->reduced == PARADIAG_REDUCED_AUTO) PetscCall(KrylovIsAutomatic(solver, wants));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConstraintsSetUp(ParaDiagSolver solver)
{
  PetscBool condenses;

  PetscFunctionBegin;
  PetscCall(EnsureKept(solver));
  PetscCall(WantsCondensing(solver, &condenses));
  PetscCall(condenses ? ReductionSetUp(solver) : SpaceTimeSetUpPC(solver, solver->system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ConstraintsSolve(ParaDiagSolver solver, Vec x)
{
  OpenLoop  loop = {.rhs = solver->rhs, .average = solver->system};
  PetscBool warm, condenses;

  PetscFunctionBegin;
  PetscCall(KSPGetInitialGuessNonzero(solver->ksp, &warm));
  PetscCall(WantsCondensing(solver, &condenses));
  PetscCall(SpaceTimeCreateDynamics(solver, &loop.dynamics));
  const PetscErrorCode error = Solve(solver, &loop, condenses, warm, x);

  PetscCall(MatDestroy(&loop.dynamics));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt ConstraintsCountFactorizations(ParaDiagSolver solver)
{
  return solver->constraints ? solver->constraints->factorizations : 0;
}
