/* The spatial matrices may have any assembled type and any row distribution, and may be degenerate. */
// test: 1
// test: 3
#include "support/solver.h"

/* The first rank holds no rows, and the last all but one for each rank between. */
static PetscErrorCode CreateLopsided(Dense values, MatType type, Mat *mat)
{
  PetscMPIInt rank, ranks;
  Mat         aij;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  const PetscInt between = PetscMax(ranks - 2, 0), middle = rank > 0;
  const PetscInt rows = rank == ranks - 1 ? values.rows - between : middle, columns = rank == ranks - 1 ? values.columns - between : middle;

  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, columns, values.rows, values.columns, columns, NULL, values.columns - columns, NULL, &aij));
  PetscCall(DenseIntoMat(values, aij));
  if (DenseError(DenseTranspose(values), values) == 0) PetscCall(MatSetOption(aij, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatConvert(aij, type, MAT_INITIAL_MATRIX, mat));
  PetscCall(MatDestroy(&aij));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GiveLopsided(Mat A, PetscErrorCode (*set)(Mat, Mat), Dense values, MatType type)
{
  Mat mat;

  PetscFunctionBegin;
  PetscCall(CreateLopsided(values, type, &mat));
  PetscCall(set(A, mat));
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStorage(Spec spec, MatType squareType, MatType otherType)
{
  Problem problem;
  Mat     K;
  Vec     initial;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(MatDestroy(&problem.A));
  PetscCall(CreateLopsided(problem.K, squareType, &K));
  PetscCall(MatCreateParaDiag(K, problem.spec.steps, problem.spec.finalTime, &problem.A));
  PetscCall(MatCreateVecs(K, &initial, NULL));
  PetscCall(DenseIntoVec(problem.initial, initial));
  PetscCall(MatParaDiagSetInitialState(problem.A, initial));
  PetscCall(GiveLopsided(problem.A, MatParaDiagSetMass, problem.M, squareType));
  if (spec.controls) PetscCall(GiveLopsided(problem.A, MatParaDiagSetControlMatrix, problem.B, otherType));
  if (spec.outputs) PetscCall(GiveLopsided(problem.A, MatParaDiagSetObservationMatrix, problem.C, otherType));
  PetscCall(GiveLopsided(problem.A, MatParaDiagSetTargetTrajectory, problem.target, MATDENSE));
  PetscCall(VecDestroy(&initial));
  PetscCall(MatDestroy(&K));
  PetscCall(ExpectSolvedWith(&problem, BOUNDARY_OPTIONS, 1e-9));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum {
  NO_STIFFNESS,
  NO_DIAGONAL,
  IDLE_CONTROL,
  REPEATED_SENSOR,
  MANY_CONTROLS,
  ZERO_PIVOT, /* in each of the five rows in turn */
  DEGENERACIES = ZERO_PIVOT + 5
} Degeneracy;

static PetscErrorCode CheckDegenerate(Degeneracy degeneracy, MatParaDiagObjective objective)
{
  const PetscBool factored = (PetscBool)(degeneracy >= IDLE_CONTROL && degeneracy <= MANY_CONTROLS);
  const PetscInt  count    = degeneracy == MANY_CONTROLS ? 9 : factored ? 2 : 0;
  Problem         problem;

  PetscFunctionBegin;
  PetscCall(
      ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 5, .steps = 5, .advection = 3, .controls = count, .outputs = count, .objective = objective}, &problem));
  if (degeneracy == NO_STIFFNESS) problem.K = DenseScaled(0, problem.K);
  for (PetscInt i = 0; i < 5; i++) {
    if (degeneracy == NO_DIAGONAL) At(problem.K, i, i) = 0;
    if (degeneracy == IDLE_CONTROL) At(problem.B, i, 1) = 0;
    if (degeneracy == REPEATED_SENSOR) At(problem.C, 1, i) = At(problem.C, 0, i);
    /* At z = -1 the block 2 M + tau K is regular, but has a zero on its diagonal. */
    if ((PetscInt)degeneracy == ZERO_PIVOT + i) At(problem.K, i, i) = -10;
  }
  PetscCall(ProblemRebuild(&problem));
  PetscCall(ExpectSolvedWith(&problem, BOUNDARY_OPTIONS "-ksp_rtol 1e-10", 1e-7));
  PetscCall(ExpectSolvedWith(&problem, PLAIN_OPTIONS "-ksp_rtol 1e-10 -pc_paradiag_alpha -1", 1e-7));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  const MatType types[] = {MATAIJ, MATDENSE, MATBAIJ};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < LENGTH(types); k++)
    PetscCall(CheckStorage((Spec){.seed = k, .mass = PETSC_TRUE, .advection = 1, .controls = 2, .outputs = 3}, types[k], types[k]));
  PetscCall(CheckStorage((Spec){.mass = PETSC_TRUE, .realMatrices = PETSC_TRUE}, MATSBAIJ, MATAIJ));
  for (int index = 0; index < 2 * DEGENERACIES; index++) PetscCall(CheckDegenerate((Degeneracy)(index / 2), (MatParaDiagObjective)(index % 2)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
