/* The operator, its transposes and its right-hand side equal the assembled ones, for every kind of problem. */
// test: 1
// test: 2 -every 5
// test: 3 -every 11
// test: 5 -every 23
#include "support/solver.h"

static PetscErrorCode CheckScale(const Problem *problem)
{
  const Spec spec = problem->spec;
  PetscReal  scale;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetAdjointScale(problem->A, &scale));
  Expect(scale > 0);
  if (spec.controls || spec.outputs) PetscFunctionReturn(PETSC_SUCCESS);
  /* The paper's scalings */
  if (spec.objective == MAT_PARADIAG_TRACKING) ExpectAtMost(PetscAbsReal(scale * PetscSqrtReal(spec.gamma) - 1), 1e-15);
  if (ReferenceIsContinuous(problem)) Expect(scale == 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProducts(Problem *problem, Dense A)
{
  const Dense v = ProblemRandom(problem, A.rows, 1);
  Dense       product, transposed, adjoint;

  PetscFunctionBegin;
  PetscCall(ApplyMat(MatMult, problem->A, v, &product));
  ExpectClose(product, DenseProduct(A, v), 1e-14);
  PetscCall(ApplyMat(MatMultTranspose, problem->A, v, &transposed));
  ExpectClose(transposed, DenseProduct(DenseTranspose(A), v), 1e-14);
  PetscCall(ApplyMat(MatMultHermitianTranspose, problem->A, v, &adjoint));
  ExpectClose(adjoint, DenseProduct(DenseAdjoint(A), v), 1e-14);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRightHandSide(Problem *problem, Dense A, Dense expected)
{
  const Dense v = ProblemRandom(problem, A.rows, 1);
  Dense       rhs;
  Vec         x, b;
  PetscReal   norm;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(problem->A, &x, &b));
  PetscCall(VecSet(b, 1e30));
  PetscCall(MatParaDiagComputeRHS(problem->A, b));
  PetscCall(DenseFromVec(b, &rhs));
  ExpectClose(rhs, expected, 1e-14);
  PetscCall(DenseIntoVec(v, x));
  PetscCall(MatParaDiagComputeResidualNorm(problem->A, b, x, &norm));
  ExpectAtMost(PetscAbsReal(norm / DenseNorm(DenseSum(1, expected, -1, DenseProduct(A, v))) - 1), 1e-13);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The paper's matrices, typed in for one unknown, K = 2, tau = 1/2 and gamma = 1/4, anchor the reference itself. */
static PetscErrorCode CheckReference(void)
{
  PetscScalar tracking[] = {2, 0, 1, 0, -1, 2, 0, 1, -1, 0, 2, -1, 0, -1, 0, 2}, wrapped[] = {2, 1, 1, 0, -1, 2, 0, 1, -1, 0, 2, -1, 0, -1, 1, 2};
  PetscScalar terminal[] = {2, 0, 2, 0, -1, 2, 0, 2, 0, 0, 2, -1, 0, -2, 0, 2}, triangular[] = {2, -0.5, 2, 0, -1, 2, 0, 2, 0, 0, 2, -1, 0, 0, -0.5, 2};
  Problem     problem;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 1, .steps = 3, .finalTime = 1.5, .gamma = 0.25, .reaction = 2}, &problem));
  ExpectClose(ReferenceOperator(&problem, 2), DenseTranspose((Dense){4, 4, tracking}), 0);
  ExpectClose(ReferencePreconditioner(&problem, 2, -1), DenseTranspose((Dense){4, 4, wrapped}), 0);
  PetscCall(ProblemDestroy(&problem));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 1, .steps = 2, .gamma = 0.25, .reaction = 2, .objective = MAT_PARADIAG_TERMINAL}, &problem));
  ExpectClose(ReferenceOperator(&problem, 1), DenseTranspose((Dense){4, 4, terminal}), 0);
  ExpectClose(ReferencePreconditioner(&problem, 1, 0.5), DenseTranspose((Dense){4, 4, triangular}), 0);
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  PetscCall(CheckReference());
  for (PetscInt index = 0; index < COMBINATIONS; index++) {
    Problem   problem;
    Dense     A, b;
    PetscInt  slices;
    PetscBool selfAdjoint;

    if (!TestSelected(index)) continue;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, SpecCombination(index), &problem));
    PetscCall(MatParaDiagGetTimeSlices(problem.A, &slices));
    Expect(slices == ReferenceSlices(&problem));
    PetscCall(MatParaDiagIsSelfAdjoint(problem.A, &selfAdjoint));
    const Dense K = DenseProduct(problem.free, DenseProduct(problem.K, DenseAdjoint(problem.free)));

    Expect(selfAdjoint == (DenseError(DenseAdjoint(K), K) < 1e-14));
    PetscCall(CheckScale(&problem));
    PetscCall(ProblemAssemble(&problem, &A, &b));
    PetscCall(CheckProducts(&problem, A));
    PetscCall(CheckRightHandSide(&problem, A, b));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
