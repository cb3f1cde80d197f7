/*
   A problem with few controls is solved on their impulse responses. Those come from the reduced basis, which grows until the residual of the
   constrained answer is small; or, where no basis suits, from stepping the full model. Either answer is checked in the whole system.

   The first rank solves the condensed problem alone, so that no rounding can make the ranks disagree.
*/
#include "solver/constraints/iterate.h"

typedef struct {
  Iterate    *iterate;
  Limits      limits; /* of all ranks */
  FewAnswer   answer;
  PetscMPIInt controlSize, outputSize;   /* of its arrays */
  PetscInt    firstControl, firstOutput; /* where this rank's parts of them start */
  PetscBool   warm;                      /* it is a first guess */
  Tile        ports[FIELDS];             /* this rank's rows of B and C*, for the basis */
  double      error;                     /* that the last condensed solve has estimated */
} Condensing;

static PetscErrorCode Start(Iterate *iterate, PetscBool warm, const PetscReal force[], Condensing *self)
{
  const Limits *local    = iterate->limits;
  PetscInt      sizes[2] = {local->controls * local->steps, local->outputs * local->steps}, ends[2];
  FewAnswer    *answer   = &self->answer;

  PetscFunctionBegin;
  *self = (Condensing){.iterate = iterate, .warm = warm};
  PetscCall(LimitsGather(local, &self->limits));
  PetscCallMPI(MPI_Scan(sizes, ends, 2, MPIU_INT, MPI_SUM, local->comm));
  self->firstControl = ends[0] - sizes[0];
  self->firstOutput  = ends[1] - sizes[1];
  PetscCall(PetscMPIIntCast(self->limits.controls * local->steps, &self->controlSize));
  PetscCall(PetscMPIIntCast(self->limits.outputs * local->steps, &self->outputSize));
  /* One more entry keeps the pointers from being NULL. */
  PetscCall(PetscCalloc3(self->controlSize + self->outputSize, &answer->unknowns, self->controlSize, &answer->control, self->outputSize + 1, &answer->force));
  if (!warm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(iterate->plant->read(iterate->plant, iterate->x, answer->unknowns + self->firstControl, answer->unknowns + self->controlSize + self->firstOutput));
  PetscCall(PetscArraycpy(answer->force + self->firstOutput, force, sizes[1]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, answer->unknowns, self->controlSize + self->outputSize, MPI_DOUBLE, MPI_SUM, local->comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, answer->force, self->outputSize, MPI_DOUBLE, MPI_SUM, local->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new series of condensed.h, which is zero if there are no entries */
static PetscErrorCode CreateTransposed(PetscInt entries, PetscInt steps, PetscReal factor, const PetscReal series[], Tile *tile)
{
  PetscFunctionBegin;
  *tile = (Tile){0};
  if (entries) PetscCall(TileCreate(entries, steps, tile));
  for (PetscInt j = 0; j < entries; j++)
    for (PetscInt l = 0; l < steps; l++) TileColumn(*tile, l)[j] = factor * series[(size_t)j * (size_t)steps + (size_t)l];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Concludes, and gives the answer as new series. */
static PetscErrorCode Solve(Condensing *self, const Condensed *condensed, Tile *control, Tile *multipliers)
{
  ParaDiagSolver solver = self->iterate->solver;
  MPI_Comm       comm   = self->iterate->limits->comm;
  const Limits  *limits = &self->limits;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  OutcomeReopen(&solver->outcome);
  if (!self->warm) PetscCall(PetscArrayzero(self->answer.unknowns, self->controlSize + self->outputSize));
  if (rank == 0) PetscCall(FewSolve(solver, condensed, limits, self->warm, &self->answer));
  PetscCallMPI(MPI_Bcast(&solver->outcome, (int)sizeof(Outcome), MPI_BYTE, 0, comm));
  PetscCallMPI(MPI_Bcast(self->answer.control, self->controlSize, MPI_DOUBLE, 0, comm));
  PetscCallMPI(MPI_Bcast(self->answer.force, self->outputSize, MPI_DOUBLE, 0, comm));
  self->warm  = (PetscBool)(solver->outcome.reason > 0);
  self->error = solver->outcome.controlError;
  PetscCall(CreateTransposed(limits->controls, limits->steps, 1, self->answer.control, control));
  PetscCall(CreateTransposed(limits->outputs, limits->steps, limits->tau, self->answer.force, multipliers));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the outcome's residual in the whole system. Its error of the control becomes at least the distance between the answer's and the one that x gives. */
static PetscErrorCode Measure(const Condensing *self)
{
  Iterate *iterate = self->iterate;
  Outcome *outcome = &iterate->solver->outcome;
  double   distance, size, norm;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(iterate->force, self->answer.force + self->firstOutput, iterate->outputSize));
  PetscCall(IterateFollowLaw(iterate, NULL));
  PetscCall(IterateControlDistance(iterate, iterate->control, self->answer.control + self->firstControl, &distance));
  PetscCall(IterateControlDistance(iterate, iterate->control, NULL, &size));
  PetscCall(IterateComputeResidual(iterate, iterate->control, &norm));
  const double residual = norm == 0 ? 0 : norm / iterate->dataSize;

  outcome->residual     = (ResidualNorms){residual, residual};
  outcome->controlError = fmax(self->error, distance == 0 ? 0 : distance / size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveProjected(void *context, const Projection *projection, const SeparatedData *data, ProjectedSolution *solution)
{
  Condensing    *self   = context;
  ParaDiagSolver solver = self->iterate->solver;
  Condensed      condensed;
  Tile           fields[FIELDS];
  PetscBool      done;

  PetscFunctionBegin;
  *solution = (ProjectedSolution){.ports = {self->ports[FIELD_STATE], self->ports[FIELD_ADJOINT]}};
  PetscCall(CondensedCreateOnBasis(solver->A, &solver->reduction.galerkin.basis, projection, data, self->ports, &condensed, &done));
  if (done) PetscCall(Solve(self, &condensed, &solution->signals, &solution->inputs[FIELD_ADJOINT]));
  solution->converged = (PetscBool)(done && solver->outcome.reason > 0);
  if (solution->converged) {
    PetscCall(CondensedSimulate(&condensed, solution->signals, solution->inputs[FIELD_ADJOINT], fields));
    PetscCall(ProjectionCreateCoefficients(projection, solver->system->slices, fields, &solution->coefficients));
    for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&fields[field]));
    /* The inputs are tau (u - reference), and the multipliers in the scale of the adjoint. */
    PetscCall(TileDuplicate(solution->signals, &solution->inputs[FIELD_STATE]));
    TileAdd(-1, condensed.reference, solution->inputs[FIELD_STATE]);
    TileScale(condensed.terms.timeStep, solution->inputs[FIELD_STATE]);
    TileScale(condensed.terms.adjointScale, solution->inputs[FIELD_ADJOINT]);
    for (PetscInt j = 0; j < condensed.controls; j++) TileScale(sqrt(ScheduleAt(self->limits.weight, j, 0)), TileRows(solution->signals, j, 1));
  }
  PetscCall(CondensedDestroy(&condensed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProjected(void *context)
{
  return Measure(context);
}

/* Only a converged answer counts. The full model has the last word on round-off and on bounds that cannot be met. */
static PetscErrorCode SolveOnBasis(Condensing *self)
{
  ParaDiagSolver solver   = self->iterate->solver;
  const Steering steering = {SolveProjected, CheckProjected, self};
  ProblemTerms   terms;

  PetscFunctionBegin;
  PetscCall(ProblemGetTerms(solver->A, &terms));
  PetscCall(TileCreateFromRows(terms.actuator, &self->ports[FIELD_STATE]));
  if (terms.boundsOutputs) PetscCall(TileCreateFromRows(terms.sensor, &self->ports[FIELD_ADJOINT]));
  PetscCall(ReductionSolve(solver, &steering, self->iterate->x));
  if (solver->outcome.reason) PetscCall(IterateRunMonitors(self->iterate));
  for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&self->ports[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The outcome of the condensed problem stands only if the whole system agrees. */
static PetscErrorCode Confirm(const Condensing *self)
{
  ParaDiagSolver solver  = self->iterate->solver;
  Outcome       *outcome = &solver->outcome;
  const double   goal    = CONTROL_ERROR_FACTOR * self->iterate->tolerance;

  PetscFunctionBegin;
  PetscCall(Measure(self));
  const double worst = isnan(outcome->residual.plain) ? NAN : fmax(outcome->controlError, outcome->residual.plain);

  /* The drive of a free control is a small difference, and x holds it no better whichever method has made x. */
  if (outcome->reason > 0 && worst > goal && worst <= USELESS_ERROR) PetscCall(IterateConcludeRoundOff(self->iterate, worst));
  if (outcome->reason == PARADIAG_DIVERGED_INFEASIBLE || outcome->reason == PARADIAG_DIVERGED_ITS ||
      (outcome->reason > 0 && worst <= fmax(goal, USELESS_ERROR))) {
    outcome->method = METHOD_STEPPING;
    PetscCall(SolverExplain(solver, "the constraints were solved on the impulse responses of the few controls"));
    PetscCall(IterateRunMonitors(self->iterate));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SolverExplain(solver, "the impulse responses of the few controls fell short, so the general method went on"));
  OutcomeReopen(outcome);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveByStepping(Condensing *self, PetscBool *fits)
{
  ParaDiagSolver solver = self->iterate->solver;
  Constraints    kept   = solver->constraints;
  System         before = kept->condensed.system;
  Tile           control, multipliers;

  PetscFunctionBegin;
  PetscCall(CondensedUpdate((PetscObject)solver, solver->A, &kept->condensed, fits));
  if (!*fits) PetscFunctionReturn(PETSC_SUCCESS);
  if (before != solver->system) kept->factorizations += kept->condensed.factorizations;
  PetscCall(Solve(self, &kept->condensed, &control, &multipliers));
  PetscCall(CondensedExpand(&kept->condensed, control, multipliers, self->iterate->x));
  PetscCall(TileDestroy(&control));
  PetscCall(TileDestroy(&multipliers));
  PetscCall(Confirm(self));
  /* Then the basis was not to blame, and may serve the next data. */
  if (solver->outcome.reason < 0) solver->reduction.shortfall = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CondenseAndSolve(Iterate *iterate, PetscBool *warm, PetscReal force[])
{
  Condensing self;
  PetscBool  stepped = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(Start(iterate, *warm, force, &self));
  if (iterate->solver->reduction.usable) PetscCall(SolveOnBasis(&self));
  if (!iterate->solver->outcome.reason) PetscCall(SolveByStepping(&self, &stepped));
  /* A basis that falls short need not have written x. */
  if (stepped) {
    *warm = self.warm;
    PetscCall(PetscArraycpy(force, self.answer.force + self.firstOutput, iterate->outputSize));
  }
  PetscCall(PetscFree3(self.answer.unknowns, self.answer.control, self.answer.force));
  PetscCall(LimitsDestroy(&self.limits));
  PetscFunctionReturn(PETSC_SUCCESS);
}
