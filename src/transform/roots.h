/* The frequencies of an alpha-circulant: the roots z of z^period = alpha, from the slowest to the fastest. */
#ifndef PARADIAG_ROOTS_H
#define PARADIAG_ROOTS_H

#include "sys/sys.h"

/* z = exp(logRadius - i pi turn / period), where turn = offset + 2 bin, less 2 period if that brings it nearer to zero */
typedef struct {
  PetscInt  period, count; /* a real build lists one of each conjugate pair */
  double    logRadius, offset;
  PetscInt *bin;
} Roots;

PetscErrorCode RootsCreate(PetscInt period, Complex alpha, Roots *roots);
PetscErrorCode RootsDestroy(Roots *roots);
/* z^power for root j, exact on the axes */
Complex RootPower(const Roots *roots, PetscInt j, PetscInt power);
/* 1 - z, without cancellation */
Complex RootGap(const Roots *roots, PetscInt j);
/* 2 if root j stands for its conjugate too, else 1 */
int RootMultiplicity(const Roots *roots, PetscInt j);
/* The least length from n on that has small prime factors only */
PetscInt FastLength(PetscInt n);

#endif
