/*
   An infeasible primal-dual interior point, for the problems on which the active set does not settle. Near its end that method takes over again.

   Each finite bound has a slack s and a multiplier m, both positive. With sign = 1 for an upper bound and -1 for a lower one, a step linearises

     s m = target,      s = sign (bound - value) + softness m + dm / penalty

   The last term, for the outputs only, makes it a proximal method of multipliers: it bounds the stiffness, and lets the multipliers grow without end if
   the bounds cannot be met. Eliminating ds gives

     dm = (target - m distance + m sign d(value)) / (s + m give),      distance = sign (bound - value) + softness m,      give = softness + 1 / penalty

   A control with equal bounds, or with a rate limit of 0, has no interior. It starts right, and is held.
*/
#include "solver/constraints/iterate.h"

#define TO_BOUNDARY 0.995 /* the part of the way to the nearest zero that a step may go */
/* The target is this part of the mean product: the first after a whole step, and up to the second after a short one. */
#define BOLDEST_CENTRING 0.05
#define TIMID_CENTRING   0.7
/* A linear solve may leave this part of what the step puts into the equations. */
#define FORCING         0.03
#define CHEAP_FORCING   1e-4
#define LEAST_FORCING   1e-7
#define FORCING_POWER   0.7 /* of the product, with bounds on the outputs */
#define MOST_RESUMES    3
#define START_REDUCTION 1e-3 /* of the residual, in the solves that find the scales */
/* The active set is tried when the mean product has fallen to the first, and the control law agrees with the iterate to the second; then after each fall by the third. */
#define FIRST_ATTEMPT 1e-3
#define LAW_AGREEMENT 1e-2
#define BETWEEN_TRIES 1e-2
#define LEAST_PRODUCT 1e-24
#define SHORT_STEP    1e-3
#define MOST_SHORT    5 /* steps, in a row */
/* The penalty over that of the first point. It is raised when a long step leaves more than half of the violation. */
#define FIRST_PENALTY  1e4
#define PENALTY_GROWTH 10
#define LONG_STEP      0.3
/* The bounds cannot be met if multipliers this many times those of the first point leave more than STUCK of the violation that a hundredth of them left. */
#define HOPELESS_FORCE 1e8
#define DOUBTFUL_FORCE 1e4 /* if the method can go no further */
#define STUCK          0.9
#define FORCE_MARK     100
/* A proof of that is sought after so many steps that leave STUCK of the violation. It shows that the control would have to be this many times its size. */
#define STEPS_BEFORE_PROOF 3
#define HOPELESS_CONTROL   1e6
#define PROOF_MARGIN       4
#define PROOF_REDUCTION    1e-11

enum {
  SIDES = 2 /* lower and upper */
};

/* The bounds of one kind. All arrays are series arrays. */
typedef struct {
  ParaDiagConstraint kind;
  PetscInt           entries;
  PetscReal         *value, *change; /* of what is bounded, and its step */
  PetscReal         *slack[SIDES], *multiplier[SIDES];
  double             firstSlack, firstProduct; /* the slack is for a reach of 1 */
} Family;

typedef struct {
  Iterate      *iterate;
  const Limits *limits;
  Family        family[PARADIAG_CONSTRAINT_OUTPUT + 1];
  Vec           spare;
  double        bounds;          /* their number */
  double        product, target; /* the mean of s m, and its aim, relative to the first */
  double        penalty;         /* for a reach of 1 */
  double        length;          /* of the last step */
  double        effect;          /* of the last step on the equations, over the residual that it was to remove */
  double        violation, force;
  double        weight;                       /* the sum of R over all controls and steps */
  double        formerViolation;              /* when it last fell, or a proof was sought */
  PetscInt      idleSteps;                    /* since then */
  double        markedViolation, markedForce; /* where the force has last grown by FORCE_MARK */
  PetscBool     stuck;                        /* the violation did not fall then */
} Interior;

/* One finite bound */
typedef struct {
  size_t     at; /* in a series array */
  int        side;
  double     sign, distance, give, unit;
  PetscReal *slack, *multiplier;
} Bound;

