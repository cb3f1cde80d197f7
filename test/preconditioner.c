/* The PC and its transpose invert the assembled P(alpha), with every algorithm, block solver and kernel. */
// test: 1
// test: 2 -every 7
// test: 3 -every 17
// test: 5 -every 37
#include "support/solver.h"

static PetscErrorCode CheckPC(Problem *problem, PCParaDiagAlgorithm algorithm, PCParaDiagAlgorithm expected, const char options[], PetscScalar alpha)
{
  KSP   ksp;
  PC    pc;
  Dense P;

  PetscFunctionBegin;
  PetscCall(SolverCreate(problem->A, &ksp, "-pc_paradiag_algorithm %s %s", PCParaDiagAlgorithms[algorithm], options));
  TestVariant("%s, alpha %g%+gi, %s", PCParaDiagAlgorithms[algorithm], PetscRealPart(alpha), PetscImaginaryPart(alpha), options);
  PetscCall(KSPGetPC(ksp, &pc));
  if (alpha != 0) PetscCall(PCParaDiagSetAlpha(pc, alpha));
  else alpha = expected == PC_PARADIAG_ALGORITHM_TERMINAL ? 1e-4 : -1;
  PetscCall(ProblemAssemblePreconditioner(problem, alpha, &P));
  /* The weights of the transform span a factor alpha, in each of the terminal algorithm's two phases. */
  const PetscReal span = PetscMax(PetscAbsScalar(alpha), 1 / PetscAbsScalar(alpha));

  PetscCall(ExpectInverts(ksp, problem, P, PetscMax(1e-10, PETSC_MACHINE_EPSILON * span * span)));
  PetscCall(PCParaDiagGetAlgorithm(pc, &algorithm));
  Expect(algorithm == expected);
  PetscCall(SolverDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PCParaDiagAlgorithm Cheapest(const Problem *problem)
{
  const Dense K = DenseProduct(problem->free, DenseProduct(problem->K, DenseAdjoint(problem->free)));

  if (problem->spec.objective == MAT_PARADIAG_TERMINAL) return PC_PARADIAG_ALGORITHM_TERMINAL;
  if (problem->spec.controls || problem->spec.outputs || DenseError(DenseAdjoint(K), K) > 1e-14) return PC_PARADIAG_ALGORITHM_GENERAL;
  return PC_PARADIAG_ALGORITHM_SELFADJOINT;
}

/* Zero stands for the default. */
static PetscScalar PickAlpha(const Problem *problem, PetscInt pick)
{
  const PetscScalar unit[] = {0, 1, ScalarOrRealPart(-1, 0), COMPLEX_BUILD ? ScalarOrRealPart(0.6, -0.8) : -1, COMPLEX_BUILD ? ScalarOrRealPart(0, 1) : 1};
  const PetscScalar any[]  = {0, -1, 0.3, ScalarOrRealPart(-0.02, 0.01), ScalarOrRealPart(-3, 1)};

  return problem->spec.objective == MAT_PARADIAG_TERMINAL ? any[pick % LENGTH(any)] : unit[pick % LENGTH(unit)];
}

static PetscErrorCode CheckCombinations(void)
{
  PetscFunctionBegin;
  for (PetscInt index = 0; index < COMBINATIONS; index++) {
    Spec    spec = SpecCombination(index);
    Problem problem;

    if (!TestSelected(index)) continue;
    /* The source plays no part here, so its half of the list tries the other block solver. */
    const char *options = spec.source ? "-pc_paradiag_block_solver direct" : "-pc_paradiag_block_solver shared";

    spec.realMatrices = (PetscBool)(index % 13 < 3);
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
    const PCParaDiagAlgorithm cheapest = Cheapest(&problem);

    PetscCall(CheckPC(&problem, PC_PARADIAG_ALGORITHM_AUTO, cheapest, options, PickAlpha(&problem, index)));
    if (cheapest == PC_PARADIAG_ALGORITHM_SELFADJOINT)
      PetscCall(CheckPC(&problem, PC_PARADIAG_ALGORITHM_GENERAL, PC_PARADIAG_ALGORITHM_GENERAL, options, PickAlpha(&problem, index + 1)));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckKernels(Problem *problem, PetscInt pick)
{
  PetscFunctionBegin;
  for (int kernel = PC_PARADIAG_KERNEL_PORTABLE; kernel <= PC_PARADIAG_KERNEL_AVX512; kernel++) {
    PetscBool available;

    PetscCall(PCParaDiagKernelAvailable((PCParaDiagKernel)kernel, &available));
    Expect(available || kernel != PC_PARADIAG_KERNEL_PORTABLE);
    for (int solver = PC_PARADIAG_BLOCK_SHARED; solver <= PC_PARADIAG_BLOCK_DIRECT && available; solver++) {
      char options[128];

      PetscCall(PetscSNPrintf(options, sizeof(options), "-pc_paradiag_kernel %s -pc_paradiag_block_solver %s", PCParaDiagKernels[kernel],
                              PCParaDiagBlockSolvers[solver]));
      PetscCall(CheckPC(problem, Cheapest(problem), Cheapest(problem), options, PickAlpha(problem, pick)));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The paper's own setting, with step counts around the widths of the kernels, and down to one unknown */
static PetscErrorCode CheckPaper(void)
{
  const PetscInt shapes[][2] = {{1, 2}, {1, 7}, {2, 2}, {2, 3}, {9, 2}, {5, 4}, {4, 17}, {3, 18}, {3, 31}, {2, 33}, {2, 64}};

  PetscFunctionBegin;
  for (PetscInt index = 0; index < 3 * LENGTH(shapes); index++) {
    const Spec spec = {.seed      = index,
                       .size      = shapes[index / 3][0],
                       .steps     = shapes[index / 3][1],
                       .reaction  = 0.5,
                       .advection = index % 3 == 0 ? 0 : 3,
                       .objective = index % 3 == 2 ? MAT_PARADIAG_TERMINAL : MAT_PARADIAG_TRACKING};
    Problem    problem;

    /* Runs on many ranks keep the smallest problems, which leave ranks without rows or frequencies. */
    if (index >= 9 && !TestSelected(index)) continue;
    PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
    PetscCall(CheckKernels(&problem, index / 3 + index % 3));
    PetscCall(ProblemDestroy(&problem));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  PetscFunctionBegin;
  PetscCall(CheckPaper());
  PetscCall(CheckCombinations());
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
