/*
   The matrix of channels.c, factored by a Kalman filter. It is the covariance of the observations

     o_l = s_l F* x_l + noise of covariance I,      x_l = A1 x_{l-1} + noise of covariance c_l W

   where F and s_l^2 belong to the coupling of the channels, W and c_l to the other one, and time runs backward with A1* if the channels read the adjoint.
   The innovations of the observations are independent, which gives a block L D L* factorization in time:

     P = A1 P A1* + c_l W;      D_l = I + s_l^2 F* P F;      gain_l = s_l P F D_l^(-1/2);      P = P - gain_l gain_l*

   The last step cancels digits if the control is cheap, so this serves as a preconditioner.

   T. Kailath, An innovations approach to least-squares estimation, part I, IEEE Trans. Automat. Control 13 (1968).
*/
#include "solver/reduced/dynamics.h"

/* Products with a few vectors run this many times slower than those of two matrices. */
#define THIN_PRODUCT_PENALTY 3.0

/* The slice of the k-th step of the field's sweep */
static PetscInt SliceOfStep(const ChannelProblem *problem, PetscInt k)
{
  return problem->field == FIELD_STATE ? k : problem->system->slices - 1 - k;
}

/* The place of a slice's blocks in the filter, or -1 if it has no coupling */
static PetscInt PlaceOfSlice(const ChannelProblem *problem, PetscInt slice)
{
  return PetscMax(-1, slice - SystemFirstCoupledSlice(problem->system, problem->field));
}

double FilterCostInIterations(const ChannelProblem *problem)
{
  const Dynamics *dynamics  = problem->dynamics;
  const Tile      other     = dynamics->coupling[OppositeField(problem->field)].root;
  const double    slices    = (double)problem->system->slices;
  const double    size      = (double)dynamics->size;
  const double    share     = 1 - (double)SystemFirstCoupledSlice(problem->system, problem->field) / slices;
  const double    channels  = share * (double)dynamics->coupling[problem->field].root.columns;
  const double    step      = dynamics->decay ? 1 : size;
  const double    advantage = dynamics->decay ? 1 : THIN_PRODUCT_PENALTY; /* with a diagonal A1, the filter's products are as thin as an iteration's */

  return size * (channels + step) / (advantage * (channels + step + (other.values ? (double)other.columns : size / 2)));
}

