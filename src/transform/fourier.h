/* The weighted Fourier transform in time: the spectrum of a series u at the root z is the sum of u_l z^l. */
#ifndef PARADIAG_FOURIER_H
#define PARADIAG_FOURIER_H

#include "transform/roots.h"

/* Complex numbers with their parts apart, which compilers vectorize far better */
typedef struct {
  double *re, *im;
} Split;

/* Two series at a time, since in a real build they share one complex transform. */
typedef struct FourierData *Fourier;

/* The series have `length` entries, and count as zero from there to the period. */
PetscErrorCode FourierCreate(const Roots *roots, PetscInt length, Fourier *result);
PetscErrorCode FourierDestroy(Fourier *handle);
/* A mirrored transform is at 1 / conj(z), as the adjoint of an alpha-circulant needs. */
void   FourierForward(Fourier fourier, PetscBool mirrored, const PetscScalar *const series[2], const Split spectra[2]);
void   FourierBackward(Fourier fourier, PetscBool mirrored, const Split spectra[2], PetscScalar *const series[2]);
double FourierFlops(Fourier fourier);

#endif
