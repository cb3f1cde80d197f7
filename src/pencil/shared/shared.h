/*
   The shared and direct block solvers: factor the pencil at a few of its shifts, the poles, and iterate from the nearest pole for the others.
   direct has a pole at every shift. Each file uses only those above it:

     pair.c                  vector operations for two right-hand sides
     coupling.c, block.c     the matrices
     cost.c, plan.c          how many poles, and where
     batch.c                 between the pencil's array and the lanes
     iterate.c               a batch of shifts at once, from one pole
     singular.c              blocks that are singular, or nearly
     poles.c                 the factors in memory, and more poles where convergence is slow
     solve.c                 PencilSolve()
     arnoldi.c, sweep.c      PencilSweep()
     filter.c                PencilFilter()
     shared.c                the table
*/
#ifndef PARADIAG_SHARED_H
#define PARADIAG_SHARED_H

#include "pencil/shared/plan.h"

typedef struct {
  PetscInt     task;        /* whose shift it is at */
  Factor       factor;      /* lower is NULL if it is not in memory */
  SingleFactor rounded;     /* its own copy, if the poles keep theirs; lower is NULL until that is needed */
  PetscBool    needsDouble; /* single precision has been too slow here, where double was not */
} Pole;

typedef struct {
  OrderedBlock  block;
  const Kernel *kernel;
  Costs         costs;
  PetscInt     *runOf;  /* by frequency; NULL for a pole at each */
  double        unused; /* of the squared absolute tolerance, by the batches of this solve so far */
  PetscInt      poleCount, plannedPoles, inMemory, mostInMemory;
  Pole         *poles;
  PetscInt      retiredCount;
  Factor       *retired;      /* of the last values; the next factors take over their memory */
  PetscInt     *poleOf;       /* by task */
  double       *position;     /* by task: see PlanPositions() */
  PetscInt     *order;        /* the tasks by frequency */
  PetscBool    *pending;      /* by task, during a solve or a sweep */
  PetscInt     *members;      /* the pending tasks of the pole in hand */
  PetscBool     single;       /* precision is allowed, and a rounded factor fits the memory limit */
  PetscBool     keepsRounded; /* each pole does, for the sweeps; else they share the spare memory */
  SingleEntry  *spareRounded;
  SingleFactor  rounded;                 /* a borrowed copy of the factor in hand */
  PetscInt      singleSolves, fallbacks; /* the tasks that single precision has solved, and the batches that it has given up */
  PetscInt      vectorSize;              /* for which the following are allocated */
  PetscBool     holdsSweeps;             /* with room for a basis */
  Lanes        *x, *r, *w, *t;           /* the solution, its residual, the preconditioned residual, and the block times that */
  Lanes        *saved;                   /* what must outlast an iteration */
  LanePair     *basis;                   /* of a sweep, in the same memory: each Arnoldi vector, and then its solution at the pole */
} Shared;

/* By then the orthogonalization costs more than the solves, and another pole is the better way. */
#define MAX_ARNOLDI_STEPS 60

/* The vectors of a sweep start a page and three cache lines apart, or whole pages more, so that they fall into different cache sets. */
#define PAIRS_A_PAGE (4096 / sizeof(LanePair))
#define PAIRS_APART  6

static inline size_t SharedPairStride(const Shared *shared)
{
  return ((size_t)shared->block.phases * (size_t)BlockSize(&shared->block) / PAIRS_A_PAGE + 1) * PAIRS_A_PAGE + PAIRS_APART;
}

static inline double SharedDistance(const Shared *shared, const Pole *pole, PetscInt task)
{
  return fabs(shared->position[task] - shared->position[pole->task]);
}

/* Up to LANES tasks at one pole, or up to SINGLE_LANES in single precision. Then x and r have two Lanes an entry, and `saved` is not available. */
typedef struct {
  const Pole     *pole;
  int             count;
  const PetscInt *task;
  PetscInt        left; /* the batches that the pole still has to solve, with this one */
} Batch;

/* The batch of at most so many lanes that starts with tasks[first] */
static inline Batch BatchAt(const Pole *pole, int lanes, PetscInt count, const PetscInt tasks[], PetscInt first)
{
  return (Batch){pole, (int)PetscMin(lanes, count - first), tasks + first, (count - first + lanes - 1) / lanes};
}

/* Fewer tasks would gain nothing from it. */
static inline PetscBool BatchIsSingle(Batch batch)
{
  return (PetscBool)(batch.count > LANES);
}

static inline int BatchLanes(Batch batch)
{
  return BatchIsSingle(batch) ? SINGLE_LANES : LANES;
}

/* Spare lanes repeat the last task. */
static inline PetscInt BatchTask(Batch batch, int lane)
{
  return batch.task[PetscMin(lane, batch.count - 1)];
}

/* Move one field of a batch between the pencil's array and a scaled vector. multiples, if not NULL, has a number for each lane. */
void BatchLoad(Pencil pencil, Batch batch, PetscInt field, const Complex multiples[], PetscBool conjugate, const Complex data[], Lanes x[]);
void BatchStore(Pencil pencil, Batch batch, PetscInt field, PetscBool conjugate, InsertMode mode, const Lanes x[], Complex data[]);

/* The value of a `slow` argument when no task needs a nearer pole */
#define NO_TASK (-1)

/* Solves with the right-hand sides in r, into x. If a lane is too slow, it stops and sets slow to that task. Single precision needs `rounded`. */
PetscErrorCode BatchIterate(Pencil pencil, Batch batch, int orientation, Tolerance tolerance, PetscInt *slow);

PetscBool TaskIsNearSingular(Pencil pencil, PetscInt task);
PetscBool BatchIsNearSingular(Pencil pencil, Batch batch);
/* Given right-hand sides in `saved` and their solutions in x, replaces x by a correction, unless it cannot find one. */
PetscErrorCode BatchCorrectPrecisely(Pencil pencil, Batch batch, int orientation, PetscBool *found);
/* Overwrites all the vectors in lanes. */
PetscErrorCode PoleIsSingular(Pencil pencil, const Pole *pole, PetscBool *singular);

/* Works on the given pending tasks of one pole. It clears their pending flags, or sets slow to the task that needs a nearer pole. */
typedef PetscErrorCode PoleWorkFn(Pencil pencil, Pole *pole, PetscInt count, const PetscInt tasks[], const void *context, PetscInt *slow);

PetscErrorCode PolesPlace(Pencil pencil);
/* Brings its factor into memory, or fails the pencil. */
PetscErrorCode PoleFactor(Pencil pencil, Pole *pole);
/* Makes `rounded` a copy of its factor. */
PetscErrorCode PoleRound(Shared *shared, Pole *pole);
PetscErrorCode PolesForEach(Pencil pencil, const char stage[], PoleWorkFn *work, const void *context);
/* Removes the poles, and keeps the memory of their factors for the next ones, until PolesFreeRetired(). */
PetscErrorCode PolesRetire(Shared *shared);
PetscErrorCode PolesFreeRetired(Shared *shared);

PetscErrorCode PencilSolve_Shared(Pencil pencil, PetscBool adjoint, Tolerance tolerance, Complex data[]);
PetscErrorCode PencilSweep_Shared(Pencil pencil, const Sweep *sweep);
PetscErrorCode PencilGetPoles_Shared(Pencil pencil, PetscInt *count, Shift shifts[], double *stiffest);
PetscErrorCode PencilFilter_Shared(Pencil pencil, const Filter *filter, const Complex *const input[2], Complex output[]);

#endif
