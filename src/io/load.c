/* From a file to a distributed Mat or IS. */
#include "io/loader.h"

/* What a solve with a matrix needs at the very least */
enum {
  BYTES_PER_ROW   = 256,
  BYTES_PER_ENTRY = 2 * (sizeof(PetscInt) + sizeof(PetscScalar)) + sizeof(PetscInt)
};

/* A fault on some line, such as a stray word, says more than the wrong size that it causes. */
static bool FitTrajectory(Loader *loader, PetscInt steps)
{
  Reader       *reader = &loader->reader;
  const int64_t rows = reader->rows, columns = reader->columns, wanted = reader->wantedRows, times = (int64_t)steps + 1;
  const char   *hint       = "";
  char          shapes[64] = "";

  if (rows == wanted && (columns == 1 || columns == times)) return true;
  loader->transpose = (rows == 1 && columns == wanted) || (wanted == 1 && columns == 1 && rows == times);
  if (loader->transpose) return true;
  if (!reader->scan(reader)) return false;
  if (columns == wanted && rows == times) hint = "; it looks transposed";
  else if (rows == wanted && columns == steps) hint = "; the first column is for time 0";
  else if (reader->table.headed && rows == wanted - 1) hint = "; the first row starts with a word, so it was taken as a heading";
  else if (reader->table.firstLine && rows == wanted + 1) hint = "; if the first row is a heading, start it with #";
  else if (reader->table.firstLine && rows == wanted && (columns == 2 || columns == times + 1)) hint = "; remove any column of row numbers";
  if (steps) (void)snprintf(shapes, sizeof(shapes), " or %" PRId64 " x %" PRId64 " (steps + 1 times)", wanted, times);
  return ReaderFailInFile(reader, "holds %" PRId64 " x %" PRId64 " numbers, where %" PRId64 " x 1%s are needed%s", rows, columns, wanted, shapes, hint);
}

static bool FitIndices(Loader *loader)
{
  Reader *reader = &loader->reader;

  if (reader->sparse) return ReaderFailInFile(reader, "holds a sparse matrix, not a list of indices");
  loader->transpose = reader->rows == 1;
  if (reader->rows == 1 || reader->columns == 1) return true;
  return reader->scan(reader) &&
         ReaderFailInFile(reader, "holds %" PRId64 " x %" PRId64 " numbers, but indices must be one row or one column", reader->rows, reader->columns);
}

static bool FitMemory(Loader *loader, double available)
{
  Reader      *reader = &loader->reader;
  const double rows = (double)reader->rows, columns = (double)reader->columns;
  double       needed = rows * columns * sizeof(PetscScalar);

  if (reader->purpose == READER_MATRIX) needed = BYTES_PER_ROW * PetscMax(rows, columns) + (reader->sparse ? BYTES_PER_ENTRY * (double)reader->entries : 0);
  if (needed <= available) return true;
  return FaultSet(&reader->fault, PETSC_ERR_MEM, reader->path, reader->text.line,
                  "a size of %.0f x %.0f needs %.1f GB of memory or more, and there are %.1f GB", rows, columns, needed / 1e9, available / 1e9);
}

