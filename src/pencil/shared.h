/* The shared and direct block solvers: factor the pencil at a few of its shifts, the poles, and iterate from the nearest pole for the others. */
#ifndef PARADIAG_SHARED_H
#define PARADIAG_SHARED_H

#include "pencil/plan.h"

#define MAX_BASIS 60 /* Arnoldi steps in a sweep at one pole */

typedef struct {
  PetscInt task;   /* whose shift it is at */
  Factor   factor; /* lower is NULL if it is not in memory */
} Pole;

typedef struct {
  Block         block;
  const Kernel *kernel;
  Costs         costs;
  PetscInt     *runOf; /* by frequency; NULL for a pole at each */
  double        spare; /* of the squared residual, that the batches of this solve have left unused */
  PetscInt      poleCount, plannedPoles, inMemory, mostInMemory;
  Pole         *poles;
  PetscInt     *poleOf;   /* by task */
  double       *position; /* by task */
  PetscInt     *order;    /* the tasks by frequency */
  PetscBool    *pending;  /* by task, during a solve or a sweep */
  PetscInt     *members;  /* the pending tasks of the pole in hand */
  Lanes        *x, *r, *w, *t, *adjoint, *feed;
  Pair         *basis, *images; /* of a sweep: the Arnoldi vectors, and their solutions at the pole */
} Shared;

/* Up to LANES tasks at one pole */
typedef struct {
  int             count;
  const PetscInt *task;
} Batch;

/* The coefficients of X and Y */
static inline void SharedCoefficients(const Shared *shared, const Shift *shift, Complex *a, Complex *b)
{
  *a = shared->block.kind == BLOCK_FULL ? shift->z : shift->a;
  *b = shared->block.kind == BLOCK_FULL ? 1 : shift->b;
}

/* Works on the given pending tasks of one pole. It clears their pending flags, or sets slow to the task that needs a nearer pole. */
typedef PetscErrorCode PoleWorkFn(Pencil pencil, const Pole *pole, PetscInt count, const PetscInt tasks[], const void *context, PetscInt *slow);

PetscErrorCode SharedPlacePoles(Pencil pencil);
PetscErrorCode SharedFactor(Pencil pencil, Pole *pole);
PetscErrorCode SharedForEachPole(Pencil pencil, const char stage[], PoleWorkFn *work, const void *context);

/* Moves one field of a batch between the pencil's array and a scaled vector, times a factor for each lane. */
void SharedLoad(Pencil pencil, Batch batch, int field, const Complex factor[], PetscBool conjugate, const Complex data[], Lanes x[]);
void SharedStore(Pencil pencil, Batch batch, int field, PetscBool conjugate, PetscBool add, const Lanes x[], Complex data[]);

PetscErrorCode SharedProbe(Pencil pencil, const Pole *pole, PetscBool *singular);
PetscErrorCode PencilSolve_Shared(Pencil pencil, PetscBool adjoint, Tolerance tolerance, Complex data[]);
PetscErrorCode PencilSweep_Shared(Pencil pencil, const Sweep *sweep);

#endif
