/* Solve, change something, and solve again: the answer and the PC are the new problem's, unless reuse is asked for. */
// test: 1
// test: 3 -every 5
#include "support/solver.h"

typedef enum {
  NEW_K,
  K_VALUES,
  K_SCALED,
  K_PATTERN,
  NEW_M,
  M_VALUES,
  B_VALUES,
  C_VALUES,
  GAMMA,
  FINAL_TIME,
  OMEGA,
  CHANGES
} Change;

/* Changes the last diagonal entry, which only one rank holds, behind the operator's back. */
static PetscErrorCode Edit(Mat mat, Dense values)
{
  PetscFunctionBegin;
  if (!mat) PetscFunctionReturn(PETSC_SUCCESS);
  At(values, values.rows - 1, values.columns - 1) += 2;
  PetscCall(MatSetOption(mat, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  PetscCall(MatSetOption(mat, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(DenseIntoMat(values, mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The host's handles on the matrices, taken before the first solve */
typedef struct {
  Mat K, M, B, C;
} Handles;

static PetscErrorCode GetHandles(Mat A, Handles *handles)
{
  PetscFunctionBegin;
  PetscCall(MatParaDiagGetStiffness(A, &handles->K));
  PetscCall(MatParaDiagGetMass(A, &handles->M));
  PetscCall(MatParaDiagGetControlMatrix(A, &handles->B));
  PetscCall(MatParaDiagGetObservationMatrix(A, &handles->C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeChange(Problem *problem, Handles *handles, Change change)
{
  Spec *spec = &problem->spec;

  PetscFunctionBegin;
  switch (change) {
  case NEW_K:
    problem->K = DenseSum(2, problem->K, 1, problem->M);
    PetscCall(OperatorGive(problem->A, MatParaDiagSetStiffness, problem->K, MATAIJ));
    PetscCall(GetHandles(problem->A, handles));
    break;
  case K_VALUES:
    PetscCall(Edit(handles->K, problem->K));
    break;
  case K_SCALED:
    problem->K = DenseScaled(0.3, problem->K);
    PetscCall(MatScale(handles->K, 0.3));
    break;
  case K_PATTERN:
    At(problem->K, spec->size - 1, 2) += 0.5;
    PetscCall(Edit(handles->K, problem->K));
    break;
  case NEW_M:
    problem->M = DenseSum(0.5, problem->M, 0.25, DenseIdentity(spec->size));
    spec->mass = PETSC_TRUE;
    PetscCall(OperatorGive(problem->A, MatParaDiagSetMass, problem->M, MATAIJ));
    PetscCall(GetHandles(problem->A, handles));
    break;
  case M_VALUES:
    PetscCall(Edit(handles->M, problem->M));
    break;
  case B_VALUES:
    PetscCall(Edit(handles->B, problem->B));
    break;
  case C_VALUES:
    PetscCall(Edit(handles->C, problem->C));
    break;
  case GAMMA:
    PetscCall(MatParaDiagSetGamma(problem->A, spec->gamma /= 7));
    break;
  case FINAL_TIME:
    PetscCall(MatParaDiagSetFinalTime(problem->A, spec->finalTime *= 0.6));
    break;
  default:
    PetscCall(MatParaDiagSetTerminalWeight(problem->A, spec->omega *= 3));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectCurrent(KSP ksp, Problem *problem, PetscBool boundary, PetscScalar alpha)
{
  Dense P;

  PetscFunctionBegin;
  PetscCall(ExpectSolves(ksp, problem, 1e-8));
  if (boundary) PetscCall(ProblemAssemble(problem, &P, NULL));
  else PetscCall(ProblemAssemblePreconditioner(problem, alpha, &P));
  PetscCall(ExpectInverts(ksp, problem, P, 1e-9));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckChanges(Spec spec, PetscBool boundary)
{
  Problem problem;
  Handles handles;
  KSP     ksp;
  PC      pc;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(GetHandles(problem.A, &handles));
  PetscCall(SolverCreate(problem.A, &ksp, "%s -pc_paradiag_alpha -1", boundary ? BOUNDARY_OPTIONS : PLAIN_OPTIONS));
  PetscCall(ExpectCurrent(ksp, &problem, boundary, -1));
  for (int change = 0; change < CHANGES; change++) {
    TestVariant("boundary solve %d, change %d", boundary, change);
    PetscCall(MakeChange(&problem, &handles, (Change)change));
    PetscCall(ExpectCurrent(ksp, &problem, boundary, -1));
  }
  TestVariant("boundary solve %d, the PC's own settings", boundary);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagSetAlpha(pc, 1));
  PetscCall(ExpectCurrent(ksp, &problem, boundary, 1));
  PetscCall(PCParaDiagSetBlockSolver(pc, PC_PARADIAG_BLOCK_DIRECT));
  PetscCall(PCParaDiagSetBoundarySolve(pc, PETSC_TRUE));
  PetscCall(ExpectCurrent(ksp, &problem, PETSC_TRUE, 1));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With the right-hand side at hand, nothing but KSPSolve() is called between the change and the answer. */
static PetscErrorCode CheckChangeInPlace(const char options[])
{
  Problem  problem;
  Handles  handles;
  KSP      ksp;
  Dense    A, b, x;
  PetscInt before, after;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){0}, &problem));
  PetscCall(GetHandles(problem.A, &handles));
  PetscCall(ProblemAssemble(&problem, NULL, &b));
  PetscCall(SolverCreate(problem.A, &ksp, "%s", options));
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  PetscCall(SolverFactorizations(ksp, &before));
  PetscCall(MakeChange(&problem, &handles, K_VALUES));
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  PetscCall(SolverFactorizations(ksp, &after));
  PetscCall(ProblemAssemble(&problem, &A, NULL));
  ExpectClose(x, DenseSolve(A, b), 1e-9);
  Expect(after > before);
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckReuse(MatParaDiagObjective objective, const char options[], PetscBool boundary)
{
  Problem  problem;
  Handles  handles;
  KSP      ksp;
  Vec      initial;
  Dense    old;
  PetscInt first, later;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 12, .objective = objective}, &problem));
  PetscCall(GetHandles(problem.A, &handles));
  PetscCall(SolverCreate(problem.A, &ksp, "%s -pc_paradiag_alpha -1 -ksp_max_it 200", options));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));
  PetscCall(SolverFactorizations(ksp, &first));
  Expect(first > 0);

  problem.initial = ProblemRandom(&problem, problem.spec.size, 1);
  problem.target  = ProblemRandom(&problem, problem.spec.size, problem.spec.steps + 1);
  PetscCall(DenseToVec(PETSC_COMM_WORLD, problem.initial, &initial));
  PetscCall(MatParaDiagSetInitialState(problem.A, initial));
  PetscCall(VecDestroy(&initial));
  PetscCall(OperatorGive(problem.A, MatParaDiagSetTargetTrajectory, problem.target, MATDENSE));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));
  PetscCall(SolverFactorizations(ksp, &later));
  Expect(later == first);

  if (boundary) PetscCall(ProblemAssemble(&problem, &old, NULL));
  else PetscCall(ProblemAssemblePreconditioner(&problem, -1, &old));
  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  problem.K = DenseScaled(1.1, problem.K);
  PetscCall(MatScale(handles.K, 1.1));
  PetscCall(MatParaDiagSetGamma(problem.A, problem.spec.gamma *= 1.1));
  PetscCall(ExpectSolves(ksp, &problem, 1e-9));
  PetscCall(ExpectInverts(ksp, &problem, old, 1e-9));
  PetscCall(SolverFactorizations(ksp, &later));
  Expect(later == first);

  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_FALSE));
  PetscCall(ExpectCurrent(ksp, &problem, boundary, -1));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < 12; index++) {
    Spec spec = SpecCombination(index);

    spec.size = 7;
    if (TestSelected(index)) PetscCall(CheckChanges(spec, (PetscBool)(index % 3 != 0)));
  }
  PetscCall(CheckChangeInPlace(PLAIN_OPTIONS));
  PetscCall(CheckChangeInPlace(BOUNDARY_OPTIONS));
  for (int objective = MAT_PARADIAG_TRACKING; objective <= MAT_PARADIAG_TERMINAL; objective++) {
    PetscCall(CheckReuse((MatParaDiagObjective)objective, PLAIN_OPTIONS, PETSC_FALSE));
    PetscCall(CheckReuse((MatParaDiagObjective)objective, BOUNDARY_OPTIONS, PETSC_TRUE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
