/* Space-time arrays. Their first touch costs as much as several passes over them, so they ask for huge pages and are never cleared by hand. */
#include "sys/sys.h"
#include <stdint.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define ALIGNMENT ((size_t)64)
#define HUGE_PAGE ((size_t)2 << 20)
/* The address sanitizer watches only what calloc() gives. */
#if defined(__SANITIZE_ADDRESS__)
  #define MAPPED_FROM SIZE_MAX
#else
  #define MAPPED_FROM HUGE_PAGE
#endif

/* It lies just before the array. */
typedef struct {
  char  *block;
  size_t mapped; /* the bytes of the block, or 0 if it is from calloc() */
} Origin;

/* calloc() would clear a large block that it has had before, and with small pages. */
static Origin Map(size_t bytes)
{
  char *block = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

  return (Origin){block == MAP_FAILED ? NULL : block, bytes};
}

PetscErrorCode ParaDiagAllocateLarge(size_t bytes, void *result)
{
  const size_t alignment = bytes >= MAPPED_FROM ? HUGE_PAGE : ALIGNMENT;
  const size_t rounded   = (bytes + alignment - 1) / alignment * alignment;
  const size_t total     = sizeof(Origin) + alignment + rounded;
  const Origin origin    = alignment == HUGE_PAGE ? Map(total) : (Origin){calloc(total, 1), 0};
  char        *array;

  PetscFunctionBegin;
  PetscCheck(origin.block, PETSC_COMM_SELF, PETSC_ERR_MEM, "Out of memory: could not allocate %.3g GB", (double)bytes / 1e9);
  array = origin.block + sizeof(Origin);
  array += alignment - (uintptr_t)array % alignment;
#if defined(MADV_HUGEPAGE)
  if (origin.mapped) (void)madvise(array, rounded, MADV_HUGEPAGE);
#endif
  ((Origin *)array)[-1] = origin;
  *(void **)result      = array;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaDiagFreeLarge(void *pointer)
{
  const Origin *array  = *(Origin **)pointer;
  const Origin  origin = array ? array[-1] : (Origin){NULL, 0};

  PetscFunctionBegin;
  if (origin.mapped) (void)munmap(origin.block, origin.mapped);
  else free(origin.block);
  *(void **)pointer = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FreeVecArray(ParaDiagDestroyArg arg)
{
  void *array = ParaDiagDestroyTarget(arg);

  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode VecDuplicate_Large(Vec v, Vec *copy)
{
  PetscLayout layout;

  PetscFunctionBegin;
  PetscCall(VecGetLayout(v, &layout));
  PetscCall(ParaDiagVecCreateLarge(layout, copy));
  PetscCall(VecSetLayout(*copy, layout)); /* with its block size */
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A standard vector on such an array. Its duplicates, which include the work vectors of a KSP, get one too. */
PetscErrorCode ParaDiagVecCreateLarge(PetscLayout layout, Vec *v)
{
  PetscScalar   *array;
  PetscContainer owner;
  PetscMPIInt    size;
  PetscInt       blockSize;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(layout->comm, &size));
  PetscCall(PetscLayoutGetBlockSize(layout, &blockSize));
  PetscCall(ParaDiagAllocateLarge((size_t)layout->n * sizeof(PetscScalar), &array));
  if (size == 1) PetscCall(VecCreateSeqWithArray(layout->comm, blockSize, layout->n, array, v));
  else PetscCall(VecCreateMPIWithArray(layout->comm, blockSize, layout->n, layout->N, array, v));
  if (layout->mapping) PetscCall(VecSetLocalToGlobalMapping(*v, layout->mapping));
  PetscCall(PetscContainerCreate(PETSC_COMM_SELF, &owner));
  PetscCall(PetscContainerSetPointer(owner, array));
  PetscCall(ParaDiagContainerSetDestroy(owner, FreeVecArray));
  PetscCall(PetscObjectCompose((PetscObject)*v, "ParaDiagArray", (PetscObject)owner));
  PetscCall(PetscContainerDestroy(&owner));
  PetscCall(VecSetOperation(*v, VECOP_DUPLICATE, ParaDiagOperation(VecDuplicate_Large)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The least, over the ranks, of a rank's share of its node or control group. */
PetscErrorCode ParaDiagGetMemoryPerRank(MPI_Comm comm, double *bytes)
{
  const double  physical = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  const double  node     = fmin(physical, ParaDiagControlGroupLimit(""));
  struct rlimit addressSpace;
  MPI_Comm      neighbours;
  PetscMPIInt   size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &neighbours));
  PetscCallMPI(MPI_Comm_size(neighbours, &size));
  PetscCallMPI(MPI_Comm_free(&neighbours));
  *bytes = node / size;
  if (!getrlimit(RLIMIT_AS, &addressSpace) && addressSpace.rlim_cur != RLIM_INFINITY) *bytes = fmin(*bytes, (double)addressSpace.rlim_cur);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, bytes, 1, MPI_DOUBLE, MPI_MIN, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
