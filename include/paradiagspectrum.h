/*
   The eigenvalues of P^-1 A for PCPARADIAG: the paper's formulas, and SLEPc's computation from the operator and the preconditioner themselves.

   Link with -lparadiagspectrum. docs/theory.md gives the formulas. A mode of K x = sigma M x enters them as sigmaHat = tau sigma, and the control as
   gammaHat = tau / sqrt(gamma) for tracking or tau / gamma for terminal cost. In the paper's terms phi = 1 / (1 + sigmaHat) and psi = gammaHat phi.
*/
#ifndef PARADIAGSPECTRUM_H
#define PARADIAGSPECTRUM_H

#include <paradiag.h>
#include <slepceps.h>

/* The formulas. PetscComplex exists in real builds too. */
PARADIAG_EXTERN PetscErrorCode ParaDiagTrackingEigenvalues(PetscReal, PetscReal, PetscInt, PetscReal, PetscComplex[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagTrackingLongHorizonLimit(PetscReal, PetscReal, PetscComplex[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagTrackingSmallStepLimit(PetscReal, PetscReal, PetscReal, PetscReal, PetscComplex[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagTerminalEigenvalues(PetscReal, PetscReal, PetscInt, PetscReal, PetscComplex[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagTerminalSmallAlphaLimit(PetscReal, PetscReal, PetscInt, PetscReal *);
PARADIAG_EXTERN PetscErrorCode ParaDiagTerminalLongHorizonLimit(PetscReal, PetscReal, PetscReal *);
PARADIAG_EXTERN PetscErrorCode ParaDiagTerminalSmallStepLimit(PetscReal, PetscReal, PetscReal, PetscReal *);
PARADIAG_EXTERN PetscErrorCode ParaDiagHalfDiskContains(PetscInt, const PetscComplex[], PetscReal, PetscBool *);
PARADIAG_EXTERN PetscErrorCode ParaDiagHalfDiskGMRESRate(PetscReal *);

/*S
  ParaDiagSpectrum - The eigenvalues of one preconditioned operator, and their analytic counterparts

.seealso: `ParaDiagSpectrumCreate()`, `ParaDiagSpectrumCompute()`, `ParaDiagSpectrumCompare()`
S*/
typedef struct ParaDiagSpectrumData *ParaDiagSpectrum;

PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumCreate(PC, ParaDiagSpectrum *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumDestroy(ParaDiagSpectrum *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumSetFromOptions(ParaDiagSpectrum);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumGetEPS(ParaDiagSpectrum, EPS *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumCompute(ParaDiagSpectrum, PetscBool *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumGetUnitDefect(ParaDiagSpectrum, PetscReal *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumHasFormula(ParaDiagSpectrum, PetscScalar, PetscBool *, const char *[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumCompare(ParaDiagSpectrum, PetscScalar, PetscReal *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumGetEigenvalues(ParaDiagSpectrum, PetscInt *, const PetscComplex *[], const PetscComplex *[]);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumWriteCSV(ParaDiagSpectrum, FILE *);
PARADIAG_EXTERN PetscErrorCode ParaDiagSpectrumWriteSVG(ParaDiagSpectrum, const char[], FILE *);

#endif
