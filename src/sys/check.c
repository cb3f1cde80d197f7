/* Argument checks that also run in optimised builds. */
#include "sys/sys.h"

PetscErrorCode ParaDiagCheckPointer(const void *pointer, const char name[])
{
  PetscFunctionBegin;
  PetscCheck(pointer, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The argument %s is NULL", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCheckObject(const void *object, PetscClassId classid, const char name[])
{
  PetscClassId actual;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(object, name));
  PetscCall(PetscObjectGetClassId((PetscObject)object, &actual));
  PetscCheck(actual == classid, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The argument %s is the wrong kind of object", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* names is a PETSc enum table: the values, then the type's name, its prefix and NULL. */
PetscErrorCode ParaDiagCheckEnum(MPI_Comm comm, int value, const char *const names[])
{
  int count = 0;

  PetscFunctionBegin;
  while (names[count + 2]) count++;
  PetscCheck(value >= 0 && value < count, comm, PETSC_ERR_ARG_OUTOFRANGE, "%d is not a %s", value, names[count]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCheckSameComm(const void *owner, const void *object, const char name[])
{
  PetscMPIInt relation;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)owner), PetscObjectComm((PetscObject)object), &relation));
  PetscCheck(relation == MPI_IDENT || relation == MPI_CONGRUENT, PETSC_COMM_SELF, PETSC_ERR_ARG_NOTSAMECOMM, "The %s is on another communicator", name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank knows all the ranges, so all reach the same verdict without a message. */
PetscErrorCode ParaDiagCheckRanges(PetscLayout actual, PetscLayout expected, const char what[], const char name[])
{
  PetscMPIInt relation, size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_compare(actual->comm, expected->comm, &relation));
  PetscCheck(relation == MPI_IDENT || relation == MPI_CONGRUENT, PETSC_COMM_SELF, PETSC_ERR_ARG_NOTSAMECOMM, "The %s is on another communicator", name);
  PetscCheck(actual->range, expected->comm, PETSC_ERR_ARG_WRONGSTATE, "The %s is not set up", name);
  PetscCheck(actual->N == expected->N, expected->comm, PETSC_ERR_ARG_SIZ, "The %s has %" PetscInt_FMT " %s, but needs %" PetscInt_FMT, name, actual->N, what,
             expected->N);
  PetscCallMPI(MPI_Comm_size(expected->comm, &size));
  for (PetscMPIInt r = 0; r < size; r++) {
    const PetscInt has = actual->range[r + 1] - actual->range[r], needs = expected->range[r + 1] - expected->range[r];

    PetscCheck(has == needs, expected->comm, PETSC_ERR_ARG_SIZ, "The %s has %" PetscInt_FMT " %s on rank %d, but needs %" PetscInt_FMT " there", name, has,
               what, r, needs);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagCheckLayout(Vec v, PetscLayout expected, const char name[])
{
  PetscLayout layout;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckObject(v, VEC_CLASSID, name));
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(ParaDiagCheckRanges(layout, expected, "entries", name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagAnyRank(MPI_Comm comm, PetscBool *flag)
{
  int any = *flag ? 1 : 0;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_MAX, comm));
  *flag = any ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
