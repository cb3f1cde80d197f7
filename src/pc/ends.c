/*
   With sweeps the solve stays in the frequency domain from beginning to end: a source at the ends is the same vector at every frequency, up to a
   phase, and a response is a weighted sum over the frequencies. Without them, each response costs a whole application of P^-1.
*/
#include "pc/ends.h"

static PetscInt ResponseSlice(const Ends *ends, PetscInt field)
{
  const PetscInt period = ends->circulant->roots.period;

  return field == FIELD_STATE ? period - 1 : ends->circulant->system->slices % period;
}

static void SetPhases(Ends *ends)
{
  const Circulant *circulant = ends->circulant;
  const Roots     *roots     = &circulant->roots;
  Pencil           pencil    = circulant->pencil;
  const PetscInt   count     = pencil->columns / FIELDS;

  for (PetscInt column = 0; column < pencil->columns; column++) {
    const PetscInt  j = pencil->shifts[column % count].frequency, c = column / count;
    const PetscBool conjugate = (PetscBool)(c == 1 && CirculantConjugatesSecond(circulant));

    for (PetscInt field = 0; field < FIELDS; field++) {
      const Complex in = circulant->mixings[j].in[c][field] * (field == FIELD_ADJOINT ? RootPower(roots, j, circulant->system->slices - 1) : 1);
      const Complex out =
          circulant->mixings[j].out[field][c] * RootPower(roots, j, -ResponseSlice(ends, field)) * RootMultiplicity(roots, j) / (double)roots->period;

      ends->mix[column % pencil->tasks * FIELDS + field] += conjugate ? conj(in) : in;
      ends->weights[field * pencil->columns + column] = conjugate ? conj(out) : out;
    }
  }
}

PetscErrorCode EndsCreate(Circulant *circulant, Ends *ends)
{
  Pencil      pencil = circulant->pencil;
  PetscLayout space;
  PetscMPIInt size;

  PetscFunctionBegin;
  PetscCall(MatGetLayouts(circulant->system->K, &space, NULL));
  *ends = (Ends){.circulant = circulant, .rows = space->n};
  PetscCall(VecCreateMPI(space->comm, FIELDS * space->n, PETSC_DETERMINE, &ends->sources));
  if (!circulant->sweeps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_size(space->comm, &size));
  PetscCall(PetscCalloc7((size_t)FIELDS * FIELDS * space->N, &ends->input, FIELDS * pencil->tasks, &ends->mix, FIELDS * pencil->columns, &ends->weights,
                         FIELDS * space->N, &ends->output, FIELDS * space->N, &ends->gathered, size, &ends->counts, size, &ends->offsets));
  for (PetscMPIInt r = 0; r < size; r++) {
    PetscCall(PetscMPIIntCast(FIELDS * space->range[r], &ends->offsets[r]));
    PetscCall(PetscMPIIntCast(FIELDS * (space->range[r + 1] - space->range[r]), &ends->counts[r]));
  }
  SetPhases(ends);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EndsDestroy(Ends *ends)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&ends->sources));
  PetscCall(PetscFree7(ends->input, ends->mix, ends->weights, ends->output, ends->gathered, ends->counts, ends->offsets));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where row i of a field, which rank r owns, is in a whole end vector */
static inline PetscInt Gathered(const PetscInt start[], PetscMPIInt r, PetscInt field, PetscInt i)
{
  return start[r] + field * (start[r + 1] - start[r]) + i;
}

