/* Numerical trouble on one rank ends the solve on all ranks with a diverged reason, and the next solve recovers. */
// test: 1
// test: 2 -every 2
// test: 5 -every 7
#include "support/solver.h"

static const char *const methods[] = {"-ksp_type gmres -ksp_rtol 1e-11", PLAIN_OPTIONS,       BOUNDARY_OPTIONS,
                                      "-ksp_type bcgs -ksp_rtol 1e-11",  "-ksp_type preonly", "-ksp_type fgmres -ksp_rtol 1e-11 -pc_paradiag_boundary_solve",
                                      "-ksp_type bicg -ksp_rtol 1e-11"};

static PetscErrorCode ExpectDiverges(KSP ksp, Dense b, PetscBool blamesPC)
{
  KSPConvergedReason reason;
  PC                 pc;
  Dense              x;
  const char        *message;
  int                extremes[2];

  PetscFunctionBegin;
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  ExpectThat(blamesPC ? reason == KSP_DIVERGED_PC_FAILED : reason < 0, "the solve ended with %s", KSPConvergedReasons[reason]);
  extremes[0] = reason;
  extremes[1] = -reason;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 2, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  Expect(extremes[0] == -extremes[1]);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetFailureMessage(pc, &message));
  if (blamesPC) Expect(message[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExpectRecovers(KSP ksp, Problem *problem, PetscScalar alpha)
{
  PC             pc;
  PCFailedReason reason;
  PetscBool      onlyPC;
  Dense          P;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &onlyPC));
  PetscCall(ProblemAssemblePreconditioner(problem, alpha, &P));
  if (onlyPC) PetscCall(ExpectInverts(ksp, problem, P, 1e-10));
  else PetscCall(ExpectSolves(ksp, problem, 1e-7));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCGetFailedReason(pc, &reason));
  Expect(reason == PC_NOERROR);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last unknown stands alone and does not decay, so at alpha = 1 one frequency has a block with a zero row. */
