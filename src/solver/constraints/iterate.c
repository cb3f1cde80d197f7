/*
   Both methods linearise the control as du = -E^-1 d(drive), and the forces as stiffness times d(output). They differ only in E and the stiffness, so
   both solve with the Jacobian

     dx  ->  dynamics dx - inject(du, d(force))
*/
#include "solver/constraints/iterate.h"
#include <float.h>

/* FGMRES keeps two vectors for each iteration. It gets this many bytes on all ranks together, within these limits on its restart. */
#define KRYLOV_BYTES     1.6e9
#define SHORTEST_RESTART 6
#define LONGEST_RESTART  600
#define HARD_RESTART     16 /* the least for a problem that needs the interior point */
/* From this restart on, the basis is orthogonalised twice where it needs that. */
#define CAREFUL_RESTART   30
#define KRYLOV_ITERATIONS 300 /* or two restarts, if that is more */
#define DEEPEST_REDUCTION 1e-13
/* Of the residual, for the first digit of the natural penalty */
#define PROBE_REDUCTION 1e-3

static PetscErrorCode MatMult_Jacobian(Mat shell, Vec x, Vec y)
{
  Iterate *iterate;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &iterate));
  const Limits *limits = iterate->limits;
  Plant         plant  = iterate->plant;

  PetscCall(plant->multiply(plant, x, y));
  PetscCall(plant->read(plant, x, iterate->controlWork, iterate->outputWork));
  for (PetscInt j = 0; j < limits->controls; j++) SlopeApply(limits, iterate->feedback.slope, j, iterate->controlWork + (size_t)j * (size_t)limits->steps);
  for (size_t k = 0; k < iterate->outputSize; k++) iterate->outputWork[k] *= iterate->feedback.stiffness[k];
  PetscCall(plant->inject(plant, -1, iterate->controlWork, iterate->outputWork, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Jacobian(PC shell, Vec b, Vec x)
{
  Iterate *iterate;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &iterate));
  PetscCall(iterate->plant->precondition(iterate->plant, &iterate->feedback, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It takes the place of the solver's KSP, and so reads the same options. */
static PetscErrorCode CreateKSP(Iterate *iterate)
{
  PetscObject solver = (PetscObject)iterate->solver;
  MPI_Comm    comm   = iterate->limits->comm;
  PetscInt    local, size, restart;
  Mat         jacobian;
  PC          pc;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(iterate->x, &local));
  PetscCall(VecGetSize(iterate->x, &size));
  PetscCall(MatCreateShell(comm, local, local, size, size, iterate, &jacobian));
  PetscCall(MatShellSetOperation(jacobian, MATOP_MULT, ParaDiagOperation(MatMult_Jacobian)));
  PetscCall(ParaDiagKSPCreateInner(solver, comm, NULL, &iterate->ksp));
  PetscCall(KSPSetOperators(iterate->ksp, jacobian, jacobian));
  PetscCall(MatDestroy(&jacobian));
  PetscCall(KSPGetPC(iterate->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, iterate));
  PetscCall(PCShellSetApply(pc, PCApply_Jacobian));
  restart = (PetscInt)fmax(SHORTEST_RESTART, fmin(fmin(LONGEST_RESTART, (double)size), KRYLOV_BYTES / (2 * sizeof(PetscScalar) * (double)size)));
  PetscCall(KSPSetType(iterate->ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(iterate->ksp, restart));
  PetscCall(KSPGMRESSetHapTol(iterate->ksp, DBL_MIN));
  if (restart >= CAREFUL_RESTART) PetscCall(KSPGMRESSetCGSRefinementType(iterate->ksp, KSP_GMRES_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetTolerances(iterate->ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, PetscMax(KRYLOV_ITERATIONS, 2 * restart)));
  PetscCall(KSPSetSkipPCSetFromOptions(iterate->ksp, PETSC_TRUE));
  if (iterate->solver->hasOptions && !iterate->plant->cheap) PetscCall(KSPSetFromOptions(iterate->ksp));
  PetscCall(KSPSetErrorIfNotConverged(iterate->ksp, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateLengthenRestart(Iterate *iterate)
{
  PetscObject ksp = (PetscObject)iterate->ksp;
  PetscBool   flexible, chosen;
  PetscInt    restart = HARD_RESTART;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare(ksp, KSPFGMRES, &flexible));
  PetscCall(PetscOptionsHasName(ksp->options, ksp->prefix, "-ksp_gmres_restart", &chosen));
  if (flexible && !chosen && !iterate->plant->cheap) PetscCall(KSPGMRESGetRestart(iterate->ksp, &restart));
  if (restart < HARD_RESTART) PetscCall(KSPGMRESSetRestart(iterate->ksp, HARD_RESTART));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateSolve(Iterate *iterate, double goal, PetscBool resume, double *left)
{
  KSPConvergedReason reason;
  PetscReal          norm;
  PetscInt           iterations, limit;
  PetscBool          failed;

  PetscFunctionBegin;
  if (!resume && iterate->plant->adapt) PetscCall(iterate->plant->adapt(iterate->plant, &iterate->feedback));
  PetscCall(KSPGetTolerances(iterate->ksp, NULL, NULL, NULL, &limit));
  PetscCall(KSPSetTolerances(iterate->ksp, DEEPEST_REDUCTION, goal, PETSC_MAX_REAL, limit));
  PetscCall(KSPSetInitialGuessNonzero(iterate->ksp, resume));
  PetscCall(KSPSolve(iterate->ksp, iterate->residual, iterate->step));
  PetscCall(KSPGetConvergedReason(iterate->ksp, &reason));
  PetscCall(KSPGetIterationNumber(iterate->ksp, &iterations));
  PetscCall(KSPGetResidualNorm(iterate->ksp, &norm));
  iterate->solver->outcome.iterations += iterations;
  *left = norm;
  if (reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(iterate->solver, "A linear solve has ended with %s at %.1e times its goal\n", KSPConvergedReasons[reason], *left / goal));
  if (!iterate->plant->cheap) PetscCall(SolverConcludeIfPCFailed(iterate->solver, &failed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateSetPlainFeedback(Iterate *iterate, PetscBool isHeld)
{
  const Limits *limits = iterate->limits;
  PetscReal    *held, *tied;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(limits->steps, &held, limits->steps, &tied));
  for (PetscInt l = 0; l < limits->steps; l++) {
    held[l] = isHeld ? INFINITY : limits->gamma;
    tied[l] = l > 0 || limits->hasPrevious ? limits->smoothing : 0;
  }
  for (PetscInt j = 0; j < limits->controls; j++) SlopeFactor(limits, j, held, tied, iterate->feedback.slope);
  PetscCall(PetscFree2(held, tied));
  PetscCall(PetscArrayzero(iterate->feedback.stiffness, iterate->outputSize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The force is uneven, so that no symmetry hides the response. */
PetscErrorCode IterateFindNaturalPenalty(Iterate *iterate)
{
  const Limits *limits  = iterate->limits;
  double        sums[2] = {0, 0}, left;
  PetscReal     norm;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  for (PetscInt j = 0; j < limits->outputs; j++) {
    const double share = 1 + cos(ScheduleAt(limits->outputNumber, j, 0)) / 2;

    for (PetscInt l = 0; l < limits->steps; l++) {
      if (isinf(ScheduleAt(limits->floor, j, l)) && isinf(ScheduleAt(limits->ceiling, j, l))) continue;
      iterate->force[(size_t)j * (size_t)limits->steps + (size_t)l] = share / sqrt(ScheduleAt(limits->reach, j, 0));
      sums[0] += share * share;
    }
  }
  PetscCall(VecZeroEntries(iterate->residual));
  PetscCall(iterate->plant->inject(iterate->plant, 1, NULL, iterate->force, iterate->residual));
  PetscCall(VecNorm(iterate->residual, NORM_2, &norm));
  PetscCall(IterateSetPlainFeedback(iterate, PETSC_FALSE));
  PetscCall(IterateSolve(iterate, PROBE_REDUCTION * norm, PETSC_FALSE, &left));
  PetscCall(iterate->plant->read(iterate->plant, iterate->step, NULL, iterate->output));
  for (size_t k = 0; k < iterate->outputSize; k++) sums[1] += iterate->force[k] * iterate->output[k];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, limits->comm));
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  iterate->naturalPenalty = fabs(sums[1]) > 0 ? sums[0] / fabs(sums[1]) : 1;
  PetscCall(PetscInfo(iterate->solver, "The natural penalty of the outputs is %.2e\n", iterate->naturalPenalty));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateCreate(ParaDiagSolver solver, Plant plant, double tolerance, Vec x, Iterate *iterate)
{
  const Limits *limits = plant->limits;

  PetscFunctionBegin;
  *iterate                       = (Iterate){.solver      = solver,
                                             .plant       = plant,
                                             .limits      = limits,
                                             .tolerance   = tolerance,
                                             .controlSize = (size_t)limits->controls * (size_t)limits->steps,
                                             .outputSize  = (size_t)limits->outputs * (size_t)limits->steps,
                                             .x           = x};
  PetscReal **const ofControls[] = {&iterate->drive, &iterate->control, &iterate->controlWork};
  PetscReal **const ofOutputs[]  = {&iterate->output, &iterate->force, &iterate->outputWork, &iterate->feedback.stiffness};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(ofControls); k++) PetscCall(ParaDiagAllocateLarge(iterate->controlSize * sizeof(PetscReal), ofControls[k]));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(ofOutputs); k++) PetscCall(ParaDiagAllocateLarge(iterate->outputSize * sizeof(PetscReal), ofOutputs[k]));
  PetscCall(SlopeCreate(limits, &iterate->feedback.slope));
  PetscCall(VecDuplicate(plant->rhs, &iterate->residual));
  PetscCall(VecDuplicate(plant->rhs, &iterate->step));
  PetscCall(CreateKSP(iterate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateDestroy(Iterate *iterate)
{
  PetscReal **const arrays[] = {&iterate->drive, &iterate->control,    &iterate->controlWork,       &iterate->output,
                                &iterate->force, &iterate->outputWork, &iterate->feedback.stiffness};

  PetscFunctionBegin;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(arrays); k++) PetscCall(ParaDiagFreeLarge(arrays[k]));
  PetscCall(SlopeDestroy(&iterate->feedback.slope));
  PetscCall(VecDestroy(&iterate->residual));
  PetscCall(VecDestroy(&iterate->step));
  PetscCall(KSPDestroy(&iterate->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateControlDistance(const Iterate *iterate, const PetscReal a[], const PetscReal b[], double *distance)
{
  const Limits *limits = iterate->limits;
  const size_t  steps  = (size_t)limits->steps;
  const double  other  = b ? 1 : 0;
  double        sum    = 0;

  PetscFunctionBegin;
  if (!b) b = a;
  for (PetscInt j = 0; j < limits->controls; j++) {
    double squares = 0;

#pragma omp simd reduction(+ : squares)
    for (size_t k = j * steps; k < (j + 1) * steps; k++) squares += PetscSqr(a[k] - other * b[k]);
    sum += ScheduleAt(limits->weight, j, 0) * squares;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, limits->comm));
  *distance = sqrt(sum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateFollowLaw(Iterate *iterate, double *change)
{
  PetscReal *former = iterate->control;

  PetscFunctionBegin;
  iterate->control     = iterate->controlWork;
  iterate->controlWork = former;
  PetscCall(iterate->plant->read(iterate->plant, iterate->x, iterate->drive, iterate->output));
  PetscCall(LawApply(iterate->limits, iterate->drive, iterate->control, iterate->feedback.slope));
  if (change) PetscCall(IterateControlDistance(iterate, iterate->control, former, change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateComputeResidual(Iterate *iterate, const PetscReal control[], double *norm)
{
  const Limits *limits = iterate->limits;
  const size_t  steps  = (size_t)limits->steps;
  Plant         plant  = iterate->plant;
  PetscReal     data, product, residual;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < limits->controls; j++)
    for (PetscInt l = 0; l < limits->steps; l++) iterate->controlWork[j * steps + l] = control[j * steps + l] - ScheduleAt(limits->reference, j, l);
  PetscCall(plant->multiply(plant, iterate->x, iterate->residual));
  PetscCall(VecNorm(plant->rhs, NORM_2, &data));
  PetscCall(VecNorm(iterate->residual, NORM_2, &product));
  PetscCall(VecAYPX(iterate->residual, -1, plant->rhs));
  PetscCall(plant->inject(plant, 1, iterate->controlWork, iterate->force, iterate->residual));
  PetscCall(VecNorm(iterate->residual, NORM_2, &residual));
  iterate->dataSize = data > 0 || product > 0 ? fmax(data, product) : residual;
  *norm             = residual;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateMeasureOutputs(const Iterate *iterate, double *size, double *violation)
{
  const Limits *limits     = iterate->limits;
  double        largest[2] = {0, 0};

  PetscFunctionBegin;
  for (PetscInt j = 0; j < limits->outputs; j++) {
    const PetscReal *output = iterate->output + (size_t)j * (size_t)limits->steps;
    const double     unit   = 1 / sqrt(ScheduleAt(limits->reach, j, 0));

    for (PetscInt l = 0; l < limits->steps; l++) {
      const double excess = PetscMax(ScheduleAt(limits->floor, j, l) - output[l], output[l] - ScheduleAt(limits->ceiling, j, l));

      largest[0] = PetscMax(largest[0], unit * fabs(output[l]));
      largest[1] = PetscMax(largest[1], unit * excess);
    }
  }
  if (limits->boundsOutputs) PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, largest, 2, MPI_DOUBLE, MPI_MAX, limits->comm));
  *size      = largest[0];
  *violation = largest[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateCountStep(Iterate *iterate)
{
  ParaDiagSolver  solver = iterate->solver;
  const PetscBool bySNES = (PetscBool)(solver->stepWatcher && solver->watcherLimit >= 0);

  PetscFunctionBegin;
  if (iterate->steps < (bySNES ? solver->watcherLimit : solver->mostConstraintSteps)) {
    iterate->steps++;
    solver->outcome.newtonIterations++;
  } else
    PetscCall(SolverConclude(solver, PARADIAG_DIVERGED_ITS, "the constraints have not settled in %" PetscInt_FMT " Newton steps; raise %s", iterate->steps,
                             bySNES ? "-snes_max_it" : "-paradiag_constraints_max_it"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateRunMonitors(const Iterate *iterate)
{
  ParaDiagSolver solver  = iterate->solver;
  const Outcome *outcome = &solver->outcome;

  PetscFunctionBegin;
  if (iterate->plant->cheap) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->stepWatcher) PetscCall(SNESMonitor(solver->stepWatcher, outcome->newtonIterations, outcome->residual.plain));
  for (PetscInt k = 0; k < solver->monitorCount; k++)
    PetscCall(solver->monitors[k].function(solver, outcome->newtonIterations, outcome->residual.plain, outcome->controlError, solver->monitors[k].context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateConcludeInfeasible(const Iterate *iterate)
{
  const Limits *limits    = iterate->limits;
  char          text[256] = "";
  size_t        k         = 0;
  struct {
    double excess;
    int    rank;
  } worst = {0, 0};

  PetscFunctionBegin;
  for (PetscInt j = 0; j < limits->outputs; j++) {
    for (PetscInt l = 0; l < limits->steps; l++, k++) {
      const PetscBool above  = (PetscBool)(iterate->output[k] > ScheduleAt(limits->ceiling, j, l));
      const double    bound  = ScheduleAt(above ? limits->ceiling : limits->floor, j, l);
      const double    excess = above ? iterate->output[k] - bound : bound - iterate->output[k];

      if (!(excess > worst.excess)) continue;
      worst.excess = excess;
      (void)snprintf(text, sizeof(text), "entry %.0f (counted from 1) stays %.3g %s, which is %g, at time %g, step %" PetscInt_FMT,
                     ScheduleAt(limits->outputNumber, j, 0) + 1, excess, above ? "above -output_upper" : "below -output_lower", bound,
                     (double)(l + 1) * limits->tau, l + 1);
    }
  }
  PetscCallMPI(MPI_Comm_rank(limits->comm, &worst.rank));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPI_DOUBLE_INT, MPI_MAXLOC, limits->comm));
  PetscCallMPI(MPI_Bcast(text, (int)sizeof(text), MPI_CHAR, worst.rank, limits->comm));
  PetscCall(SolverConclude(iterate->solver, PARADIAG_DIVERGED_INFEASIBLE,
                           "the bounds on the output are infeasible: at worst, %s; widen them, or make them soft with a penalty", text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode IterateConcludeRoundOff(const Iterate *iterate, double error)
{
  PetscFunctionBegin;
  iterate->solver->outcome.controlError = error;
  PetscCall(SolverConclude(iterate->solver, PARADIAG_CONVERGED_ROUNDOFF,
                           "round-off leaves a relative error of about %.1e in the control, and %.1e was asked for", error,
                           CONTROL_ERROR_FACTOR * iterate->tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}
