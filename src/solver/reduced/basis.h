/*
   The reduced basis: state and adjoint are both sought in the span of a few vectors V, and both equations are tested with V.

     data.c         the right-hand side as a few products of space and time
     basis.c        V, a rational Krylov space, and the system's matrices projected on it
     projection.c   the projected problem, and its solution
     expand.c       the all-at-once vector of that solution
     sketch.c       the residual of that solution, from a few random combinations of its slices
     galerkin.c     the loop that enlarges V from that residual, and the check on the full problem
     choice.c       whether all this should be faster than the general method

   A tile of vectors has this rank's rows of them. All that is projected is the same on every rank.
*/
#ifndef PARADIAG_BASIS_H
#define PARADIAG_BASIS_H

#include "solver/reduced/dynamics.h"

/* data.c. The right-hand side of a field is space time^T. */
typedef struct {
  Tile          space[FIELDS], time[FIELDS];
  Tile          targets;           /* z if the outputs are few; the adjoint's right-hand side is then -q F z */
  Separated     separated[FIELDS]; /* without those targets */
  ResidualNorms norms;
} SeparatedData;

/* The data do not fit if they vary too freely in time. They need destroying either way. */
PetscErrorCode SeparatedDataCreate(Mat A, SeparatedData *data, PetscBool *fit);
PetscErrorCode SeparatedDataDestroy(SeparatedData *data);

/* basis.c */
typedef struct {
  System      system;   /* counted */
  PetscInt    unknowns; /* of that system, on all ranks */
  PoleFactors factors;
  PetscInt    poles, nextPole, factorizations;
  PetscBool   factored;
  Tile        vectors;       /* V, orthonormal once the rows are divided by the unit scale; its columns are the room that there is */
  PetscInt    size, settled; /* the vectors, and how many of them the projections cover */
  Tile        mass, stiffness;
  Tile        roots[FIELDS];     /* F, for a coupling with few channels */
  Tile        couplings[FIELDS]; /* V* F for those, V* W V for another, and zero if W is M */
} Basis;

PetscInt BasisCountPoles(System system);
/* Analyses the matrices, and forgets the vectors. */
PetscErrorCode BasisSetSystem(PetscObject owner, System system, Basis *basis, PetscBool *fits);
PetscErrorCode BasisFactor(Basis *basis);
/* Adds `depth` blocks of the rational Krylov space of these right-hand sides of a field, as far as they are new and there is room. */
PetscErrorCode BasisExtend(Basis *basis, PetscInt field, Tile loads, PetscInt depth);
/* Brings the projected matrices up to date. */
PetscErrorCode BasisSettle(Basis *basis);
/* result = V* loads, with as many vectors as result has rows */
PetscErrorCode BasisTest(const Basis *basis, Tile loads, Tile result);
PetscErrorCode BasisDestroy(Basis *basis);

/* projection.c. The problem on the first vectors of the basis, in coordinates in which A0 is the identity. It has size 0 if there is none. */
typedef struct {
  Dynamics      dynamics;
  Tile          coordinates[FIELDS]; /* a field is V times this times its series */
  PetscInt      field;               /* whose channels it is solved on */
  ChannelFilter filter;
} Projection;

/* The right-hand side of a field is tested time^T, or `tested` itself if its time is zero. That may leave out the later vectors. */
typedef struct {
  Tile tested[FIELDS], time[FIELDS];
  Tile targets; /* as in SeparatedData, or zero */
} ProjectedLoads;

typedef struct {
  Tile      coefficients; /* of V: the slices of the state, and then those of the adjoint */
  Tile      signals;
  PetscInt  iterations;
  PetscBool converged;
  /* Under a Steering: what is added to each field's right-hand side, as borrowed ports times inputs. The state's replaces its coupling. */
  Tile ports[FIELDS], inputs[FIELDS];
} ProjectedSolution;