typedef void BoundFn(const Interior *self, Family *family, const Bound *bound, void *context);

static void GetPair(const Limits *limits, ParaDiagConstraint kind, PetscInt j, PetscInt l, double pair[SIDES])
{
  if (kind == PARADIAG_CONSTRAINT_RATE) {
    pair[1] = l > 0 || limits->hasPrevious ? ScheduleAt(limits->stride, j, l) : INFINITY;
    pair[0] = -pair[1];
  } else {
    pair[0] = ScheduleAt(kind == PARADIAG_CONSTRAINT_OUTPUT ? limits->floor : limits->lower, j, l);
    pair[1] = ScheduleAt(kind == PARADIAG_CONSTRAINT_OUTPUT ? limits->ceiling : limits->upper, j, l);
  }
}

/* Visits the bounds of one control or output. */
static inline void VisitEntry(const Interior *self, Family *family, PetscInt j, BoundFn *visit, void *context)
{
  const Limits   *limits   = self->limits;
  const PetscBool ofOutput = (PetscBool)(family->kind == PARADIAG_CONSTRAINT_OUTPUT);
  const double    reach    = ofOutput ? ScheduleAt(limits->reach, j, 0) : 1;
  const double    softness = ofOutput ? limits->softness : 0;
  const double    slack    = family->firstSlack * sqrt(reach);
  Bound           bound    = {.give = ofOutput ? softness + reach / self->penalty : 0};

  for (PetscInt l = 0; l < limits->steps; l++) {
    double pair[SIDES];

    GetPair(limits, family->kind, j, l, pair);
    if (pair[0] == pair[1] && !ofOutput) continue;
    bound.at   = (size_t)j * (size_t)limits->steps + (size_t)l;
    bound.unit = ofOutput ? slack : PetscMin(slack, (pair[1] - pair[0]) / 2);
    for (bound.side = 0; bound.side < SIDES; bound.side++) {
      if (isinf(pair[bound.side])) continue;
      bound.sign       = 2 * bound.side - 1;
      bound.slack      = family->slack[bound.side] + bound.at;
      bound.multiplier = family->multiplier[bound.side] + bound.at;
      bound.distance   = bound.sign * (pair[bound.side] - family->value[bound.at]) + softness * *bound.multiplier;
      visit(self, family, &bound, context);
    }
  }
}

static inline void VisitAll(Interior *self, BoundFn *visit, void *context)
{
  for (size_t f = 0; f < PETSC_STATIC_ARRAY_LENGTH(self->family); f++)
    for (PetscInt j = 0; j < self->family[f].entries; j++) VisitEntry(self, &self->family[f], j, visit, context);
}

static inline double MultiplierStep(const Interior *self, const Family *family, const Bound *bound, double change)
{
  const double m = *bound->multiplier;

  return (self->target * family->firstProduct - m * (bound->distance - bound->sign * change)) / (*bound->slack + m * bound->give);
}

static inline double SlackStep(const Family *family, const Bound *bound, double multiplierStep)
{
  return bound->distance - *bound->slack - bound->sign * family->change[bound->at] + bound->give * multiplierStep;
}

static void StartBound(const Interior *self PETSC_UNUSED, Family *family, const Bound *bound, void *count)
{
  *bound->slack      = fmax(bound->distance, bound->unit);
  *bound->multiplier = family->firstProduct / *bound->slack;
  *(double *)count += 1;
}

/* One entry's series, which are addressed from the start of a series array by `first` */
typedef struct {
  size_t     first;
  PetscReal *force, *stiffness;
} Spring;

static inline void AddSpring(const Interior *self, Family *family, const Bound *bound, void *context)
{
  const Spring *spring = context;
  const double  m      = *bound->multiplier;

  spring->force[bound->at - spring->first] += bound->sign * (m + MultiplierStep(self, family, bound, 0));
  spring->stiffness[bound->at - spring->first] += m / (*bound->slack + m * bound->give);
}

