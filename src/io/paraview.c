/* A ParaView time series: a .pvd file that names one VTK file for each time. */
#include <petscdmda.h>
#include <petscdmplex.h>
#include "io/files.h"

typedef struct {
  ParaDiagFiles files;
  DM            dm;
  PetscInt      count;
  Vec          *values; /* of the fields at one time, under their escaped names */
} Series;

typedef struct {
  FILE    *stream;
  bool     imaginary;
  PetscInt components, padding, component;
} ArrayWriter;

static void PutParts(const PetscScalar values[], size_t count, void *context)
{
  static const double zeros[2] = {0, 0};
  ArrayWriter        *writer   = context;

  for (size_t k = 0; k < count; k++) {
    const double part = writer->imaginary ? PetscImaginaryPart(values[k]) : PetscRealPart(values[k]);

    (void)fwrite(&part, sizeof(part), 1, writer->stream);
    writer->component = (writer->component + 1) % writer->components;
    if (!writer->component) (void)fwrite(zeros, sizeof(double), (size_t)writer->padding, writer->stream);
  }
}

/* Appends a global vector of the DMDA in the grid's natural order. */
static PetscErrorCode PutArray(DM da, Vec global, ArrayWriter writer)
{
  Vec          natural;
  Mat          column;
  PetscInt     local, size;
  PetscScalar *values;
  uint64_t     bytes;

  PetscFunctionBegin;
  PetscCall(DMDACreateNaturalVector(da, &natural));
  PetscCall(DMDAGlobalToNaturalBegin(da, global, INSERT_VALUES, natural));
  PetscCall(DMDAGlobalToNaturalEnd(da, global, INSERT_VALUES, natural));
  PetscCall(VecGetLocalSize(natural, &local));
  PetscCall(VecGetSize(natural, &size));
  bytes = sizeof(double) * (uint64_t)(size / writer.components) * (uint64_t)(writer.components + writer.padding);
  if (writer.stream) (void)fwrite(&bytes, sizeof(bytes), 1, writer.stream);
  PetscCall(VecGetArray(natural, &values));
  PetscCall(MatCreateDense(PetscObjectComm((PetscObject)da), local, PETSC_DECIDE, size, 1, values, &column));
  PetscCall(DenseVisit(column, false, PutParts, &writer));
  PetscCall(MatDestroy(&column));
  PetscCall(VecRestoreArray(natural, &values));
  PetscCall(VecDestroy(&natural));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void DeclareArray(FILE *stream, const char name[], const char suffix[], PetscInt components, uint64_t points, uint64_t *offset)
{
  (void)fprintf(stream, "<DataArray type=\"Float64\" Name=\"%s%s\" NumberOfComponents=\"%" PetscInt_FMT "\" format=\"appended\" offset=\"%" PRIu64 "\"/>\n",
                name, suffix, components, *offset);
  *offset += sizeof(uint64_t) + sizeof(double) * points * (uint64_t)components;
}

/* PETSc's own writer for a DMDA refuses complex builds, and leaves out the cells between ranks. Without coordinates the points are the grid's indices. */
static PetscErrorCode WriteGrid(const Series *series, FILE *stream)
{
  const int     parts = PetscDefined(USE_COMPLEX) ? 2 : 1;
  DMDALocalInfo grid;
  Vec           coordinates;

  PetscFunctionBegin;
  PetscCall(DMDAGetLocalInfo(series->dm, &grid));
  PetscCall(DMGetCoordinates(series->dm, &coordinates));
  if (stream) {
    const uint64_t points = (uint64_t)grid.mx * (uint64_t)grid.my * (uint64_t)grid.mz;
    const char    *type   = coordinates ? "StructuredGrid" : "ImageData";
    uint64_t       offset = 0;
    char           extent[100];

    (void)snprintf(extent, sizeof(extent), "0 %" PetscInt_FMT " 0 %" PetscInt_FMT " 0 %" PetscInt_FMT, grid.mx - 1, grid.my - 1, grid.mz - 1);
    (void)fprintf(stream, "<?xml version=\"1.0\"?>\n<VTKFile type=\"%s\" version=\"1.0\" byte_order=\"%s\" header_type=\"UInt64\">\n", type,
                  PetscBinaryBigEndian() ? "BigEndian" : "LittleEndian");
    (void)fprintf(stream, "<%s WholeExtent=\"%s\"%s>\n<Piece Extent=\"%s\">\n<PointData>\n", type, extent,
                  coordinates ? "" : " Origin=\"0 0 0\" Spacing=\"1 1 1\"", extent);
    for (PetscInt k = 0; k < series->count * parts; k++) {
      const char *name;

      PetscCall(PetscObjectGetName((PetscObject)series->values[k / parts], &name));
      DeclareArray(stream, name, parts == 1 ? "" : k % parts ? ".Im" : ".Re", grid.dof, points, &offset);
    }
    (void)fputs(coordinates ? "</PointData>\n<Points>\n" : "</PointData>\n", stream);
    if (coordinates) DeclareArray(stream, "Position", "", 3, points, &offset);
    (void)fprintf(stream, "%s</Piece>\n</%s>\n<AppendedData encoding=\"raw\">\n_", coordinates ? "</Points>\n" : "", type);
  }
  for (PetscInt k = 0; k < series->count * parts; k++)
    PetscCall(PutArray(series->dm, series->values[k / parts], (ArrayWriter){.stream = stream, .imaginary = k % parts, .components = grid.dof}));
  if (coordinates) {
    DM       positions;
    PetscInt dimensions;

    PetscCall(DMGetCoordinateDM(series->dm, &positions));
    PetscCall(DMDAGetDof(positions, &dimensions));
    PetscCheck(dimensions <= 3, series->files->comm, PETSC_ERR_SUP, "ParaView shows at most three coordinates");
    PetscCall(PutArray(positions, coordinates, (ArrayWriter){.stream = stream, .components = dimensions, .padding = 3 - dimensions}));
  }
  if (stream) (void)fputs("\n</AppendedData>\n</VTKFile>\n", stream);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteMesh(const Series *series, const Output *part)
{
  PetscViewer  viewer;
  PetscSection section;
  PetscInt     first, end, unknowns;
  double       bytes;

  PetscFunctionBegin;
  PetscCall(DMPlexGetChart(series->dm, &first, &end));
  PetscCall(DMGetLocalSection(series->dm, &section));
  PetscCall(PetscSectionGetStorageSize(section, &unknowns));
  /* Generously: a header, coordinates or corners for every point, and the fields */
  bytes = 4096 + 32 * (double)(end - first) + (double)series->count * (512 + 1.5 * sizeof(PetscScalar) * (double)unknowns);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_DOUBLE, MPI_SUM, series->files->comm));
  PetscCall(FilesOpenViewer(series->files, part, PETSCVIEWERVTK, bytes, &viewer));
  for (PetscInt f = 0; f < series->count; f++) PetscCall(VecView(series->values[f], viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WriteSteps(const Series *series, const char path[], bool grid, PetscInt steps, PetscReal finalTime, const Mat fields[])
{
  ParaDiagFiles files = series->files;
  Output       *whole, *part;
  Vec           coordinates;
  char          name[64], stem[300] = "", *folder;

  PetscFunctionBegin;
  PetscCall(DMGetCoordinates(series->dm, &coordinates));
  PetscCall(FilesBeginWrite(files, path, PARADIAG_FILE_TIME_SERIES, &whole));
  if (!files->rank) {
    (void)snprintf(stem, sizeof(stem), "%.*s", (int)(PathExtension(whole->target) - PathBase(whole->target)), PathBase(whole->target));
    (void)fputs("<?xml version=\"1.0\"?>\n<VTKFile type=\"Collection\" version=\"0.1\">\n<Collection>\n", whole->stream);
  }
  for (PetscInt l = 0; l <= steps; l++) {
    for (PetscInt f = 0; f < series->count; f++) {
      PetscInt columns;

      PetscCall(MatGetSize(fields[f], NULL, &columns));
      PetscCall(MatGetColumnVector(fields[f], series->values[f], PetscMax(0, l - (steps + 1 - columns))));
    }
    (void)snprintf(name, sizeof(name), "%04" PetscInt_FMT ".%s", l, !grid ? "vtu" : coordinates ? "vts" : "vti");
    PetscCall(FilesBeginPart(files, whole, name, &part));
    PetscCall(grid ? WriteGrid(series, part->stream) : WriteMesh(series, part));
    PetscCall(FilesEndPart(files, part));
    if (files->rank) continue;
    PetscCall(ParaDiagEscapeXML(stem, &folder));
    locale_t host = uselocale(files->locale);
    (void)fprintf(whole->stream, "<DataSet timestep=\"%.15g\" file=\"%s" PARTS_SUFFIX "/%s\"/>\n", finalTime * ((double)l / (double)steps), folder, name);
    uselocale(host);
    PetscCall(PetscFree(folder));
  }
  if (!files->rank) (void)fputs("</Collection>\n</VTKFile>\n", whole->stream);
  PetscCall(FilesEndWrite(files, whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateField(const Series *series, PetscInt steps, const char name[], Mat field, Vec *values)
{
  PetscInt    rows, columns;
  PetscLayout layout;
  char       *escaped;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(name, "name of a field"));
  PetscCall(FilesCheckTrajectory(series->files, field, "field", &rows, &columns));
  PetscCheck(columns == 1 || columns == steps || columns - 1 == steps, series->files->comm, PETSC_ERR_ARG_SIZ,
             "The field %s has %" PetscInt_FMT " columns, which does not fit %" PetscInt_FMT " steps", name, columns, steps);
  PetscCall(DMCreateGlobalVector(series->dm, values));
  PetscCall(MatGetLayouts(field, &layout, NULL));
  PetscCall(ParaDiagCheckLayout(*values, layout, "DM's global vector"));
  PetscCall(ParaDiagEscapeXML(name, &escaped));
  PetscCall(PetscObjectSetName((PetscObject)*values, escaped));
  PetscCall(PetscFree(escaped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagFilesWriteTimeSeries - Writes trajectories on a mesh as a time series for ParaView

  Collective

  Input Parameters:
+ files     - the set
. path      - the .pvd file; the steps of "run.pvd" go in the folder "run_steps" beside it
. dm        - a `DMDA` or `DMPLEX`
. steps     - the number of time steps
. finalTime - the time of the last
. count     - the number of fields
. names     - their names
- fields    - dense matrices whose columns are laid out as global vectors of `dm`

  Level: beginner

  Note:
  A field has `steps` + 1 columns, or 1 if it is constant, or `steps` if it is a control. A control shows at the end of the step over which it acts, and
  its first column at time 0 too.

.seealso: `ParaDiagFiles`, `MatParaDiagCreateStateTrajectory()`, `ParaDiagFilesCommit()`
@*/
PetscErrorCode ParaDiagFilesWriteTimeSeries(ParaDiagFiles files, const char path[], DM dm, PetscInt steps, PetscReal finalTime, PetscInt count,
                                            const char *const names[], const Mat fields[])
{
  Series         series  = {.files = files, .dm = dm, .count = count};
  PetscErrorCode failure = PETSC_SUCCESS;
  PetscBool      grid, mesh;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(files, "files"));
  PetscCall(ParaDiagCheckObject(dm, DM_CLASSID, "dm"));
  PetscCall(ParaDiagCheckPointer(names, "names"));
  PetscCall(ParaDiagCheckPointer(fields, "fields"));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &grid));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMPLEX, &mesh));
  PetscCheck(grid || mesh, files->comm, PETSC_ERR_SUP, "A time series needs a DMDA or a DMPlex");
  PetscCheck(count > 0 && steps > 0 && finalTime > 0 && isfinite(finalTime), files->comm, PETSC_ERR_ARG_OUTOFRANGE,
             "A time series needs a field, a step and a positive final time");
  PetscCall(PetscCalloc1(count, &series.values));
  for (PetscInt f = 0; f < count && !failure; f++) failure = CreateField(&series, steps, names[f], fields[f], &series.values[f]);
  if (!failure) failure = WriteSteps(&series, path, grid, steps, finalTime, fields);
  for (PetscInt f = 0; f < count; f++) PetscCall(VecDestroy(&series.values[f]));
  PetscCall(PetscFree(series.values));
  PetscCall(failure);
  PetscFunctionReturn(PETSC_SUCCESS);
}
