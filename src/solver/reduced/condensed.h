/*
   A problem with few controls, as a function of its m x L controls alone. Every rank holds all of it.

   A series is a Tile with a column for each of the steps 1 to L. Controls are the user's u, with the reference. The p outputs are C y, or without C
   the free unknowns. With the impulse responses h_k = tau C (A0^-1 A1)^k A0^-1 B, and * for the adjoint,

     output_l = uncontrolled_l + (T u)_l          (T u)_l = sum over j <= l of h_{l-j} u_j

     J(u) = J(0) + Re gradient* u + u* H u / 2          H = tau gamma R + T* diag(w_l W) T

   where w_l is terms.earlierWeight, and terms.lastWeight for l = L. This is the discrete terminal condition, whichever the operator has.

   The dynamics are those of a projection on the reduced basis, or else the full ones. On a basis, outputs without bounds are replaced by any that
   give the same J with W = I.
*/
#ifndef PARADIAG_CONDENSED_H
#define PARADIAG_CONDENSED_H

#include "solver/reduced/basis.h"

/* A matrix on one rank, in the first of these forms that is set, or else the identity */
typedef struct {
  Tile dense;
  Mat  sparse;
} Map;

/* The fields may be read. It starts as all zeros, and must not be copied. */
typedef struct {
  PetscInt     controls, outputs, steps; /* m, p and L */
  ProblemTerms terms;
  Tile         controlNorm;  /* R, m x m */
  Mat          errorNorm;    /* W, sequential and p x p; NULL for the identity */
  Tile         responses;    /* p x (m L): the columns k m to k m + m - 1 are h_k */
  Tile         uncontrolled; /* p x L: the outputs for u = 0, without what C reads of fixed unknowns */
  Tile         gradient;     /* m x L: of J at u = 0 */
  Tile         reference;    /* m x L */
  PetscInt     factorizations;

  /* Private */
  const Dynamics *dynamics;
  System          system;           /* counted; NULL on a basis */
  Dynamics        stepping;         /* of that system */
  Map             actuator, sensor; /* B and C* */
  Tile            forcing, target;  /* for u = 0, and w_l q_l */
} Condensed;

/*
   Collective. Brings a problem on the full dynamics up to date with the operator, which must have a control matrix. New data cost two sweeps through
   time, and new matrices or parameters also a factorization and the responses. If that would not fit in memory, nothing is set.
*/
PetscErrorCode CondensedUpdate(PetscObject owner, Mat A, Condensed *condensed, PetscBool *fits);
/* Collective. The projection is borrowed. The ports are this rank's rows of B, and of C* if the outputs have bounds. It needs destroying, done or not. */
PetscErrorCode CondensedCreateOnBasis(Mat A, const Basis *basis, const Projection *projection, const SeparatedData *data, const Tile ports[FIELDS],
                                      Condensed *condensed, PetscBool *done);
PetscErrorCode CondensedDestroy(Condensed *condensed);

/*
   Not collective. New series in the coordinates of the dynamics: the states of this control, and the scaled adjoints of J + Re multipliers* outputs.
   Either may be zero. So the gradient of that sum is tau (gamma R (u - reference) + B* lambda).
*/
PetscErrorCode CondensedSimulate(const Condensed *condensed, Tile control, Tile multipliers, Tile fields[FIELDS]);
/* For the full dynamics, the same as an all-at-once vector. A step that the system leaves out is not stored. */
PetscErrorCode CondensedExpand(const Condensed *condensed, Tile control, Tile multipliers, Vec x);

#endif
