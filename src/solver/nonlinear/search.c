/*
   The line search. The residual alone would lead to maxima as gladly as to minima, and stalls where the tangent is singular. So a step has to lower

     merit = J + penalty |W c|

   as in Nocedal and Wright, Numerical Optimization, section 18.3. A step along which the Lagrangian is not convex is dropped, and the next has less of
   the concave second derivatives: with none it always descends. A whole step that halves the least residual so far is taken in any case, so that
   the penalty does not spoil the convergence near the solution.
*/
#include "solver/nonlinear/newton.h"

#define RESIDUAL_GAIN   0.5  /* that spares the merit function */
#define DECREASE        1e-4 /* Armijo's constant */
#define PENALTY_RESERVE 0.3  /* the part of the penalty's gain that J may not use up */
#define LEAST_GAIN      0.1  /* of |W c| in the linear model, for the penalty to count on it */
#define SHORTEST_CUT    0.1  /* of a length that has failed, and the longest */
#define LONGEST_CUT     0.5
#define SHORTEST_STEP   1e-10
#define SHORT_STEP      0.1  /* after which the second derivatives are trusted less */
#define SETTLED_STEP    1e-9 /* relative to the point */
#define TRUST_STEP      0.5
#define MOST_REJECTIONS 5 /* in a row */
/* The forcing terms are choice 2 of Eisenstat and Walker, SIAM J. Sci. Comput. 17 (1996). */
#define FORCING_FACTOR   0.9
#define LOOSEST_FORCING  0.03
#define TIGHTEST_FORCING 1e-12
#define TIGHTER_FORCING  0.03 /* the factor after a step that does not descend */
#define FINAL_MARGIN     0.5  /* of the tolerance, for a solve that may be the last */

Search SearchStart(PetscReal residual)
{
  return (Search){.leastResidual = residual, .loosestForcing = LOOSEST_FORCING};
}

PetscReal SearchChooseForcing(Newton newton, PetscReal residual)
{
  const Search   *search  = &newton->search;
  const PetscReal enough  = FINAL_MARGIN * newton->solver->tolerance * newton->solver->rhsNorms.equilibrated / residual;
  PetscReal       forcing = search->loosestForcing;

  if (newton->linearTerm) forcing = 0;
  else if (search->lastResidual > 0) forcing = fmin(forcing, FORCING_FACTOR * PetscSqr(residual / search->lastResidual));
  return fmax(TIGHTEST_FORCING, fmin(search->loosestForcing, fmax(forcing, enough)));
}

enum {
  SUM_SLOPE,
  SUM_CONTROL_CURVATURE,
  SUM_FLAT_CURVATURE,
  SUM_CURVATURE,
  SUM_VIOLATION,
  SUM_PREDICTED,
  SUM_POINT,
  SUM_STEP,
  SUMS
};

/* For one row, whose arrays start at its states. Weights are left to the caller. */
PARADIAG_MULTIVERSION static void SumRow(PetscInt n, const PetscScalar x[], const PetscScalar f[], const PetscScalar d[], const PetscScalar product[],
                                         double sums[SUMS])
{
  double slope = 0, control = 0, flat = 0, curved = 0, violation = 0, predicted = 0, point = 0, step = 0;

#pragma omp simd reduction(+ : slope, control, flat, curved, violation, predicted, point, step)
  for (PetscInt l = 0; l < n; l++) {
    const double y = PetscRealPart(x[l]), p = PetscRealPart(x[n + l]);
    const double c = PetscRealPart(f[l]), r = PetscRealPart(f[n + l]);
    const double dy = PetscRealPart(d[l]), dp = PetscRealPart(d[n + l]);
    const double dc = PetscRealPart(product[l]), dr = PetscRealPart(product[n + l]);

    slope += r * dy - p * dc;
    control += dp * dc;
    flat -= dy * dr;
    curved -= dy * r;
    violation += c * c;
    predicted += (c - dc) * (c - dc);
    point += y * y + p * p;
    step += dy * dy + dp * dp;
  }
  sums[SUM_SLOPE]             = slope;
  sums[SUM_CONTROL_CURVATURE] = control;
  sums[SUM_FLAT_CURVATURE]    = flat;
  sums[SUM_CURVATURE]         = curved;
  sums[SUM_VIOLATION]         = violation;
  sums[SUM_PREDICTED]         = predicted;
  sums[SUM_POINT]             = point;
  sums[SUM_STEP]              = step;
}

