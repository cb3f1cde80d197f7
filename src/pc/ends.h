/*
   The response of P^-1 at the two ends of the time axis.

   An end vector has two spatial halves on each rank. As a source it is the first state row and the last adjoint row. As a response it is the state
   just before the first slice, but for a factor alpha, and the adjoint just after the last, with time wrapped around.
*/
#ifndef PARADIAG_ENDS_H
#define PARADIAG_ENDS_H

#include "pc/circulant.h"

typedef struct {
  Circulant *circulant;
  PetscInt   rows; /* of one half, on this rank */

  /* The solve in hand */
  PetscBool adjoint;
  Vec       b, x;
  PetscBool hasInterior;
  Vec       sources; /* the sum of those committed */

  /* For sweeps */
  Complex     *input, *mix, *weights, *output;
  PetscScalar *gathered;
  PetscMPIInt *counts, *offsets;
} Ends;

PetscErrorCode EndsCreate(Circulant *circulant, Ends *ends);
PetscErrorCode EndsDestroy(Ends *ends);
/* Starts x = P^-1 (b + sources). It gives the ends of b, which are left for the caller to commit, and the response to the rest of b. */
PetscErrorCode EndsBegin(Ends *ends, PetscBool adjoint, double tolerance, Vec b, Vec x, Vec endsOfB, Vec response);
/* The response to a source alone. If commit is set, the source also becomes part of the solve; then there is a response only with sweeps. */
PetscErrorCode EndsRespond(Ends *ends, PetscBool commit, double tolerance, Vec source, Vec response);
/* result = a filter of the two halves of v, summed over the groups */
PetscErrorCode EndsFilter(Ends *ends, const Filter *filter, Vec v, Vec result);
PetscErrorCode EndsFinish(Ends *ends, double tolerance);

#endif
