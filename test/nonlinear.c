/* Problems with a term g: seeded ones against a forward simulation and its adjoint, saddle points, failing callbacks, and bad input. */
#include "support/grid.h"
#include "support/term.h"

#define CASES 48

/* g_i = strength w_i (y_i^3 - y_i) */
static void Bistable(const DenseTerm *term, PetscReal time PETSC_UNUSED, Dense y, Dense g, Dense J)
{
  for (PetscInt i = 0; i < y.rows; i++) {
    const PetscScalar v = At(y, i, 0), weight = term->strength * At(term->weights, i, 0);

    At(g, i, 0) += weight * (v * v * v - v);
    At(J, i, i) += weight * (3 * v * v - 1);
  }
}

static void BistableCurve(const DenseTerm *term, PetscReal time PETSC_UNUSED, Dense y, Dense w, Dense v, Dense product)
{
  for (PetscInt i = 0; i < y.rows; i++) At(product, i, 0) += term->strength * At(term->weights, i, 0) * 6 * At(y, i, 0) * At(w, i, 0) * At(v, i, 0);
}

/* That, and cos(3 t) y_i y_{i+1} + t */
static void Coupled(const DenseTerm *term, PetscReal time, Dense y, Dense g, Dense J)
{
  Bistable(term, time, y, g, J);
  for (PetscInt i = 0; i < y.rows; i++) {
    const PetscInt next = (i + 1) % y.rows;

    At(g, i, 0) += cos(3 * time) * At(y, i, 0) * At(y, next, 0) + time;
    At(J, i, i) += cos(3 * time) * At(y, next, 0);
    At(J, i, next) += cos(3 * time) * At(y, i, 0);
  }
}

static void CoupledCurve(const DenseTerm *term, PetscReal time, Dense y, Dense w, Dense v, Dense product)
{
  BistableCurve(term, time, y, w, v, product);
  for (PetscInt i = 0; i < y.rows; i++) {
    const PetscInt next = (i + 1) % y.rows;

    At(product, i, 0) += cos(3 * time) * At(w, i, 0) * At(v, next, 0);
    At(product, next, 0) += cos(3 * time) * At(w, i, 0) * At(v, i, 0);
  }
}

/* An upwind flow around the ring that turns at half time, so that its Jacobian changes its pattern */
static void Turning(const DenseTerm *term, PetscReal time, Dense y, Dense g, Dense J)
{
  const PetscReal speed = term->strength * cos(PETSC_PI * time);

  for (PetscInt i = 0; i < y.rows; i++) {
    const PetscInt upwind = (i + (speed > 0 ? y.rows - 1 : 1)) % y.rows;

    At(g, i, 0) += fabs(speed) * (At(y, i, 0) - At(y, upwind, 0));
    At(J, i, i) += fabs(speed);
    At(J, i, upwind) -= fabs(speed);
  }
}

static Dense RowSums(Dense A)
{
  const Dense sums = DenseZero(A.rows, 1);

  for (PetscInt j = 0; j < A.columns; j++) DenseAddBlock(sums, 0, 0, 1, DenseColumn(A, j));
  return sums;
}

static Dense RandomWeight(Problem *problem, PetscInt size)
{
  const Dense root = ProblemRandom(problem, size, size);

  return DenseSum(0.5, DenseIdentity(size), 1 / (PetscReal)size, DenseProduct(root, DenseTranspose(root)));
}

