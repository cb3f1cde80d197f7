/*
   A control problem that every rank holds whole: the full one, which is stepped through time, or its projection on a small basis.

   A series is a Tile with a column for each time slice.
*/
#ifndef PARADIAG_DYNAMICS_H
#define PARADIAG_DYNAMICS_H

#include "mat/mat.h"
#include "pencil/pencil.h"
#include "solver/reduced/tile.h"

/* So many controls or outputs are few: a direct treatment of each then costs less than the general method. */
#define FEW_CHANNELS 32

/* N or Q, without its coefficient, in the first of these forms that is set */
typedef struct {
  Tile   root;   /* root root* */
  Tile   dense;  /* itself */
  Weight sparse; /* on one rank */
} Coupling;

typedef struct {
  PetscInt size;
  /* A0 and A1 in one of three forms. In the first two A0 is the identity. */
  PetscReal  *decay;      /* the diagonal of A1 */
  Tile        transition; /* A1 */
  System      whole;
  PoleFactors step; /* A0 of that system, at pole 0 */
  /* By the field that it reads: Q, and then N */
  Coupling coupling[FIELDS];
} Dynamics;

static inline PetscInt OppositeField(PetscInt field)
{
  return FIELDS - 1 - field;
}

/* The sign with which the coupling of a field drives the opposite one */
static inline PetscReal DriveSign(PetscInt field)
{
  return field == FIELD_STATE ? 1 : -1;
}

/* The Q of a system, or the T that takes its place under terminal cost */
static inline const Weight *SystemObservation(System system)
{
  return system->tracking.coefficient != 0 ? &system->tracking : &system->terminal;
}

/* The weight that reads a field */
static inline const Weight *SystemCoupling(System system, PetscInt field)
{
  return field == FIELD_STATE ? SystemObservation(system) : &system->control;
}

/* Its coefficient in a slice: cQ with cT in the last one, or cN */
static inline PetscReal SystemCouplingAt(System system, PetscInt field, PetscInt slice)
{
  if (field == FIELD_ADJOINT) return system->control.coefficient;
  return fmax(0, system->tracking.coefficient + (slice == system->slices - 1 ? system->terminal.coefficient : 0));
}

/* The slices before this one have no coupling. */
static inline PetscInt SystemFirstCoupledSlice(System system, PetscInt field)
{
  return SystemCouplingAt(system, field, 0) == 0 ? system->slices - 1 : 0;
}

/* A mode that has decayed this far is dropped, since arithmetic on subnormal numbers is very slow. */
#define TINY_MODE 1e-250

static inline PetscScalar FlushTiny(PetscScalar value)
{
  return fabs(PetscRealPart(value)) + fabs(PetscImaginaryPart(value)) < TINY_MODE ? 0 : value;
}

/* dynamics.c */
/* The columns of a weight's root if they are few, and else 0 */
PetscErrorCode WeightCountChannels(const Weight *weight, PetscInt *channels);
PetscErrorCode SystemCountChannels(System system, PetscInt channels[FIELDS]);
/* result = W vectors, without the weight's coefficient */
PetscErrorCode WeightApplyToTile(const Weight *weight, Tile vectors, Tile result);
/* The bytes that a rank may spend on factors, and again on series */
PetscErrorCode DynamicsGetMemoryLimit(MPI_Comm comm, double *bytes);
/* The full problem, with this Q. It costs one factorization, unless that would not fit. */
PetscErrorCode DynamicsCreateStepping(PetscObject owner, System system, const Weight *observation, Dynamics *dynamics, PetscBool *fits);
PetscErrorCode DynamicsDestroy(Dynamics *dynamics);
/* Overwrites the right-hand sides of a field's equations with that field: forward in time for the state, and backward for the adjoint. */
PetscErrorCode DynamicsSweep(const Dynamics *dynamics, PetscInt field, Tile series);
/* One step forward without a source, for several vectors: states = A0^-1 loads, and then loads = A1 states */
PetscErrorCode DynamicsStep(const Dynamics *dynamics, Tile loads, Tile states);
/* Replaces a dense coupling by its root, in the same memory. */
PetscErrorCode CouplingTakeRoot(Coupling *coupling, PetscBool *done);
/* result = coupling times series */
PetscErrorCode CouplingApply(const Coupling *coupling, Tile series, Tile result);
/* A new series with the data of the first steps */
PetscErrorCode SeriesCreateFromData(Mat A, ProblemData data, PetscInt rows, PetscInt steps, Tile *series);
/* Between a field of an all-at-once vector and a series of the full problem. The series may have more slices, which are left out. */
PetscErrorCode SeriesGather(System system, Vec x, PetscInt field, Tile series);
PetscErrorCode SeriesScatter(System system, Tile series, PetscInt field, Vec x);

/* The factors of filter.c, for dynamics on a basis. It starts as all zeros. */
typedef struct {
  Tile      roots, gains; /* a block for each coupled slice */
  PetscInt  iterations;   /* that have been done without it */
  PetscBool tried;
} ChannelFilter;

/* The optimality system of some dynamics, with the slices and coefficients of `system`, solved on the channels of one coupling */
typedef struct {
  System          system;
  const Dynamics *dynamics;
  PetscInt        field;        /* that the channels read, through the root of its coupling */
  Tile            data[FIELDS]; /* the right-hand sides; either may be zero */
  Tile            targets;      /* for the outputs' channels: the z that makes their Q y into F (F* y - z); it may be zero */
  double          tolerance;    /* for the relative error of the signals */
  ChannelFilter  *filter;       /* NULL, or one that is set up once it would have paid */
  PetscInt        mostIterations;
} ChannelProblem;

/* filter.c */
double FilterCostInIterations(const ChannelProblem *problem);
/* It stays without factors if it breaks down. */
PetscErrorCode FilterSetUp(const ChannelProblem *problem, ChannelFilter *filter);
/* Multiplies the signals by about the inverse of the channels' matrix. */
PetscErrorCode FilterApply(const ChannelProblem *problem, const ChannelFilter *filter, Tile signals);
PetscErrorCode FilterDestroy(ChannelFilter *filter);

/* channels.c. The field whose coupling has the fewer unknowns over all slices, given the channels of each, or 0 where those are not few */
PetscInt ChannelsChooseField(System system, const PetscInt channels[FIELDS]);
/* The signals, a series with a row for each channel, are a first guess and are updated. The iterations are added to the count. */
PetscErrorCode ChannelsSolve(const ChannelProblem *problem, Tile signals, const Tile solution[FIELDS], PetscInt *iterations, PetscBool *converged);

#endif
