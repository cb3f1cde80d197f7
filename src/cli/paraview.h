/* A ParaView time series of the solution of a built-in problem. */
#ifndef PARADIAG_PARAVIEW_H
#define PARADIAG_PARAVIEW_H

#include "cli/problem.h"
#include <paradiagio.h>

PetscErrorCode ParaViewCheck(const Problem *problem);
PetscErrorCode ParaViewWrite(ParaDiagFiles files, const char path[], const Problem *problem, Mat A, Vec x);

#endif
