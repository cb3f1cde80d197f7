/* Registers the library with PETSc, whether it is linked or loaded with -dll_append. */
#include "pc/pcparadiag.h"

static PetscBool initialized = PETSC_FALSE;

static PetscErrorCode ParaDiagFinalizePackage(void)
{
  PetscFunctionBegin;
  initialized = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The calls here take no PetscInt or PetscScalar, so they work in any build of PETSc. */
static PetscErrorCode CheckHostBuild(void)
{
  PetscDataType scalar;
  PetscBool     found;
  size_t        indexSize;

  PetscFunctionBegin;
  PetscCall(PetscDataTypeFromString("scalar", &scalar, &found));
  PetscCheck(found && scalar == PETSC_SCALAR, PETSC_COMM_SELF, PETSC_ERR_LIB,
             "This libparadiag was built for %s scalars, but the program's PETSc has another scalar type; rebuild it against that PETSc",
             PetscDefined(USE_COMPLEX) ? "complex" : "real");
  PetscCall(PetscDataTypeGetSize(PETSC_INT, &indexSize));
  PetscCheck(indexSize == sizeof(PetscInt), PETSC_COMM_SELF, PETSC_ERR_LIB,
             "This libparadiag was built for %d-bit indices, but the program's PETSc has %d-bit indices; rebuild it against that PETSc",
             (int)(8 * sizeof(PetscInt)), (int)(8 * indexSize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  ParaDiagInitializePackage - Registers `PCPARADIAG` and the log events

  Not Collective

  Level: beginner

  Note:
  `MatCreateParaDiag()` and -dll_append call it. Call it yourself, after `PetscInitialize()`, to set the type of a `PC` before either.

.seealso: `PCPARADIAG`, `MatCreateParaDiag()`
@*/
PetscErrorCode ParaDiagInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckHostBuild());
  PetscCall(MatInitializePackage());
  PetscCall(PCRegister(PCPARADIAG, PCCreate_ParaDiag));
  PetscCall(ParaDiagRegisterEvents());
  PetscCall(PetscRegisterFinalize(ParaDiagFinalizePackage));
  initialized = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PARADIAG_EXTERN PetscErrorCode PetscDLLibraryRegister_paradiag(void);

PetscErrorCode PetscDLLibraryRegister_paradiag(void)
{
  PetscFunctionBegin;
  /* Python keeps the symbols of its PETSc private. A plugin for another build then gets a second PETSc, which cannot even raise an error. */
  if (PETSC_COMM_WORLD == MPI_COMM_NULL) {
    (void)fprintf(stderr,
                  "This libparadiag was built for %s scalars and %d-bit indices, but the program uses another build of PETSc; rebuild it against that PETSc\n",
                  PetscDefined(USE_COMPLEX) ? "complex" : "real", (int)(8 * sizeof(PetscInt)));
    PetscFunctionReturn(PETSC_ERR_LIB);
  }
  PetscCall(ParaDiagInitializePackage());
  PetscFunctionReturn(PETSC_SUCCESS);
}
