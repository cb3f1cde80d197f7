/* Target, source and Dirichlet values give the same answer as a vector, as a trajectory and from a callback; and so do options and setters. */
// test: 1
// test: 3 -every 3
#include "support/solver.h"

typedef struct {
  Dense     values;
  PetscReal tau;
} Table;

static PetscErrorCode LookUp(PetscReal time, Vec value, void *context)
{
  const Table   *table = context;
  const PetscInt step  = (PetscInt)lround(time / table->tau);
  PetscReal      norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(value, NORM_INFINITY, &norm));
  Expect(norm == 0);
  ExpectAtMost(PetscAbsReal(time / table->tau - (PetscReal)step), 1e-12);
  PetscCheck(step >= 0 && step < table->values.columns, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Time %g is outside the horizon", time);
  PetscCall(DenseIntoVec(DenseColumn(table->values, step), value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Dense *values;
  PetscErrorCode (*setVector)(Mat, Vec);
  PetscErrorCode (*setTrajectory)(Mat, Mat);
  PetscErrorCode (*setFunction)(Mat, MatParaDiagTimeFn *, void *);
} Datum;

static void MakeConstant(Dense values, Dense column)
{
  for (PetscInt k = 0; k < values.rows * values.columns; k++) values.entry[k] = column.entry[k % values.rows];
}

/* Each form must replace the one before it. */
static PetscErrorCode CheckForms(Problem *problem, KSP ksp, Datum datum, Table *table)
{
  const Dense values = *datum.values;
  Vec         vector;
  Mat         trajectory;

  PetscFunctionBegin;
  MakeConstant(values, ProblemRandom(problem, values.rows, 1));
  PetscCall(DenseToVec(PETSC_COMM_WORLD, DenseColumn(values, 0), &vector));
  PetscCall(datum.setVector(problem->A, vector));
  PetscCall(ExpectSolves(ksp, problem, 1e-9));

  /* Data are referenced, not copied. */
  MakeConstant(values, ProblemRandom(problem, values.rows, 1));
  PetscCall(DenseIntoVec(DenseColumn(values, 0), vector));
  PetscCall(VecDestroy(&vector));
  PetscCall(ExpectSolves(ksp, problem, 1e-9));

  MakeConstant(values, ProblemRandom(problem, values.rows, 1));
  PetscCall(DenseToMat(PETSC_COMM_WORLD, DenseColumn(values, 0), MATDENSE, &trajectory));
  PetscCall(datum.setTrajectory(problem->A, trajectory));
  PetscCall(MatDestroy(&trajectory));
  PetscCall(ExpectSolves(ksp, problem, 1e-9));

  *datum.values = ProblemRandom(problem, values.rows, values.columns);
  *table        = (Table){*datum.values, problem->spec.finalTime / (PetscReal)problem->spec.steps};
  PetscCall(datum.setFunction(problem->A, LookUp, table));
  PetscCall(ExpectSolves(ksp, problem, 1e-9));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckData(Spec spec)
{
  Problem     problem;
  Table       tables[3];
  KSP         ksp;
  const Datum data[] = {
      {&problem.target, MatParaDiagSetTarget, MatParaDiagSetTargetTrajectory, MatParaDiagSetTargetFunction},
      {&problem.source, MatParaDiagSetSource, MatParaDiagSetSourceTrajectory, MatParaDiagSetSourceFunction},
      {&problem.fixedValues, MatParaDiagSetDirichletValues, MatParaDiagSetDirichletValuesTrajectory, MatParaDiagSetDirichletValuesFunction},
  };

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(SolverCreate(problem.A, &ksp, BOUNDARY_OPTIONS));
  for (PetscInt k = 0; k < LENGTH(data); k++) PetscCall(CheckForms(&problem, ksp, data[k], &tables[k]));
  /* With everything unset, the answer is zero. */
  PetscCall(MatParaDiagSetInitialState(problem.A, NULL));
  problem.initial = DenseScaled(0, problem.initial);
  for (PetscInt k = 0; k < LENGTH(data); k++) {
    PetscCall(data[k].setVector(problem.A, NULL));
    *data[k].values = DenseScaled(0, *data[k].values);
  }
  PetscCall(ExpectSolves(ksp, &problem, 0));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOptions(void)
{
  const Spec                   spec = {.steps = 4, .finalTime = 3, .gamma = 0.2, .theta = 0.75, .omega = 7, .objective = MAT_PARADIAG_COMBINED};
  Problem                      problem;
  Mat                          K, A;
  Dense                        expected, product;
  PetscInt                     steps;
  PetscReal                    finalTime, gamma, theta, omega;
  MatParaDiagObjective         objective;
  MatParaDiagTerminalCondition condition;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(MatParaDiagGetStiffness(problem.A, &K));
  PetscCall(MatCreateParaDiag(K, 9, 1, &A));
  PetscCall(MatSetOptionsPrefix(A, "a_"));
  PetscCall(PetscOptionsInsertString(NULL, "-a_mat_paradiag_steps 4 -a_mat_paradiag_final_time 3 -a_mat_paradiag_gamma 0.2 -a_mat_paradiag_theta 0.75 "
                                           "-a_mat_paradiag_terminal_weight 7 -a_mat_paradiag_objective combined -a_mat_paradiag_terminal_condition discrete"));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatParaDiagGetSteps(A, &steps));
  PetscCall(MatParaDiagGetFinalTime(A, &finalTime));
  PetscCall(MatParaDiagGetGamma(A, &gamma));
  PetscCall(MatParaDiagGetTheta(A, &theta));
  PetscCall(MatParaDiagGetTerminalWeight(A, &omega));
  PetscCall(MatParaDiagGetObjective(A, &objective));
  PetscCall(MatParaDiagGetTerminalCondition(A, &condition));
  Expect(steps == 4 && finalTime == 3 && gamma == 0.2 && theta == 0.75 && omega == 7);
  Expect(objective == MAT_PARADIAG_COMBINED && condition == MAT_PARADIAG_CONDITION_DISCRETE);
  PetscCall(ProblemAssemble(&problem, &expected, NULL));
  const Dense v = ProblemRandom(&problem, expected.rows, 1);

  PetscCall(ApplyMat(MatMult, A, v, &product));
  ExpectClose(product, DenseProduct(expected, v), 1e-14);
  PetscCall(MatDestroy(&A));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < 12; index++) {
    Spec spec = SpecCombination(index);

    spec.size  = 5;
    spec.fixed = 2;
    if (TestSelected(index)) PetscCall(CheckData(spec));
  }
  PetscCall(CheckOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
