/* One Krylov basis for all the tasks of a pole, in each of the two lanes. arnoldi.c has the method. */
#ifndef PARADIAG_ARNOLDI_H
#define PARADIAG_ARNOLDI_H

#include "pencil/shared/pair.h"
#include "pencil/shared/shared.h"

typedef struct {
  Pencil       pencil;
  const Sweep *sweep;
  const Pole  *pole;
  PetscInt     size, length; /* of one of the block's vectors, and of an Arnoldi vector, which has one for each phase */
  size_t       stride;       /* between the Arnoldi vectors, and between their images */
  int          steps;
  PetscBool    single;                                      /* the solves use the shared rounded factor */
  PetscBool    alongX;                                      /* C is X, and not Y */
  double       inputNorm[2], inputWeighted[2];              /* the norms of the scaled inputs: plain, and as residuals */
  double       newestWeighted[2];                           /* the latter for the newest Arnoldi vector */
  LanePair     H[MAX_ARNOLDI_STEPS][MAX_ARNOLDI_STEPS + 1]; /* by column */
} Arnoldi;

/* The solution of a task is the sum of the images with these multiples, over both lanes. */
typedef struct {
  LanePair ofImage[MAX_ARNOLDI_STEPS];
} TaskSolution;

PetscErrorCode ArnoldiStart(Pencil pencil, const Pole *pole, const Sweep *sweep, Arnoldi *arnoldi);
void           ArnoldiStep(Arnoldi *arnoldi);
/* Returns a bound on the weighted residual, or 0 if that is round-off. */
double ArnoldiSolve(const Arnoldi *arnoldi, PetscInt task, TaskSolution *solution);

/* One phase of P^-1 v_k */
static inline LanePair *ArnoldiImage(const Arnoldi *arnoldi, int k, PetscInt phase)
{
  return ((Shared *)arnoldi->pencil->data)->basis + k * arnoldi->stride + arnoldi->stride / 2 + (size_t)phase * arnoldi->size;
}

#endif
