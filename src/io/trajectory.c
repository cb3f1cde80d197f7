/* Writing a trajectory at full precision. Errors in writing stay in the stream, and show when its draft is closed. */
#include "io/files.h"

typedef struct {
  FILE    *stream;
  locale_t locale;
  Format   format;
  bool     imaginary; /* some value is not real */
  PetscInt columns, column;
} Writer;

static PetscErrorCode HasImaginaryPart(Mat X, bool *imaginary)
{
  PetscBool          found = PETSC_FALSE;
  PetscInt           rows, columns, lda;
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(X, &rows, NULL));
  PetscCall(MatGetSize(X, NULL, &columns));
  PetscCall(MatDenseGetLDA(X, &lda));
  PetscCall(MatDenseGetArrayRead(X, &values));
  for (size_t j = 0; j < (size_t)columns && PetscDefined(USE_COMPLEX); j++) {
    for (PetscInt i = 0; i < rows; i++) {
      if (PetscImaginaryPart(values[j * lda + i]) != 0) found = PETSC_TRUE;
    }
  }
  PetscCall(MatDenseRestoreArrayRead(X, &values));
  PetscCall(ParaDiagAnyRank(PetscObjectComm((PetscObject)X), &found));
  *imaginary = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void PrintValues(const PetscScalar values[], size_t count, void *context)
{
  Writer  *writer = context;
  locale_t host   = uselocale(writer->locale);

  for (size_t k = 0; k < count; k++) {
    const double re = PetscRealPart(values[k]), im = PetscImaginaryPart(values[k]);

    if (!writer->imaginary) (void)fprintf(writer->stream, "%.17g", re);
    else if (writer->format == FORMAT_CSV) (void)fprintf(writer->stream, "%.17g%+.17gj", re, im);
    else (void)fprintf(writer->stream, "%.17g %.17g", re, im);
    writer->column = (writer->column + 1) % writer->columns;
    (void)fputc(writer->column && writer->format == FORMAT_CSV ? ',' : '\n', writer->stream);
  }
  uselocale(host);
}

static void PutBigEndian(FILE *stream, uint64_t word, size_t bytes)
{
  while (bytes--) (void)putc_unlocked((unsigned char)(word >> 8 * bytes), stream);
}

static void PutValues(const PetscScalar values[], size_t count, void *context)
{
  for (size_t k = 0; k < count * sizeof(PetscScalar); k += sizeof(uint64_t)) {
    uint64_t word;

    memcpy(&word, (const char *)values + k, sizeof(word));
    PutBigEndian(context, word, sizeof(word));
  }
}

/* As MatView() does, the matrix is stored as a full sparse one, which MatLoad() reads into any type; only if PetscInt cannot count it, as a dense one. */
static void PutBinaryHeader(FILE *stream, PetscInt rows, PetscInt columns)
{
  const bool     sparse   = rows <= PETSC_MAX_INT / columns;
  const PetscInt header[] = {MAT_FILE_CLASSID, rows, columns, sparse ? rows * columns : MATRIX_BINARY_FORMAT_DENSE};

  for (int k = 0; k < 4; k++) PutBigEndian(stream, (uint64_t)header[k], sizeof(PetscInt));
  if (!sparse) return;
  for (PetscInt i = 0; i < rows; i++) PutBigEndian(stream, (uint64_t)columns, sizeof(PetscInt));
  for (PetscInt k = 0; k < rows * columns; k++) PutBigEndian(stream, (uint64_t)(k % columns), sizeof(PetscInt));
}

