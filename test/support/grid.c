#include "grid.h"

PetscErrorCode GridCreateStiffness(MPI_Comm comm, Grid grid, Mat *K)
{
  const PetscInt size = grid.width * grid.height;
  PetscInt       first, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, size, size, 5, NULL, 4, NULL, K));
  PetscCall(MatGetOwnershipRange(*K, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt i = row % grid.width, j = row / grid.width;

    PetscCall(MatSetValue(*K, row, row, grid.reaction, ADD_VALUES));
    for (PetscInt side = -1; side <= 1; side += 2) {
      const PetscInt  neighbour[2] = {j * grid.width + (i + side + grid.width) % grid.width, (j + side + grid.height) % grid.height * grid.width + i};
      const PetscReal cells[2] = {(PetscReal)grid.width, (PetscReal)grid.height}, velocity[2] = {grid.advection, grid.advection / 2};

      for (int d = 0; d < 2; d++) {
        const PetscReal conductance = grid.diffusion * cells[d] * cells[d];

        PetscCall(MatSetValue(*K, row, row, conductance, ADD_VALUES));
        PetscCall(MatSetValue(*K, row, neighbour[d], (PetscReal)side * velocity[d] * cells[d] / 2 - conductance, ADD_VALUES));
      }
    }
  }
  PetscCall(MatAssemblyBegin(*K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecFillRandom(Vec v, PetscInt seed)
{
  unsigned short state[3] = {0x330E, (unsigned short)seed, 1};
  PetscInt       first, end;
  PetscScalar   *entry;

  PetscFunctionBegin;
  PetscCall(VecGetOwnershipRange(v, &first, &end));
  PetscCall(VecGetArrayWrite(v, &entry));
  for (PetscInt i = 0; i < end; i++) {
    const PetscReal value = RandomReal(state, -1, 1);

    if (i >= first) entry[i - first] = value;
  }
  PetscCall(VecRestoreArrayWrite(v, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GridCreateOperator(MPI_Comm comm, Grid grid, PetscInt steps, PetscReal finalTime, Mat *A)
{
  Mat K;
  Vec initial, target;

  PetscFunctionBegin;
  TestCase("%d x %d grid, diffusion %g, advection %g, reaction %g, %d steps, T %g;", (int)grid.width, (int)grid.height, grid.diffusion, grid.advection,
           grid.reaction, (int)steps, finalTime);
  PetscCall(GridCreateStiffness(comm, grid, &K));
  PetscCall(MatCreateParaDiag(K, steps, finalTime, A));
  PetscCall(MatCreateVecs(K, &initial, &target));
  PetscCall(VecFillRandom(initial, 1));
  PetscCall(VecFillRandom(target, 2));
  PetscCall(MatParaDiagSetInitialState(*A, initial));
  PetscCall(MatParaDiagSetTarget(*A, target));
  PetscCall(VecDestroy(&initial));
  PetscCall(VecDestroy(&target));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode VecError(Vec x, Vec expected, PetscReal *error)
{
  Vec       difference;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &difference));
  PetscCall(VecWAXPY(difference, -1, expected, x));
  PetscCall(VecNorm(difference, NORM_2, error));
  PetscCall(VecNorm(expected, NORM_2, &norm));
  *error /= norm;
  PetscCall(VecDestroy(&difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TrueResidual(Mat A, Vec x, PetscReal *residual)
{
  Vec b, product;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &b, &product));
  PetscCall(MatParaDiagComputeRHS(A, b));
  PetscCall(MatMult(A, x, product));
  PetscCall(VecError(product, b, residual));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}
