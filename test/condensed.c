/* The condensed problem of few controls, against forward simulations and the dense optimum. */
// test: 1
// test: 3 -every 5
#include "support/solver.h"
#include "support/weights.h"
#include "solver/reduced/condensed.h"

static Tile AsTile(Dense A)
{
  return TileOf(A.rows, A.columns, A.entry);
}

static Dense AsDense(Tile A)
{
  return (Dense){A.rows, A.columns, A.values};
}

static Dense Stacked(Dense A)
{
  return (Dense){A.rows * A.columns, 1, A.entry};
}

static PetscReal RealDot(Dense a, Dense b)
{
  return PetscRealPart(DenseProduct(DenseAdjoint(Stacked(a)), Stacked(b)).entry[0]);
}

static Dense SimulateOutputs(const Problem *problem, Dense control)
{
  const Dense states = DenseBlock(ReferenceSimulate(problem, control), 0, 1, problem->spec.size, problem->spec.steps);
  const Dense free   = DenseProduct(problem->free, states);

  return problem->spec.outputs ? DenseProduct(problem->C, DenseProduct(DenseAdjoint(problem->free), free)) : free;
}

/* T of condensed.h, for stacked series */
static Dense Convolution(const Condensed *condensed)
{
  const PetscInt m = condensed->controls, p = condensed->outputs;
  const Dense    T = DenseZero(p * condensed->steps, m * condensed->steps);

  for (PetscInt l = 0; l < condensed->steps; l++)
    for (PetscInt j = 0; j <= l; j++) DenseAddBlock(T, l * p, j * m, 1, DenseBlock(AsDense(condensed->responses), 0, (l - j) * m, p, m));
  return T;
}

static PetscErrorCode ComputeHessian(const Condensed *condensed, Dense *hessian)
{
  const ProblemTerms *terms = &condensed->terms;
  const PetscInt      m = condensed->controls, p = condensed->outputs, last = condensed->steps - 1;
  const Dense         T = Convolution(condensed), weights = DenseZero(T.rows, T.rows), W = DenseIdentity(p);

  PetscFunctionBegin;
  if (condensed->errorNorm) PetscCall(TileMultiply(condensed->errorNorm, PETSC_FALSE, AsTile(DenseIdentity(p)), AsTile(W)));
  for (PetscInt l = 0; l <= last; l++) DenseAddBlock(weights, l * p, l * p, l < last ? terms->earlierWeight : terms->lastWeight, W);
  *hessian = DenseProduct(DenseAdjoint(T), DenseProduct(weights, T));
  for (PetscInt l = 0; l <= last; l++) DenseAddBlock(*hessian, l * m, l * m, terms->timeStep * terms->gamma, AsDense(condensed->controlNorm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMaps(Problem *problem, const Condensed *condensed)
{
  const Dense control = ProblemRandom(problem, condensed->controls, condensed->steps);
  const Dense outputs = DenseProduct(Convolution(condensed), Stacked(control));
  Dense       hessian;

  PetscFunctionBegin;
  ExpectClose(DenseSum(1, outputs, 1, Stacked(AsDense(condensed->uncontrolled))), Stacked(SimulateOutputs(problem, control)), 1e-10);
  PetscCall(ComputeHessian(condensed, &hessian));
  const PetscReal cost  = ReferenceObjective(problem, control);
  const PetscReal start = ReferenceObjective(problem, DenseScaled(0, control));
  const PetscReal rise  = RealDot(AsDense(condensed->gradient), control) + RealDot(control, DenseProduct(hessian, Stacked(control))) / 2;

  ExpectAtMost(fabs(start + rise - cost), 1e-10 * (cost + start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where J + Re multipliers* outputs is least, the adjoint gives back the control. */
static PetscErrorCode CheckOptimum(Problem *problem, const Condensed *condensed)
{
  const Dense multipliers = ProblemRandom(problem, condensed->outputs, condensed->steps);
  const Dense gradient    = Stacked(AsDense(condensed->gradient));
  Dense       control     = DenseZero(condensed->controls, condensed->steps), hessian;
  Solution    solution;
  Vec         x;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(problem->A, &x, NULL));
  PetscCall(ComputeHessian(condensed, &hessian));
  control.entry = DenseSolve(hessian, DenseScaled(-1, gradient)).entry;
  PetscCall(CondensedExpand(condensed, AsTile(control), (Tile){0}, x));
  PetscCall(SolutionRead(problem->A, x, &solution));
  ExpectAtMost(SolutionError(solution, ReferenceSolve(problem)), 1e-8);
  if (ReferenceSlices(problem) == condensed->steps && condensed->steps > 1) {
    const Dense pull = DenseProduct(DenseAdjoint(Convolution(condensed)), Stacked(multipliers));

    control.entry = DenseSolve(hessian, DenseSum(-1, gradient, -1, pull)).entry;
    PetscCall(CondensedExpand(condensed, AsTile(control), AsTile(multipliers), x));
    PetscCall(SolutionRead(problem->A, x, &solution));
    ExpectClose(solution.control, control, 1e-8);
  }
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  Condensed condensed = {0};
  PetscBool fits;

  PetscFunctionBegin;
  for (PetscInt index = 0; index < TestCount(WEIGHT_PAIRS); index++) {
    Problem problem;

    if (!TestSelected(index)) continue;
    PetscCall(WeightedProblemCreate(PETSC_COMM_WORLD, index, &problem));
    if (problem.spec.controls && !ReferenceIsContinuous(&problem)) {
      PetscCall(CondensedUpdate((PetscObject)problem.A, problem.A, &condensed, &fits));
      Expect(fits);
      PetscCall(CheckMaps(&problem, &condensed));
      const PetscInt factorizations = condensed.factorizations;

      problem.target = ProblemRandom(&problem, problem.target.rows, problem.target.columns);
      PetscCall(OperatorGive(problem.A, MatParaDiagSetTargetTrajectory, problem.target, MATDENSE));
      PetscCall(CondensedUpdate((PetscObject)problem.A, problem.A, &condensed, &fits));
      Expect(condensed.factorizations == factorizations);
      PetscCall(CheckOptimum(&problem, &condensed));
    }
    PetscCall(ProblemDestroy(&problem));
  }
  PetscCall(CondensedDestroy(&condensed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