static PetscErrorCode CreateSeeded(PetscInt index, Problem *problem)
{
  Spec spec = SpecCombination(index);

  PetscFunctionBegin;
  spec.condition = MAT_PARADIAG_CONDITION_AUTO;
  spec.observed  = (PetscBool)(spec.fixed && index % 3 == 0);
  if (index % 7 == 0) spec.steps = 19; /* more than one window */
  if (index % 16 == 5) spec.steps = 1;
  spec.finalTime = index % 16 == 5 ? 0.3 : 1;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, problem));
  spec = problem->spec;
  if (index % 4 == 1) {
    problem->R         = RandomWeight(problem, spec.controls ? spec.controls : spec.size);
    problem->W         = RandomWeight(problem, spec.outputs ? spec.outputs : spec.size);
    problem->reference = ProblemRandom(problem, problem->R.rows, spec.steps);
    PetscCall(ProblemRebuild(problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestSeeded(void)
{
  static const char *const options[] = {"", "-pc_paradiag_block_solver direct", "", "-pc_paradiag_boundary_solve 0", "", "-pc_paradiag_block_solver ksp", ""};

  PetscFunctionBegin;
  for (PetscInt index = 0; index < TestCount(CASES); index++) {
    const PetscInt form = index % 5;
    DenseTerm      term = {.evaluate = form < 3 ? Bistable : Coupled, .reach = form < 3 ? 0 : 1, .strength = 1.5};
    Problem        problem;

    if (!TestSelected(index)) continue;
    PetscCall(CreateSeeded(index, &problem));
    term.weights = RowSums(problem.M);
    if (form == 2) term.curve = BistableCurve;
    if (form == 4) term.curve = CoupledCurve;
    if (form == 0) PetscCall(MatParaDiagSetReaction(problem.A, 4, (PetscScalar[]){0, -term.strength, 0, term.strength}, NULL));
    else PetscCall(TermGive(&problem, &term));
    PetscCall(ExpectSolvesNonlinear(&problem, &term, options[index % LENGTH(options)], NULL, NULL));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestTimeVarying(void)
{
  DenseTerm term = {.evaluate = Turning, .reach = -1, .strength = 4};
  Problem   problem;
  PetscInt  steps;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 8, .steps = 40, .theta = 0.5, .mass = PETSC_TRUE, .fixed = 1}, &problem));
  PetscCall(TermGive(&problem, &term));
  PetscCall(ExpectSolvesNonlinear(&problem, &term, "", &steps, NULL));
  Expect(steps == 1);
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bounds that are never reached must give the same minimum, by the method for constraints. */
static PetscErrorCode TestIdleBounds(void)
{
  DenseTerm term = {.evaluate = Coupled, .reach = 1, .strength = 1};
  Problem   problem;
  Vec       upper;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.theta = 0.5, .mass = PETSC_TRUE, .fixed = 1, .controls = 2, .objective = MAT_PARADIAG_COMBINED}, &problem));
  term.weights = RowSums(problem.M);
  PetscCall(TermGive(&problem, &term));
  PetscCall(DenseToVec(PETSC_COMM_WORLD, RowSums(DenseScaled(1e3, DenseIdentity(2))), &upper));
  PetscCall(MatParaDiagSetControlUpper(problem.A, upper));
  PetscCall(ExpectSolvesNonlinear(&problem, &term, "", NULL, NULL));
  PetscCall(VecDestroy(&upper));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y_1' = y_0^2, so the control may push y_0 either way, and no control at all is stationary. */
static void Square(const DenseTerm *term PETSC_UNUSED, PetscReal time PETSC_UNUSED, Dense y, Dense g, Dense J)
{
  At(g, 1, 0) -= At(y, 0, 0) * At(y, 0, 0);
  At(J, 1, 0) -= 2 * At(y, 0, 0);
}

/* g = -y^2 in two unknowns, which one control pushes in opposite directions; only their sum is observed. */
static void Growth(const DenseTerm *term PETSC_UNUSED, PetscReal time PETSC_UNUSED, Dense y, Dense g, Dense J)
{
  for (PetscInt i = 0; i < y.rows; i++) {
    At(g, i, 0) -= At(y, i, 0) * At(y, i, 0);
    At(J, i, i) -= 2 * At(y, i, 0);
  }
}

/* The bound, if not NULL, gets the value; none of those used here is reached at the minimum. */
static PetscErrorCode TestSaddle(PetscBool diagonal, PetscErrorCode (*setBound)(Mat, Vec), PetscReal value)
{
  DenseTerm term = {.evaluate = diagonal ? Growth : Square, .reach = diagonal ? 0 : 1};
  Problem   problem;
  PetscReal objective;
  Vec       x, bound;

  ParaDiagSolver solver;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 2, .steps = 12, .gamma = 1e-2, .controls = 1, .outputs = 1, .theta = 0.5}, &problem));
  TestCase("a saddle point, with a %s Jacobian and a bound of %g", diagonal ? "diagonal" : "full", (double)value);
  problem.K           = DenseZero(2, 2);
  problem.initial     = DenseZero(2, 1);
  At(problem.B, 0, 0) = At(problem.C, 0, 1) = 1;
  At(problem.B, 1, 0)                       = diagonal ? -1 : 0;
  At(problem.C, 0, 0)                       = diagonal ? 1 : 0;
  for (PetscInt l = 0; l <= problem.spec.steps; l++) At(problem.target, 0, l) = 1;
  PetscCall(ProblemRebuild(&problem));
  PetscCall(TermGive(&problem, &term));
  PetscCall(DenseToVec(PETSC_COMM_WORLD, DenseScaled(value, DenseIdentity(1)), &bound));
  if (setBound) PetscCall(setBound(problem.A, bound));
  PetscCall(VecDestroy(&bound));
  const Simulation idle = TermSimulate(&problem, &term, DenseZero(1, problem.spec.steps), DenseZero(2, problem.spec.steps + 1));

  Expect(DenseNorm(idle.gradient) == 0);
  PetscCall(NonlinearSolverCreate(problem.A, "", &solver));
  PetscCall(MatCreateVecs(problem.A, &x, NULL));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ExpectReason(solver, PARADIAG_CONVERGED_CONTROL_ERROR, ""));
  PetscCall(ExpectMinimum(&problem, &term, x, 1e-5));
  PetscCall(MatParaDiagComputeObjectiveValue(problem.A, x, &objective));
  ExpectAtMost(objective, 0.7 * idle.objective);
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Callbacks of which the last rank spoils some calls */
typedef struct {
  DenseTerm      term;
  PetscBool      inJacobian;
  PetscInt       calls, first, count; /* so many from that one on are spoilt */
  PetscErrorCode code;                /* or 0 for a NaN */
} Faulty;

