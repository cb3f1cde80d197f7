/* The PETSc preconditioners inside the ksp block solver, and their default settings. */
#include "pencil/ksp.h"

typedef struct {
  const char *name, *value;
} Default;

#define MAX_DEFAULTS 8

/* BoomerAMG's own defaults suit two dimensions; in three they give dense coarse grids. */
static const Default boomerDefaults[MAX_DEFAULTS] = {
    {"pc_hypre_boomeramg_coarsen_type", "HMIS"}, {"pc_hypre_boomeramg_interp_type", "ext+i"}, {"pc_hypre_boomeramg_P_max", "4"},
    {"pc_hypre_boomeramg_no_CF", "true"},        {"pc_hypre_boomeramg_agg_nl", "1"},          {"pc_hypre_boomeramg_agg_num_paths", "2"},
};

/* GAMG's Chebyshev smoother needs a real spectrum. */
static const Default gamgAdvectionDefaults[MAX_DEFAULTS] = {
    {"mg_levels_ksp_type", "richardson"},
    {"mg_levels_pc_type", "sor"},
};

static const Default noDefaults[MAX_DEFAULTS] = {{NULL, NULL}};

/* Many settings of these PCs have no setter, so they are in the options database during the call, unless the user has put them there. */
static PetscErrorCode CallWithDefaults(PC pc, PetscErrorCode (*call)(PC), const Default defaults[])
{
  char           names[MAX_DEFAULTS][PETSC_MAX_PATH_LEN];
  PetscInt       added = 0;
  const char    *prefix;
  PetscOptions   options;
  PetscErrorCode status;

  PetscFunctionBegin;
  PetscCall(PCGetOptionsPrefix(pc, &prefix));
  PetscCall(PetscObjectGetOptions((PetscObject)pc, &options));
  for (PetscInt i = 0; i < MAX_DEFAULTS && defaults[i].name; i++) {
    PetscBool given;

    PetscCall(PetscSNPrintf(names[added], sizeof(names[added]), "-%s%s", prefix, defaults[i].name));
    PetscCall(PetscOptionsHasName(options, NULL, names[added], &given));
    if (!given) PetscCall(PetscOptionsSetValue(options, names[added++], defaults[i].value));
  }
  status = call(pc);
  while (added) PetscCall(PetscOptionsClearValue(options, names[--added]));
  PetscCall(status);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Smoothers diverge where the skew part of an entry outweighs its Hermitian part, as with central differences beyond a cell Peclet number of 1.
   Diffusion between the two unknowns makes up the difference, and the Krylov method corrects for it. */
PetscErrorCode MatAddUpwindDiffusion(Mat H)
{
  Mat      mirror, diffusion;
  PetscInt start, end;

  PetscFunctionBegin;
  PetscCall(MatHermitianTranspose(H, MAT_INITIAL_MATRIX, &mirror));
  /* With a symmetric pattern, H and its mirror image list the same columns in each row. */
  PetscCall(MatZeroEntries(mirror));
  PetscCall(MatAXPY(H, 1, mirror, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&mirror));
  PetscCall(MatHermitianTranspose(H, MAT_INITIAL_MATRIX, &mirror));
  PetscCall(MatDuplicate(H, MAT_DO_NOT_COPY_VALUES, &diffusion));
  PetscCall(MatSetOption(diffusion, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(H, &start, &end));
  for (PetscInt i = start; i < end; i++) {
    const PetscInt    *columns;
    const PetscScalar *values, *mirrored;
    PetscInt           count, mirroredCount;

    PetscCall(MatGetRow(H, i, &count, &columns, &values));
    PetscCall(MatGetRow(mirror, i, &mirroredCount, NULL, &mirrored));
    PetscCheck(count == mirroredCount, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The pattern is not symmetric");
    for (PetscInt k = 0; k < count; k++) {
      const PetscReal excess = (PetscAbsScalar(values[k] - mirrored[k]) - PetscAbsScalar(values[k] + mirrored[k])) / 2;

      if (excess <= 0) continue;
      PetscCall(MatSetValue(diffusion, i, columns[k], -excess, ADD_VALUES));
      PetscCall(MatSetValue(diffusion, i, i, excess, ADD_VALUES));
    }
    PetscCall(MatRestoreRow(mirror, i, &mirroredCount, NULL, &mirrored));
    PetscCall(MatRestoreRow(H, i, &count, &columns, &values));
  }
  PetscCall(MatAssemblyBegin(diffusion, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(diffusion, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAXPY(H, 1, diffusion, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&diffusion));
  PetscCall(MatDestroy(&mirror));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPCCreate(KSP ksp, Mat mat, PC *pc)
{
  MPI_Comm     comm = PetscObjectComm((PetscObject)ksp);
  const char  *prefix;
  PetscOptions options;
  PetscMPIInt  size;
  PetscBool    incomplete;

  PetscFunctionBegin;
  PetscCall(KSPGetOptionsPrefix(ksp, &prefix));
  PetscCall(PetscObjectGetOptions((PetscObject)ksp, &options));
  PetscCall(PCCreate(comm, pc));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*pc, (PetscObject)ksp, 0));
  PetscCall(PetscObjectSetOptions((PetscObject)*pc, options));
  PetscCall(PCSetOptionsPrefix(*pc, prefix));
  PetscCall(PCSetOperators(*pc, mat, mat));
  PetscCall(PCSetType(*pc, PetscDefined(HAVE_HYPRE) && !PetscDefined(USE_COMPLEX) ? PCHYPRE : PCGAMG));
  PetscCall(CallWithDefaults(*pc, PCSetFromOptions, boomerDefaults));

  /* PETSc's incomplete factorizations are sequential, and one option has to serve groups of all sizes. */
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)*pc, &incomplete, PCILU, PCICC, ""));
  if (incomplete && size > 1) PetscCall(PCSetType(*pc, PCBJACOBI));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPCSetUp(const BlockOperator *op, PC pc)
{
  Pencil         pencil = op->pencil;
  PCFailedReason reason;
  PetscBool      factorization, failed;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(ParaDiag_Factor, 0, 0, 0, 0));
  PetscCall(CallWithDefaults(pc, PCSetUp, pencil->system->selfAdjoint ? noDefaults : gamgAdvectionDefaults));
  PetscCall(PCSetUpOnBlocks(pc));
  PetscCall(PetscLogEventEnd(ParaDiag_Factor, 0, 0, 0, 0));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &factorization, PCLU, PCCHOLESKY, PCQR, PCSVD, PCREDUNDANT, ""));
  if (factorization) pencil->factorizations++;
  PetscCall(PCGetFailedReason(pc, &reason));
  failed = (PetscBool)(reason != PC_NOERROR);
  PetscCall(ParaDiagAnyRank(pencil->comm, &failed));
  if (failed) {
    const char *what = reason == PC_FACTOR_OUTMEMORY ? "its factorization ran out of memory" : "its preconditioner could not be set up; it may be singular";

    PetscCall(PencilFail(pencil, reason == PC_NOERROR ? PC_SUBPC_ERROR : reason, &pencil->shifts[op->block.task], what));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
