/*
   Solves blocks exactly: assembles each one and gives it to a PETSc factorization, such as parallel MUMPS. Factors are kept while they fit the
   memory limit; the other blocks take turns in the last place.

   A weight F F* is never formed. Its term c F F* x becomes c F w, with the extra equations w - F* x = 0 after the block's own on each rank.
*/
#include "pencil/ksp.h"

typedef struct {
  PC       pc;
  PetscInt task;
} Factor;

typedef struct {
  Factor  *factors, *selected;
  PetscInt kept;
  Vec      rhs, solution; /* with the extra unknowns */
} Factored;

/* The assembled matrix has a segment of unknowns for each field and for each factored weight. */
#define MAX_SEGMENTS (FIELDS + 2)

typedef struct {
  PetscInt     segments;
  PetscLayout  layouts[MAX_SEGMENTS];
  PetscCount   count;
  PetscInt    *rows, *columns; /* NULL while the entries are only counted */
  PetscScalar *values;
} Assembly;

static PetscErrorCode AssemblyIndex(const Assembly *assembly, PetscInt segment, PetscInt index, PetscInt result[PARTS])
{
  const PetscInt *ranges;
  PetscMPIInt     owner;
  PetscInt        start = 0;

  PetscFunctionBegin;
  PetscCall(PetscLayoutFindOwner(assembly->layouts[segment], index, &owner));
  for (PetscInt s = 0; s < assembly->segments; s++) {
    PetscCall(PetscLayoutGetRanges(assembly->layouts[s], &ranges));
    start += PARTS * ranges[s < segment ? owner + 1 : owner];
  }
  PetscCall(PetscLayoutGetRanges(assembly->layouts[segment], &ranges));
  for (PetscInt part = 0; part < PARTS; part++) result[part] = start + part * (ranges[owner + 1] - ranges[owner]) + index - ranges[owner];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds coefficient * value at row i of the term's row segment and column j of its column segment. */
static PetscErrorCode AssemblyAddEntry(Assembly *assembly, const Term *term, PetscInt i, PetscInt j, PetscScalar value)
{
  PetscInt rows[PARTS] = {0}, columns[PARTS] = {0};

  PetscFunctionBegin;
  if (assembly->values) {
    PetscCall(AssemblyIndex(assembly, term->row, i, rows));
    PetscCall(AssemblyIndex(assembly, term->column, j, columns));
  }
  for (PetscInt k = 0; k < PARTS * PARTS; k++, assembly->count++) {
    if (!assembly->values) continue;
    assembly->rows[assembly->count]    = rows[k / PARTS];
    assembly->columns[assembly->count] = columns[k % PARTS];
    assembly->values[assembly->count]  = EquivalentEntry(term->coefficient, k / PARTS, k % PARTS) * value;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssemblyAddMatrix(Assembly *assembly, const Term *term)
{
  PetscInt start, end;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRange(term->mat, &start, &end));
  for (PetscInt i = start; i < end; i++) {
    const PetscInt    *columns;
    const PetscScalar *values;
    PetscInt           count;

    PetscCall(MatGetRow(term->mat, i, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      if (term->adjoint) PetscCall(AssemblyAddEntry(assembly, term, columns[k], i, PetscConj(values[k])));
      else PetscCall(AssemblyAddEntry(assembly, term, i, columns[k], values[k]));
    }
    PetscCall(MatRestoreRow(term->mat, i, &count, &columns, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssemblyAddBlock(Assembly *assembly, const BlockOperator *op)
{
  PetscInt extra = op->fields;

  PetscFunctionBegin;
  assembly->count = 0;
  for (const Term *term = op->block.terms; term < op->block.terms + op->block.count; term++) {
    if (term->factored) {
      /* The two factors share the coefficient, which keeps the matrix well scaled in any units. */
      const double root     = sqrt(cabs(term->coefficient));
      const Term   spread   = {term->row, extra, term->coefficient / root, term->mat, PETSC_FALSE, PETSC_FALSE};
      const Term   gather   = {extra, term->column, -root, term->mat, PETSC_TRUE, PETSC_FALSE};
      const Term   identity = {extra, extra, 1, NULL, PETSC_FALSE, PETSC_FALSE};
      PetscInt     start, end;

      PetscCall(AssemblyAddMatrix(assembly, &spread));
      PetscCall(AssemblyAddMatrix(assembly, &gather));
      PetscCall(PetscLayoutGetRange(assembly->layouts[extra++], &start, &end));
      for (PetscInt i = start; i < end; i++) PetscCall(AssemblyAddEntry(assembly, &identity, i, i, 1));
    } else PetscCall(AssemblyAddMatrix(assembly, term));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AssembleBlock(const BlockOperator *op, Mat *block)
{
  Assembly assembly = {0};
  PetscInt rows     = 0;
  Mat      coordinates;

  PetscFunctionBegin;
  while (assembly.segments < op->fields) PetscCall(MatGetLayouts(op->pencil->system->M, &assembly.layouts[assembly.segments++], NULL));
  for (const Term *term = op->block.terms; term < op->block.terms + op->block.count; term++) {
    if (term->factored) PetscCall(MatGetLayouts(term->mat, NULL, &assembly.layouts[assembly.segments++]));
  }
  for (PetscInt s = 0; s < assembly.segments; s++) {
    PetscInt local;

    PetscCall(PetscLayoutGetLocalSize(assembly.layouts[s], &local));
    rows += PARTS * local;
  }
  PetscCall(AssemblyAddBlock(&assembly, op));
  PetscCall(PetscMalloc3(assembly.count, &assembly.rows, assembly.count, &assembly.columns, assembly.count, &assembly.values));
  PetscCall(AssemblyAddBlock(&assembly, op));

  PetscCall(MatCreate(op->pencil->comm, &coordinates));
  PetscCall(MatSetSizes(coordinates, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(coordinates, MATAIJ));
  PetscCall(MatSetPreallocationCOO(coordinates, assembly.count, assembly.rows, assembly.columns));
  PetscCall(MatSetValuesCOO(coordinates, assembly.values, INSERT_VALUES));
  PetscCall(PetscFree3(assembly.rows, assembly.columns, assembly.values));
  /* The copy leaves behind the maps from coordinates to entries, which are larger than the matrix. */
  PetscCall(MatDuplicate(coordinates, MAT_COPY_VALUES, block));
  PetscCall(MatDestroy(&coordinates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Not every package reports the size of its factors, so the growth of the process stands in for it. */
static PetscErrorCode CountAffordableFactors(Pencil pencil, PC pc, double growth, PetscInt *count)
{
  MatInfo   info = {0};
  PetscBool lu, known = PETSC_FALSE;
  double    bytes, affordable;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCLU, &lu));
  if (lu) {
    Mat factor;

    PetscCall(PCFactorGetMatrix(pc, &factor));
    PetscCall(MatHasOperation(factor, MATOP_GETINFO, &known));
    if (known) PetscCall(MatGetInfo(factor, MAT_LOCAL, &info));
  }
  if (info.nz_used > 0) {
    PetscMPIInt size;

    PetscCallMPI(MPI_Comm_size(pencil->comm, &size));
    bytes = 2 * info.nz_used * sizeof(PetscScalar) / size;
  } else bytes = PetscMax(growth, 1);
  affordable = pencil->settings.memoryLimit / bytes;
  *count     = (PetscInt)PetscClipInterval(affordable, 1, (double)pencil->tasks);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_INT, MPI_MIN, pencil->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare_Factored(BlockPreconditioner *preconditioner)
{
  Factored       *factored = (Factored *)preconditioner->data;
  BlockOperator  *op       = preconditioner->op;
  const PetscInt  task     = op->block.task;
  const PetscBool adjoint  = op->block.adjoint;
  Factor         *factor   = &factored->factors[factored->kept ? PetscMin(task, factored->kept - 1) : 0];
  PetscLogDouble  before, after;
  Mat             block;

  PetscFunctionBegin;
  factored->selected = factor;
  if (factor->pc && factor->task == task) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCDestroy(&factor->pc));
  PetscCall(PetscMemoryGetCurrentUsage(&before));
  PetscCall(BlockOperatorSelect(op, task, PETSC_FALSE));
  PetscCall(AssembleBlock(op, &block));
  PetscCall(BlockOperatorSelect(op, task, adjoint));
  if (!factored->rhs) PetscCall(MatCreateVecs(block, &factored->solution, &factored->rhs));
  PetscCall(BlockPCCreate(preconditioner->ksp, block, &factor->pc));
  PetscCall(MatDestroy(&block));
  PetscCall(BlockPCSetUp(op, factor->pc));
  PetscCall(PetscMemoryGetCurrentUsage(&after));
  if (op->pencil->failure) PetscCall(PCDestroy(&factor->pc));
  else if (!factored->kept) PetscCall(CountAffordableFactors(op->pencil, factor->pc, after - before, &factored->kept));
  factor->task = task;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyLeading(PetscInt count, Vec from, Vec to, PetscBool conjugate)
{
  const PetscScalar *source;
  PetscScalar       *target;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(from, &source));
  PetscCall(VecGetArray(to, &target));
  for (PetscInt i = 0; i < count; i++) target[i] = conjugate ? PetscConj(source[i]) : source[i];
  PetscCall(VecRestoreArray(to, &target));
  PetscCall(VecRestoreArrayRead(from, &source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply_Factored(BlockPreconditioner *preconditioner, Vec x, Vec y)
{
  const Factored *factored = (Factored *)preconditioner->data;
  const PetscBool adjoint  = preconditioner->op->block.adjoint;
  PetscInt        count;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &count));
  PetscCall(CopyLeading(count, x, factored->rhs, adjoint));
  if (adjoint) PetscCall(PCApplyTranspose(factored->selected->pc, factored->rhs, factored->solution));
  else PetscCall(PCApply(factored->selected->pc, factored->rhs, factored->solution));
  PetscCall(CopyLeading(count, factored->solution, y, adjoint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Factored(BlockPreconditioner *preconditioner, PetscViewer viewer)
{
  const Factored *factored = (Factored *)preconditioner->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " blocks are assembled and factored, and %" PetscInt_FMT " factorizations are kept\n",
                                   preconditioner->op->pencil->tasks, factored->kept));
  if (factored->selected && factored->selected->pc) PetscCall(PCView(factored->selected->pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy_Factored(BlockPreconditioner *preconditioner)
{
  Factored *factored = (Factored *)preconditioner->data;

  PetscFunctionBegin;
  for (PetscInt i = 0; factored->factors && i < PetscMax(factored->kept, 1); i++) PetscCall(PCDestroy(&factored->factors[i].pc));
  PetscCall(PetscFree(factored->factors));
  PetscCall(VecDestroy(&factored->rhs));
  PetscCall(VecDestroy(&factored->solution));
  PetscCall(PetscFree(preconditioner->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPreconditionerCreate_Factored(BlockPreconditioner *preconditioner)
{
  Factored *factored;

  PetscFunctionBegin;
  PetscCall(PetscNew(&factored));
  preconditioner->data    = factored;
  preconditioner->prepare = Prepare_Factored;
  preconditioner->apply   = Apply_Factored;
  preconditioner->view    = View_Factored;
  preconditioner->destroy = Destroy_Factored;
  PetscCall(PetscCalloc1(preconditioner->op->pencil->tasks, &factored->factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}