PetscErrorCode LineMeasure(Newton newton, Vec x, Vec function, Vec step, Vec product, Line *line)
{
  Vec                vectors[] = {x, function, step, product, newton->scales->residualWeight, newton->scales->unitScale};
  const PetscInt     n         = newton->scales->slices;
  const PetscScalar *arrays[PETSC_STATIC_ARRAY_LENGTH(vectors)];
  double             sums[SUMS] = {0};
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(newton->scales->residualWeight, &rows));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecGetArrayRead(vectors[k], &arrays[k]));
  for (PetscInt i = 0; i < rows; i++) {
    const size_t offset = SpaceTimeIndex(n, i, FIELD_STATE, 0);
    const double weight = PetscRealPart(arrays[4][i]);
    const double size   = weight / PetscSqr(PetscRealPart(arrays[5][i]));
    double       row[SUMS];

    SumRow(n, arrays[0] + offset, arrays[1] + offset, arrays[2] + offset, arrays[3] + offset, row);
    for (int k = SUM_SLOPE; k <= SUM_CURVATURE; k++) sums[k] += row[k] / weight;
    for (int k = SUM_VIOLATION; k <= SUM_PREDICTED; k++) sums[k] += row[k];
    for (int k = SUM_POINT; k <= SUM_STEP; k++) sums[k] += size * row[k] * size;
  }
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) PetscCall(VecRestoreArrayRead(vectors[k], &arrays[k]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, SUMS, MPI_DOUBLE, MPI_SUM, newton->scales->comm));
  *line = (Line){.slope         = sums[SUM_SLOPE],
                 .flatCurvature = sums[SUM_CONTROL_CURVATURE] + sums[SUM_FLAT_CURVATURE],
                 .curvature     = sums[SUM_CONTROL_CURVATURE] + sums[SUM_CURVATURE],
                 .violation     = sqrt(sums[SUM_VIOLATION]),
                 .predicted     = sqrt(sums[SUM_PREDICTED]),
                 .pointSize     = sqrt(sums[SUM_POINT]),
                 .stepSize      = sqrt(sums[SUM_STEP])};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonDot(Newton newton, int power, Vec aVec, PetscInt fieldOfA, Vec bVec, PetscInt fieldOfB, double *dot)
{
  const PetscInt     n = newton->scales->slices;
  const PetscScalar *a, *b, *weight;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(newton->scales->residualWeight, &rows));
  PetscCall(VecGetArrayRead(newton->scales->residualWeight, &weight));
  PetscCall(VecGetArrayRead(aVec, &a));
  PetscCall(VecGetArrayRead(bVec, &b));
  *dot = 0;
  for (PetscInt i = 0; i < rows; i++) {
    const PetscScalar *first = a + SpaceTimeIndex(n, i, fieldOfA, 0), *second = b + SpaceTimeIndex(n, i, fieldOfB, 0);
    double             sum = 0;

#pragma omp simd reduction(+ : sum)
    for (PetscInt l = 0; l < n; l++) sum += PetscRealPart(first[l] * second[l]);
    *dot += sum * PetscPowRealInt(PetscRealPart(weight[i]), power);
  }
  PetscCall(VecRestoreArrayRead(bVec, &b));
  PetscCall(VecRestoreArrayRead(aVec, &a));
  PetscCall(VecRestoreArrayRead(newton->scales->residualWeight, &weight));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, dot, 1, MPI_DOUBLE, MPI_SUM, newton->scales->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Powell's rule: at least what makes this step descend, and else halfway down to that. Gives the slope of the merit function. */
static double ChoosePenalty(Search *search, const Line *line)
{
  const double gain = line->violation - line->predicted;

  if (gain > LEAST_GAIN * line->violation) {
    const double needed = fmax(0, (line->slope + fmax(line->curvature, line->flatCurvature) / 2) / ((1 - PENALTY_RESERVE) * gain));

    search->penalty = fmax(needed, (search->penalty + needed) / 2);
  }
  return line->slope - search->penalty * gain;
}

/* Evaluates at x - length step, which is left in `trial`. The change of merit is infinite where the residual is. */
static PetscErrorCode Try(Newton newton, const Line *line, Vec x, Vec step, double length, Vec function, PetscReal *residual, double *change)
{
  double squares;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(newton->trial, -length, step, x));
  PetscCall(SNESComputeFunction(newton->snes, newton->trial, function));
  PetscCall(VecNorm(function, NORM_2, residual));
  PetscCall(NewtonDot(newton, 0, function, FIELD_STATE, function, FIELD_STATE, &squares));
  *change = length * (line->slope + length * line->flatCurvature / 2) + newton->search.penalty * (sqrt(squares) - line->violation);
  if (!isfinite(*residual)) *change = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The length of the step that is taken, with its point in `trial` and the function there; or 0 */
