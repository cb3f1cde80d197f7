/* Vector operations on two complex vectors at once. */
#ifndef PARADIAG_PAIR_H
#define PARADIAG_PAIR_H

#include "pencil/kernel.h"

/* y += factor A x */
void PairMultiplyAdd(const Sparse *A, Complex factor, const Pair x[], Pair y[]);
/* y += factor x, with a factor for each lane */
void PairAddMultiple(PetscInt size, const Pair *factor, const Pair x[], Pair y[]);
/* y = factor conj(x); they may be the same */
void PairConjugate(PetscInt size, Complex factor, const Pair x[], Pair y[]);
void PairDot(PetscInt size, const Pair x[], const Pair y[], Pair *dot);
/* Scales each lane to norm 1, unless it is zero, and gives the norms. */
void PairNormalize(PetscInt size, Pair x[], double norm[]);
/* Adds the squared norms with these weights, times factor. */
void PairAddNorm2(PetscInt size, const double weight[], double factor, const Pair x[], double norm2[]);

#endif