static inline void LimitLength(const Interior *self, Family *family, const Bound *bound, void *context)
{
  double      *length = context;
  const double dm     = MultiplierStep(self, family, bound, family->change[bound->at]);
  const double ds     = SlackStep(family, bound, dm);

  if (*bound->multiplier + *length * dm < 0) *length = -*bound->multiplier / dm;
  if (*bound->slack + *length * ds < 0) *length = -*bound->slack / ds;
}

static inline void MoveBound(const Interior *self, Family *family, const Bound *bound, void *sum)
{
  const double dm = MultiplierStep(self, family, bound, family->change[bound->at]);

  *bound->slack += self->length * SlackStep(family, bound, dm);
  *bound->multiplier += self->length * dm;
  *(double *)sum += *bound->slack * *bound->multiplier / family->firstProduct;
}

/* A bound is active if its multiplier has shrunk less than its slack. */
static void KeepActiveForce(const Interior *self, Family *family, const Bound *bound, void *context PETSC_UNUSED)
{
  const double m     = *bound->multiplier;
  const double other = family->multiplier[1 - bound->side][bound->at];

  if (m > other && m * bound->unit / family->firstProduct > *bound->slack / bound->unit) self->iterate->force[bound->at] = bound->sign * (m - other);
}

static void Differentiate(const Limits *limits, PetscBool withPrevious, const PetscReal u[], PetscReal difference[])
{
  for (PetscInt j = 0; j < limits->controls; j++, u += limits->steps, difference += limits->steps) {
    difference[0] = u[0] - (withPrevious ? ScheduleAt(limits->previous, j, 0) : 0);
    for (PetscInt l = 1; l < limits->steps; l++) difference[l] = u[l] - u[l - 1];
  }
}