static PetscErrorCode CheckSingularBlock(const char method[], const char solver[], PetscBool cureByAlpha)
{
  Problem problem;
  KSP     ksp;
  PC      pc;
  Dense   b, x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.steps = 12, .reaction = 1, .objective = MAT_PARADIAG_TERMINAL}, &problem));
  for (PetscInt j = 0; j < 6; j++) At(problem.K, 5, j) = At(problem.K, j, 5) = 0;
  PetscCall(ProblemRebuild(&problem));
  PetscCall(ProblemAssemble(&problem, NULL, &b));
  PetscCall(SolverCreate(problem.A, &ksp, "%s -pc_paradiag_alpha 1 -pc_paradiag_block_solver %s", method, solver));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(ExpectDiverges(ksp, b, PETSC_TRUE));
  PetscCall(ExpectDiverges(ksp, b, PETSC_TRUE));
  PetscCall(ApplyPC(PCApply, ksp, b, &x));
  for (PetscInt i = 0; i < x.rows; i++) Expect(PetscIsInfOrNanScalar(At(x, i, 0)));
  if (cureByAlpha) PetscCall(PCParaDiagSetAlpha(pc, -1));
  else {
    At(problem.K, 5, 5) = 1;
    PetscCall(OperatorGive(problem.A, MatParaDiagSetStiffness, problem.K, MATAIJ));
  }
  PetscCall(ExpectRecovers(ksp, &problem, cureByAlpha ? -1 : 1));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNaN(Spec spec, const char method[], PetscBool inMatrix)
{
  Problem problem;
  KSP     ksp;
  Mat     K;
  Dense   b;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(ProblemAssemble(&problem, NULL, &b));
  PetscCall(MatParaDiagGetStiffness(problem.A, &K));
  const Dense spoilt = DenseScaled(1, inMatrix ? problem.K : b);

  At(spoilt, spoilt.rows - 1, spoilt.columns - 1) = NAN;
  PetscCall(SolverCreate(problem.A, &ksp, "%s -pc_paradiag_alpha -1", method));
  TestVariant("%s, NaN in the %s", method, inMatrix ? "matrix" : "right-hand side");
  if (inMatrix) PetscCall(DenseIntoMat(spoilt, K));
  PetscCall(ExpectDiverges(ksp, inMatrix ? b : spoilt, PETSC_FALSE));
  if (inMatrix) PetscCall(DenseIntoMat(problem.K, K));
  PetscCall(ExpectRecovers(ksp, &problem, -1));
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckErrorIfNotConverged(void)
{
  Problem problem;
  KSP     ksp;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, (Spec){.size = 1, .objective = MAT_PARADIAG_TERMINAL}, &problem));
  PetscCall(SolverCreate(problem.A, &ksp, "-pc_paradiag_alpha 1 -pc_paradiag_block_solver direct -ksp_error_if_not_converged"));
  ExpectError(KSPSetUp(ksp), "singular");
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Left preconditioning measures P^-1 r, which hides a modest factor even with an exact P. */
static PetscErrorCode CheckTinyAlpha(Spec spec, const char method[], PetscReal slack)
{
  Problem problem;
  Dense   A, b, x;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(ProblemAssemble(&problem, &A, &b));
  for (int digits = 2; digits <= 16; digits++) {
    KSP         ksp;
    PC          pc;
    PetscBool   converged = PETSC_FALSE;
    const char *message;

    PetscCall(SolverCreate(problem.A, &ksp, "%s -ksp_rtol 1e-8 -ksp_max_it 100 -pc_paradiag_alpha 1e-%d", method, digits));
    message = ErrorOf(KSPSetUp(ksp));
    if (!message) {
      PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
      PetscCall(SolverConverged(ksp, &converged));
      PetscCall(KSPGetPC(ksp, &pc));
      PetscCall(PCParaDiagGetFailureMessage(pc, &message));
    }
    if (converged) ExpectClose(DenseProduct(A, x), b, slack * 1e-8);
    else ExpectThat(digits > 4 && strstr(message, "ound-off"), "no convergence, and the PC says \"%s\"", message);
    PetscCall(SolverDestroy(&ksp));
  }
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A method that takes the preconditioner's accuracy on trust gets it, or is told. */
static PetscErrorCode CheckTrust(Spec spec, const char options[], PetscReal bound, const char complaint[])
{
  Problem     problem;
  KSP         ksp;
  PC          pc;
  Dense       A, b, x;
  PetscBool   converged;
  const char *message;

  PetscFunctionBegin;
  PetscCall(ProblemCreate(PETSC_COMM_WORLD, spec, &problem));
  PetscCall(ProblemAssemble(&problem, &A, &b));
  PetscCall(SolverCreate(problem.A, &ksp, "%s", options));
  PetscCall(ApplyKSP(KSPSolve, ksp, b, &x));
  PetscCall(SolverConverged(ksp, &converged));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCParaDiagGetFailureMessage(pc, &message));
  if (complaint) ExpectThat(!converged && strstr(message, complaint), "the PC says \"%s\"", message);
  else {
    Expect(converged);
    ExpectClose(DenseProduct(A, x), b, bound);
  }
  PetscCall(SolverDestroy(&ksp));
  PetscCall(ProblemDestroy(&problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTrusts(Spec terminal)
{
  const Spec drifting = {.steps = 12, .advection = 2};

  PetscFunctionBegin;
  PetscCall(CheckTrust(drifting, "-pc_paradiag_boundary_solve -ksp_rtol 1e-10 -paradiag_boundary_ksp_max_it 1", 0, "fgmres"));
  PetscCall(CheckTrust(drifting, "-pc_paradiag_boundary_solve -ksp_rtol 1e-8 -paradiag_boundary_ksp_rtol 1e-3 -ksp_pc_side right", 1e-8, NULL));
  PetscCall(CheckTrust(drifting, "-pc_paradiag_boundary_solve -ksp_type preonly -paradiag_boundary_ksp_max_it 1", 1, NULL));
  PetscCall(CheckTrust(terminal, "-pc_paradiag_alpha 1e-16 -ksp_rtol 0 -ksp_atol 1e-8", 0, "round-off"));
  PetscCall(CheckTrust(terminal, "-pc_paradiag_alpha 1e-14 -ksp_type preonly", 0, "round-off"));
  PetscCall(CheckTrust(terminal, "-pc_paradiag_alpha 1e-8 -ksp_rtol 1e-50 -ksp_atol 1e-4 -ksp_pc_side right", 1e-3, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(void)
{
  const Spec terminal[] = {{.steps = 16, .objective = MAT_PARADIAG_TERMINAL}, {.steps = 7, .advection = 2, .controls = 2, .objective = MAT_PARADIAG_TERMINAL}};

  PetscFunctionBegin;
  for (PetscInt index = 0; index < 6 * LENGTH(methods); index++) {
    const char    *method = methods[index / 6];
    const PetscInt kind   = index % 3;
    const Spec     spec   = {.steps = 12, .advection = (PetscReal)kind, .objective = kind == 2 ? MAT_PARADIAG_TERMINAL : MAT_PARADIAG_TRACKING};

    if (!TestSelected(index)) continue;
    if (index % 6 < 4) PetscCall(CheckSingularBlock(method, index % 2 ? "direct" : "shared", (PetscBool)(index % 6 < 2)));
    PetscCall(CheckNaN(spec, method, (PetscBool)(index % 6 < 3)));
  }
  PetscCall(CheckErrorIfNotConverged());
  PetscCall(CheckTrusts(terminal[0]));
  for (PetscInt index = 0; index < LENGTH(terminal); index++) {
    if (!TestSelected(index + 1)) continue;
    PetscCall(CheckTinyAlpha(terminal[index], PLAIN_OPTIONS, 1.1));
    PetscCall(CheckTinyAlpha(terminal[index], BOUNDARY_OPTIONS, 1.1));
    PetscCall(CheckTinyAlpha(terminal[index], "-ksp_type gmres -ksp_pc_side right", 10));
    PetscCall(CheckTinyAlpha(terminal[index], "-ksp_type gmres", 100));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  return TestMain(argc, argv, Run);
}
