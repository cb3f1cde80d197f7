/* Krylov methods reach the direct solution, and every way to read it back agrees, the eliminated end points included. */
// test: 1
// test: 2 -every 2
// test: 3 -every 5
// test: 5 -every 7
#include "support/solver.h"

static PetscErrorCode CheckSlices(PetscErrorCode (*get)(Mat, Vec, PetscInt, Vec), Mat A, Vec x, PetscInt firstStep, Dense expected)
{
  const Dense slices = DenseZero(expected.rows, expected.columns);
  Vec         slice;

  PetscFunctionBegin;
  PetscCall(DenseToVec(PETSC_COMM_WORLD, DenseColumn(expected, 0), &slice));
  for (PetscInt l = expected.columns - 1; l >= 0; l--) {
    Dense values;

    PetscCall(VecSet(slice, 1e30));
    PetscCall(get(A, x, firstStep + l, slice));
    PetscCall(DenseFromVec(slice, &values));
    DenseAddBlock(slices, 0, l, 1, values);
  }
  ExpectClose(slices, expected, 1e-9);
  PetscCall(VecDestroy(&slice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOutputs(const Problem *problem, Vec x, Dense state)
{
  const Dense freeState = DenseProduct(DenseAdjoint(problem->free), DenseProduct(problem->free, state));
  Mat         trajectory;
  Dense       outputs, targets;

  PetscFunctionBegin;
  PetscCall(MatParaDiagCreateOutputTrajectory(problem->A, x, &trajectory));
  PetscCall(DenseFromMat(trajectory, &outputs));
  PetscCall(MatDestroy(&trajectory));
  ExpectClose(outputs, problem->spec.outputs ? DenseProduct(problem->C, freeState) : state, 1e-9);
  PetscCall(MatParaDiagCreateTargetTrajectory(problem->A, &trajectory));
  PetscCall(DenseFromMat(trajectory, &targets));
  PetscCall(MatDestroy(&trajectory));
  ExpectClose(targets, problem->target, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckReading(const Problem *problem)
{
  const Solution expected = ReferenceSolve(problem);
  KSP            ksp;
  Vec            x;
  PetscReal      J;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, PLAIN_OPTIONS));
  PetscCall(SolverSolve(ksp, &x));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(CheckSlices(MatParaDiagGetState, problem->A, x, 0, expected.state));
  PetscCall(CheckSlices(MatParaDiagGetAdjoint, problem->A, x, 0, expected.adjoint));
  PetscCall(CheckSlices(MatParaDiagGetControl, problem->A, x, 1, expected.control));
  PetscCall(CheckOutputs(problem, x, expected.state));
  PetscCall(MatParaDiagComputeObjectiveValue(problem->A, x, &J));
  ExpectAtMost(PetscAbsReal(J / ReferenceObjective(problem, expected.control) - 1), 1e-9);
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A - P has rank 2 m, so GMRES needs at most 2 m + 1 steps; one more is for rounding. */
static PetscErrorCode CheckMethods(const Problem *problem)
{
  const char *methods[] = {"gmres", "gmres -ksp_pc_side right", "fgmres", "bcgs", "bicg"};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < LENGTH(methods); k++) {
    KSP      ksp;
    PetscInt iterations;

    PetscCall(SolverCreate(problem->A, &ksp, "-ksp_type %s -ksp_rtol 1e-10 -ksp_max_it 100 -pc_paradiag_block_solver %s", methods[k],
                           (k + problem->spec.seed) % 2 ? "direct" : "shared"));
    PetscCall(ExpectSolves(ksp, problem, 1e-7));
    PetscCall(KSPGetIterationNumber(ksp, &iterations));
    if (k < 3) ExpectAtMost(iterations, 2 * problem->spec.size + 2);
    PetscCall(SolverDestroy(&ksp));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  const PetscInt steps[] = {2, 3, 4, 9, 13, 16};
  Problem        problem;

  PetscFunctionBegin;
  for (PetscInt index = 0; index < 3 * LENGTH(steps); index++) {
    const Spec spec = {.seed      = index,
                       .size      = 3 + index % 4,
                       .steps     = steps[index / 3],
                       .mass      = (PetscBool)(index % 2),
                       .advection = index % 3 == 0 ? 0 : 2,
                       .objective = index % 3 == 2 ? MAT_PARADIAG_TERMINAL : MAT_PARADIAG_TRACKING};

    if (!TestSelected(index)) continue;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
    PetscCall(CheckMethods(&problem));
    PetscCall(CheckReading(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  for (PetscInt index = 0; index < COMBINATIONS / 8; index++) {
    if (!TestSelected(index)) continue;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, SpecCombination(index), &problem));
    PetscCall(CheckReading(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
