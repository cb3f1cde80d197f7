#include "cli/periodic.h"

static const char      TARGET_SHAPE[] = "paradiag target shape";
static const PetscReal RATE           = 12 * PETSC_PI * PETSC_PI;

/* Central differences for -d Laplace(y), plus the derivatives in both directions for advdiff. */
PetscErrorCode PeriodicCreateStiffness(MPI_Comm comm, const Problem *problem, Mat *K)
{
  const PetscInt    n         = problem->grid;
  const PetscReal   diffusion = problem->diffusion * (PetscReal)n * (PetscReal)n, advection = problem->kind == PROBLEM_ADVDIFF ? (PetscReal)n / 2 : 0;
  const PetscScalar stencil[] = {4 * diffusion, -diffusion - advection, -diffusion + advection, -diffusion - advection, -diffusion + advection};
  PetscInt          start, end;

  PetscFunctionBegin;
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 5, NULL, 4, NULL, K));
  PetscCall(MatGetOwnershipRange(*K, &start, &end));
  for (PetscInt row = start; row < end; row++) {
    const PetscInt i = row % n, j = row / n;
    const PetscInt columns[] = {row, (i + n - 1) % n + n * j, (i + 1) % n + n * j, i + n * ((j + n - 1) % n), i + n * ((j + 1) % n)};

    PetscCall(MatSetValues(*K, 1, &row, 5, columns, stencil, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(*K, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*K, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sin(2 pi x_i), exactly zero at x = 1/2 so that its sign is too */
static PetscReal Wave(PetscInt i, PetscInt n)
{
  return 2 * i + 1 == n ? 0 : PetscSinReal(PETSC_PI * (PetscReal)(2 * i + 1) / (PetscReal)n);
}

static PetscReal RoughShape(PetscReal wave1, PetscReal wave2)
{
  return PetscSign(wave1) * wave2 * wave2;
}

static PetscReal SmoothShape(PetscReal wave1, PetscReal wave2)
{
  return wave1 * wave2;
}

static PetscErrorCode CreateShape(Mat A, PetscInt n, PetscReal (*shape)(PetscReal, PetscReal), Vec *v)
{
  Mat          K;
  PetscInt     start, end;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetStiffness(A, &K));
  PetscCall(MatCreateVecs(K, NULL, v));
  PetscCall(VecGetOwnershipRange(*v, &start, &end));
  PetscCall(VecGetArrayWrite(*v, &values));
  for (PetscInt row = start; row < end; row++) values[row - start] = shape(Wave(row % n, n), Wave(row / n, n));
  PetscCall(VecRestoreArrayWrite(*v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PeriodicSetInitialState(const Problem *problem, Mat A)
{
  Vec initial;

  PetscFunctionBegin;
  PetscCall(CreateShape(A, problem->grid, RoughShape, &initial));
  PetscCall(VecScale(initial, (1 - problem->finalTime) / (RATE * problem->gamma)));
  PetscCall(MatParaDiagSetInitialState(A, initial));
  PetscCall(VecDestroy(&initial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TrackedTarget(PetscReal time, Vec value, void *ctx)
{
  Mat         A = ctx;
  PetscObject shape;
  PetscReal   gamma, finalTime;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetGamma(A, &gamma));
  PetscCall(MatParaDiagGetFinalTime(A, &finalTime));
  PetscCall(PetscObjectQuery((PetscObject)A, TARGET_SHAPE, &shape));
  PetscCall(VecAXPY(value, (RATE + 1 / (RATE * gamma)) * (time - finalTime) - (1 + 1 / (RATE * RATE * gamma)), (Vec)shape));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PeriodicSetTarget(const Problem *problem, Mat A)
{
  Vec shape;

  PetscFunctionBegin;
  PetscCall(CreateShape(A, problem->grid, SmoothShape, &shape));
  if (problem->objective == MAT_PARADIAG_TERMINAL) PetscCall(MatParaDiagSetTarget(A, shape));
  else {
    PetscCall(PetscObjectCompose((PetscObject)A, TARGET_SHAPE, (PetscObject)shape));
    PetscCall(MatParaDiagSetTargetFunction(A, TrackedTarget, A));
  }
  PetscCall(VecDestroy(&shape));
  PetscFunctionReturn(PETSC_SUCCESS);
}