static PetscBool IsSpoilt(Faulty *faulty)
{
  PetscMPIInt rank, ranks;

  MPI_Comm_rank(PETSC_COMM_WORLD, &rank);
  MPI_Comm_size(PETSC_COMM_WORLD, &ranks);
  faulty->calls++;
  return (PetscBool)(rank == ranks - 1 && faulty->calls > faulty->first && faulty->calls - faulty->first <= faulty->count);
}

static PetscErrorCode FaultyFunction(PetscReal time, Vec y, Vec g, void *ctx)
{
  Faulty      *faulty = ctx;
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(TermFunction(time, y, g, &faulty->term));
  PetscCall(VecGetArray(g, &values));
  if (!faulty->inJacobian && IsSpoilt(faulty)) {
    PetscCheck(!faulty->code, PETSC_COMM_SELF, faulty->code, "too hot");
    values[0] = NAN;
  }
  PetscCall(VecRestoreArray(g, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FaultyJacobian(PetscReal time, Vec y, Mat J, void *ctx)
{
  Faulty  *faulty = ctx;
  PetscInt row;

  PetscFunctionBegin;
  PetscCall(TermJacobian(time, y, J, &faulty->term));
  if (!faulty->inJacobian || !IsSpoilt(faulty)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!faulty->code, PETSC_COMM_SELF, faulty->code, "too hot");
  PetscCall(MatGetOwnershipRange(J, &row, NULL));
  PetscCall(MatSetValue(J, row, row, NAN, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One solver meets each fault in turn, and then the sound problem again. */
static PetscErrorCode TestFaults(void)
{
  static const struct {
    PetscInt                      first, count;
    PetscErrorCode                code;
    ParaDiagSolverConvergedReason reason;
    const char                   *words;
  } faults[] = {
      {0, 1000000, PETSC_ERR_USER, PARADIAG_DIVERGED_CALLBACK, "too hot"}, {9, 1, PETSC_ERR_USER, PARADIAG_DIVERGED_CALLBACK, "too hot"},
      {14, 1, PETSC_ERR_USER, PARADIAG_DIVERGED_CALLBACK, "too hot"},      {0, 1000000, PETSC_ERR_ARG_OUTOFRANGE, PARADIAG_DIVERGED_DOMAIN, "too hot"},
      {0, 1000000, PETSC_SUCCESS, PARADIAG_DIVERGED_DOMAIN, "not finite"}, {7, 1000000, PETSC_ERR_ARG_OUTOFRANGE, PARADIAG_DIVERGED_DOMAIN, "too hot"},
      {7, 1000000, PETSC_SUCCESS, PARADIAG_DIVERGED_DOMAIN, "not finite"}, {7, 2, PETSC_ERR_ARG_OUTOFRANGE, PARADIAG_CONVERGED_CONTROL_ERROR, ""},
      {7, 2, PETSC_SUCCESS, PARADIAG_CONVERGED_CONTROL_ERROR, ""},
  };
  Faulty         faulty = {.term = {.evaluate = Coupled, .reach = 1, .strength = 1}};
  ParaDiagSolver solver;
  Problem        problem;
  Vec            x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 5}, &problem));
  faulty.term.weights = RowSums(problem.M);
  PetscCall(TermGive(&problem, &faulty.term));
  PetscCall(MatParaDiagSetFunction(problem.A, FaultyFunction, &faulty));
  PetscCall(MatParaDiagSetJacobian(problem.A, NULL, FaultyJacobian, &faulty));
  PetscCall(NonlinearSolverCreate(problem.A, "", &solver));
  PetscCall(MatCreateVecs(problem.A, &x, NULL));
  for (PetscInt k = 0; k < 2 * LENGTH(faults); k++) {
    TestVariant("fault %d in the %s", (int)(k / 2), k % 2 ? "Jacobian" : "function");
    faulty = (Faulty){faulty.term, (PetscBool)(k % 2), 0, faults[k / 2].first, faults[k / 2].count, faults[k / 2].code};
    PetscCall(ParaDiagSolverSolve(solver, x));
    PetscCall(ExpectReason(solver, faults[k / 2].reason, faults[k / 2].words));
    faulty.count = 0;
    if (faults[k / 2].reason < 0) PetscCall(ParaDiagSolverSolve(solver, x));
    PetscCall(ExpectReason(solver, PARADIAG_CONVERGED_CONTROL_ERROR, ""));
    PetscCall(ExpectMinimum(&problem, &faulty.term, x, 1e-5));
  }
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One solver goes through a warm start, a change of size, and the linear problem. */
static PetscErrorCode TestReuse(void)
{
  DenseTerm      term = {.evaluate = Coupled, .reach = 1, .strength = 1};
  ParaDiagSolver solver;
  Problem        problem, longer;
  Solution       solution;
  PetscInt       steps;
  Vec            x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 5}, &problem));
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 9}, &longer));
  term.weights = RowSums(problem.M);
  PetscCall(TermGive(&problem, &term));
  PetscCall(TermGive(&longer, &term));
  PetscCall(NonlinearSolverCreate(problem.A, "-paradiag_solver_warm_start", &solver));
  PetscCall(MatCreateVecs(problem.A, &x, NULL));
  for (int k = 0; k < 2; k++) PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ParaDiagSolverGetNewtonIterations(solver, &steps));
  Expect(steps == 0);
  PetscCall(ExpectMinimum(&problem, &term, x, 1e-5));
  PetscCall(VecDestroy(&x));

  PetscCall(ParaDiagSolverSetOperator(solver, longer.A));
  PetscCall(MatCreateVecs(longer.A, &x, NULL));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ExpectMinimum(&longer, &term, x, 1e-5));
  PetscCall(MatParaDiagSetFunction(longer.A, NULL, NULL));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(SolutionRead(longer.A, x, &solution));
  ExpectAtMost(SolutionError(solution, ReferenceSolve(&longer)), 1e-6);
  PetscCall(TermGive(&longer, &term));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ExpectMinimum(&longer, &term, x, 1e-5));
  PetscCall(ParaDiagSolverDestroy(&solver));

  PetscCall(ExpectSolvesNonlinear(&longer, &term, "-snes_linesearch_type basic -ksp_type gmres -ksp_pc_side right -snes_lag_preconditioner 2", NULL, NULL));
  PetscCall(NonlinearSolverCreate(longer.A, "-snes_max_it 1", &solver));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ExpectReason(solver, PARADIAG_DIVERGED_ITS, "-snes_max_it"));
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(NonlinearSolverCreate(longer.A, "-snes_rtol 1e-2", &solver));
  PetscCall(ParaDiagSolverSolve(solver, x));
  PetscCall(ExpectReason(solver, PARADIAG_CONVERGED_CHOSEN_NORM, ""));
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&longer));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveFromDepth(int frames, ParaDiagSolver solver, Vec x)
{
  PetscFunctionBegin;
  PetscCall(frames > 1 ? SolveFromDepth(frames - 1, solver, x) : ParaDiagSolverSolve(solver, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A debug build of PETSc has 64 frames, of which a host may use 15: here three, and twelve more. */
static PetscErrorCode TestDepth(const char options[])
{
  ParaDiagSolver solver;
  Mat            A;
  Vec            x;

  PetscFunctionBegin;
  TestCase("from deep in a host");
  PetscCall(GridCreateOperator(PETSC_COMM_WORLD, (Grid){.width = 12, .height = 12, .diffusion = 1, .advection = 1}, 4, 1, &A));
  PetscCall(MatParaDiagSetReaction(A, 3, (PetscScalar[]){0, 0, 1}, NULL));
  PetscCall(MatParaDiagSetObjective(A, MAT_PARADIAG_TERMINAL));
  PetscCall(NonlinearSolverCreate(A, options, &solver));
  PetscCall(MatCreateVecs(A, &x, NULL));
  PetscCall(SolveFromDepth(12, solver, x));
  PetscCall(ExpectReason(solver, PARADIAG_CONVERGED_CONTROL_ERROR, ""));
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TestRefusals(void)
{
  const PetscScalar cubic[] = {0, 0, 0, 1};
  ParaDiagSolver    solver;
  Problem           problem;
  Mat               K;
  Vec               x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.objective = MAT_PARADIAG_TERMINAL}, &problem));
  PetscCall(MatCreateVecs(problem.A, &x, NULL));
  PetscCall(ParaDiagSolverCreate(problem.A, &solver));
  if (COMPLEX_BUILD) {
    ExpectError(MatParaDiagSetReaction(problem.A, 4, cubic, NULL), "real scalars");
    ExpectError(MatParaDiagSetFunction(problem.A, TermFunction, NULL), "real scalars");
  } else {
    PetscCall(MatParaDiagGetStiffness(problem.A, &K));
    ExpectError(MatParaDiagSetJacobian(problem.A, K, TermJacobian, NULL), "overwritten");
    ExpectError(MatParaDiagSetReaction(problem.A, 2, (PetscScalar[]){0, NAN}, NULL), "y^1 is not finite");
    ExpectError(MatParaDiagSetReaction(problem.A, 4, cubic, x), "reaction weights");
    PetscCall(MatParaDiagSetFunction(problem.A, TermFunction, NULL));
    ExpectError(MatParaDiagSetReaction(problem.A, 4, cubic, NULL), "not both");
    ExpectError(ParaDiagSolverSolve(solver, x), "MatParaDiagSetJacobian");
    PetscCall(MatParaDiagSetFunction(problem.A, NULL, NULL));
    PetscCall(MatParaDiagSetReaction(problem.A, 4, cubic, NULL));
    ExpectError(MatParaDiagComputeRHS(problem.A, x), "ParaDiagSolver");
    PetscCall(MatParaDiagSetTerminalCondition(problem.A, MAT_PARADIAG_CONDITION_CONTINUOUS));
    ExpectError(ParaDiagSolverSolve(solver, x), "continuous terminal condition");
  }
  PetscCall(ParaDiagSolverDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(void)
{
  PetscFunctionBegin;
  PetscCall(TestRefusals());
  if (COMPLEX_BUILD) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TestSeeded());
  PetscCall(TestTimeVarying());
  for (int diagonal = 0; diagonal < 2; diagonal++) {
    PetscCall(TestSaddle((PetscBool)diagonal, NULL, INFINITY));
    PetscCall(TestSaddle((PetscBool)diagonal, MatParaDiagSetControlUpper, 100));
    PetscCall(TestSaddle((PetscBool)diagonal, MatParaDiagSetOutputUpper, 100));
  }
  PetscCall(TestFaults());
  if (!TestSelected(1)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TestReuse());
  PetscCall(TestIdleBounds());
  PetscCall(TestDepth("-pc_paradiag_block_solver multigrid"));
  PetscCall(TestDepth("-pc_paradiag_block_solver ksp"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Test);
}

// test: 1
// test: 2 -every 6