/* Sets the feedback and the forces, and the step of the control for a drive that stays. */
static PetscErrorCode Linearise(Interior *self)
{
  Iterate       *iterate = self->iterate;
  const Limits  *limits  = self->limits;
  const PetscInt steps   = limits->steps;
  Family        *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  Family        *rate    = &self->family[PARADIAG_CONSTRAINT_RATE];
  PetscReal     *held, *tied, *pull;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(steps, &held, steps, &tied, steps, &pull));
  for (PetscInt j = 0; j < limits->controls; j++) {
    const size_t first    = (size_t)j * (size_t)steps;
    PetscReal   *gradient = control->change + first;

    LawGetGradient(limits, j, iterate->drive + first, control->value + first, gradient);
    for (PetscInt l = 0; l < steps; l++) held[l] = ScheduleAt(limits->lower, j, l) == ScheduleAt(limits->upper, j, l) ? INFINITY : limits->gamma;
    VisitEntry(self, control, j, AddSpring, &(Spring){first, gradient, held});
    if (limits->chained) {
      for (PetscInt l = 0; l < steps; l++) tied[l] = ScheduleAt(limits->stride, j, l) == 0 ? INFINITY : limits->smoothing;
      if (!limits->hasPrevious) tied[0] = 0;
      PetscCall(PetscArrayzero(pull, steps));
      VisitEntry(self, rate, j, AddSpring, &(Spring){first, pull, tied});
      for (PetscInt l = 0; l < steps; l++) gradient[l] += pull[l] - (l + 1 < steps ? pull[l + 1] : 0);
    }
    SlopeFactor(limits, j, held, tied, iterate->feedback.slope);
    SlopeApply(limits, iterate->feedback.slope, j, gradient);
  }
  PetscCall(PetscFree3(held, tied, pull));
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  PetscCall(PetscArrayzero(iterate->feedback.stiffness, iterate->outputSize));
  for (PetscInt j = 0; j < limits->outputs; j++)
    VisitEntry(self, &self->family[PARADIAG_CONSTRAINT_OUTPUT], j, AddSpring, &(Spring){0, iterate->force, iterate->feedback.stiffness});
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the whole step of the control in the iterate's control, and that of the outputs in their family. `effect` is what both add to the equations. */
static PetscErrorCode ReadStep(Interior *self, double *effect)
{
  Iterate      *iterate = self->iterate;
  const Limits *limits  = self->limits;
  Family       *output  = &self->family[PARADIAG_CONSTRAINT_OUTPUT];
  PetscReal     norm;

  PetscFunctionBegin;
  PetscCall(iterate->plant->read(iterate->plant, iterate->step, iterate->control, output->change));
  for (PetscInt j = 0; j < limits->controls; j++) SlopeApply(limits, iterate->feedback.slope, j, iterate->control + (size_t)j * (size_t)limits->steps);
  for (size_t k = 0; k < iterate->controlSize; k++) iterate->control[k] += self->family[PARADIAG_CONSTRAINT_CONTROL].change[k];
  for (size_t k = 0; k < iterate->outputSize; k++)
    iterate->outputWork[k] = iterate->force[k] + iterate->feedback.stiffness[k] * output->change[k] - output->multiplier[1][k] + output->multiplier[0][k];
  PetscCall(VecZeroEntries(self->spare));
  PetscCall(iterate->plant->inject(iterate->plant, 1, iterate->control, iterate->outputWork, self->spare));
  PetscCall(VecNorm(self->spare, NORM_2, &norm));
  *effect = norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An output is only as right as the state equations, and its error must stay below a slack that shrinks with the product. */
static double ChooseForcing(const Interior *self)
{
  const double loosest = self->iterate->plant->cheap ? CHEAP_FORCING : FORCING;

  return self->limits->boundsOutputs ? fmax(LEAST_FORCING, fmin(loosest, FORCING * pow(self->product, FORCING_POWER))) : loosest;
}

/* With a cheap control the residual is far larger than the effect of the step that removes it, and it is the effect that must be right. */
static PetscErrorCode ComputeStep(Interior *self)
{
  Iterate *iterate = self->iterate;
  Family  *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  double   forcing = ChooseForcing(self), norm, goal, left, effect = 0;

  PetscFunctionBegin;
  PetscCall(Linearise(self));
  for (size_t k = 0; k < iterate->controlSize; k++) iterate->control[k] = control->value[k] + control->change[k];
  PetscCall(IterateComputeResidual(iterate, iterate->control, &norm));
  iterate->solver->outcome.residual = (ResidualNorms){norm / iterate->dataSize, norm / iterate->dataSize};
  goal                              = forcing * self->effect * norm;
  for (PetscInt resumes = 0; resumes <= MOST_RESUMES; resumes++) {
    PetscCall(IterateSolve(iterate, goal, (PetscBool)(resumes > 0), &left));
    PetscCall(ReadStep(self, &effect));
    if (!(left <= goal) || left <= 2 * forcing * effect) break;
    goal = forcing * effect;
  }
  self->effect = effect > 0 && effect < norm ? effect / norm : 1;
  PetscCall(PetscArraycpy(control->change, iterate->control, iterate->controlSize));
  if (self->limits->chained) Differentiate(self->limits, PETSC_FALSE, control->change, self->family[PARADIAG_CONSTRAINT_RATE].change);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings all that follows from x and the control up to date. The iterate's own control becomes that of the law. */
static PetscErrorCode ReadPoint(Interior *self)
{
  PetscFunctionBegin;
  PetscCall(IterateFollowLaw(self->iterate, NULL));
  if (self->limits->chained)
    Differentiate(self->limits, PETSC_TRUE, self->family[PARADIAG_CONSTRAINT_CONTROL].value, self->family[PARADIAG_CONSTRAINT_RATE].value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeStep(Interior *self)
{
  Iterate *iterate = self->iterate;
  Family  *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  double   longest = 1 / TO_BOUNDARY, sum = 0;

  PetscFunctionBegin;
  VisitAll(self, LimitLength, &longest);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &longest, 1, MPI_DOUBLE, MPI_MIN, self->limits->comm));
  self->length = TO_BOUNDARY * longest;
  VisitAll(self, MoveBound, &sum);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, self->limits->comm));
  self->product = sum / self->bounds;
  self->target  = self->product * fmin(TIMID_CENTRING, fmax(BOLDEST_CENTRING, PetscSqr(1 - self->length)));
  for (size_t k = 0; k < iterate->controlSize; k++) control->value[k] += self->length * control->change[k];
  PetscCall(VecAXPY(iterate->x, self->length, iterate->step));
  PetscCall(ReadPoint(self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves from x = 0 for a control, which is held or else free of all bounds. */
static PetscErrorCode SolvePlain(Interior *self, const PetscReal control[], PetscBool held, double reduction)
{
  Iterate *iterate = self->iterate;
  double   norm, left;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(iterate->x));
  PetscCall(IterateSetPlainFeedback(iterate, held));
  PetscCall(IterateComputeResidual(iterate, control, &norm));
  PetscCall(IterateSolve(iterate, reduction * norm, PETSC_FALSE, &left));
  PetscCall(VecCopy(iterate->step, iterate->x));
  PetscCall(iterate->plant->read(iterate->plant, iterate->x, iterate->drive, iterate->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sums over the controls of R, and of R times the work that a move by the first slack would take in a mean step */
static void SumControlWork(const Interior *self, double sums[2])
{
  const Limits *limits = self->limits;
  const double  slack  = self->family[PARADIAG_CONSTRAINT_CONTROL].firstSlack;

  for (PetscInt j = 0; j < limits->controls; j++) {
    double work = 0;

    for (PetscInt l = 0; l < limits->steps; l++) {
      const double move = fmin(slack, ScheduleAt(limits->upper, j, l) - ScheduleAt(limits->lower, j, l));

      work += move * (fabs(self->iterate->drive[(size_t)j * (size_t)limits->steps + (size_t)l]) + limits->gamma * move);
    }
    sums[0] += ScheduleAt(limits->weight, j, 0);
    sums[1] += ScheduleAt(limits->weight, j, 0) * work / (double)limits->steps;
  }
}

/* The first slacks are as large as the moves of a control without bounds, and the first multipliers as the gradient of one that does not move. */
static PetscErrorCode ChooseScales(Interior *self)
{
  Iterate      *iterate = self->iterate;
  const Limits *limits  = self->limits;
  Family       *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  Family       *rate    = &self->family[PARADIAG_CONSTRAINT_RATE];
  Family       *output  = &self->family[PARADIAG_CONSTRAINT_OUTPUT];
  double        sums[3] = {0, 0, (double)limits->outputs}, weight = 0, move, first, size, violation[2], work;

  PetscFunctionBegin;
  PetscCall(SolvePlain(self, control->value, PETSC_FALSE, START_REDUCTION));
  PetscCall(IterateMeasureOutputs(iterate, &size, &violation[0]));
  for (PetscInt j = 0; j < limits->controls; j++) {
    SlopeApply(limits, iterate->feedback.slope, j, iterate->drive + (size_t)j * (size_t)limits->steps);
    weight += ScheduleAt(limits->weight, j, 0) * (double)limits->steps;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &weight, 1, MPI_DOUBLE, MPI_SUM, limits->comm));
  PetscCall(IterateControlDistance(iterate, iterate->drive, NULL, &move));
  PetscCall(IterateControlDistance(iterate, control->value, NULL, &first));
  PetscCall(SolvePlain(self, control->value, PETSC_TRUE, START_REDUCTION));
  PetscCall(IterateMeasureOutputs(iterate, &size, &violation[1]));
  output->firstSlack = fmax(violation[0], violation[1]);
  if (!(output->firstSlack > 0)) output->firstSlack = size > 0 ? size : 1;
  self->weight        = weight;
  control->firstSlack = fmax(move, first) / sqrt(weight);
  if (!(control->firstSlack > 0)) control->firstSlack = limits->boundsOutputs ? output->firstSlack * sqrt(iterate->naturalPenalty / limits->gamma) : 1;
  rate->firstSlack = control->firstSlack;
  SumControlWork(self, sums);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 3, MPI_DOUBLE, MPI_SUM, limits->comm));
  work = fmax(sums[1], sums[2] * iterate->naturalPenalty * PetscSqr(output->firstSlack));
  if (!(work > 0)) work = 1;
  control->firstProduct = rate->firstProduct = work / sums[0];
  if (!limits->boundsOutputs) PetscFunctionReturn(PETSC_SUCCESS);
  output->firstProduct    = work / sums[2];
  iterate->naturalPenalty = output->firstProduct / PetscSqr(output->firstSlack);
  self->penalty           = FIRST_PENALTY * iterate->naturalPenalty;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(Iterate *iterate, Interior *self)
{
  const Limits  *limits    = iterate->limits;
  const PetscInt entries[] = {limits->controls, limits->chained ? limits->controls : 0, limits->outputs};

  PetscFunctionBegin;
  *self = (Interior){.iterate         = iterate,
                     .limits          = limits,
                     .product         = 1,
                     .target          = TIMID_CENTRING,
                     .effect          = 1,
                     .violation       = INFINITY,
                     .markedViolation = INFINITY,
                     .formerViolation = INFINITY};
  for (int f = 0; f <= PARADIAG_CONSTRAINT_OUTPUT; f++) {
    Family      *family = &self->family[f];
    const size_t bytes  = (size_t)entries[f] * (size_t)limits->steps * sizeof(PetscReal);

    *family = (Family){.kind = (ParaDiagConstraint)f, .entries = entries[f], .value = iterate->output};
    if (f != PARADIAG_CONSTRAINT_OUTPUT) PetscCall(ParaDiagAllocateLarge(bytes, &family->value));
    PetscCall(ParaDiagAllocateLarge(bytes, &family->change));
    for (int side = 0; side < SIDES; side++) {
      PetscCall(ParaDiagAllocateLarge(bytes, &family->slack[side]));
      PetscCall(ParaDiagAllocateLarge(bytes, &family->multiplier[side]));
    }
  }
  PetscCall(VecDuplicate(iterate->step, &self->spare));
  PetscCall(PetscArrayzero(iterate->drive, iterate->controlSize));
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  PetscCall(LawApply(limits, iterate->drive, self->family[PARADIAG_CONSTRAINT_CONTROL].value, iterate->feedback.slope));
  PetscCall(ChooseScales(self));
  PetscCall(ReadPoint(self));
  VisitAll(self, StartBound, &self->bounds);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &self->bounds, 1, MPI_DOUBLE, MPI_SUM, limits->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Finish(Interior *self)
{
  PetscFunctionBegin;
  for (int f = 0; f <= PARADIAG_CONSTRAINT_OUTPUT; f++) {
    Family *family = &self->family[f];

    if (f != PARADIAG_CONSTRAINT_OUTPUT) PetscCall(ParaDiagFreeLarge(&family->value));
    PetscCall(ParaDiagFreeLarge(&family->change));
    for (int side = 0; side < SIDES; side++) {
      PetscCall(ParaDiagFreeLarge(&family->slack[side]));
      PetscCall(ParaDiagFreeLarge(&family->multiplier[side]));
    }
  }
  PetscCall(VecDestroy(&self->spare));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Follows the violation of hard bounds against the forces, and raises the penalty where it falls slowly. */
static PetscErrorCode WatchOutputs(Interior *self)
{
  const Limits *limits = self->limits;
  const Family *output = &self->family[PARADIAG_CONSTRAINT_OUTPUT];
  double        size, violation, force = 0;
  size_t        k = 0;

  PetscFunctionBegin;
  PetscCall(IterateMeasureOutputs(self->iterate, &size, &violation));
  for (PetscInt j = 0; j < limits->outputs; j++) {
    const double unit = output->firstSlack * sqrt(ScheduleAt(limits->reach, j, 0)) / output->firstProduct;

    for (PetscInt l = 0; l < limits->steps; l++, k++) force = fmax(force, unit * fabs(output->multiplier[1][k] - output->multiplier[0][k]));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &force, 1, MPI_DOUBLE, MPI_MAX, limits->comm));
  if (violation <= self->iterate->tolerance * fmax(size, output->firstSlack)) violation = 0;
  if (self->length > LONG_STEP && violation > self->violation / 2 && self->penalty * limits->softness < FIRST_PENALTY) self->penalty *= PENALTY_GROWTH;
  if (force > FORCE_MARK * self->markedForce) {
    self->stuck           = (PetscBool)(limits->softness == 0 && violation > STUCK * self->markedViolation);
    self->markedForce     = force;
    self->markedViolation = violation;
  }
  if (violation <= STUCK * self->markedViolation) self->stuck = PETSC_FALSE;
  self->violation = violation;
  self->force     = force;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of force (output - bound) for the multipliers as forces, which is not positive if the outputs meet their bounds; and that of |force| in their unit */
static PetscErrorCode SumExcess(const Interior *self, double sums[2])
{
  const Limits *limits = self->limits;
  const Family *output = &self->family[PARADIAG_CONSTRAINT_OUTPUT];
  size_t        k      = 0;

  PetscFunctionBegin;
  sums[0] = sums[1] = 0;
  for (PetscInt j = 0; j < limits->outputs; j++) {
    for (PetscInt l = 0; l < limits->steps; l++, k++) {
      const double force = output->multiplier[1][k] - output->multiplier[0][k];

      if (force != 0) sums[0] += force * (output->value[k] - ScheduleAt(force > 0 ? limits->ceiling : limits->floor, j, l));
      sums[1] += fabs(force * output->value[k]);
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, limits->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
   Weak duality. The excess is linear in the control, so the control law finds the admissible u that minimises cost(u) + t excess(u). A control that
   meets the bounds costs at least t times the excess there. x is as before.
*/
static PetscErrorCode ProveInfeasible(Interior *self, PetscBool *proved)
{
  Iterate      *iterate = self->iterate;
  Plant         plant   = iterate->plant;
  Family       *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  const Family *output  = &self->family[PARADIAG_CONSTRAINT_OUTPUT];
  double        present[2], least[2], size, left;
  PetscReal     norm;

  PetscFunctionBegin;
  *proved = PETSC_FALSE;
  PetscCall(SumExcess(self, present));
  if (!(present[0] > iterate->tolerance * present[1])) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IterateControlDistance(iterate, control->value, NULL, &size));
  const double stiffness = self->limits->gamma + self->limits->smoothing;
  const double hopeless  = stiffness * PetscSqr(HOPELESS_CONTROL * fmax(size, control->firstSlack * sqrt(self->weight)));

  for (size_t k = 0; k < iterate->outputSize; k++) iterate->force[k] = output->multiplier[1][k] - output->multiplier[0][k];
  PetscCall(VecZeroEntries(iterate->residual));
  PetscCall(plant->inject(plant, PROOF_MARGIN * hopeless / present[0], NULL, iterate->force, iterate->residual));
  PetscCall(VecNorm(iterate->residual, NORM_2, &norm));
  PetscCall(IterateSetPlainFeedback(iterate, PETSC_TRUE));
  PetscCall(IterateSolve(iterate, PROOF_REDUCTION * norm, PETSC_FALSE, &left));
  PetscCall(plant->read(plant, iterate->step, iterate->drive, NULL));
  PetscCall(LawApply(self->limits, iterate->drive, control->change, iterate->feedback.slope));
  PetscCall(VecCopy(iterate->x, self->spare));
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  PetscCall(SolvePlain(self, control->change, PETSC_TRUE, PROOF_REDUCTION));
  PetscCall(SumExcess(self, least));
  *proved = (PetscBool)(left <= PROOF_REDUCTION * norm && least[0] > present[0] / PROOF_MARGIN);
  PetscCall(VecCopy(self->spare, iterate->x));
  PetscCall(ReadPoint(self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFeasible(Interior *self)
{
  PetscBool infeasible = (PetscBool)(self->stuck && self->force > HOPELESS_FORCE);

  PetscFunctionBegin;
  if (!self->limits->boundsOutputs || self->limits->softness > 0) PetscFunctionReturn(PETSC_SUCCESS);
  self->idleSteps = self->violation > STUCK * self->formerViolation ? self->idleSteps + 1 : 0;
  if (!infeasible && self->idleSteps == STEPS_BEFORE_PROOF) PetscCall(ProveInfeasible(self, &infeasible));
  self->idleSteps %= STEPS_BEFORE_PROOF;
  if (self->idleSteps == 0) self->formerViolation = self->violation;
  if (infeasible) PetscCall(IterateConcludeInfeasible(self->iterate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If it fails, x is as before. */
static PetscErrorCode TryActiveSet(Interior *self, Attempt attempt)
{
  Iterate *iterate = self->iterate;
  Family  *output  = &self->family[PARADIAG_CONSTRAINT_OUTPUT];

  PetscFunctionBegin;
  PetscCall(VecCopy(iterate->x, self->spare));
  PetscCall(PetscArrayzero(iterate->force, iterate->outputSize));
  for (PetscInt j = 0; j < output->entries; j++) VisitEntry(self, output, j, KeepActiveForce, NULL);
  PetscCall(ActiveSetSolve(iterate, attempt));
  if (iterate->solver->outcome.reason > 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(self->spare, iterate->x));
  PetscCall(ReadPoint(self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The distance of the control from that of the law, relative to that. If the law gives zero, the root of the product stands in. */
static PetscErrorCode MeasureDisagreement(const Interior *self, double *disagreement)
{
  const Iterate *iterate = self->iterate;
  const Family  *control = &self->family[PARADIAG_CONSTRAINT_CONTROL];
  double         distance, size;

  PetscFunctionBegin;
  PetscCall(IterateControlDistance(iterate, iterate->control, control->value, &distance));
  PetscCall(IterateControlDistance(iterate, iterate->control, NULL, &size));
  *disagreement = size > 0 ? distance / size : sqrt(self->product);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InteriorPointSolve(Iterate *iterate)
{
  Outcome *outcome    = &iterate->solver->outcome;
  double   nextTry    = FIRST_ATTEMPT, disagreement;
  PetscInt shortSteps = 0;
  Interior self;

  PetscFunctionBegin;
  PetscCall(PetscInfo(iterate->solver, "The active set does not settle: starting an interior point\n"));
  PetscCall(IterateLengthenRestart(iterate));
  PetscCall(Start(iterate, &self));
  while (!outcome->reason && self.bounds > 0 && self.product > LEAST_PRODUCT && shortSteps < MOST_SHORT) {
    PetscCall(IterateCountStep(iterate));
    if (!outcome->reason) PetscCall(ComputeStep(&self));
    if (outcome->reason) break;
    PetscCall(TakeStep(&self));
    PetscCall(WatchOutputs(&self));
    PetscCall(MeasureDisagreement(&self, &disagreement));
    shortSteps            = self.length < SHORT_STEP ? shortSteps + 1 : 0;
    outcome->controlError = disagreement;
    PetscCall(PetscInfo(iterate->solver,
                        "Interior point: length %.3f, product %.1e, disagreement %.1e, violation %.2e, force %.1e, %" PetscInt_FMT " iterations so far\n",
                        self.length, self.product, disagreement, self.violation, self.force, outcome->iterations));
    PetscCall(IterateRunMonitors(iterate));
    PetscCall(CheckFeasible(&self));
    if (outcome->reason) break;
    if (self.product > nextTry || disagreement > LAW_AGREEMENT || self.stuck) continue;
    nextTry = BETWEEN_TRIES * self.product;
    PetscCall(TryActiveSet(&self, ATTEMPT_POLISH));
  }
  if (!outcome->reason) PetscCall(TryActiveSet(&self, ATTEMPT_LAST));
  if (outcome->reason <= 0 && self.stuck && self.force > DOUBTFUL_FORCE) PetscCall(IterateConcludeInfeasible(iterate));
  PetscCall(Finish(&self));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MethodsSolve(Iterate *iterate, PetscBool warm, const PetscReal force[])
{
  const Outcome *outcome = &iterate->solver->outcome;

  PetscFunctionBegin;
  if (iterate->limits->boundsOutputs) PetscCall(IterateFindNaturalPenalty(iterate));
  if (warm) PetscCall(PetscArraycpy(iterate->force, force, iterate->outputSize));
  if (!outcome->reason) PetscCall(ActiveSetSolve(iterate, warm ? ATTEMPT_WARM : ATTEMPT_COLD));
  if (!outcome->reason && !iterate->plant->mayBeConcave) PetscCall(InteriorPointSolve(iterate));
  PetscFunctionReturn(PETSC_SUCCESS);
}
