/* Rational functions of the pencil whose poles are those that are factored anyway, at one solve a term. */
#include "pencil/pair.h"
#include "pencil/shared.h"

PetscErrorCode PencilGetPoles(Pencil pencil, PetscInt *count, Shift shifts[], double *stiffest)
{
  const Shared *shared = pencil->data;

  PetscFunctionBegin;
  *count    = PetscMin(shared->poleCount, shared->mostInMemory);
  *stiffest = shared->block.stiffest;
  for (PetscInt p = 0; p < *count && shifts; p++) shifts[p] = pencil->shifts[shared->poles[p].task];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilFilter(Pencil pencil, const Filter *filter, const Complex *const input[2], Complex output[])
{
  Shared        *shared = pencil->data;
  const Block   *block  = &shared->block;
  const PetscInt rows = pencil->rows, *place = block->symbolic.place;
  const Complex *coefficient = filter->coefficients;
  Pair          *start = (Pair *)shared->x, *power = (Pair *)shared->r, *solution = (Pair *)shared->w, *sum[2] = {(Pair *)shared->t, (Pair *)shared->t + rows};

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(output, 2 * rows));
  if (!filter->poles) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < rows; i++) start[place[i]] = (Pair){{block->scale[i] * input[0][i], block->scale[i] * input[1][i]}};
  PetscCall(PetscArrayzero(sum[0], 2 * rows));
  for (PetscInt p = 0; p < filter->poles; p++) {
    Pole *pole = &shared->poles[filter->pole[p]];

    PetscCall(SharedFactor(pencil, pole));
    for (PetscInt k = 0; k < filter->order && !pencil->failure; k++) {
      PetscCall(PetscArraycpy(solution, k ? power : start, rows));
      shared->kernel->solvePair(pole->factor, solution);
      PetscCall(PetscArrayzero(power, rows));
      PairMultiplyAdd(&block->X[0], pencil->shifts[pole->task].a, solution, power);
      for (int o = 0; o < 2; o++, coefficient += 2) PairAddMultiple(rows, &(Pair){{coefficient[0], coefficient[1]}}, power, sum[o]);
    }
  }
  for (int o = 0; o < 2; o++)
    for (PetscInt i = 0; i < rows; i++) output[o * rows + i] = (sum[o][place[i]].lane[0] + sum[o][place[i]].lane[1]) / block->scale[i];
  PetscCall(PetscLogFlops(32.0 * (double)(filter->poles * filter->order) * block->symbolic.entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
