/* Evaluates one public formula for each line "name arguments" on standard input, and prints both values as real and imaginary parts. */
#include <paradiagspectrum.h>
#include "sys/compat.h"

enum {
  ARGUMENTS = 4
};

static PetscErrorCode Evaluate(const char name[], const double a[], PetscComplex theta[])
{
  PetscReal real = 0;

  PetscFunctionBegin;
  theta[0] = theta[1] = 0;
  if (!strcmp(name, "tracking")) PetscCall(ParaDiagTrackingEigenvalues(a[0], a[1], (PetscInt)a[2], a[3], theta));
  else if (!strcmp(name, "tracking-long-horizon")) PetscCall(ParaDiagTrackingLongHorizonLimit(a[0], a[1], theta));
  else if (!strcmp(name, "tracking-small-step")) PetscCall(ParaDiagTrackingSmallStepLimit(a[0], a[1], a[2], a[3], theta));
  else if (!strcmp(name, "terminal")) PetscCall(ParaDiagTerminalEigenvalues(a[0], a[1], (PetscInt)a[2], a[3], theta));
  else if (!strcmp(name, "terminal-small-alpha")) PetscCall(ParaDiagTerminalSmallAlphaLimit(a[0], a[1], (PetscInt)a[2], &real));
  else if (!strcmp(name, "terminal-long-horizon")) PetscCall(ParaDiagTerminalLongHorizonLimit(a[0], a[1], &real));
  else if (!strcmp(name, "terminal-small-step")) PetscCall(ParaDiagTerminalSmallStepLimit(a[0], a[1], a[2], &real));
  else if (!strcmp(name, "rate")) PetscCall(ParaDiagHalfDiskGMRESRate(&real));
  else SETERRQ(PETSC_COMM_SELF, PETSC_ERR_ARG_UNKNOWN_TYPE, "There is no formula %s", name);
  theta[0] += real;
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  char line[512];

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  while (fgets(line, sizeof(line), stdin)) {
    char        *rest = line + strcspn(line, " \n");
    double       arguments[ARGUMENTS];
    PetscComplex theta[2];

    if (*rest) *rest++ = 0;
    for (int k = 0; k < ARGUMENTS; k++) arguments[k] = strtod(rest, &rest);
    PetscCall(Evaluate(line, arguments, theta));
    printf("%.17g %.17g %.17g %.17g\n", creal(theta[0]), cimag(theta[0]), creal(theta[1]), cimag(theta[1]));
  }
  PetscCall(PetscFinalize());
  return 0;
}
