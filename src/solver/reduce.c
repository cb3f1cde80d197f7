/* The reduced basis as a method of the solver: when it is used, and the check of its answer on the full problem. */
#include "solver/solver.h"

/* A problem that the general method should solve in fewer seconds on one rank is small, and nothing is gained by leaving that. */
#define SMALL_PROBLEM 0.05
#define LARGE_MESH    20000 /* unknowns */
/* With constraints the general method costs about as much as so many solves without. */
#define CONSTRAINED_SOLVES 15
/* Before the data are known: an initial state, and one vector more */
#define USUAL_DATA_RANK 2
/* Of the tolerance for the control: what the basis may leave, beside round-off */
#define TRUNCATION_SHARE 0.3
/* A sketch can be below the true residual, and a second attempt then goes on from the first. */
#define MOST_ATTEMPTS  2
#define ATTEMPT_MARGIN 0.5
/* A kept basis that new data have made so many times as large as the first one is slower than a new one. */
#define MOST_GROWTH 2

static PetscErrorCode Decline(ParaDiagSolver solver, const char reason[])
{
  PetscFunctionBegin;
  solver->reduction.usable = PETSC_FALSE;
  PetscCall(PetscSNPrintf(solver->reduction.verdict, sizeof(solver->reduction.verdict), "no basis, as %s", reason));
  PetscCall(PetscInfo(solver, "Reduction: %s\n", solver->reduction.verdict));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareTimes(ParaDiagSolver solver, PetscInt dataRank, PoleFactors factors)
{
  Reduction    *reduction = &solver->reduction;
  ModelledTimes times;
  PetscMPIInt   ranks;
  PetscBool     constrained;

  PetscFunctionBegin;
  if (solver->reduced == PARADIAG_REDUCED_YES) {
    PetscCall(PetscStrncpy(reduction->verdict, "as asked for", sizeof(reduction->verdict)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCallMPI(MPI_Comm_size(solver->system->comm, &ranks));
  PetscCall(BasisModelTimes(solver->system, dataRank, factors, reduction->separator, &times));
  PetscCall(MatParaDiagIsConstrained(solver->A, &constrained));
  const PetscBool isSmall = (PetscBool)(times.general * ranks < SMALL_PROBLEM);

  if (constrained) times.general *= CONSTRAINED_SOLVES;
  if (isSmall) PetscCall(Decline(solver, "the problem is small"));
  else if (times.basis >= times.general) PetscCall(Decline(solver, "the general method should be faster"));
  else
    PetscCall(PetscSNPrintf(reduction->verdict, sizeof(reduction->verdict), "as that should be %.1f times as fast as the general method",
                            times.general / times.basis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a large mesh, even the analysis is too dear to be done for nothing. */
static PetscErrorCode ScreenFactors(ParaDiagSolver solver)
{
  PetscInt unknowns;

  PetscFunctionBegin;
  PetscCall(MatGetSize(solver->system->K, &unknowns, NULL));
  if (unknowns < LARGE_MESH || solver->reduced == PARADIAG_REDUCED_YES) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->reduction.separator == 0) PetscCall(EstimateSeparator(solver->system, &solver->reduction.separator));
  PetscCall(CompareTimes(solver, USUAL_DATA_RANK, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyse(ParaDiagSolver solver)
{
  Reduction *reduction = &solver->reduction;

  PetscFunctionBegin;
  reduction->shortfall = NULL;
  reduction->firstSize = 0;
  PetscCall(GalerkinRestart(&reduction->galerkin));
  PetscCall(BasisSetSystem((PetscObject)solver, solver->system, &reduction->galerkin.basis, &reduction->fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReductionSetUp(ParaDiagSolver solver)
{
  Reduction  *reduction = &solver->reduction;
  Basis      *basis     = &reduction->galerkin.basis;
  const char *obstacle  = NULL;
  PetscBool   automatic, finite;

  PetscFunctionBegin;
  reduction->usable     = PETSC_FALSE;
  reduction->verdict[0] = 0;
  if (solver->reduced == PARADIAG_REDUCED_NO) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BasisFindObstacle(solver->A, &obstacle));
  PetscCall(KrylovIsAutomatic(solver, &automatic));
  /* Most problems are of another kind, which needs no remark. */
  if (obstacle && solver->reduced == PARADIAG_REDUCED_AUTO) PetscFunctionReturn(PETSC_SUCCESS);
  if (solver->reduced == PARADIAG_REDUCED_AUTO && (!automatic || solver->defaults.detailed)) obstacle = "the KSP or its PC has options of the user's";
  reduction->usable = PETSC_TRUE;
  if (obstacle) PetscCall(Decline(solver, obstacle));
  else PetscCall(CompareTimes(solver, USUAL_DATA_RANK, NULL));
  if (reduction->usable && !basis->factors) PetscCall(ScreenFactors(solver));
  if (reduction->usable && basis->system != solver->system) {
    PetscCall(SystemIsFinite(solver->system, &finite));
    PetscCall(finite ? Analyse(solver) : Decline(solver, "the operator is not finite"));
  }
  if (!reduction->usable) PetscFunctionReturn(PETSC_SUCCESS);
  if (!reduction->fits) PetscCall(Decline(solver, "its factors would not fit in memory"));
  else if (reduction->shortfall && solver->reduced == PARADIAG_REDUCED_AUTO) PetscCall(Decline(solver, reduction->shortfall));
  else PetscCall(CompareTimes(solver, USUAL_DATA_RANK, basis->factors));
  if (reduction->usable) PetscCall(BasisFactor(basis));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReductionReset(ParaDiagSolver solver)
{
  PetscFunctionBegin;
  PetscCall(GalerkinRestart(&solver->reduction.galerkin));
  PetscCall(BasisDestroy(&solver->reduction.galerkin.basis));
  solver->reduction.separator = 0;
  PetscCall(SteppingReset(&solver->stepping));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(ParaDiagSolver solver, const SeparatedData *data, Vec x, ResidualReader reader)
{
  ResidualNorms norms;

  PetscFunctionBegin;
  PetscCall(ProblemSeparatedResidual(solver->A, (PetscBool)!data->targets.values, data->separated, x, reader, &norms));
  PetscCall(SolverRecordResidual(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the true residual, and the error of the control: the bound of bound.c where that is small enough, and else what the basis and round-off leave. */
static PetscErrorCode Check(ParaDiagSolver solver, const SeparatedData *data, const GalerkinResult *result, Vec x)
{
  Outcome      *outcome = &solver->outcome;
  RoundOffProbe probe;
  double        roundOff;
  PetscReal     control;

  PetscFunctionBegin;
  /* With other weights the bound is seldom sharp enough to be worth a pass of its own. */
  if (solver->system->massWeights) {
    PetscCall(Measure(solver, data, x, (ResidualReader){NULL, NULL}));
    PetscCall(SolverBoundControlError(solver, x, &outcome->controlError));
    if (outcome->controlError <= CONTROL_ERROR_FACTOR * solver->tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RoundOffProbeCreate(&solver->reduction.galerkin, result, &probe));
  PetscCall(Measure(solver, data, x, (ResidualReader){RoundOffProbeRead, &probe}));
  PetscCall(RoundOffProbeFinish(&probe, &roundOff));
  PetscCall(SolverGetControlSize(solver, x, &control));
  PetscCall(PetscInfo(solver, "Of a control of %.1e, the basis leaves about %.1e and round-off %.1e\n", (double)control, result->truncation, roundOff));
  outcome->controlError = (result->truncation + roundOff) / control;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSteered(ParaDiagSolver solver, const Steering *steering, const GalerkinResult *result)
{
  PetscFunctionBegin;
  PetscCall(steering->check(steering->context));
  if (result->truncation > 0) solver->outcome.controlError += result->truncation / result->controlSize;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Concludes, or sets the shortfall. */
static PetscErrorCode Attempt(ParaDiagSolver solver, const SeparatedData *data, const Steering *steering, Vec x, const char *shortfall[])
{
  Outcome       *outcome   = &solver->outcome;
  const double   goal      = CONTROL_ERROR_FACTOR * solver->tolerance;
  double         tolerance = solver->tolerance;
  GalerkinResult result;

  PetscFunctionBegin;
  for (int attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    PetscCall(GalerkinSolve((PetscObject)solver, &solver->reduction.galerkin, data, steering, tolerance, TRUNCATION_SHARE * goal, x, &result));
    *shortfall = result.shortfall;
    if (*shortfall) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(PetscLogEventBegin(ParaDiag_Estimate, solver, 0, 0, 0));
    PetscCall(steering ? CheckSteered(solver, steering, &result) : Check(solver, data, &result, x));
    PetscCall(PetscLogEventEnd(ParaDiag_Estimate, solver, 0, 0, 0));
    if (!(outcome->residual.plain > solver->tolerance)) break;
    tolerance *= ATTEMPT_MARGIN * solver->tolerance / outcome->residual.plain;
  }
  if (!(outcome->residual.plain <= solver->tolerance)) *shortfall = "it leaves too large a true residual";
  else if (!(outcome->controlError <= goal)) *shortfall = "it leaves too large an error in the control";
  else PetscCall(SolverConclude(solver, PARADIAG_CONVERGED_CONTROL_ERROR, "%s", ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveSeparated(ParaDiagSolver solver, const SeparatedData *data, const Steering *steering, Vec x)
{
  Reduction   *reduction = &solver->reduction;
  const Basis *basis     = &reduction->galerkin.basis;

  PetscFunctionBegin;
  PetscCall(SolverSetRHSNorms(solver, data->norms));
  if (basis->size > MOST_GROWTH * reduction->firstSize) PetscCall(GalerkinRestart(&reduction->galerkin));
  PetscBool fresh = (PetscBool)(basis->size == 0);

  PetscCall(Attempt(solver, data, steering, x, &reduction->shortfall));
  if (reduction->shortfall && !fresh) {
    fresh = PETSC_TRUE;
    PetscCall(GalerkinRestart(&reduction->galerkin));
    PetscCall(Attempt(solver, data, steering, x, &reduction->shortfall));
  }
  if (fresh) reduction->firstSize = basis->size;
  if (!reduction->shortfall) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GalerkinRestart(&reduction->galerkin));
  PetscCall(Decline(solver, reduction->shortfall));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ReductionSolve(ParaDiagSolver solver, const Steering *steering, Vec x)
{
  Reduction    *reduction = &solver->reduction;
  Outcome      *outcome   = &solver->outcome;
  SeparatedData data;
  PetscBool     fit;

  PetscFunctionBegin;
  PetscCall(SeparatedDataCreate(solver->A, &data, &fit));
  if (!fit) PetscCall(Decline(solver, "the data vary too freely in time"));
  else if (!(data.norms.equilibrated > 0 && data.norms.plain > 0 && isfinite(data.norms.plain)))
    PetscCall(Decline(solver, "the data are zero or out of range"));
  else PetscCall(CompareTimes(solver, data.separated[FIELD_STATE].rank + data.separated[FIELD_ADJOINT].rank, reduction->galerkin.basis.factors));
  if (reduction->usable) PetscCall(SolveSeparated(solver, &data, steering, x));
  PetscCall(SeparatedDataDestroy(&data));
  if (!reduction->usable) {
    *outcome = (Outcome){.iterations = outcome->iterations, .newtonIterations = outcome->newtonIterations, .controlError = NAN};
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  outcome->method       = METHOD_BASIS;
  outcome->controlError = fmax(outcome->controlError, PETSC_MACHINE_EPSILON);
  PetscCall(SolverExplain(solver, "a basis of %" PetscInt_FMT " vectors, %s", reduction->galerkin.basis.size, reduction->verdict));
  if (!steering) PetscCall(SolverRunMonitors(solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}
