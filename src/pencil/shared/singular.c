/*
   Blocks that are singular, or nearly so. The residual that an iteration updates falls whatever the block, so here it is computed anew.

   A nearly singular block turns the round-off in its residual into an error in the slowest modes. One step of iterative refinement, with the residual
   in extended precision, removes that error.
*/
#include "pencil/shared/shared.h"

/* A block with |a| below this times |b| and the stiffness loses five digits or more. */
#define NEAR_SINGULAR 1e-5
/* The correction is that small, and so needs few digits itself. */
#define CORRECTION_ACCURACY 1e-3
/* A block is regular if a solve leaves less than this share of a right-hand side without any structure. */
#define PROBE_ACCURACY 1e-6

typedef long double _Complex PreciseComplex;

PetscBool TaskIsNearSingular(Pencil pencil, PetscInt task)
{
  const Shared *shared = pencil->data;
  const Shift  *shift  = &pencil->shifts[task];

  return (PetscBool)(cabs(shift->a) < NEAR_SINGULAR * cabs(shift->b) * shared->block.typicalStiffness);
}

PetscBool BatchIsNearSingular(Pencil pencil, Batch batch)
{
  for (int lane = 0; lane < batch.count; lane++)
    if (TaskIsNearSingular(pencil, batch.task[lane])) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PreciseComplex PreciseRowProduct(const Sparse *A, PetscInt row, const Lanes x[], int lane)
{
  PreciseComplex sum = 0;

  for (PetscInt k = A->start[row]; k < A->start[row + 1]; k++) sum += A->value[k] * (PreciseComplex)LaneGet(&x[A->column[k]], lane);
  return sum;
}

/* r = saved - (a X + b Y) x */
static void SetPreciseResidual(Pencil pencil, Batch batch, int orientation)
{
  const Shared       *shared = pencil->data;
  const OrderedBlock *block  = &shared->block;

  memset(shared->r, 0, (size_t)BlockSize(block) * sizeof(Lanes));
  for (int lane = 0; lane < batch.count; lane++) {
    Complex a, b;

    BlockCoefficients(block, &pencil->shifts[batch.task[lane]], &a, &b);
    for (PetscInt i = 0; i < BlockSize(block); i++) {
      const PreciseComplex byX = PreciseRowProduct(&block->matrices.X[orientation], i, shared->x, lane);
      const PreciseComplex byY = PreciseRowProduct(&block->matrices.Y[orientation], i, shared->x, lane);

      LaneSet(&shared->r[i], lane, (Complex)(LaneGet(&shared->saved[i], lane) - a * byX - b * byY));
    }
  }
}

PetscErrorCode BatchCorrectPrecisely(Pencil pencil, Batch batch, int orientation, PetscBool *found)
{
  PetscInt slow = NO_TASK;

  PetscFunctionBegin;
  SetPreciseResidual(pencil, batch, orientation);
  PetscCall(BatchIterate(pencil, batch, orientation, (Tolerance){CORRECTION_ACCURACY, 0}, &slow));
  *found = (PetscBool)(slow == NO_TASK);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PoleIsSingular(Pencil pencil, const Pole *pole, PetscBool *singular)
{
  Shared        *shared = pencil->data;
  const PetscInt size   = BlockSize(&shared->block);
  const Batch    batch  = BatchAt(pole, LANES, 1, &pole->task, 0);
  PetscInt       slow   = NO_TASK;
  double         error2 = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < size; i++) {
    const double phase = (double)i * sqrt((double)i);

    shared->saved[i] = (Lanes){{0}, {0}};
    LaneSet(&shared->saved[i], 0, cexp(I * phase));
    shared->r[i] = shared->saved[i];
  }
  shared->unused = 0;
  PetscCall(BatchIterate(pencil, batch, AS_GIVEN, (Tolerance){PetscSqr(PROBE_ACCURACY), 0}, &slow));
  SetPreciseResidual(pencil, batch, AS_GIVEN);
  for (PetscInt i = 0; i < size; i++) error2 += ComplexNorm2(LaneGet(&shared->r[i], 0));
  *singular = (PetscBool) !(error2 <= PetscSqr(PROBE_ACCURACY) * (double)size);
  PetscCall(PetscInfo(pencil->parent, "A small pivot at frequency %" PetscInt_FMT "; a trial solve leaves a relative residual of %g\n",
                      pencil->shifts[pole->task].frequency, sqrt(error2 / (double)size)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
