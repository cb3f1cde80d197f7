/*
   For a self-adjoint problem the boundary system acts on each eigenvector of (K, M) as a 2 by 2 matrix B(sigma), which is known in closed form. Its
   inverse is fitted by least squares, over the range of sigma, with a constant and the powers of a / (a + b sigma) at the poles that are factored
   anyway. A few solves then do the work of many sweeps.
*/
#include "pc/boundary.h"
#include <petscblaslapack.h>

#define SAMPLES        128
#define MOST_POLES     10 /* on each side of the real axis */
#define MOST_ORDER     8
#define MOST_FUNCTIONS 64
#define GOOD_FIT       1e-9 /* one iteration then gives eight digits */
#define USEFUL_FIT     0.02
#define DAMPING        1e-11 /* keeps the coefficients small enough for the round-off of the solves */

/* A real build fits the real and the imaginary part of each term. */
#define PARTS (PetscDefined(USE_COMPLEX) ? 1 : 2)

typedef struct {
  Complex a, b;
  int     rank, index;
} Candidate;

typedef struct {
  double      sigma[SAMPLES];
  PetscScalar B[SAMPLES][FIELDS][FIELDS];
  Candidate   pole[2 * MOST_POLES];
  int         poles, order;
  double      error;
  PetscScalar solution[FIELDS][FIELDS * (1 + MOST_FUNCTIONS)]; /* [input][function][output] */
} Fit;

