/*
   The basis starts from the data and the few channels, and then grows in rounds:

     solve the projected problem;  sketch its residual;  stop if that and the control's error are small;  extend the basis from the residual

   The error of the control comes from the last two rounds. Their difference is the error of the earlier one, and the error has fallen at least about
   as the residual has. A basis that is kept from an earlier solve also keeps both projections, so that new data get the same estimate.
*/
#include "solver/reduced/basis.h"

#define FIRST_DEPTH      12   /* blocks: about half of what eight digits take, so that the second round can be the last */
#define USUAL_RATE       0.4  /* by which a block reduces the residual, until that has been measured */
#define SLOWEST_RATE     0.75 /* that is planned with */
#define MOST_DEPTH       24
#define MOST_ROUNDS      12
#define MOST_STALLS      2
#define RESIDUAL_MARGIN  0.6  /* of the tolerance, since a sketch has less than one digit */
#define AIM              0.3  /* of that, for a round that should be the last */
#define LEAST_GAIN       0.03 /* a round aims to reduce the residual by this at least */
#define COMPARABLE_GAIN  0.3  /* and tells nothing of the error unless it has by this, or has reached the accuracy of the channels */
#define ERROR_SAFETY     5    /* on the assumption that the error falls as the residual does */
#define NEGLIGIBLE_SHARE 0.3  /* of the aim: a direction of the residual that is not followed */
#define SPARE_SAMPLES    2    /* beyond the expected rank of the residual */
#define LEAST_SAMPLES    6
/* The channels are solved this much more accurately than the whole. */
#define CHANNEL_MARGIN 1e-2
/* And x is written this much more accurately, as a stiff K magnifies what is left out. */
#define EXPANSION_MARGIN 1e-4
/* As in refine.c: an adjoint driven by less than this share of the data needs every digit of a correction. */
#define HIDDEN_ADJOINT 1e-3
/* Round-off acts through the slow modes, which so many first vectors hold, and its estimate needs this tolerance. */
#define SMOOTH_VECTORS     48
#define ROUNDOFF_TOLERANCE 0.1

/* The solution on one projection */
typedef struct {
  ProjectedSolution solution;
  Sketch            sketch;
} Round;

/* One call of GalerkinSolve() */
typedef struct {
  PetscObject          owner;
  Galerkin            *galerkin;
  const SeparatedData *data;
  const Steering      *steering;
  double               tolerance, controlTolerance;
  PetscInt             samples;
  Round                before, now; /* on the coarse and the fine projection */
  PetscInt             depth;       /* by which the last round has extended the basis; 0 if there was none */
  GalerkinResult      *result;
} Search;

