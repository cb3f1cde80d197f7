/* Dirichlet data give the answer of the system with those unknowns eliminated, whatever stands in their rows. */
// test: 1
// test: 3 -every 5
#include "support/solver.h"

typedef enum {
  ROWS_KEPT,
  ROWS_IDENTITY,
  ROWS_PENALTY,
  ROWS_ZERO,
  ROW_TREATMENTS
} RowTreatment;

static PetscBool IsFixed(const Problem *problem, PetscInt i)
{
  return (PetscBool)(DenseNorm(DenseColumn(problem->free, i)) == 0);
}

static PetscErrorCode ReplaceRows(Problem *problem, RowTreatment treatment)
{
  const PetscReal stiffness[] = {[ROWS_IDENTITY] = 1, [ROWS_PENALTY] = 1e30, [ROWS_ZERO] = 0};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < problem->spec.size && treatment != ROWS_KEPT; i++) {
    if (!IsFixed(problem, i)) continue;
    for (PetscInt j = 0; j < problem->spec.size; j++) {
      At(problem->K, i, j) = i == j ? stiffness[treatment] : 0;
      At(problem->M, i, j) = i == j && treatment == ROWS_IDENTITY ? 1 : 0;
    }
  }
  PetscCall(ProblemRebuild(problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckFreeMatrices(const Problem *problem)
{
  Mat   matrices[2];
  Dense K, M;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetFreeMatrices(problem->A, &matrices[0], &matrices[1]));
  PetscCall(DenseFromMat(matrices[0], &K));
  PetscCall(DenseFromMat(matrices[1], &M));
  ExpectClose(K, DenseProduct(problem->free, DenseProduct(problem->K, DenseAdjoint(problem->free))), 1e-15);
  ExpectClose(M, DenseProduct(problem->free, DenseProduct(problem->M, DenseAdjoint(problem->free))), 1e-15);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank lists every fixed unknown, twice and backwards. */
static PetscErrorCode ListWithDuplicates(const Problem *problem)
{
  PetscInt index[64], count = 0;
  IS       fixed;

  PetscFunctionBegin;
  for (PetscInt i = 2 * problem->spec.size - 1; i >= 0; i--) {
    if (IsFixed(problem, i / 2)) index[count++] = i / 2;
  }
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, index, PETSC_COPY_VALUES, &fixed));
  PetscCall(MatParaDiagSetDirichlet(problem->A, fixed));
  PetscCall(ISDestroy(&fixed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDefaultValues(Problem *problem)
{
  PetscFunctionBegin;
  problem->fixedValues = DenseZero(problem->spec.size, problem->spec.steps + 1);
  for (PetscInt l = 0; l <= problem->spec.steps; l++) DenseAddBlock(problem->fixedValues, 0, l, 1, problem->initial);
  PetscCall(MatParaDiagSetDirichletValues(problem->A, NULL));
  PetscCall(ListWithDuplicates(problem));
  PetscCall(ExpectSolvedWith(problem, BOUNDARY_OPTIONS, 1e-9));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < 12 * ROW_TREATMENTS; index++) {
    Spec     spec = SpecCombination(index);
    Problem  problem;
    KSP      ksp;
    Solution solution;

    if (!TestSelected(index)) continue;
    spec.size  = 8;
    spec.fixed = index % 7 ? 3 : 7;
    spec.mass  = PETSC_TRUE;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
    const Solution expected = ReferenceSolve(&problem);

    PetscCall(ReplaceRows(&problem, (RowTreatment)(index / 3 % ROW_TREATMENTS)));
    PetscCall(SolverCreate(problem.A, &ksp, BOUNDARY_OPTIONS));
    PetscCall(SolverSolveAndRead(ksp, &solution));
    ExpectAtMost(SolutionError(solution, expected), 1e-9);
    PetscCall(SolverDestroy(&ksp));
    PetscCall(CheckFreeMatrices(&problem));
    PetscCall(CheckDefaultValues(&problem));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
