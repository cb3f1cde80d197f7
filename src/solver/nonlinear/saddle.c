/*
   A stationary point is a minimum if J is convex along the linearised state equation. Let S take a right-hand side of the adjoint rows to minus the
   states that solve the flat tangent, which has no second derivatives. S is positive semidefinite, and on its range the Hessian of J is

     S^-1 - C

   Conjugate gradients on that, preconditioned by S, cannot converge from a scattered right-hand side without meeting any negative curvature that there
   is. Mostly they are not needed: where C is diagonal and below the weight of the error, J is convex.

   With constraints, S holds those that are active.
*/
#include "solver/nonlinear/newton.h"

#define MOST_DIRECTIONS    50
#define CG_REDUCTION       1e-3 /* a concave direction is missed only if the right-hand side has less of it than this */
#define SOLVE_REDUCTION    1e-4 /* of each product with S */
#define NEGATIVE_CURVATURE 1e-3 /* relative to the curvature without C: less is within the error of those products */
#define EXPECTED_PART      0.5  /* of the descent that the curvature predicts */
#define MOST_HALVINGS      20

/* Gershgorin's bound: Q less a diagonal matrix is semidefinite, if no entry of that is above Q_ii - sum_j |Q_ij|. */
static PetscErrorCode GetDominance(const Weight *weight, PetscInt row, double *dominance)
{
  const PetscInt    *columns;
  const PetscScalar *values;
  PetscInt           count;

  PetscFunctionBegin;
  *dominance = 0;
  if (weight->factored || !weight->mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetRow(weight->mat, row, &count, &columns, &values));
  for (PetscInt k = 0; k < count; k++) *dominance += columns[k] == row ? PetscRealPart(values[k]) : -PetscAbsScalar(values[k]);
  PetscCall(MatRestoreRow(weight->mat, row, &count, &columns, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsPlainlyConvex(Newton newton, PetscBool *convex)
{
  System             system = newton->linear;
  const PetscInt     n      = system->slices;
  const PetscScalar *curvature;
  PetscBool          positive = PETSC_FALSE, exceeds = PETSC_FALSE;
  PetscInt           first, end;
  Vec                diagonal;

  PetscFunctionBegin;
  *convex = PETSC_FALSE;
  PetscCall(LinearizationGetDiagonalCurvature(newton->linearization, &diagonal));
  if (!diagonal) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetOwnershipRange(system->K, &first, &end));
  PetscCall(VecGetArrayRead(diagonal, &curvature));
  for (PetscInt i = 0; i < end - first; i++) {
    const PetscScalar *series  = curvature + SpaceTimeIndex(n, i, FIELD_ADJOINT, 0);
    double             earlier = -INFINITY, last = PetscRealPart(series[n - 1]), dominance;

    for (PetscInt l = 0; l < n - 1; l++) earlier = PetscMax(earlier, PetscRealPart(series[l]));
    PetscCall(GetDominance(&system->tracking, first + i, &dominance));
    if (earlier > 0 || last > 0) positive = PETSC_TRUE;
    if (earlier > system->tracking.coefficient * dominance || last > (system->tracking.coefficient + system->terminal.coefficient) * dominance)
      exceeds = PETSC_TRUE;
  }
  PetscCall(VecRestoreArrayRead(diagonal, &curvature));
  PetscCall(ParaDiagAnyRank(system->comm, &positive));
  PetscCall(ParaDiagAnyRank(system->comm, &exceeds));
  *convex = (PetscBool)(!positive || !exceeds);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The vectors of conjugate gradients. All but `solved` and `direction` are weighted right-hand sides of the adjoint rows. */
typedef struct {
  Vec residual, solved, direction;
  Vec flat, product; /* S^-1 direction, and the Hessian's product with it */
} Gradients;

/* W C times the states of v, which is all that the result holds */
static PetscErrorCode MultiplyCurvature(Newton newton, Vec v, Vec result)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(result));
  PetscCall(LinearizationAddCurvature(newton->linearization, 1, v, result));
  PetscCall(NewtonWeigh(newton, 1, 1, result));
  newton->fault = *LinearizationGetFault(newton->linearization);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* solved = S residual */
static PetscErrorCode SolveFlat(Newton newton, const OpenLoop *loop, const Gradients *cg)
{
  PetscBool reached;

  if (loop) {
    FramelessCall(VecCopy(cg->residual, loop->rhs));
    FramelessCall(NewtonWeigh(newton, -1, 1, loop->rhs));
    FramelessCall(ConstraintsSolveHeld(newton->solver, loop, SOLVE_REDUCTION, cg->solved));
  } else FramelessCall(TangentSolve(newton, SOLVE_REDUCTION, cg->residual, cg->solved, &reached));
  return VecScale(cg->solved, -1);
}

/* Leaves a direction of negative curvature and that curvature, or else 0. */
static PetscErrorCode FindConcaveDirection(Newton newton, const OpenLoop *loop, const Gradients *cg, double *concavity)
{
  double    square = 0, firstSquare = 0;
  PetscReal norm;

  *concavity = 0;
  FramelessCall(SpatialSetScattered(cg->direction));
  FramelessCall(NewtonWeigh(newton, 1, 1, cg->direction));
  FramelessCall(MultiplyCurvature(newton, cg->direction, cg->residual));
  FramelessCall(VecNormalize(cg->residual, &norm));
  FramelessCall(VecZeroEntries(cg->flat));
  newton->curved = PETSC_FALSE;
  for (int k = 0; k < MOST_DIRECTIONS && norm > 0 && !newton->fault.kind; k++) {
    const double lastSquare = square;
    double       flatCurvature, curvature;

    FramelessCall(SolveFlat(newton, loop, cg));
    FramelessCall(NewtonDot(newton, -1, cg->solved, FIELD_STATE, cg->residual, FIELD_ADJOINT, &square));
    if (k == 0) firstSquare = square;
    if (!(square > PetscSqr(CG_REDUCTION) * firstSquare)) break;
    FramelessCall(VecAYPX(cg->direction, k ? square / lastSquare : 0, cg->solved));
    FramelessCall(VecAYPX(cg->flat, k ? square / lastSquare : 0, cg->residual));
    FramelessCall(MultiplyCurvature(newton, cg->direction, cg->product));
    FramelessCall(VecAYPX(cg->product, -1, cg->flat));
    FramelessCall(NewtonDot(newton, -1, cg->direction, FIELD_STATE, cg->flat, FIELD_ADJOINT, &flatCurvature));
    FramelessCall(NewtonDot(newton, -1, cg->direction, FIELD_STATE, cg->product, FIELD_ADJOINT, &curvature));
    FramelessCall(PetscInfo(newton->solver, "Direction %d has %.3g times the curvature of Gauss-Newton\n", k, curvature / flatCurvature));
    if (curvature < -NEGATIVE_CURVATURE * fabs(flatCurvature)) *concavity = curvature;
    if (!(curvature > 0)) break;
    FramelessCall(VecAXPY(cg->residual, -square / curvature, cg->product));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode NewtonFindEscape(Newton newton, const OpenLoop *loop, Vec x, PetscReal *objective, Vec *direction)
{
  Gradients cg = {.residual = newton->function, .product = newton->trial};
  PetscBool convex;
  PetscReal scale;
  double    concavity;

  *direction = NULL;
  FramelessCall(IsPlainlyConvex(newton, &convex));
  newton->fault = *LinearizationGetFault(newton->linearization);
  if (convex) return PETSC_SUCCESS;
  FramelessCall(VecDuplicate(cg.residual, &cg.solved));
  FramelessCall(VecDuplicate(cg.residual, &cg.direction));
  FramelessCall(VecDuplicate(cg.residual, &cg.flat));
  FramelessCall(FindConcaveDirection(newton, loop, &cg, &concavity));
  if (concavity < 0) {
    FramelessCall(PetscInfo(newton->solver, "J is concave along a direction at this stationary point\n"));
    FramelessCall(MatParaDiagGetAdjointScale(newton->solver->A, &scale));
    FramelessCall(MatParaDiagComputeObjectiveValue(newton->solver->A, x, objective));
    FramelessCall(VecScale(cg.direction, sqrt(-2 * scale * *objective / concavity)));
    FramelessCall(ParaDiagObjectReplace(direction, cg.direction));
  }
  FramelessCall(VecDestroy(&cg.solved));
  FramelessCall(VecDestroy(&cg.direction));
  FramelessCall(VecDestroy(&cg.flat));
  return PETSC_SUCCESS;
}

/* The Lagrangian J - p c tells what J would be on the state equation. */
static PetscErrorCode Descend(Newton newton, Vec x, Vec direction, PetscReal objective, PetscBool *moved)
{
  Vec       function = newton->function;
  PetscReal scale;
  double    before, after;
  Line      line;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetAdjointScale(newton->solver->A, &scale));
  PetscCall(NewtonComputeFunction(NULL, x, function, newton));
  PetscCall(TangentMultiplyFlat(newton, direction, newton->trial));
  PetscCall(LineMeasure(newton, x, function, direction, newton->trial, &line));
  PetscCall(NewtonDot(newton, -1, x, FIELD_ADJOINT, function, FIELD_STATE, &before));
  for (int k = 0; k < 2 * MOST_HALVINGS && !*moved && newton->fault.kind != TERM_CALLBACK_ERROR; k++) {
    const double length = ldexp(k % 2 ? -1 : 1, -(k / 2));

    PetscCall(VecWAXPY(newton->trial, -length, direction, x));
    PetscCall(NewtonComputeFunction(NULL, newton->trial, function, newton));
    PetscCall(NewtonDot(newton, -1, x, FIELD_ADJOINT, function, FIELD_STATE, &after));
    const double change = length * (line.slope + length * line.flatCurvature / 2) - (after - before);

    *moved = (PetscBool)(isfinite(change) && change < -EXPECTED_PART * scale * objective * length * length);
  }
  if (*moved) PetscCall(VecCopy(newton->trial, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonLeaveSaddle(Newton newton, Vec x, PetscBool *moved)
{
  PetscReal objective = 0;
  Vec       direction;

  *moved = PETSC_FALSE;
  FramelessCall(NewtonFindEscape(newton, NULL, x, &objective, &direction));
  if (direction) FramelessCall(Descend(newton, x, direction, objective, moved));
  return VecDestroy(&direction);
}

PetscErrorCode NewtonConcludeSaddles(Newton newton)
{
  return SolverConclude(newton->solver, PARADIAG_DIVERGED_ITS, "Newton's method has met %d saddle points, and no minimum", MOST_SADDLES);
}