/* Opens the file and agrees on the shape of the result, before any memory is reserved for it. */
static PetscErrorCode Open(Loader *loader, PetscInt steps)
{
  Reader  *reader   = &loader->reader;
  PetscInt shape[2] = {0, 0};
  double   memory;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(reader->path, "path"));
  PetscCallMPI(MPI_Comm_rank(loader->comm, &loader->rank));
  PetscCallMPI(MPI_Comm_size(loader->comm, &loader->size));
  PetscCall(ParaDiagGetMemoryPerRank(loader->comm, &memory));
  if (!loader->rank && ReaderOpen(reader)) {
    if (reader->purpose == READER_TRAJECTORY) FitTrajectory(loader, steps);
    if (reader->purpose == READER_INDICES) FitIndices(loader);
    FitMemory(loader, memory * loader->size);
    loader->dropZeros         = reader->purpose == READER_MATRIX && !reader->sparse;
    shape[loader->transpose]  = (PetscInt)reader->rows;
    shape[!loader->transpose] = (PetscInt)reader->columns;
  }
  PetscCall(FaultRaise(loader->comm, &reader->fault));
  PetscCallMPI(MPI_Bcast(shape, 2, MPIU_INT, 0, loader->comm));
  loader->rows    = shape[0];
  loader->columns = shape[1];
  PetscCall(PetscLayoutCreateFromSizes(loader->comm, PETSC_DECIDE, loader->rows, 1, &loader->layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Close(Loader *loader)
{
  PetscFunctionBegin;
  ReaderClose(&loader->reader);
  free(loader->list);
  PetscCall(PetscFree4(loader->batch, loader->sorted, loader->counts, loader->offsets));
  PetscCall(PetscLayoutDestroy(&loader->layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Finite duplicates can add up to infinity. */
static void CheckSums(Loader *loader, const PetscScalar values[], size_t count)
{
  for (size_t k = 0; k < count; k++) {
    if (!isfinite(PetscRealPart(values[k])) || !isfinite(PetscImaginaryPart(values[k])))
      ReaderFailInFile(&loader->reader, "has duplicate entries whose sum is not finite");
  }
}

/* Compressed rows from the list, each sorted and with its duplicates added. */
static PetscErrorCode Compress(Loader *loader, PetscInt starts[], PetscInt columns[], PetscScalar values[])
{
  const PetscInt first = loader->layout->rstart, rows = loader->layout->n;
  PetscInt       kept = 0;

  PetscFunctionBegin;
  for (size_t k = 0; k < loader->length; k++) starts[loader->list[k].row - first]++;
  for (PetscInt i = 0; i < rows; i++) starts[i + 1] += starts[i];
  for (size_t k = loader->length; k--;) {
    const PetscInt place = --starts[loader->list[k].row - first];

    columns[place] = loader->list[k].column;
    values[place]  = loader->list[k].value;
  }
  free(loader->list);
  loader->list = NULL;
  for (PetscInt i = 0; i < rows; i++) {
    const PetscInt begin = starts[i], end = starts[i + 1];
    PetscBool      sorted;

    PetscCall(PetscSortedInt(end - begin, columns + begin, &sorted));
    if (!sorted) PetscCall(PetscSortIntWithScalarArray(end - begin, columns + begin, values + begin));
    starts[i] = kept;
    for (PetscInt k = begin; k < end; k++) {
      if (k > begin && columns[k] == columns[kept - 1]) values[kept - 1] += values[k];
      else columns[kept] = columns[k], values[kept++] = values[k];
    }
  }
  starts[rows] = kept;
  CheckSums(loader, values, (size_t)kept);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadMatrix(Loader *loader, Mat *A)
{
  PetscInt    *starts, *columns;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(Open(loader, 0));
  PetscCall(LoaderDistribute(loader));
  if (loader->length >= PETSC_MAX_INT)
    ReaderFailInFile(&loader->reader, "has more entries on one rank than PetscInt can count; use more ranks or 64-bit indices");
  PetscCall(FaultRaise(loader->comm, &loader->reader.fault));
  PetscCall(PetscCalloc3(loader->layout->n + 1, &starts, loader->length + 1, &columns, loader->length + 1, &values));
  PetscCall(Compress(loader, starts, columns, values));
  PetscCall(MatCreate(loader->comm, A));
  PetscCall(MatSetSizes(*A, loader->layout->n, PETSC_DECIDE, loader->rows, loader->columns));
  PetscCall(MatSetType(*A, MATAIJ));
  if (loader->size == 1) PetscCall(MatSeqAIJSetPreallocationCSR(*A, starts, columns, values));
  else PetscCall(MatMPIAIJSetPreallocationCSR(*A, starts, columns, values));
  PetscCall(PetscFree3(starts, columns, values));
  /* As after MatLoad(), the caller may shift the matrix or add to it. */
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(*A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(FaultRaise(loader->comm, &loader->reader.fault));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LoadDense(Loader *loader, PetscInt steps, Mat *X)
{
  PetscErrorCode failure;

  PetscFunctionBegin;
  PetscCall(Open(loader, steps));
  if ((double)loader->layout->n * (double)loader->columns >= (double)PETSC_MAX_INT)
    ReaderFailInFile(&loader->reader, "has more numbers on one rank than PetscInt can count; use more ranks or 64-bit indices");
  PetscCall(FaultRaise(loader->comm, &loader->reader.fault));
  PetscCall(MatCreateDense(loader->comm, loader->layout->n, PETSC_DECIDE, loader->rows, loader->columns, NULL, X));
  PetscCall(MatDenseGetArray(*X, &loader->dense));
  failure = LoaderDistribute(loader);
  CheckSums(loader, loader->dense, (size_t)loader->layout->n * (size_t)loader->columns);
  PetscCall(MatDenseRestoreArray(*X, &loader->dense));
  PetscCall(failure);
  PetscCall(FaultRaise(loader->comm, &loader->reader.fault));
  PetscCall(MatAssemblyBegin(*X, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*X, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bad file is an everyday event, so it must leave nothing behind. */
static PetscErrorCode Load(Loader *loader, PetscInt steps, Mat *result)
{
  PetscErrorCode failure;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(result, "result"));
  *result = NULL;
  failure = loader->reader.purpose == READER_MATRIX ? LoadMatrix(loader, result) : LoadDense(loader, steps, result);
  PetscCall(Close(loader));
  if (failure) PetscCall(MatDestroy(result));
  PetscCall(failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagLoadMatrix - Reads a sparse matrix from a Matrix Market or PETSc binary file

  Collective

  Input Parameters:
+ comm - the communicator of the matrix
- path - the file, which only the first rank needs to see

  Output Parameter:
. A - a new `MATAIJ` matrix, divided as `PETSC_DECIDE` does

  Level: beginner

  Note:
  Duplicate entries add up. A fault in the file is an error on all ranks that names the file, the line and the cause.

.seealso: `ParaDiagLoadTrajectory()`, `ParaDiagLoadIndices()`, `MatCreateParaDiag()`
@*/
PetscErrorCode ParaDiagLoadMatrix(MPI_Comm comm, const char path[], Mat *A)
{
  Loader loader = {.comm = comm, .reader = {.path = path, .purpose = READER_MATRIX}};

  PetscFunctionBegin;
  PetscCall(Load(&loader, 0, A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagLoadTrajectory - Reads a vector, or one for every time, from a table, a Matrix Market file or a PETSc binary file

  Collective

  Input Parameters:
+ comm  - the communicator of the result
. path  - the file, which only the first rank needs to see
. rows  - the length of each vector
- steps - the number of time steps, or 0 to accept only one vector

  Output Parameter:
. trajectory - a new `MATDENSE` matrix with 1 or `steps` + 1 columns, divided as `PETSC_DECIDE` does

  Level: beginner

  Note:
  A vector may be written as one row, and a trajectory with one row as one column.

.seealso: `ParaDiagLoadMatrix()`, `MatParaDiagSetTargetTrajectory()`, `ParaDiagFilesWriteTrajectory()`
@*/
PetscErrorCode ParaDiagLoadTrajectory(MPI_Comm comm, const char path[], PetscInt rows, PetscInt steps, Mat *trajectory)
{
  Loader loader = {.comm = comm, .reader = {.path = path, .purpose = READER_TRAJECTORY, .wantedRows = rows}};

  PetscFunctionBegin;
  PetscCheck(rows > 0 && steps >= 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "A trajectory cannot have %" PetscInt_FMT " rows and %" PetscInt_FMT " steps", rows,
             steps);
  PetscCall(Load(&loader, steps, trajectory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagLoadIndices - Reads a list of indices, written as one row or one column and counted from 1

  Collective

  Input Parameters:
+ comm - the communicator of the result
. path - the file, which only the first rank needs to see
- size - the largest index that the file may hold

  Output Parameter:
. indices - a new index set, counted from 0, in the file's order and with its duplicates; each rank has a part

  Level: beginner

.seealso: `ParaDiagLoadTrajectory()`, `MatParaDiagSetDirichlet()`
@*/
PetscErrorCode ParaDiagLoadIndices(MPI_Comm comm, const char path[], PetscInt size, IS *indices)
{
  Loader             loader = {.comm = comm, .reader = {.path = path, .purpose = READER_INDICES}, .largestIndex = size};
  Mat                column;
  PetscInt           count, *list;
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(indices, "indices"));
  *indices = NULL;
  PetscCall(Load(&loader, 0, &column));
  PetscCall(MatGetLocalSize(column, &count, NULL));
  PetscCall(PetscMalloc1(count, &list));
  PetscCall(MatDenseGetArrayRead(column, &values));
  for (PetscInt i = 0; i < count; i++) list[i] = (PetscInt)PetscRealPart(values[i]) - 1;
  PetscCall(MatDenseRestoreArrayRead(column, &values));
  PetscCall(MatDestroy(&column));
  PetscCall(ISCreateGeneral(comm, count, list, PETSC_OWN_POINTER, indices));
  PetscFunctionReturn(PETSC_SUCCESS);
}