PetscErrorCode ProjectionCreate(const Basis *basis, Projection *projection);
PetscErrorCode ProjectionDestroy(Projection *projection);
/* New tiles: some right-hand sides of a field's equations, projected; and the coefficients of the first slices of both fields' series */
PetscErrorCode ProjectionCreateLoads(const Basis *basis, const Projection *projection, PetscInt field, Tile loads, Tile *projected);
PetscErrorCode ProjectionCreateCoefficients(const Projection *projection, PetscInt slices, const Tile fields[FIELDS], Tile *coefficients);
/* The guess of the signals may be zero. */
PetscErrorCode ProjectionSolve(const Basis *basis, Projection *projection, ProjectedLoads loads, Tile guess, double tolerance, ProjectedSolution *solution);
PetscErrorCode ProjectedSolutionDestroy(ProjectedSolution *solution);
/* sqrt(cN sum_l p_l* N p_l) for the adjoint of a less that of b, which is on no more vectors and may be zero */
PetscErrorCode BasisControlDistance(const Basis *basis, Tile a, Tile b, double *distance);

static inline Tile FieldSlices(Tile both, PetscInt field)
{
  return TileColumns(both, field * (both.columns / FIELDS), both.columns / FIELDS);
}

/* expand.c. x = V coefficients, with this relative accuracy in each field */
PetscErrorCode BasisExpand(const Basis *basis, Tile coefficients, double accuracy, Vec x);

/* sketch.c */
typedef struct {
  Tile   residual;     /* the samples of the state's rows and then of the adjoint's, each divided by what it is measured against */
  double size;         /* about the relative residual, in the strictest of its norms */
  double adjointShare; /* the size of what drives the adjoint, relative to the right-hand side */
} Sketch;

PetscErrorCode SketchCreate(const Basis *basis, const SeparatedData *data, PetscInt channelField, const ProjectedSolution *solution, PetscInt samples,
                            Sketch *sketch);
/* The directions in which some of the samples exceed a relative size, as new vectors */
PetscErrorCode SketchCreateDirections(const Basis *basis, Tile samples, double least, Tile *directions);

/* galerkin.c. It starts as all zeros. */
typedef struct {
  Basis      basis;
  Projection coarse, fine; /* before and after the last enlargement */
} Galerkin;

typedef struct {
  double      controlSize, truncation; /* the control, and the estimated error that the basis leaves in it; without a Steering, as in BasisControlDistance() */
  PetscBool   adjointIsHidden;         /* it is so small against the data that their round-off matters */
  PetscInt    iterations;
  const char *shortfall; /* NULL if x was written */
} GalerkinResult;

/* A control law in place of the system's own. It solves each projected problem, and gives as signals the control, scaled so that its norm is plain. */
typedef struct {
  PetscErrorCode (*solve)(void *context, const Projection *projection, const SeparatedData *data, ProjectedSolution *solution);
  PetscErrorCode (*check)(void *context); /* of x on the full problem, for the caller of GalerkinSolve() */
  void *context;
} Steering;

/* Enlarges the basis until the relative residual and the relative error of the control should be within these, and then writes x. The steering may be NULL. */
PetscErrorCode GalerkinSolve(PetscObject owner, Galerkin *galerkin, const SeparatedData *data, const Steering *steering, double tolerance,
                             double controlTolerance, Vec x, GalerkinResult *result);
/* Round-off leaves a part of the true residual inside the basis. This is where that part is gathered, and what it would change in the control. */
typedef struct {
  Galerkin   *galerkin;
  Projection *projection;
  double      tolerance;
  Tile        tested; /* V* residual, for the first vectors */
} RoundOffProbe;

PetscErrorCode   RoundOffProbeCreate(Galerkin *galerkin, const GalerkinResult *result, RoundOffProbe *probe);
ResidualReaderFn RoundOffProbeRead;
/* This also destroys it. */
PetscErrorCode RoundOffProbeFinish(RoundOffProbe *probe, double *change);
/* Forgets the vectors, and keeps the factors. */
PetscErrorCode GalerkinRestart(Galerkin *galerkin);

/* choice.c. Modelled seconds. */
typedef struct {
  double basis, general;
} ModelledTimes;

/* NULL if the basis suits the system, and else why not */
PetscErrorCode BasisFindObstacle(Mat A, const char *obstacle[]);
/* For data of this rank. Before an analysis there are no factors, and the rows that cut the mesh in two stand in for them. */
PetscErrorCode BasisModelTimes(System system, PetscInt dataRank, PoleFactors factors, double separator, ModelledTimes *times);

#endif