/* From the first half in the input to the second. Each is an input of its own, which for a coupled pencil is zero in the other field. */
static inline size_t InputStride(Pencil pencil)
{
  return (size_t)(pencil->coupled ? FIELDS + 1 : 1) * pencil->rows;
}
static PetscErrorCode GatherSource(Ends *ends, Vec source)
{
  const Exchange    *exchange = &ends->circulant->transform.exchange;
  Pencil             pencil   = ends->circulant->pencil;
  const size_t       stride   = InputStride(pencil);
  const PetscScalar *local;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(source, &local));
  PetscCallMPI(MPI_Allgatherv(local, ends->counts[exchange->rank], MPIU_SCALAR, ends->gathered, ends->counts, ends->offsets, MPIU_SCALAR, exchange->comm));
  PetscCall(VecRestoreArrayRead(source, &local));
  for (PetscMPIInt r = 0; r < exchange->size; r++)
    for (PetscInt field = 0; field < FIELDS; field++)
      for (PetscInt i = exchange->spaceStart[r]; i < exchange->spaceStart[r + 1]; i++)
        ends->input[field * stride + i] = ends->gathered[Gathered(exchange->spaceStart, r, field, i)];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReduceResponse(Ends *ends, Vec response)
{
  const Exchange *exchange = &ends->circulant->transform.exchange;
  const PetscInt  rows     = ends->circulant->pencil->rows;
  PetscScalar    *local;

  PetscFunctionBegin;
  for (PetscMPIInt r = 0; r < exchange->size; r++)
    for (PetscInt field = 0; field < FIELDS; field++)
      for (PetscInt i = exchange->spaceStart[r]; i < exchange->spaceStart[r + 1]; i++)
        ends->gathered[Gathered(exchange->spaceStart, r, field, i)] = ScalarFromComplex(ends->output[field * rows + i]);
  PetscCall(VecGetArrayWrite(response, &local));
  PetscCallMPI(MPI_Reduce_scatter(ends->gathered, local, ends->counts, MPIU_SCALAR, MPIU_SUM, exchange->comm));
  PetscCall(VecRestoreArrayWrite(response, &local));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PARADIAG_MULTIVERSION static void SumColumns(Ends *ends)
{
  Pencil          pencil  = ends->circulant->pencil;
  const ptrdiff_t columns = pencil->columns;

  for (PetscInt i = 0; i < pencil->rows; i++) {
    for (PetscInt field = 0; field < FIELDS; field++) {
      const double *x = (const double *)(ends->circulant->transform.exchange.data + i * columns), *w = (const double *)(ends->weights + field * columns);
      double        re = 0, im = 0;

#pragma omp simd reduction(+ : re, im)
      for (ptrdiff_t c = 0; c < columns; c++) {
        re += w[2 * c] * x[2 * c] - w[2 * c + 1] * x[2 * c + 1];
        im += w[2 * c] * x[2 * c + 1] + w[2 * c + 1] * x[2 * c];
      }
      ends->output[field * pencil->rows + i] = CMPLX(re, im);
    }
  }
}

static inline size_t Entry(const Ends *ends, PetscInt row, PetscInt field, PetscInt slice)
{
  return ((size_t)row * FIELDS + (field ^ (ends->adjoint ? 1 : 0))) * ends->circulant->system->slices + slice;
}

static inline PetscInt SourceSlice(const Ends *ends, PetscInt field)
{
  return field == FIELD_STATE ? 0 : ends->circulant->system->slices - 1;
}

static PetscErrorCode ReadSlices(const Ends *ends, Vec whole, PetscInt (*slice)(const Ends *, PetscInt), Vec v)
{
  const PetscScalar *all;
  PetscScalar       *halves;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(whole, &all));
  PetscCall(VecGetArrayWrite(v, &halves));
  for (PetscInt field = 0; field < FIELDS; field++)
    for (PetscInt i = 0; i < ends->rows; i++) halves[field * ends->rows + i] = all[Entry(ends, i, field, slice(ends, field))];
  PetscCall(VecRestoreArrayWrite(v, &halves));
  PetscCall(VecRestoreArrayRead(whole, &all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = P^-1 (the source, and the interior of b if asked for) */
static PetscErrorCode SolveWhole(Ends *ends, PetscBool interior, double tolerance, Vec source)
{
  const PetscScalar *halves;
  PetscScalar       *all;

  PetscFunctionBegin;
  if (interior) PetscCall(VecCopy(ends->b, ends->x));
  else PetscCall(VecZeroEntries(ends->x));
  PetscCall(VecGetArray(ends->x, &all));
  PetscCall(VecGetArrayRead(source, &halves));
  for (PetscInt field = 0; field < FIELDS; field++)
    for (PetscInt i = 0; i < ends->rows; i++) all[Entry(ends, i, field, SourceSlice(ends, field))] = halves[field * ends->rows + i];
  PetscCall(VecRestoreArrayRead(source, &halves));
  PetscCall(VecRestoreArray(ends->x, &all));
  PetscCall(CirculantSolve(ends->circulant, ends->adjoint, (Tolerance){0, tolerance}, ends->x, ends->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindInterior(Ends *ends)
{
  const PetscInt     n = ends->circulant->system->slices;
  const PetscScalar *b;
  int                found = 0;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(ends->b, &b));
  for (PetscInt i = 0; i < ends->rows && !found; i++) {
    const PetscScalar *state = b + Entry(ends, i, FIELD_STATE, 1), *adjoint = b + Entry(ends, i, FIELD_ADJOINT, 0);

#pragma omp simd reduction(| : found)
    for (PetscInt l = 0; l < n - 1; l++) found |= (state[l] != 0) | (adjoint[l] != 0);
  }
  PetscCall(VecRestoreArrayRead(ends->b, &b));
  ends->hasInterior = found ? PETSC_TRUE : PETSC_FALSE;
  PetscCall(ParaDiagAnyRank(ends->circulant->system->comm, &ends->hasInterior));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EndsBegin(Ends *ends, PetscBool adjoint, double tolerance, Vec b, Vec x, Vec endsOfB, Vec response)
{
  Circulant *circulant = ends->circulant;
  Complex   *data      = circulant->transform.exchange.data;

  PetscFunctionBegin;
  ends->adjoint = adjoint;
  ends->b       = b;
  ends->x       = x;
  PetscCall(VecZeroEntries(ends->sources));
  PetscCall(ReadSlices(ends, b, SourceSlice, endsOfB));
  PetscCall(FindInterior(ends));
  if (!ends->hasInterior) {
    if (circulant->sweeps) PetscCall(PetscArrayzero(data, (size_t)circulant->pencil->rows * circulant->pencil->columns));
    PetscCall(VecZeroEntries(response));
  } else if (circulant->sweeps) {
    PetscCall(TransformForward(&circulant->transform, (Selection){.field = adjoint ? FIELD_ADJOINT : FIELD_STATE, .interiorOnly = PETSC_TRUE}, b));
    PetscCall(PencilSolve(circulant->pencil, PETSC_FALSE, CirculantBlockTolerance(circulant, (Tolerance){0, tolerance}), data));
    SumColumns(ends);
    PetscCall(ReduceResponse(ends, response));
  } else {
    PetscCall(SolveWhole(ends, PETSC_TRUE, tolerance, ends->sources));
    PetscCall(ReadSlices(ends, x, ResponseSlice, response));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EndsRespond(Ends *ends, PetscBool commit, double tolerance, Vec source, Vec response)
{
  const Circulant *circulant = ends->circulant;

  PetscFunctionBegin;
  if (circulant->sweeps) {
    const Sweep sweep = {FIELDS,
                         FIELDS,
                         ends->input,
                         ends->mix,
                         ends->weights,
                         ends->output,
                         commit ? circulant->transform.exchange.data : NULL,
                         CirculantBlockTolerance(circulant, (Tolerance){0, tolerance}).absolute};

    PetscCall(GatherSource(ends, source));
    PetscCall(PencilSweep(circulant->pencil, &sweep));
    PetscCall(ReduceResponse(ends, response));
  } else if (commit) PetscCall(VecAXPY(ends->sources, 1, source));
  else {
    PetscCall(SolveWhole(ends, PETSC_FALSE, tolerance, source));
    PetscCall(ReadSlices(ends, ends->x, ResponseSlice, response));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EndsFilter(Ends *ends, const Filter *filter, Vec v, Vec result)
{
  Pencil pencil = ends->circulant->pencil;

  PetscFunctionBegin;
  PetscCall(GatherSource(ends, v));
  PetscCall(PencilFilter(pencil, filter, (const Complex *[]){ends->input, ends->input + InputStride(pencil)}, ends->output));
  PetscCall(ReduceResponse(ends, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EndsFinish(Ends *ends, double tolerance)
{
  PetscFunctionBegin;
  if (ends->circulant->sweeps)
    PetscCall(TransformBackward(&ends->circulant->transform, (Selection){.field = ends->adjoint ? FIELD_ADJOINT : FIELD_STATE}, ends->x));
  else PetscCall(SolveWhole(ends, ends->hasInterior, tolerance, ends->sources));
  PetscFunctionReturn(PETSC_SUCCESS);
}