/* PETSc writes no Mat to HDF5, but a Vec with a block for each row becomes a data set of the same shape. */
static PetscErrorCode WriteHDF5(ParaDiagFiles files, const Output *output, const char name[], Mat X)
{
  PetscInt           rows, columns, lda, length;
  const PetscScalar *from;
  PetscScalar       *to;
  Vec                byRows;
  PetscViewer        viewer;

  PetscFunctionBegin;
  PetscCall(MatGetSize(X, &rows, &columns));
  PetscCheck(rows <= PETSC_MAX_INT / columns, files->comm, PETSC_ERR_SUP, "%s: has more numbers than PetscInt can count; choose another format", output->path);
  length = rows * columns;
  PetscCall(FilesOpenHDF5(files, output, 16384 + (double)length * sizeof(PetscScalar), &viewer));
  PetscCall(MatGetLocalSize(X, &rows, NULL));
  PetscCall(MatDenseGetLDA(X, &lda));
  PetscCall(VecCreate(files->comm, &byRows));
  PetscCall(VecSetSizes(byRows, rows * columns, length));
  PetscCall(VecSetBlockSize(byRows, columns));
  PetscCall(VecSetType(byRows, VECSTANDARD));
  PetscCall(PetscObjectSetName((PetscObject)byRows, name));
  PetscCall(MatDenseGetArrayRead(X, &from));
  PetscCall(VecGetArrayWrite(byRows, &to));
  for (size_t i = 0; i < (size_t)rows; i++) {
    for (size_t j = 0; j < (size_t)columns; j++) to[i * columns + j] = from[j * lda + i];
  }
  PetscCall(VecRestoreArrayWrite(byRows, &to));
  PetscCall(MatDenseRestoreArrayRead(X, &from));
  PetscCall(VecView(byRows, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscCall(VecDestroy(&byRows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagFilesWriteTrajectory - Writes a dense matrix at full precision, in the format that the extension names

  Collective

  Input Parameters:
+ files      - the set
. path       - the file: .mtx, .csv, .h5 or .hdf5, or for PETSc binary .bin, .dat or .petsc
. name       - the name of the HDF5 data set, such as "state"
- trajectory - a dense matrix with a column for each time

  Level: beginner

  Note:
  The file appears at `ParaDiagFilesCommit()`. The ranks write HDF5 together, so all of them must see its directory.

.seealso: `ParaDiagFiles`, `MatParaDiagCreateStateTrajectory()`, `MatParaDiagCreateControlTrajectory()`, `ParaDiagLoadTrajectory()`
@*/
PetscErrorCode ParaDiagFilesWriteTrajectory(ParaDiagFiles files, const char path[], const char name[], Mat trajectory)
{
  Output  *output;
  PetscInt rows, columns;
  Writer   writer;

  PetscFunctionBegin;
  PetscCall(FilesCheckTrajectory(files, trajectory, "trajectory", &rows, &columns));
  PetscCall(ParaDiagCheckPointer(name, "name"));
  PetscCheck(*name && *name != '.' && !strchr(name, '/'), files->comm, PETSC_ERR_ARG_WRONG,
             "The name of a trajectory cannot be empty, start with a dot or hold a slash");
  PetscCall(FilesBeginWrite(files, path, PARADIAG_FILE_TRAJECTORY, &output));
  writer = (Writer){.stream = output->stream, .locale = files->locale, .format = OutputFormat(output), .columns = columns};
  if (writer.format == FORMAT_HDF5) PetscCall(WriteHDF5(files, output, name, trajectory));
  else if (writer.format == FORMAT_BINARY) {
    if (!files->rank) PutBinaryHeader(writer.stream, rows, columns);
    PetscCall(DenseVisit(trajectory, true, PutValues, writer.stream));
  } else {
    PetscCall(HasImaginaryPart(trajectory, &writer.imaginary));
    if (!files->rank && writer.format == FORMAT_MARKET) {
      (void)fprintf(writer.stream, "%%%%MatrixMarket matrix array %s general\n%" PetscInt_FMT " %" PetscInt_FMT "\n", writer.imaginary ? "complex" : "real",
                    rows, columns);
    }
    PetscCall(DenseVisit(trajectory, writer.format == FORMAT_CSV, PrintValues, &writer));
  }
  PetscCall(FilesEndWrite(files, output));
  PetscFunctionReturn(PETSC_SUCCESS);
}
