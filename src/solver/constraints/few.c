/*
   A problem with few controls as a Plant, whose unknowns are only the drive v and, if they have bounds, the outputs z. With the convolution T by the
   impulse responses of condensed.h, which FFTs apply, and d = u - reference:

     v = v(0) + R^-1 T* (w W T d / tau + force)          z = z(0) + T d
*/
#include "solver/constraints/iterate.h"
#include <fftw3.h>

typedef struct {
  const Condensed *condensed;
  size_t           controls, outputs, steps, period, bins;
  double           outputScale; /* of the rows of z, which makes them as sensitive to the control as those of v */
  Tile             inverseNorm; /* R^-1 */
  Complex         *transfer;    /* the spectra of the responses, for each output and control */
  Complex         *spectra, *sum;
  double          *padded;
  fftw_plan        forward, backward;
  /* Series arrays for work */
  PetscReal *response, *load, *pull, *drive;
} Few;

static void Transform(const Few *self, const PetscReal series[], size_t stride, Complex spectrum[])
{
  for (size_t l = 0; l < self->period; l++) self->padded[l] = l < self->steps ? series[l * stride] : 0;
  fftw_execute(self->forward);
  memcpy(spectrum, self->sum, self->bins * sizeof(Complex));
}

/* sum += a b, or conj(a) b for a sign of -1; in real arithmetic, which vectorises */
static void AddProduct(size_t count, double sign, const double *restrict a, const double *restrict b, double *restrict sum)
{
#pragma omp simd
  for (size_t k = 0; k < count; k++) {
    sum[2 * k] += a[2 * k] * b[2 * k] - sign * a[2 * k + 1] * b[2 * k + 1];
    sum[2 * k + 1] += a[2 * k] * b[2 * k + 1] + sign * a[2 * k + 1] * b[2 * k];
  }
}

/* to = T from, or T* from */
static void Convolve(const Few *self, PetscBool adjoint, const PetscReal from[], PetscReal to[])
{
  const size_t sources = adjoint ? self->outputs : self->controls;
  const size_t results = adjoint ? self->controls : self->outputs;

  for (size_t s = 0; s < sources; s++) Transform(self, from + s * self->steps, 1, self->spectra + s * self->bins);
  for (size_t r = 0; r < results; r++) {
    memset(self->sum, 0, self->bins * sizeof(Complex));
    for (size_t s = 0; s < sources; s++) {
      const Complex *transfer = self->transfer + (adjoint ? s * self->controls + r : r * self->controls + s) * self->bins;

      AddProduct(self->bins, adjoint ? -1 : 1, (const double *)transfer, (const double *)(self->spectra + s * self->bins), (double *)self->sum);
    }
    fftw_execute(self->backward);
    for (size_t l = 0; l < self->steps; l++) to[r * self->steps + l] = self->padded[l] / (double)self->period;
  }
}

/* A series array is the transpose of a series of condensed.h. */
static Tile AsTile(const Few *self, size_t entries, PetscReal series[])
{
  return TileOf((PetscInt)self->steps, (PetscInt)entries, (PetscScalar *)series);
}

