#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): for strcasestr() */
#include "expect.h"
#include <string.h>

static char     caseName[512], variantName[256], errorMessage[2048];
static int      failures;
static PetscInt every = 1, onlyCase = -1, count;

int TestMain(int argc, char **argv, PetscErrorCode (*test)(void))
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(ParaDiagInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-every", &every, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-case", &onlyCase, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  if (test()) {
    (void)fprintf(stderr, "error in: %s %s\n", caseName, variantName);
    PetscCallMPI(MPI_Abort(MPI_COMM_WORLD, 1));
  }
  DenseFreeAll();
  PetscCall(PetscFinalize());
  return failures ? 1 : 0;
}

void TestCase(const char format[], ...)
{
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(caseName, sizeof(caseName), format, arguments);
  va_end(arguments);
  variantName[0] = 0;
}

void TestVariant(const char format[], ...)
{
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(variantName, sizeof(variantName), format, arguments);
  va_end(arguments);
}

PetscBool TestSelected(PetscInt index)
{
  return (PetscBool)(onlyCase >= 0 ? index == onlyCase : index % every == 0);
}

PetscInt TestCount(PetscInt usual)
{
  return count ? count : usual;
}

void TestCheck(PetscBool passed, const char file[], int line, const char format[], ...)
{
  va_list arguments;
  char    message[4096];
  int     rank;

  if (passed || ++failures > 50) return;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof(message), format, arguments);
  va_end(arguments);
  (void)MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  (void)fprintf(stderr, "[%d] %s:%d: %s\n      in: %s %s\n", rank, file, line, message, caseName, variantName);
}

void TestCheckAtMost(PetscReal value, PetscReal bound, const char what[], const char file[], int line)
{
  TestCheck((PetscBool)(value <= bound), file, line, "%s is %g, above %g", what, value, bound);
}

static PetscErrorCode KeepMessage(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *context)
{
  (void)comm, (void)line, (void)function, (void)file, (void)context;
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(errorMessage, sizeof(errorMessage), "%s", message ? message : "");
  return code;
}

void TestCatchErrors(void)
{
  errorMessage[0] = 0;
  PetscCallAbort(PETSC_COMM_SELF, PetscPushErrorHandler(KeepMessage, NULL));
}

const char *TestCaught(PetscErrorCode code)
{
  PetscCallAbort(PETSC_COMM_SELF, PetscPopErrorHandler());
  return code ? errorMessage : NULL;
}

void TestCheckError(const char message[], const char words[], const char call[], const char file[], int line)
{
  if (!message) TestCheck(PETSC_FALSE, file, line, "no error from %s", call);
  else TestCheck((PetscBool)(strcasestr(message, words) != NULL), file, line, "%s says \"%s\", without \"%s\"", call, message, words);
}
