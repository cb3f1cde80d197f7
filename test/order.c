/*
   Manufactured solutions of the continuous problem show first order in time for theta = 1, and second order for theta = 1/2.

   The state is y = sin(3 t + 1) a. For tracking the adjoint is sin(2 (T - t)) b. For terminal cost it must solve the free adjoint equation, and is
   the constant vector, which K maps to `reaction` times what M does, decaying at that rate. Source and target follow, and come from callbacks.
*/
// test: 1
// test: 2
#include "support/solver.h"

typedef struct {
  Problem problem;
  Dense   a, b;
} Manufactured;

static Dense State(const Manufactured *exact, PetscReal t)
{
  return DenseScaled(PetscSinReal(3 * t + 1), exact->a);
}

static Dense Adjoint(const Manufactured *exact, PetscReal t)
{
  const Spec spec = exact->problem.spec;

  return DenseScaled(spec.objective == MAT_PARADIAG_TRACKING ? PetscSinReal(2 * (spec.finalTime - t)) : PetscExpReal(spec.reaction * (t - spec.finalTime)),
                     exact->b);
}

/* f = M y' + K y + M lambda / gamma */
static PetscErrorCode Source(PetscReal t, Vec value, void *context)
{
  const Manufactured *exact = context;
  const Dense         rate  = DenseSum(3 * PetscCosReal(3 * t + 1), exact->a, 1 / exact->problem.spec.gamma, Adjoint(exact, t));

  PetscFunctionBegin;
  PetscCall(DenseIntoVec(DenseSum(1, DenseProduct(exact->problem.M, rate), 1, DenseProduct(exact->problem.K, State(exact, t))), value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -M lambda' + K* lambda = M (y - target) for tracking, and lambda(T) = omega (y - target) for terminal cost */
static PetscErrorCode Target(PetscReal t, Vec value, void *context)
{
  const Manufactured *exact   = context;
  const Problem      *problem = &exact->problem;
  Dense               misfit  = DenseScaled(1 / problem->spec.omega, Adjoint(exact, t));

  PetscFunctionBegin;
  if (problem->spec.objective == MAT_PARADIAG_TRACKING)
    misfit = DenseSum(2 * PetscCosReal(2 * (problem->spec.finalTime - t)), exact->b, 1,
                      DenseSolve(problem->M, DenseProduct(DenseAdjoint(problem->K), Adjoint(exact, t))));
  PetscCall(DenseIntoVec(DenseSum(1, State(exact, t), -1, misfit), value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A control acts over a whole step, and is compared at its middle. */
static PetscErrorCode MeasureErrors(Spec spec, PetscReal errors[2])
{
  Manufactured exact;
  KSP          ksp;
  Solution     solution;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &exact.problem));
  spec    = exact.problem.spec;
  exact.a = exact.problem.initial;
  exact.b = DenseZero(spec.size, 1);
  for (PetscInt i = 0; i < spec.size; i++) At(exact.b, i, 0) = spec.objective == MAT_PARADIAG_TERMINAL ? 1 : PetscCosReal((PetscReal)i);
  exact.problem.initial = State(&exact, 0);
  PetscCall(ProblemRebuild(&exact.problem));
  PetscCall(MatParaDiagSetSourceFunction(exact.problem.A, Source, &exact));
  PetscCall(MatParaDiagSetTargetFunction(exact.problem.A, Target, &exact));
  PetscCall(SolverCreate(exact.problem.A, &ksp, BOUNDARY_OPTIONS));
  PetscCall(SolverSolveAndRead(ksp, &solution));
  PetscCall(SolverDestroy(&ksp));

  const PetscReal tau   = spec.finalTime / (PetscReal)spec.steps;
  const Dense     state = DenseZero(spec.size, spec.steps + 1), control = DenseZero(spec.size, spec.steps);

  for (PetscInt l = 0; l <= spec.steps; l++) {
    DenseAddBlock(state, 0, l, 1, State(&exact, tau * (PetscReal)l));
    if (l < spec.steps) DenseAddBlock(control, 0, l, -1 / spec.gamma, Adjoint(&exact, tau * ((PetscReal)l + 0.5)));
  }
  errors[0] = DenseError(solution.state, state);
  errors[1] = DenseError(solution.control, control);
  PetscCall(ProblemDestroy(&exact.problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  const Spec specs[] = {
      {.advection = 1},
      {.objective = MAT_PARADIAG_TERMINAL, .omega = 2, .realMatrices = PETSC_TRUE},
      {.objective = MAT_PARADIAG_TERMINAL, .omega = 2, .realMatrices = PETSC_TRUE, .condition = MAT_PARADIAG_CONDITION_DISCRETE},
  };

  PetscFunctionBegin;
  for (PetscInt index = 0; index < 2 * LENGTH(specs); index++) {
    const PetscReal order = index % 2 ? 2 : 1;
    Spec            spec  = specs[index / 2];
    PetscReal       coarse[2], fine[2];

    spec.mass     = PETSC_TRUE;
    spec.reaction = 1.5;
    spec.gamma    = 0.5;
    spec.theta    = 1 / order;
    spec.steps    = 100;
    PetscCall(MeasureErrors(spec, coarse));
    spec.steps = 200;
    PetscCall(MeasureErrors(spec, fine));
    ExpectAtMost(PetscAbsReal(PetscLog2Real(coarse[0] / fine[0]) - order), 0.05);
    ExpectAtMost(PetscAbsReal(PetscLog2Real(coarse[1] / fine[1]) - order), 0.05);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
