/* The boundary solve: A^-1 from P^-1, by a Krylov iteration on the two slices where they differ. */
#ifndef PARADIAG_BOUNDARY_H
#define PARADIAG_BOUNDARY_H

#include "pc/ends.h"

/* The preconditioner of the boundary system for terminal cost */
typedef struct {
  KSP ksp;
  Mat inverse; /* about the inverse of the controllability Gramian */
  Vec work;
} Gramian;

/* The preconditioner of the boundary system for a self-adjoint problem */
typedef struct {
  PetscInt    terms; /* on all ranks; 0 if it is not in use */
  double      error; /* of the fit */
  PetscScalar constant[FIELDS][FIELDS];
  Filter      filter; /* this rank's terms */
} Rational;

typedef struct {
  KSP      ksp;        /* lasts as long as the PC */
  PetscInt iterations; /* likewise */

  Ends      ends;
  Gramian   gramian;
  Rational  rational;
  Vec       rhs, solution, response, product;
  Vec       in[FIELDS], out[FIELDS]; /* views of the halves of end vectors */
  Vec       committed, leftOver;     /* the source that the first product committed, and the residual that this leaves */
  PetscBool commitFirst;
  PetscBool exhausted; /* the last solve ran into the default limit on iterations */
  double    commitTolerance;
  double    goal;     /* for the residual of the solve in hand */
  double    accuracy; /* of the next product, relative to its argument */
} Boundary;

PetscErrorCode BoundaryCreateKSP(PC pc, Boundary *boundary);
PetscErrorCode BoundarySetUp(PC pc, Circulant *circulant, PCParaDiagBoundaryPC type, Boundary *boundary);
PetscErrorCode BoundaryReset(Boundary *boundary);
/* Whether the user has given this KSP, or that of the blocks, a tolerance or a limit. Collective. */
PetscErrorCode BoundaryIsLoosened(const Boundary *boundary, PetscBool *loosened);
/* Solves A x = b, or with the adjoint of A, up to a residual of this norm. */
PetscErrorCode BoundarySolve(Boundary *boundary, PetscBool adjoint, double tolerance, Vec b, Vec x);

/* Leaves gramian->ksp NULL if it does not apply or would not pay. */
PetscErrorCode GramianCreate(PC pc, const Circulant *circulant, PetscBool forced, Gramian *gramian);
PetscErrorCode GramianDestroy(Gramian *gramian);
PetscErrorCode GramianApply(Gramian *gramian, const Circulant *circulant, const Vec residual[], const Vec source[]);

/* Leaves rational->terms 0 if it does not apply, or unless forced, if its fit is poor. */
PetscErrorCode RationalCreate(const Circulant *circulant, PetscBool forced, Rational *rational);
PetscErrorCode RationalDestroy(Rational *rational);
PetscErrorCode RationalApply(const Rational *rational, Ends *ends, Vec residual, Vec source);

#endif