/* Multiplies the columns by A1, or by A1* for the adjoint. The work is as large. */
static PetscErrorCode Propagate(const Dynamics *dynamics, PetscInt field, Tile columns, Tile work)
{
  PetscFunctionBegin;
  if (dynamics->decay) {
    for (PetscInt j = 0; j < columns.columns; j++)
      for (PetscInt i = 0; i < columns.rows; i++) TileColumn(columns, j)[i] *= dynamics->decay[i];
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TileProduct(field == FIELD_STATE ? "NN" : "CN", 1, dynamics->transition, columns, 0, work));
  TileCopy(work, columns);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PARADIAG_MULTIVERSION static void PredictModes(const PetscReal decay[], PetscReal coefficient, Tile noise, Tile covariance)
{
  for (PetscInt j = 0; j < covariance.columns; j++) {
    const PetscScalar *added  = TileColumn(noise, j);
    PetscScalar       *column = TileColumn(covariance, j);
    const PetscReal    right  = decay[j];

#pragma omp simd
    for (PetscInt i = 0; i < covariance.rows; i++) column[i] = FlushTiny(decay[i] * right * column[i] + coefficient * added[i]);
  }
}

static PetscErrorCode Predict(const ChannelProblem *problem, PetscInt slice, Tile noise, Tile covariance, Tile work)
{
  const Dynamics *dynamics    = problem->dynamics;
  const PetscReal coefficient = SystemCouplingAt(problem->system, OppositeField(problem->field), slice);

  PetscFunctionBegin;
  if (dynamics->decay) {
    PredictModes(dynamics->decay, coefficient, noise, covariance);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TileProduct(problem->field == FIELD_STATE ? "NC" : "NN", 1, covariance, dynamics->transition, 0, work));
  TileCopy(noise, covariance);
  PetscCall(TileProduct(problem->field == FIELD_STATE ? "NN" : "CN", 1, dynamics->transition, work, coefficient, covariance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets root to a matrix with root root* = D^-1, and gain to s P F root. */
static PetscErrorCode Observe(const ChannelProblem *problem, PetscInt slice, Tile covariance, Tile root, Tile gain, PetscBool *done)
{
  const Tile      F     = problem->dynamics->coupling[problem->field].root;
  const PetscReal scale = sqrt(SystemCouplingAt(problem->system, problem->field, slice));
  PetscReal      *eigenvalues;
  Tile            product;

  PetscFunctionBegin;
  PetscCall(TileCreate(F.rows, F.columns, &product));
  PetscCall(PetscMalloc1(F.columns, &eigenvalues));
  PetscCall(TileProduct("NN", scale, covariance, F, 0, product));
  PetscCall(TileProduct("CN", scale, F, product, 0, root));
  PetscCall(TileDiagonalize(root, (Tile){0}, eigenvalues, done));
  for (PetscInt j = 0; *done && j < F.columns; j++) TileScale(1 / sqrt(1 + fabs(eigenvalues[j])), TileColumns(root, j, 1));
  PetscCall(TileProduct("NN", 1, product, root, 0, gain));
  PetscCall(TileProduct("NC", -1, gain, gain, 1, covariance));
  PetscCall(PetscFree(eigenvalues));
  PetscCall(TileDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FilterSetUp(const ChannelProblem *problem, ChannelFilter *filter)
{
  const Dynamics *dynamics = problem->dynamics;
  const Coupling *other    = &dynamics->coupling[OppositeField(problem->field)];
  const PetscInt  size     = dynamics->size;
  const PetscInt  channels = dynamics->coupling[problem->field].root.columns;
  const PetscInt  places   = PlaceOfSlice(problem, problem->system->slices);
  PetscBool       done     = PETSC_TRUE;
  Tile            noise, covariance, work;

  PetscFunctionBegin;
  filter->tried = PETSC_TRUE;
  PetscCall(TileCreate(channels, channels * places, &filter->roots));
  PetscCall(TileCreate(size, channels * places, &filter->gains));
  PetscCall(TileCreate(size, size, &noise));
  PetscCall(TileCreate(size, size, &covariance));
  PetscCall(TileCreate(size, size, &work));
  if (other->root.values) PetscCall(TileProduct("NC", 1, other->root, other->root, 0, noise));
  else TileCopy(other->dense, noise);
  for (PetscInt k = 0; done && k < problem->system->slices; k++) {
    const PetscInt slice = SliceOfStep(problem, k);
    const PetscInt first = channels * PlaceOfSlice(problem, slice);

    PetscCall(Predict(problem, slice, noise, covariance, work));
    if (first >= 0)
      PetscCall(Observe(problem, slice, covariance, TileColumns(filter->roots, first, channels), TileColumns(filter->gains, first, channels), &done));
  }
  PetscCall(TileDestroy(&noise));
  PetscCall(TileDestroy(&covariance));
  PetscCall(TileDestroy(&work));
  if (!done) PetscCall(FilterDestroy(filter));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FilterDestroy(ChannelFilter *filter)
{
  PetscFunctionBegin;
  PetscCall(TileDestroy(&filter->roots));
  PetscCall(TileDestroy(&filter->gains));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first sweep turns the signals into innovations of unit covariance, and the second is its adjoint. */
PetscErrorCode FilterApply(const ChannelProblem *problem, const ChannelFilter *filter, Tile signals)
{
  const Dynamics *dynamics = problem->dynamics;
  const Tile      F        = dynamics->coupling[problem->field].root;
  const PetscInt  slices   = problem->system->slices;
  Tile            state, work, signal;

  PetscFunctionBegin;
  PetscCall(TileCreate(F.rows, 1, &state));
  PetscCall(TileCreate(F.rows, 1, &work));
  PetscCall(TileCreate(F.columns, 1, &signal));
  for (PetscInt k = 0; k < 2 * slices; k++) {
    const PetscBool returning = (PetscBool)(k >= slices);
    const PetscInt  slice     = SliceOfStep(problem, returning ? 2 * slices - 1 - k : k);
    const PetscInt  first     = F.columns * PlaceOfSlice(problem, slice);
    const PetscReal scale     = sqrt(SystemCouplingAt(problem->system, problem->field, slice));
    const Tile      own       = TileColumns(signals, slice, 1);

    if (k == slices) TileCopy((Tile){0}, state);
    PetscCall(Propagate(dynamics, returning ? OppositeField(problem->field) : problem->field, state, work));
    if (first < 0) continue;
    const Tile root = TileColumns(filter->roots, first, F.columns);
    const Tile gain = TileColumns(filter->gains, first, F.columns);

    TileCopy(own, signal);
    PetscCall(TileProduct("CN", returning ? 1 : -scale, returning ? gain : F, state, 1, signal));
    PetscCall(TileProduct(returning ? "NN" : "CN", 1, root, signal, 0, own));
    PetscCall(TileProduct("NN", returning ? -scale : 1, returning ? F : gain, own, 1, state));
  }
  PetscCall(TileDestroy(&state));
  PetscCall(TileDestroy(&work));
  PetscCall(TileDestroy(&signal));
  PetscFunctionReturn(PETSC_SUCCESS);
}
