#include "cli/paraview.h"
#include <petscdmda.h>

PetscErrorCode ParaViewCheck(const Problem *problem)
{
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  PetscCheck(problem->kind != PROBLEM_FILES, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "needs the grid of a built-in problem; -stiffness brings no mesh");
  PetscCheck(ranks <= problem->grid, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "needs a grid line for each rank");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The grid is cut into strips, which keeps the order of the unknowns but moves the cuts to the ends of grid lines. */
static PetscErrorCode MoveToGrid(DM grid, Mat *field)
{
  Mat        moved;
  Vec        from, to;
  IS         owned;
  VecScatter scatter;
  PetscInt   start, end, rows, columns;

  PetscFunctionBegin;
  PetscCall(MatGetSize(*field, &rows, &columns));
  PetscCall(MatCreateVecs(*field, NULL, &from));
  PetscCall(DMCreateGlobalVector(grid, &to));
  PetscCall(VecGetOwnershipRange(to, &start, &end));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, end - start, start, 1, &owned));
  PetscCall(VecScatterCreate(from, owned, to, owned, &scatter));
  PetscCall(ISDestroy(&owned));
  PetscCall(VecDestroy(&to));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, end - start, PETSC_DECIDE, rows, columns, NULL, &moved));
  for (PetscInt column = 0; column < columns; column++) {
    PetscCall(MatGetColumnVector(*field, from, column));
    PetscCall(MatDenseGetColumnVecWrite(moved, column, &to));
    PetscCall(VecScatterBegin(scatter, from, to, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecScatterEnd(scatter, from, to, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(MatDenseRestoreColumnVecWrite(moved, column, &to));
  }
  PetscCall(MatAssemblyBegin(moved, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(moved, MAT_FINAL_ASSEMBLY));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(VecDestroy(&from));
  PetscCall(MatDestroy(field));
  *field = moved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ParaViewWrite(ParaDiagFiles files, const char path[], const Problem *problem, Mat A, Vec x)
{
  const PetscInt  n        = problem->grid;
  const PetscReal edge     = 0.5 / (PetscReal)n;
  const char     *names[4] = {"state", "adjoint"};
  Mat             fields[4];
  PetscInt        count = 2;
  DM              grid;

  PetscFunctionBegin;
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, n, n, 1, PETSC_DECIDE, 1, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASetUniformCoordinates(grid, edge, 1 - edge, edge, 1 - edge, 0, 0));
  PetscCall(MatParaDiagCreateStateTrajectory(A, x, &fields[0]));
  PetscCall(MatParaDiagCreateAdjointTrajectory(A, x, &fields[1]));
  /* With B the control does not live on the grid, nor the target with C. */
  if (!problem->files[INPUT_CONTROL]) {
    names[count] = "control";
    PetscCall(MatParaDiagCreateControlTrajectory(A, x, &fields[count++]));
  }
  if (!problem->files[INPUT_OBSERVATION]) {
    names[count] = "target";
    PetscCall(MatParaDiagCreateTargetTrajectory(A, &fields[count++]));
  }
  for (PetscInt i = 0; i < count; i++) PetscCall(MoveToGrid(grid, &fields[i]));
  PetscCall(ParaDiagFilesWriteTimeSeries(files, path, grid, problem->steps, problem->finalTime, count, names, fields));
  for (PetscInt i = 0; i < count; i++) PetscCall(MatDestroy(&fields[i]));
  PetscCall(DMDestroy(&grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}