PetscErrorCode GalerkinRestart(Galerkin *galerkin)
{
  PetscFunctionBegin;
  PetscCall(ProjectionDestroy(&galerkin->coarse));
  PetscCall(ProjectionDestroy(&galerkin->fine));
  galerkin->basis.size    = 0;
  galerkin->basis.settled = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RoundDestroy(Round *round)
{
  PetscFunctionBegin;
  PetscCall(ProjectedSolutionDestroy(&round->solution));
  PetscCall(TileDestroy(&round->sketch.residual));
  *round = (Round){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveOnChannels(Search *search, Projection *projection)
{
  const Basis         *basis = &search->galerkin->basis;
  const SeparatedData *data  = search->data;
  ProjectedLoads       loads = {.targets = data->targets};

  PetscFunctionBegin;
  for (int field = 0; field < FIELDS; field++) {
    loads.time[field] = data->time[field];
    PetscCall(TileCreate(projection->dynamics.size, data->space[field].columns, &loads.tested[field]));
    PetscCall(BasisTest(basis, data->space[field], loads.tested[field]));
  }
  PetscCall(ProjectionSolve(basis, projection, loads, search->before.solution.signals, CHANNEL_MARGIN * search->tolerance, &search->now.solution));
  for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&loads.tested[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the present round the one before, and solves on this projection. */
static PetscErrorCode SolveRound(Search *search, Projection *projection)
{
  const Steering *steering = search->steering;
  Round          *now      = &search->now;

  PetscFunctionBegin;
  PetscCall(RoundDestroy(&search->before));
  search->before = *now;
  *now           = (Round){0};
  if (steering) PetscCall(steering->solve(steering->context, projection, search->data, &now->solution));
  else PetscCall(SolveOnChannels(search, projection));
  if (!now->solution.converged) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SketchCreate(&search->galerkin->basis, search->data, projection->field, &now->solution, search->samples, &now->sketch));
  search->result->iterations += now->solution.iterations;
  PetscCall(PetscInfo(search->owner, "On %" PetscInt_FMT " vectors, %" PetscInt_FMT " iterations leave a residual of about %.1e\n", projection->dynamics.size,
                      now->solution.iterations, now->sketch.size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The loads that drive a field: the data, and the channels that the other field is read by. The outputs' targets are among the latter. */
static PetscInt ListLoads(const Search *search, PetscInt field, Tile loads[])
{
  PetscInt count = 0;

  if (field == FIELD_STATE || !search->data->targets.values) loads[count++] = search->data->space[field];
  loads[count++] = search->galerkin->basis.roots[OppositeField(field)];
  return count;
}

static PetscInt CountLoads(const Search *search)
{
  Tile     loads[2];
  PetscInt columns = 0;

  for (int field = 0; field < FIELDS; field++)
    for (PetscInt k = ListLoads(search, field, loads); k > 0; k--) columns += loads[k - 1].columns;
  return columns;
}

/* Both fields of a self-adjoint system share one sequence. Separate ones come from raw vectors, which soon become dependent. */
static PetscErrorCode Extend(Search *search, Tile loads, PetscInt stateColumns, PetscInt depth)
{
  Basis *basis = &search->galerkin->basis;

  PetscFunctionBegin;
  search->depth = basis->system->selfAdjoint ? depth : PetscMin(depth, 2 * basis->poles);
  if (basis->system->selfAdjoint) stateColumns = loads.columns;
  PetscCall(BasisExtend(basis, FIELD_STATE, TileColumns(loads, 0, stateColumns), search->depth));
  PetscCall(BasisExtend(basis, FIELD_ADJOINT, TileColumns(loads, stateColumns, loads.columns - stateColumns), search->depth));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExtendFromData(Search *search)
{
  Tile     all, loads[2];
  PetscInt filled = 0, stateColumns = 0;

  PetscFunctionBegin;
  PetscCall(TileCreate(search->galerkin->basis.vectors.rows, CountLoads(search), &all));
  for (int field = 0; field < FIELDS; field++) {
    for (PetscInt k = ListLoads(search, field, loads); k > 0; k--) {
      TileCopy(loads[k - 1], TileColumns(all, filled, loads[k - 1].columns));
      filled += loads[k - 1].columns;
    }
    if (field == FIELD_STATE) stateColumns = filled;
  }
  PetscCall(Extend(search, all, stateColumns, FIRST_DEPTH));
  PetscCall(TileDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The blocks that should take the residual to the aim, at the rate of the last round */
static PetscInt PlanDepth(const Search *search, double aim)
{
  const double size    = search->now.sketch.size;
  const double earlier = search->before.solution.converged ? search->before.sketch.size : 1;
  const double rate    = search->depth > 0 ? fmin(SLOWEST_RATE, pow(size / earlier, 1 / (double)search->depth)) : USUAL_RATE;

  return (PetscInt)fmax((double)search->galerkin->basis.poles, fmin(MOST_DEPTH, ceil(log(aim / size) / log(rate))));
}

static PetscErrorCode ExtendFromResidual(Search *search, double aim)
{
  const Basis *basis         = &search->galerkin->basis;
  const Tile   residual      = search->now.sketch.residual;
  Tile         parts[FIELDS] = {{0}}, all;

  PetscFunctionBegin;
  if (basis->system->selfAdjoint) PetscCall(SketchCreateDirections(basis, residual, NEGLIGIBLE_SHARE * aim, &parts[FIELD_STATE]));
  else
    for (int field = 0; field < FIELDS; field++) PetscCall(SketchCreateDirections(basis, FieldSlices(residual, field), NEGLIGIBLE_SHARE * aim, &parts[field]));
  const PetscInt stateColumns = parts[FIELD_STATE].columns;

  PetscCall(TileCreate(residual.rows, stateColumns + parts[FIELD_ADJOINT].columns, &all));
  for (int field = 0; field < FIELDS; field++) {
    TileCopy(parts[field], TileColumns(all, field * stateColumns, parts[field].columns));
    PetscCall(TileDestroy(&parts[field]));
  }
  PetscCall(Extend(search, all, stateColumns, PlanDepth(search, aim)));
  PetscCall(TileDestroy(&all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Projects on the basis as it stands, and solves. */
static PetscErrorCode Advance(Search *search)
{
  Galerkin *galerkin = search->galerkin;

  PetscFunctionBegin;
  PetscCall(BasisSettle(&galerkin->basis));
  PetscCall(ProjectionDestroy(&galerkin->coarse));
  galerkin->coarse = galerkin->fine;
  PetscCall(ProjectionCreate(&galerkin->basis, &galerkin->fine));
  if (galerkin->fine.dynamics.size == 0) search->result->shortfall = "the projected step matrix is singular";
  else PetscCall(SolveRound(search, &galerkin->fine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The other solution may be NULL for zero. */
static PetscErrorCode GetControlDistance(const Search *search, const ProjectedSolution *other, double *distance)
{
  const ProjectedSolution *solution = &search->now.solution;
  Tile                     difference;

  PetscFunctionBegin;
  if (!search->steering) {
    PetscCall(BasisControlDistance(&search->galerkin->basis, solution->coefficients, other ? other->coefficients : (Tile){0}, distance));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TileDuplicate(solution->signals, &difference));
  if (other) TileAdd(-1, other->signals, difference);
  *distance = TileNorm(difference);
  PetscCall(TileDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It is infinite while the two rounds cannot be compared. */
static PetscErrorCode EstimateTruncation(const Search *search)
{
  const Round    *now    = &search->now;
  const Round    *before = &search->before;
  GalerkinResult *result = search->result;

  PetscFunctionBegin;
  result->truncation = INFINITY;
  PetscCall(GetControlDistance(search, NULL, &result->controlSize));
  if (!before->solution.converged) PetscFunctionReturn(PETSC_SUCCESS);
  if (now->sketch.size > fmax(COMPARABLE_GAIN * before->sketch.size, CHANNEL_MARGIN * search->tolerance)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetControlDistance(search, &before->solution, &result->truncation));
  if (before->sketch.size > 0) result->truncation *= fmin(1, ERROR_SAFETY * now->sketch.size / before->sketch.size);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether it has filled its room, but not the whole space */
static PetscBool IsCramped(const Basis *basis)
{
  return (PetscBool)(basis->size == basis->vectors.columns && basis->size < basis->unknowns);
}

static PetscErrorCode Enlarge(Search *search)
{
  const Basis    *basis  = &search->galerkin->basis;
  GalerkinResult *result = search->result;
  Refinement      rounds = RefinementStart(-1, MOST_ROUNDS);

  PetscFunctionBegin;
  rounds.mostStalls = MOST_STALLS;
  while (!result->shortfall) {
    const double   size    = search->now.sketch.size;
    const PetscInt vectors = basis->size;
    double         goal    = RESIDUAL_MARGIN * search->tolerance;

    if (!search->now.solution.converged) result->shortfall = "the iteration on the projected problem does not converge";
    if (result->shortfall) break;
    PetscCall(EstimateTruncation(search));
    const double allowed = search->controlTolerance * result->controlSize;

    if (size <= goal && result->truncation <= allowed) break;
    if (isfinite(result->truncation) && result->truncation > allowed) goal = fmin(goal, size * allowed / result->truncation);
    if (RefinementContinues(&rounds, size)) PetscCall(ExtendFromResidual(search, fmin(AIM * goal, LEAST_GAIN * size)));
    if (basis->size > vectors) PetscCall(Advance(search));
    else if (size > RESIDUAL_MARGIN * search->tolerance || rounds.verdict != REFINEMENT_GOING || IsCramped(basis))
      result->shortfall = IsCramped(basis) ? "it would need too many vectors" : "its residual has stopped falling";
    else {
      /* The span is invariant, and what is left lies inside it. */
      result->truncation = size * result->controlSize;
      break;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GalerkinSolve(PetscObject owner, Galerkin *galerkin, const SeparatedData *data, const Steering *steering, double tolerance,
                             double controlTolerance, Vec x, GalerkinResult *result)
{
  Search search = {
      .owner = owner, .galerkin = galerkin, .data = data, .steering = steering, .tolerance = tolerance, .controlTolerance = controlTolerance, .result = result};

  PetscFunctionBegin;
  *result        = (GalerkinResult){0};
  search.samples = PetscMax(LEAST_SAMPLES, CountLoads(&search) + SPARE_SAMPLES);
  PetscCall(BasisFactor(&galerkin->basis));
  if (galerkin->coarse.dynamics.size > 0) PetscCall(SolveRound(&search, &galerkin->coarse));
  if (galerkin->fine.dynamics.size > 0) PetscCall(SolveRound(&search, &galerkin->fine));
  else {
    PetscCall(ExtendFromData(&search));
    PetscCall(Advance(&search));
  }
  PetscCall(Enlarge(&search));
  result->adjointIsHidden = (PetscBool)(search.now.sketch.adjointShare < HIDDEN_ADJOINT);
  if (!result->shortfall) PetscCall(BasisExpand(&galerkin->basis, search.now.solution.coefficients, EXPANSION_MARGIN * tolerance, x));
  PetscCall(RoundDestroy(&search.before));
  PetscCall(RoundDestroy(&search.now));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RoundOffProbeCreate(Galerkin *galerkin, const GalerkinResult *result, RoundOffProbe *probe)
{
  const PetscBool thorough = (PetscBool)(result->adjointIsHidden || galerkin->coarse.dynamics.size < SMOOTH_VECTORS);

  PetscFunctionBegin;
  probe->galerkin   = galerkin;
  probe->projection = thorough ? &galerkin->fine : &galerkin->coarse;
  probe->tolerance  = result->adjointIsHidden ? 0 : ROUNDOFF_TOLERANCE;
  PetscCall(TileCreate(thorough ? galerkin->fine.dynamics.size : SMOOTH_VECTORS, FIELDS * galerkin->basis.system->slices, &probe->tested));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RoundOffProbeRead(PetscInt first, PetscInt count, PetscScalar rows[], void *context)
{
  const RoundOffProbe *probe   = context;
  const Tile           vectors = TileColumns(probe->galerkin->basis.vectors, 0, probe->tested.rows);

  PetscFunctionBegin;
  PetscCall(TileProduct("CT", 1, TileRows(vectors, first, count), TileOf(probe->tested.columns, count, rows), 1, probe->tested));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RoundOffProbeFinish(RoundOffProbe *probe, double *change)
{
  const Basis      *basis = &probe->galerkin->basis;
  ProjectedLoads    loads = {0};
  ProjectedSolution correction;

  PetscFunctionBegin;
  PetscCall(TileSum(basis->system->comm, probe->tested));
  for (int field = 0; field < FIELDS; field++) loads.tested[field] = FieldSlices(probe->tested, field);
  PetscCall(ProjectionSolve(basis, probe->projection, loads, (Tile){0}, probe->tolerance, &correction));
  *change = INFINITY;
  if (correction.converged) PetscCall(BasisControlDistance(basis, correction.coefficients, (Tile){0}, change));
  PetscCall(ProjectedSolutionDestroy(&correction));
  PetscCall(TileDestroy(&probe->tested));
  PetscFunctionReturn(PETSC_SUCCESS);
}