/* B = I + R V* P^-1 E of boundary.c, with M = 1 and K = sigma. Each rank sums its own frequencies. */
static PetscErrorCode Sample(const Circulant *circulant, double stiffest, Fit *fit)
{
  System       system = circulant->system;
  const Roots *roots  = &circulant->roots;
  Pencil       pencil = circulant->pencil;
  const double cN = system->control.coefficient, cQ = system->tracking.coefficient, slowest = 0.02 / (double)system->slices;

  PetscFunctionBegin;
  for (int s = 0; s < SAMPLES; s++) fit->sigma[s] = slowest * expm1(log1p(fmax(2 * stiffest, slowest) / slowest) * s / (SAMPLES - 1));
  for (PetscInt task = 0; task < pencil->tasks / pencil->tasksEach; task++) {
    const PetscInt j = pencil->shifts[task].frequency;
    const Complex  a = RootGap(roots, j), b = system->theta + (1 - system->theta) * RootPower(roots, j, 1), last = RootPower(roots, j, system->slices - 1);
    const double   share = RootMultiplicity(roots, j) / (double)roots->period;
    const Complex  state = share * RootPower(roots, j, 1 - roots->period), adjoint = share * RootPower(roots, j, -(system->slices % roots->period));

    for (int s = 0; s < SAMPLES; s++) {
      const Complex A           = a + b * fit->sigma[s];
      const double  determinant = ComplexNorm2(A) + cN * cQ;

      fit->B[s][0][0] += ScalarFromComplex(state * conj(A)) / determinant;
      fit->B[s][0][1] -= ScalarFromComplex(state * last) * cN / determinant;
      fit->B[s][1][0] += ScalarFromComplex(adjoint) * cQ / determinant;
      fit->B[s][1][1] += ScalarFromComplex(adjoint * last * A) / determinant;
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, fit->B, SAMPLES * FIELDS * FIELDS, MPIU_SCALAR, MPIU_SUM, system->comm));
  for (int s = 0; s < SAMPLES; s++) {
    const double      a1 = 1 - (1 - system->theta) * fit->sigma[s], terminal = system->terminal.mat == system->M ? 1 : a1 + fit->sigma[s];
    const PetscScalar alpha = ScalarFromComplex(circulant->alpha), back = roots->period == system->slices ? PetscConj(alpha) : 1;

    for (int r = 0; r < FIELDS; r++) {
      fit->B[s][1][r] = (r == 1) + back * a1 * fit->B[s][1][r] - system->terminal.coefficient * terminal * fit->B[s][0][r];
      fit->B[s][0][r] = (r == 0) + alpha * a1 * fit->B[s][0][r];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static double Height(const Candidate *pole)
{
  return log(cabs(pole->a) / fmax(cabs(pole->b), 1e-3));
}

/* Keeps poles that are spread over the whole range of heights, when there are many. */
static void Thin(int count, const Candidate all[], Fit *fit)
{
  double low = PETSC_MAX_REAL, high = -PETSC_MAX_REAL;

  for (int k = 0; k < count; k++) {
    low  = fmin(low, Height(&all[k]));
    high = fmax(high, Height(&all[k]));
  }
  for (int k = 0; k < count && fit->poles < 2 * MOST_POLES; k++) {
    PetscBool near = PETSC_FALSE;

    for (int p = 0; p < fit->poles; p++) {
      const Candidate *kept = &fit->pole[p];

      if (cimag(kept->a * conj(kept->b)) * cimag(all[k].a * conj(all[k].b)) >= 0 && fabs(Height(kept) - Height(&all[k])) <= (high - low) / (MOST_POLES - 1))
        near = PETSC_TRUE;
    }
    if (!near && all[k].a != 0) fit->pole[fit->poles++] = all[k];
  }
}

static PetscErrorCode GatherPoles(const Circulant *circulant, double *stiffest, Fit *fit)
{
  const Exchange *exchange = &circulant->transform.exchange;
  PetscMPIInt    *bytes, *offsets, mine, total = 0;
  PetscInt        count;
  Candidate      *all;
  Shift          *shifts;

  PetscFunctionBegin;
  PetscCall(PencilGetPoles(circulant->pencil, &count, NULL, stiffest));
  PetscCall(PetscMalloc3(count, &shifts, exchange->size, &bytes, exchange->size, &offsets));
  PetscCall(PencilGetPoles(circulant->pencil, &count, shifts, stiffest));
  PetscCall(PetscMPIIntCast(count * (PetscInt)sizeof(Candidate), &mine));
  PetscCallMPI(MPI_Allgather(&mine, 1, MPI_INT, bytes, 1, MPI_INT, exchange->comm));
  for (PetscMPIInt r = 0; r < exchange->size; total += bytes[r++]) offsets[r] = total;
  PetscCall(PetscCalloc1(total / sizeof(Candidate), &all));
  for (int p = 0; p < count; p++) all[offsets[exchange->rank] / sizeof(Candidate) + p] = (Candidate){shifts[p].a, shifts[p].b, exchange->rank, p};
  PetscCallMPI(MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_BYTE, all, bytes, offsets, MPI_BYTE, exchange->comm));
  Thin(total / (int)sizeof(Candidate), all, fit);
  PetscCall(PetscFree(all));
  PetscCall(PetscFree3(shifts, bytes, offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Function 0 is the constant, and the others go by pole, power and part. */
static PetscScalar Function(const Fit *fit, int function, double sigma)
{
  Complex value = 1;

  if (function == 0) return 1;

  const int        term = (function - 1) / PARTS;
  const Candidate *pole = &fit->pole[term / fit->order];
  const Complex    base = pole->a / (pole->a + pole->b * sigma);

  for (int k = 0; k <= term % fit->order; k++) value *= base;
  return (function - 1) % PARTS ? cimag(value) : ScalarFromComplex(value);
}

/* Minimises I - B F over the samples, and sets the error to its largest entry. */
static PetscErrorCode Solve(Fit *fit)
{
  const PetscBLASInt columns = FIELDS * (1 + PARTS * fit->poles * fit->order), fitted = FIELDS * SAMPLES, rows = fitted + columns, inputs = FIELDS,
                     room = 64 * rows;
  PetscScalar *matrix, *copy, *rhs, *work;
  PetscReal   *scale;
  PetscBLASInt info;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(rows * columns, &matrix, rows * columns, &copy, rows * inputs, &rhs, room, &work, columns, &scale));
  for (int c = 0; c < columns; c++) {
    for (int s = 0; s < SAMPLES; s++) {
      const PetscScalar value = Function(fit, c / FIELDS, fit->sigma[s]);

      for (int i = 0; i < FIELDS; i++) {
        copy[c * rows + FIELDS * s + i] = fit->B[s][i][c % FIELDS] * value;
        scale[c]                        = fmax(scale[c], PetscAbsScalar(copy[c * rows + FIELDS * s + i]));
      }
    }
    if (scale[c] < 1e-100) scale[c] = 1;
    for (int k = 0; k < fitted; k++) matrix[c * rows + k] = copy[c * rows + k] / scale[c];
    matrix[c * rows + fitted + c] = DAMPING;
  }
  for (int k = 0; k < fitted; k++) rhs[k % FIELDS * rows + k] = 1;
  PetscCallBLAS("LAPACKgels", LAPACKgels_("N", &rows, &columns, &inputs, matrix, &rows, rhs, &rows, work, &room, &info));
  fit->error = info ? PETSC_MAX_REAL : 0;
  for (int r = 0; r < FIELDS; r++) {
    for (int c = 0; c < columns; c++) fit->solution[r][c] = rhs[r * rows + c] / scale[c];
    for (int k = 0; k < fitted; k++) {
      PetscScalar residual = k % FIELDS == r;

      for (int c = 0; c < columns; c++) residual -= copy[c * rows + k] * fit->solution[r][c];
      if (!(PetscAbsScalar(residual) <= fit->error)) fit->error = fmin(PetscAbsScalar(residual), PETSC_MAX_REAL);
    }
  }
  PetscCall(PetscFree5(matrix, copy, rhs, work, scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the order until the fit is good. */
static PetscErrorCode FitLowestOrder(Fit *fit)
{
  PetscFunctionBegin;
  fit->error = PETSC_MAX_REAL;
  if (!fit->poles) PetscFunctionReturn(PETSC_SUCCESS);
  fit->order = PetscMin(MOST_ORDER - 1, 24 / PARTS / fit->poles); /* fewer terms are rarely enough */
  do {
    fit->order++;
    PetscCall(Solve(fit));
  } while (fit->error > GOOD_FIT && fit->order < MOST_ORDER && PARTS * fit->poles * (fit->order + 1) <= MOST_FUNCTIONS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepOwnTerms(const Fit *fit, PetscMPIInt rank, Rational *rational)
{
  Filter  *filter = &rational->filter;
  Complex *next;

  PetscFunctionBegin;
  rational->terms = (PetscInt)fit->poles * fit->order;
  rational->error = fit->error;
  filter->order   = fit->order;
  PetscCall(PetscMalloc2(fit->poles, &filter->pole, rational->terms * FIELDS * FIELDS, &filter->coefficients));
  next = filter->coefficients;
  for (int k = 0; k < FIELDS * FIELDS; k++) rational->constant[k / FIELDS][k % FIELDS] = fit->solution[k % FIELDS][k / FIELDS];
  for (int p = 0; p < fit->poles; p++) {
    if (fit->pole[p].rank != rank) continue;
    filter->pole[filter->poles++] = fit->pole[p].index;
    for (int term = p * fit->order; term < (p + 1) * fit->order; term++) {
      for (int k = 0; k < FIELDS * FIELDS; k++) {
        const PetscScalar *parts = &fit->solution[k % FIELDS][FIELDS * (1 + PARTS * term) + k / FIELDS];

        *next++ = PARTS == 2 ? parts[0] - I * parts[FIELDS] : parts[0]; /* a real build takes the real part of the result */
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RationalCreate(const Circulant *circulant, PetscBool forced, Rational *rational)
{
  System            system = circulant->system;
  const PetscMPIInt rank   = circulant->transform.exchange.rank;
  double            stiffest;
  Fit              *fit;

  PetscFunctionBegin;
  *rational = (Rational){0};
  if (!circulant->sweeps || !system->selfAdjoint || !system->massWeights || circulant->algorithm == PC_PARADIAG_ALGORITHM_GENERAL)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(ParaDiag_Rational, 0, 0, 0, 0));
  PetscCall(PetscNew(&fit));
  PetscCall(GatherPoles(circulant, &stiffest, fit));
  PetscCall(Sample(circulant, stiffest, fit));
  /* The terms cancel each other, so all ranks must have the very same coefficients. */
  if (rank == 0) PetscCall(FitLowestOrder(fit));
  PetscCallMPI(MPI_Bcast(fit, (int)sizeof(Fit), MPI_BYTE, 0, system->comm));
  if (fit->error <= (forced ? 1 : USEFUL_FIT)) PetscCall(KeepOwnTerms(fit, rank, rational));
  PetscCall(PetscFree(fit));
  PetscCall(PetscLogEventEnd(ParaDiag_Rational, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RationalDestroy(Rational *rational)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(rational->filter.pole, rational->filter.coefficients));
  *rational = (Rational){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RationalApply(const Rational *rational, Ends *ends, Vec residual, Vec source)
{
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(ParaDiag_Rational, 0, 0, 0, 0));
  PetscCall(EndsFilter(ends, &rational->filter, residual, source));
  PetscCall(VecGetArrayRead(residual, &in));
  PetscCall(VecGetArray(source, &out));
  for (int o = 0; o < FIELDS; o++)
    for (PetscInt i = 0; i < ends->rows; i++) out[o * ends->rows + i] += rational->constant[o][0] * in[i] + rational->constant[o][1] * in[ends->rows + i];
  PetscCall(VecRestoreArray(source, &out));
  PetscCall(VecRestoreArrayRead(residual, &in));
  PetscCall(PetscLogEventEnd(ParaDiag_Rational, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