static PetscErrorCode ChooseLength(Newton newton, const Line *line, Vec x, Vec step, Vec function, double *length)
{
  Search         *search  = &newton->search;
  const PetscBool concave = (PetscBool)(newton->curved && newton->trust > 0 && line->curvature <= 0);
  const PetscReal former  = search->penalty;
  const double    slope   = ChoosePenalty(search, line);
  PetscReal       residual;
  double          change;

  PetscFunctionBegin;
  *length = 0;
  if (concave) search->penalty = former;
  if (concave && newton->solver->outcome.newtonIterations < search->waryUntil) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(newton, line, x, step, 1, function, &residual, &change));
  search->settled = (PetscBool)(isfinite(residual) && line->stepSize <= SETTLED_STEP * line->pointSize);
  if (residual <= RESIDUAL_GAIN * search->leastResidual || search->settled) *length = 1;
  if (*length > 0 || concave || !(slope < 0)) PetscFunctionReturn(PETSC_SUCCESS);
  for (double tried = 1; tried >= SHORTEST_STEP && newton->fault.kind != TERM_CALLBACK_ERROR;) {
    if (change <= DECREASE * tried * slope) {
      *length = tried;
      break;
    }
    /* The minimum of the parabola that has this slope and this change */
    const double cut = isfinite(change) ? -slope * tried / (2 * (change - slope * tried)) : LONGEST_CUT;

    tried *= fmax(SHORTEST_CUT, fmin(LONGEST_CUT, cut));
    PetscCall(Try(newton, line, x, step, tried, function, &residual, &change));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Chooses the model of the next step from the fate of this one. */
static void Adapt(Newton newton, double length)
{
  Search *search = &newton->search;

  search->rejections = length > 0 ? 0 : search->rejections + 1;
  search->shortSteps += length <= SHORT_STEP;
  search->stuck = (PetscBool)(search->rejections >= MOST_REJECTIONS);
  if (length == 0 && (!newton->curved || newton->trust == 0)) search->loosestForcing = fmax(TIGHTEST_FORCING, search->loosestForcing * TIGHTER_FORCING);
  if (length == 0) newton->trust = 0;
  else if (length < SHORT_STEP) newton->trust = fmax(0, newton->trust - TRUST_STEP);
  else if (length == 1) newton->trust = fmin(1, newton->trust + TRUST_STEP);
}

static PetscErrorCode Report(Newton newton, SNESLineSearch lineSearch, const Line *line, double length)
{
  PetscViewer viewer;

  PetscFunctionBegin;
  PetscCall(SNESLineSearchGetDefaultMonitor(lineSearch, &viewer));
  if (viewer)
    PetscCall(PetscViewerASCIIPrintf(
        viewer, "    Line search: length %.3g, with %g of the concave second derivatives; curvature %.3g times that without any, penalty %.3g\n", length,
        (double)newton->trust, line->curvature / line->flatCurvature, (double)newton->search.penalty));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SearchLine(SNESLineSearch lineSearch, void *context)
{
  Newton    newton = (Newton)context;
  Search   *search = &newton->search;
  double    length = 0;
  PetscReal residual;
  TermFault fault;
  Line      line;
  Vec       x, function, step;

  PetscFunctionBegin;
  PetscCall(SNESLineSearchGetVecs(lineSearch, &x, &function, &step, NULL, NULL));
  PetscCall(TangentMultiplyFlat(newton, step, newton->spare));
  PetscCall(LineMeasure(newton, x, function, step, newton->spare, &line));
  if (isfinite(line.stepSize)) PetscCall(ChooseLength(newton, &line, x, step, function, &length));
  PetscCall(Report(newton, lineSearch, &line, length));
  Adapt(newton, length);
  fault = newton->fault;
  if (length > 0) {
    PetscCall(VecCopy(newton->trial, x));
    PetscCall(LinearizationRenamePoint(newton->linearization, x));
  } else PetscCall(SNESComputeFunction(newton->snes, x, function));
  if (search->stuck && !newton->fault.kind) newton->fault = fault; /* for the message */
  PetscCall(VecNorm(function, NORM_2, &residual));
  search->leastResidual = fmin(search->leastResidual, residual);
  PetscCall(SNESLineSearchSetLambda(lineSearch, length));
  PetscCall(SNESLineSearchSetNorms(lineSearch, line.pointSize, residual, line.stepSize));
  PetscFunctionReturn(PETSC_SUCCESS);
}
