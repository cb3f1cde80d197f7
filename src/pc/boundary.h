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

typedef struct {
  KSP      ksp;        /* lasts as long as the PC */
  PetscInt iterations; /* likewise */

  Ends    ends;
  Gramian gramian;
  Vec     rhs, solution, response, product;
  Vec     in[FIELDS], out[FIELDS]; /* views of the halves of end vectors */
  double  goal;                    /* for the residual of the solve in hand */
  double  accuracy;                /* of the next product, relative to its argument */
} Boundary;

PetscErrorCode BoundaryCreateKSP(PC pc, Boundary *boundary);
PetscErrorCode BoundarySetUp(PC pc, Circulant *circulant, PCParaDiagGramian useGramian, Boundary *boundary);
PetscErrorCode BoundaryReset(Boundary *boundary);
/* Solves A x = b, or with the adjoint of A, up to a residual of this norm. */
PetscErrorCode BoundarySolve(Boundary *boundary, PetscBool adjoint, double tolerance, Vec b, Vec x);

/* Leaves gramian->ksp NULL if it does not apply or would not pay. */
PetscErrorCode GramianCreate(PC pc, const Circulant *circulant, PCParaDiagGramian use, Gramian *gramian);
PetscErrorCode GramianDestroy(Gramian *gramian);
PetscErrorCode GramianApply(Gramian *gramian, const Circulant *circulant, const Vec residual[], const Vec source[]);

#endif