/* drive = R^-1 T* load */
static PetscErrorCode PullBack(const Few *self)
{
  PetscFunctionBegin;
  Convolve(self, PETSC_TRUE, self->load, self->pull);
  PetscCall(TileProduct("NT", 1, AsTile(self, self->controls, self->pull), self->inverseNorm, 0, AsTile(self, self->controls, self->drive)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* load = w W response / tau */
static PetscErrorCode WeighResponse(const Few *self)
{
  const ProblemTerms *terms = &self->condensed->terms;
  Mat                 W     = self->condensed->errorNorm;
  const size_t        steps = self->steps;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < (PetscInt)self->outputs; i++) {
    const PetscScalar  one     = 1;
    const PetscScalar *values  = &one;
    const PetscInt    *columns = &i;
    PetscInt           count   = 1;
    PetscReal         *load    = self->load + (size_t)i * steps;

    if (W) PetscCall(MatGetRow(W, i, &count, &columns, &values));
    PetscCall(PetscArrayzero(load, steps));
    for (PetscInt k = 0; k < count; k++)
      for (size_t l = 0; l < steps; l++) load[l] += PetscRealPart(values[k]) * self->response[(size_t)columns[k] * steps + l];
    if (W) PetscCall(MatRestoreRow(W, i, &count, &columns, &values));
    for (size_t l = 0; l < steps; l++) load[l] *= (l + 1 < steps ? terms->earlierWeight : terms->lastWeight) / terms->timeStep;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t DriveSize(const Few *self)
{
  return self->controls * self->steps;
}

/* Of the unknown z */
static size_t OutputSize(Plant plant)
{
  return (size_t)plant->limits->outputs * (size_t)plant->limits->steps;
}

static PetscErrorCode Multiply(Plant plant, Vec x, Vec rowsVec)
{
  const Few   *self = plant->context;
  PetscScalar *rows;

  PetscFunctionBegin;
  PetscCall(VecCopy(x, rowsVec));
  PetscCall(VecGetArray(rowsVec, &rows));
  for (size_t k = 0; k < OutputSize(plant); k++) rows[DriveSize(self) + k] *= self->outputScale;
  PetscCall(VecRestoreArray(rowsVec, &rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Plant plant, Vec xVec, PetscReal drive[], PetscReal output[])
{
  const Few         *self = plant->context;
  const PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(xVec, &x));
  if (drive) PetscCall(PetscArraycpy(drive, RealArray(x), DriveSize(self)));
  if (output) PetscCall(PetscArraycpy(output, RealArray(x) + DriveSize(self), OutputSize(plant)));
  PetscCall(VecRestoreArrayRead(xVec, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Inject(Plant plant, PetscReal factor, const PetscReal deviation[], const PetscReal force[], Vec rowsVec)
{
  const Few   *self = plant->context;
  PetscScalar *rows;

  PetscFunctionBegin;
  if (deviation) Convolve(self, PETSC_FALSE, deviation, self->response);
  else PetscCall(PetscArrayzero(self->response, self->outputs * self->steps));
  PetscCall(WeighResponse(self));
  for (size_t k = 0; force && k < OutputSize(plant); k++) self->load[k] += force[k];
  PetscCall(PullBack(self));
  PetscCall(VecGetArray(rowsVec, &rows));
  for (size_t k = 0; k < DriveSize(self); k++) rows[k] += factor * self->drive[k];
  for (size_t k = 0; k < OutputSize(plant); k++) rows[DriveSize(self) + k] += factor * self->outputScale * self->response[k];
  PetscCall(VecRestoreArray(rowsVec, &rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves the rows of z. What is left for v is the identity plus a matrix of low numerical rank. */
static PetscErrorCode Precondition(Plant plant, const Feedback *feedback, Vec rows, Vec xVec)
{
  const Few   *self = plant->context;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(VecCopy(rows, xVec));
  if (!plant->limits->boundsOutputs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArray(xVec, &x));
  PetscReal *v = RealArray(x);
  PetscReal *z = v + DriveSize(self);

  PetscCall(PetscArraycpy(self->drive, v, DriveSize(self)));
  for (size_t j = 0; j < self->controls; j++) SlopeApply(plant->limits, feedback->slope, (PetscInt)j, self->drive + j * self->steps);
  Convolve(self, PETSC_FALSE, self->drive, self->response);
  for (size_t k = 0; k < OutputSize(plant); k++) z[k] = z[k] / self->outputScale + self->response[k];
  PetscCall(VecRestoreArray(xVec, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Length(size_t count, const PetscReal values[])
{
  double sum = 0;

  for (size_t k = 0; k < count; k++) sum += values[k] * values[k];
  return sqrt(sum);
}

static PetscErrorCode ChooseOutputScale(Few *self, PetscReal gamma)
{
  PetscFunctionBegin;
  /* An uneven control, so that no symmetry hides the response */
  for (size_t j = 0; j < self->controls; j++)
    for (size_t l = 0; l < self->steps; l++) self->drive[j * self->steps + l] = 1 + cos((double)j) / 2;
  const double control = Length(DriveSize(self), self->drive);

  Convolve(self, PETSC_FALSE, self->drive, self->response);
  PetscCall(WeighResponse(self));
  PetscCall(PullBack(self));
  const double response = Length(self->outputs * self->steps, self->response);

  self->outputScale = response > 0 ? (gamma * control + Length(DriveSize(self), self->drive)) / response : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FewCreate(const Condensed *condensed, Few *self)
{
  const size_t m = (size_t)condensed->controls, p = (size_t)condensed->outputs, steps = (size_t)condensed->steps;
  const Tile   responses = condensed->responses;
  size_t       period    = 2;
  Tile         norm;
  PetscBool    regular;

  PetscFunctionBegin;
  while (period < 2 * steps) period *= 2; /* so that a convolution does not wrap around */
  *self = (Few){.condensed = condensed, .controls = m, .outputs = p, .steps = steps, .period = period, .bins = period / 2 + 1};
  PetscCall(PetscMalloc6(m * p * self->bins, &self->transfer, PetscMax(m, p) * self->bins, &self->spectra, p * steps, &self->response, p * steps, &self->load,
                         m * steps, &self->pull, m * steps, &self->drive));
  PetscCall(ParaDiagAllocateLarge(self->bins * sizeof(Complex), &self->sum));
  PetscCall(ParaDiagAllocateLarge(period * sizeof(double), &self->padded));
  self->forward  = fftw_plan_dft_r2c_1d((int)period, self->padded, self->sum, FFTW_ESTIMATE);
  self->backward = fftw_plan_dft_c2r_1d((int)period, self->sum, self->padded, FFTW_ESTIMATE);
  for (size_t i = 0; i < p; i++)
    for (size_t j = 0; j < m; j++)
      Transform(self, RealArray(TileColumn(responses, (PetscInt)j)) + i, m * (size_t)responses.stride, self->transfer + (i * m + j) * self->bins);
  PetscCall(TileDuplicate(condensed->controlNorm, &norm));
  PetscCall(TileCreate(norm.rows, norm.rows, &self->inverseNorm));
  for (PetscInt j = 0; j < norm.rows; j++) TileColumn(self->inverseNorm, j)[j] = 1;
  PetscCall(TileSolve(norm, self->inverseNorm, &regular));
  PetscCall(TileDestroy(&norm));
  PetscCheck(regular, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The control weight is singular");
  PetscCall(ChooseOutputScale(self, condensed->terms.gamma));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FewDestroy(Few *self)
{
  PetscFunctionBegin;
  fftw_destroy_plan(self->forward);
  fftw_destroy_plan(self->backward);
  PetscCall(ParaDiagFreeLarge(&self->sum));
  PetscCall(ParaDiagFreeLarge(&self->padded));
  PetscCall(TileDestroy(&self->inverseNorm));
  PetscCall(PetscFree6(self->transfer, self->spectra, self->response, self->load, self->pull, self->drive));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v(0) and z(0), first for u = 0 and then moved to the reference. */
static PetscErrorCode CreateRHS(Plant plant)
{
  const Few       *self      = plant->context;
  const Condensed *condensed = self->condensed;
  const Limits    *limits    = plant->limits;
  PetscReal       *reference;
  PetscScalar     *rhs;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(DriveSize(self), &reference));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, (PetscInt)(DriveSize(self) + OutputSize(plant)), &plant->rhs));
  PetscCall(VecGetArray(plant->rhs, &rhs));
  PetscCall(TileProduct("TT", 1 / limits->tau, condensed->gradient, self->inverseNorm, 0, AsTile(self, self->controls, RealArray(rhs))));
  for (PetscInt l = 0; l < limits->steps; l++) {
    for (PetscInt j = 0; j < limits->controls; j++) {
      const size_t k = (size_t)j * self->steps + (size_t)l;

      reference[k] = ScheduleAt(limits->reference, j, l);
      rhs[k] += limits->gamma * reference[k];
    }
    for (PetscInt i = 0; i < limits->outputs; i++)
      rhs[DriveSize(self) + (size_t)i * self->steps + (size_t)l] = self->outputScale * TileColumn(condensed->uncontrolled, l)[i];
  }
  PetscCall(VecRestoreArray(plant->rhs, &rhs));
  PetscCall(Inject(plant, 1, reference, NULL, plant->rhs));
  PetscCall(PetscFree(reference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FewSolve(ParaDiagSolver solver, const Condensed *condensed, const Limits *limits, PetscBool warm, const FewAnswer *answer)
{
  Few              self;
  struct PlantData plant = {
      .limits = limits, .context = &self, .cheap = PETSC_TRUE, .multiply = Multiply, .read = Read, .inject = Inject, .precondition = Precondition};
  Iterate iterate;
  Vec     x;

  PetscFunctionBegin;
  PetscCall(FewCreate(condensed, &self));
  PetscCall(CreateRHS(&plant));
  PetscCall(VecDuplicate(plant.rhs, &x));
  PetscCall(VecPlaceArray(x, (PetscScalar *)answer->unknowns));
  PetscCall(IterateCreate(solver, &plant, solver->tolerance, x, &iterate));
  PetscCall(MethodsSolve(&iterate, warm, answer->force));
  PetscCall(PetscArraycpy(answer->control, iterate.control, iterate.controlSize));
  PetscCall(PetscArraycpy(answer->force, iterate.force, iterate.outputSize));
  PetscCall(IterateDestroy(&iterate));
  PetscCall(VecResetArray(x));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&plant.rhs));
  PetscCall(FewDestroy(&self));
  PetscFunctionReturn(PETSC_SUCCESS);
}
