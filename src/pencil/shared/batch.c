/* Moves a batch between the pencil's array, where a task is a column, and the lanes of a scaled and ordered vector. */
#include "pencil/shared/shared.h"

#define ROWS_AHEAD 16 /* rows of the pencil's array are far apart, so the hardware does not prefetch them */
/* Into the second-level cache: rows that are a power of two apart would evict each other from the first. */
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)

/* The first column of the batch's field, and each lane's offset from it */
static PetscInt FindColumns(Pencil pencil, Batch batch, PetscInt field, PetscInt offset[])
{
  for (int lane = 0; lane < SINGLE_LANES; lane++) offset[lane] = BatchTask(batch, lane) - batch.task[0];
  return field * pencil->tasks + batch.task[0];
}

/*
   The tasks are consecutive, or alternate between two such runs. These lanes touch the cache lines of either. GCC drops a call that only prefetches,
   unless it is inlined first.
*/
static inline __attribute__((always_inline)) void PrefetchRow(const Complex *row, int halves, const PetscInt offset[], const Lanes entry[])
{
  PREFETCH(row + offset[1]);
  for (int half = 0; half < halves; half++, offset += LANES) {
    __builtin_prefetch(entry[half].re);
    __builtin_prefetch(entry[half].im);
    PREFETCH(row + offset[0]);
    PREFETCH(row + offset[LANES / 2 - 1]);
    PREFETCH(row + offset[LANES - 2]);
    PREFETCH(row + offset[LANES - 1]);
  }
}

PARADIAG_MULTIVERSION void BatchLoad(Pencil pencil, Batch batch, PetscInt field, const Complex multiples[], PetscBool conjugate, const Complex data[],
                                     Lanes x[])
{
  const OrderedBlock *block   = &((Shared *)pencil->data)->block;
  const PetscInt     *place   = BlockPlaces(block, field);
  const double        balance = BlockBalanceOf(block, field);
  const double        sign    = conjugate ? -1 : 1;
  const size_t        stride  = (size_t)pencil->columns;
  const int           halves  = BatchLanes(batch) / LANES;
  PetscInt            offset[SINGLE_LANES];
  const Complex      *row = data + FindColumns(pencil, batch, field, offset);

  for (PetscInt i = 0; i < pencil->rows; i++, row += stride) {
    const double scale  = balance * block->scale[i];
    Lanes       *target = &x[(size_t)halves * place[i]];

    if (i + ROWS_AHEAD < pencil->rows) PrefetchRow(row + ROWS_AHEAD * stride, halves, offset, &x[(size_t)halves * place[i + ROWS_AHEAD]]);
    for (int half = 0; half < halves; half++) {
      for (int k = 0; k < LANES; k++) {
        const int     lane  = half * LANES + k;
        const Complex value = multiples ? multiples[lane] * row[offset[lane]] : row[offset[lane]];

        target[half].re[k] = scale * creal(value);
        target[half].im[k] = scale * sign * cimag(value);
      }
    }
  }
}

PARADIAG_MULTIVERSION void BatchStore(Pencil pencil, Batch batch, PetscInt field, PetscBool conjugate, InsertMode mode, const Lanes x[], Complex data[])
{
  const OrderedBlock *block     = &((Shared *)pencil->data)->block;
  const PetscInt     *place     = BlockPlaces(block, field);
  const double        unbalance = 1 / BlockBalanceOf(block, field);
  const double        sign      = conjugate ? -1 : 1;
  const size_t        stride    = (size_t)pencil->columns;
  const int           halves    = BatchLanes(batch) / LANES;
  PetscInt            offset[SINGLE_LANES];
  Complex            *row = data + FindColumns(pencil, batch, field, offset);

  for (PetscInt i = 0; i < pencil->rows; i++, row += stride) {
    const double scale  = unbalance * block->scale[i];
    const Lanes *source = &x[(size_t)halves * place[i]];

    if (i + ROWS_AHEAD < pencil->rows) PrefetchRow(row + ROWS_AHEAD * stride, halves, offset, &x[(size_t)halves * place[i + ROWS_AHEAD]]);
    for (int half = 0; half < halves; half++) {
      for (int k = 0, lane = half * LANES; k < LANES && lane < batch.count; k++, lane++) {
        const Complex old = mode == ADD_VALUES ? row[offset[lane]] : 0;

        row[offset[lane]] = old + CMPLX(scale * source[half].re[k], scale * sign * source[half].im[k]);
      }
    }
  }
}
