#include "cube.h"
#include "sys/compat.h"

/* A row's digits in this base belong to the axes in turn. */
static PetscInt Base(const Cube *cube)
{
  return cube->compact ? 2 : cube->points;
}

static PetscInt Coordinate(const Cube *cube, PetscInt row, PetscInt axis)
{
  const PetscInt base       = Base(cube);
  PetscInt       coordinate = 0;

  row /= PetscPowInt(base, axis);
  for (PetscInt place = 1; row; place *= base, row /= PetscPowInt(base, cube->dimension)) coordinate += row % base * place;
  return coordinate;
}

/* What a coordinate adds to the row */
static PetscInt Offset(const Cube *cube, PetscInt coordinate, PetscInt axis)
{
  const PetscInt base   = Base(cube);
  PetscInt       offset = 0;

  for (PetscInt power = axis; coordinate; power += cube->dimension, coordinate /= base) offset += coordinate % base * PetscPowInt(base, power);
  return offset;
}

static void Locate(const Cube *cube, PetscInt row, PetscReal x[3])
{
  for (PetscInt d = 0; d < 3; d++) x[d] = d < cube->dimension ? (PetscReal)(Coordinate(cube, row, d) + 1) / (PetscReal)(cube->points + 1) : 0.5;
}

static PetscReal Density(const Cube *cube, PetscReal x)
{
  return cube->grading > 0 ? 1e-12 * pow(cube->grading, -x) : 1;
}

static PetscErrorCode AddRow(const Cube *cube, PetscInt row, Mat K, Mat M)
{
  const PetscReal h = 1 / (PetscReal)(cube->points + 1);
  PetscReal       x[3];

  PetscFunctionBegin;
  Locate(cube, row, x);
  PetscCall(MatSetValue(M, row, row, Density(cube, x[0]), ADD_VALUES));
  for (PetscInt d = 0; d < cube->dimension; d++) {
    for (int side = -1; side <= 1; side += 2) {
      const PetscInt  here = Coordinate(cube, row, d), neighbour = here + side;
      const PetscReal density = Density(cube, d ? x[0] : (PetscReal)(here + neighbour + 2) * h / 2), conductance = 0.1 * density / (h * h);

      PetscCall(MatSetValue(K, row, row, conductance, ADD_VALUES));
      if (neighbour < 0 || neighbour >= cube->points) continue;
      PetscCall(
          MatSetValue(K, row, row - Offset(cube, here, d) + Offset(cube, neighbour, d), side * density * cube->velocity / (2 * h) - conductance, ADD_VALUES));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Ball(PetscReal time, Vec v, void *context)
{
  PetscScalar *values;
  PetscInt     start, end;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &start, &end));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt row = start; row < end; row++) {
    PetscReal x[3];

    Locate((const Cube *)context, row, x);
    values[row - start] = hypot(hypot(x[0] - 0.5 - 0.25 * cos(PETSC_PI * time), x[1] - 0.5 - 0.25 * sin(PETSC_PI * time)), x[2] - 0.5) < 0.2;
  }
  PetscCall(VecRestoreArray(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CubeCreate(MPI_Comm comm, Cube *cube, Mat *A)
{
  const PetscInt size = PetscPowInt(cube->points, cube->dimension);
  PetscInt       start, end;
  Mat            K, M;
  Vec            initial;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 7, NULL, 6, NULL, &K));
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 1, NULL, 0, NULL, &M));
  PetscCall(MatGetOwnershipRange(K, &start, &end));
  for (PetscInt row = start; row < end; row++) PetscCall(AddRow(cube, row, K, M));
  for (int k = 0; k < 2; k++) {
    PetscCall(MatAssemblyBegin(k ? M : K, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(k ? M : K, MAT_FINAL_ASSEMBLY));
  }
  PetscCall(MatCreateVecs(K, &initial, NULL));
  PetscCall(Ball(1, initial, cube));
  PetscCall(MatCreateParaDiag(K, cube->steps, 2, A));
  PetscCall(MatParaDiagSetMass(*A, M));
  PetscCall(MatParaDiagSetInitialState(*A, initial));
  PetscCall(MatParaDiagSetTargetFunction(*A, Ball, cube));
  PetscCall(VecDestroy(&initial));
  PetscCall(MatDestroy(&K));
  PetscCall(MatDestroy(&M));
  PetscFunctionReturn(PETSC_SUCCESS);
}
