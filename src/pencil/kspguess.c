/*
   Initial guesses from the blocks already solved.

   The right-hand sides of the boundary solve, and of data that vary smoothly in time, are combinations of a few vectors. Their solutions are then
   rational functions of the shift, and a few of them nearly span the rest. So the parts of earlier solutions are kept as an orthonormal basis V, and
   a block G starts from the Galerkin solution V (V* G V)^-1 V* b.
*/
#include "pencil/ksp.h"
#include <petscblaslapack.h>

#define BASIS_PER_FIELD 64
#define MAX_BASIS       (FIELDS * BASIS_PER_FIELD)

struct BlockGuessData {
  BlockOperator *op;
  PetscInt       capacity, size;
  Vec            basis[MAX_BASIS];
  PetscInt       count;
  Term           matrices[MAX_TERMS];                        /* the distinct ones among the terms */
  PetscScalar    projected[MAX_TERMS][MAX_BASIS][MAX_BASIS]; /* V* W V for each, by columns */
  PetscScalar   *dense;
};

static PetscInt FindMatrix(BlockGuess guess, const Term *term)
{
  PetscInt m = 0;

  while (m < guess->count && (guess->matrices[m].mat != term->mat || guess->matrices[m].factored != term->factored)) m++;
  return m;
}

PetscErrorCode BlockGuessCreate(BlockOperator *op, BlockGuess *result)
{
  BlockGuess  guess;
  PetscInt    rows;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCall(PetscNew(&guess));
  *result   = guess;
  guess->op = op;
  PetscCall(VecGetSize(op->work, &rows));
  PetscCallMPI(MPI_Comm_size(op->pencil->comm, &ranks));
  /* Every rank factors the projected block, which must not cost more than its share of an iteration or two. Its real equivalent costs twice as much. */
  guess->capacity = (PetscInt)fmin((double)op->fields * BASIS_PER_FIELD, cbrt(128.0 * (double)rows / (PARTS * ranks)));
  for (const Term *term = op->block.terms; term < op->block.terms + op->block.count; term++) {
    if (FindMatrix(guess, term) == guess->count) guess->matrices[guess->count++] = *term;
  }
  PetscCall(PetscMalloc1(PetscSqr(op->fields * PARTS * guess->capacity), &guess->dense));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockGuessDestroy(BlockGuess *guess)
{
  PetscFunctionBegin;
  if (!*guess) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt k = 0; k < MAX_BASIS; k++) PetscCall(VecDestroy(&(*guess)->basis[k]));
  PetscCall(PetscFree((*guess)->dense));
  PetscCall(PetscFree(*guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void BlockGuessForget(BlockGuess guess)
{
  guess->size = 0;
}

/* Gives the projected matrices the row and the column of the basis' last vector. */
static PetscErrorCode ProjectLast(BlockGuess guess)
{
  const PetscInt last = guess->size - 1;
  Vec            work = guess->op->work;
  PetscScalar    row[MAX_BASIS];

  PetscFunctionBegin;
  for (PetscInt m = 0; m < guess->count; m++) {
    Term         term   = guess->matrices[m];
    PetscScalar *column = guess->projected[m][last];

    term.adjoint = PETSC_FALSE;
    PetscCall(TermMult(&term, guess->basis[last], work));
    PetscCall(VecMDot(work, guess->size, guess->basis, column));
    term.adjoint = (PetscBool) !(term.factored || guess->op->pencil->system->selfAdjoint);
    if (term.adjoint) {
      PetscCall(TermMult(&term, guess->basis[last], work));
      PetscCall(VecMDot(work, last, guess->basis, row));
    }
    for (PetscInt k = 0; k < last; k++) guess->projected[m][k][last] = PetscConj(term.adjoint ? row[k] : column[k]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(BlockGuess guess, Vec direction)
{
  Vec        *next = &guess->basis[guess->size];
  PetscScalar overlaps[MAX_BASIS];
  PetscReal   left = 0;

  PetscFunctionBegin;
  if (!*next) PetscCall(VecDuplicate(guess->op->work, next));
  PetscCall(VecCopy(direction, *next));
  PetscCall(VecNorm(*next, NORM_2, &left));
  if (left == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecScale(*next, 1 / left));
  /* The basis need only be well conditioned, so one pass is enough unless it cancels much. */
  for (PetscInt pass = 0; pass < 2 && guess->size; pass++) {
    PetscCall(VecMDot(*next, guess->size, guess->basis, overlaps));
    for (PetscInt k = 0; k < guess->size; k++) overlaps[k] = -overlaps[k];
    PetscCall(VecMAXPY(*next, guess->size, overlaps, guess->basis));
    PetscCall(VecNorm(*next, NORM_2, &left));
    if (left < 1e-10) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(VecScale(*next, 1 / left));
    if (left > 0.3) break;
  }
  guess->size++;
  PetscCall(ProjectLast(guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockGuessLearn(BlockGuess guess, Vec correction)
{
  BlockOperator *op = guess->op;

  PetscFunctionBegin;
  PetscCall(BlockOperatorSplit(op, correction, NULL));
  for (PetscInt c = 0; c < op->fields * PARTS && guess->size < guess->capacity; c++) PetscCall(Append(guess, op->in.part[c / PARTS][c % PARTS]));
  PetscCall(BlockOperatorJoin(op, correction, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void AddProjectedTerm(BlockGuess guess, const Term *term)
{
  const PetscInt size = guess->size, order = guess->op->fields * PARTS * size, m = FindMatrix(guess, term);

  for (PetscInt part = 0; part < PARTS * PARTS; part++) {
    const PetscInt    to = part / PARTS, from = part % PARTS;
    const PetscScalar coefficient = EquivalentEntry(term->coefficient, to, from);
    PetscScalar      *corner      = guess->dense + (term->column * PARTS + from) * size * order + (term->row * PARTS + to) * size;

    for (PetscInt j = 0; j < size; j++) {
      for (PetscInt i = 0; i < size; i++)
        corner[j * order + i] += coefficient * (term->adjoint ? PetscConj(guess->projected[m][i][j]) : guess->projected[m][j][i]);
    }
  }
}

/* A singular projection gives the zero guess. */
static PetscErrorCode SolveProjected(BlockGuess guess, PetscScalar coefficients[])
{
  const Block *block = &guess->op->block;
  PetscBLASInt order = (PetscBLASInt)(guess->op->fields * PARTS * guess->size), one = 1, info, pivots[FIELDS * PARTS * MAX_BASIS];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(guess->dense, (size_t)order * (size_t)order));
  for (PetscInt t = 0; t < block->count; t++) AddProjectedTerm(guess, &block->terms[t]);
  PetscCallBLAS("LAPACKgetrf", LAPACKgetrf_(&order, &order, guess->dense, &order, pivots, &info));
  if (info) PetscCall(PetscArrayzero(coefficients, order));
  else PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("N", &order, &one, guess->dense, &order, pivots, coefficients, &order, &info));
  PetscCall(PetscLogFlops(2.0 / 3.0 * order * order * order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockGuessForm(BlockGuess guess, Vec rhs, Vec solution)
{
  BlockOperator *op   = guess->op;
  const PetscInt size = guess->size;
  PetscScalar    coefficients[FIELDS * PARTS * MAX_BASIS];

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(solution));
  if (!size) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BlockOperatorSplit(op, rhs, solution));
  for (PetscInt c = 0; c < op->fields * PARTS; c++) PetscCall(VecMDot(op->in.part[c / PARTS][c % PARTS], size, guess->basis, coefficients + c * size));
  PetscCall(SolveProjected(guess, coefficients));
  for (PetscInt c = 0; c < op->fields * PARTS; c++) PetscCall(VecMAXPY(op->out.part[c / PARTS][c % PARTS], size, coefficients + c * size, guess->basis));
  PetscCall(BlockOperatorJoin(op, rhs, solution));
  PetscFunctionReturn(PETSC_SUCCESS);
}
