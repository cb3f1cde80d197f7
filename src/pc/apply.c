/* Applies PCPARADIAG, and lets the boundary solve follow the KSP around it. */
#include "pc/pcparadiag.h"

/* P^-1 to this residual acts as a fixed linear operator for any Krylov method. */
#define LINEAR_TOLERANCE 1e-13
#define EXTREME_ALPHA    1e-5 /* an alpha beyond this, or its inverse, is checked against the tolerance */
#define WIDEST_MARGIN    1e-6
#define TIGHTEST         1e-15

/* absolute is the residual to aim for in a boundary solve, or 0 to take it from the relative tolerance. */
static PetscErrorCode Solve(PC_ParaDiag *paradiag, PetscBool adjoint, double absolute, Vec b, Vec x)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_2, &norm));
  if (PetscIsInfOrNanReal(norm)) PetscCall(PencilFail(paradiag->circulant.pencil, PC_SUBPC_ERROR, NULL, "the right-hand side is not finite"));
  else if (paradiag->tooNoisy)
    PetscCall(PencilFail(paradiag->circulant.pencil, PC_FACTOR_OTHER, NULL,
                         "round-off at this -pc_paradiag_alpha prevents the tolerance; take an alpha nearer to 1, or -ksp_type fgmres"));
  else if (norm == 0) PetscCall(VecZeroEntries(x));
  else if (paradiag->boundary.rhs)
    PetscCall(BoundarySolve(&paradiag->boundary, adjoint, fmax(absolute > 0 ? absolute : paradiag->tolerance * norm, TIGHTEST * norm), b, x));
  else PetscCall(CirculantSolve(&paradiag->circulant, adjoint, (Tolerance){LINEAR_TOLERANCE, 0}, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Apply(PC pc, PetscBool adjoint, double absolute, Vec b, Vec x)
{
  PC_ParaDiag   *paradiag;
  PCFailedReason failure;

  PetscFunctionBegin;
  PetscCall(PCParaDiagGet(pc, &paradiag));
  PetscCall(PCParaDiagRefresh(pc));
  failure = paradiag->setupFailure;
  if (!failure && paradiag->toSystem) {
    PetscCall(VecScatterBegin(paradiag->toSystem, b, paradiag->rhs, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(VecScatterEnd(paradiag->toSystem, b, paradiag->rhs, INSERT_VALUES, SCATTER_FORWARD));
    PetscCall(Solve(paradiag, adjoint, absolute, paradiag->rhs, paradiag->solution));
    PetscCall(VecScatterBegin(paradiag->toSystem, paradiag->solution, x, INSERT_VALUES, SCATTER_REVERSE));
    PetscCall(VecScatterEnd(paradiag->toSystem, paradiag->solution, x, INSERT_VALUES, SCATTER_REVERSE));
  } else if (!failure) {
    PetscLayout layout;

    /* A reused preconditioner may be older than the operator's size. */
    PetscCall(SystemCreateLayout(paradiag->system, &layout));
    PetscCall(ParaDiagCheckLayout(b, layout, "preconditioner's input"));
    PetscCall(ParaDiagCheckLayout(x, layout, "preconditioner's output"));
    PetscCall(PetscLayoutDestroy(&layout));
    PetscCall(Solve(paradiag, adjoint, absolute, b, x));
  }
  PetscCall(PCParaDiagShareFailure(pc, &failure));
  /* Some KSPs look at the reason, and others at the result. */
  if (failure) PetscCall(ParaDiagVecMarkFailed(x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCApply_ParaDiag(PC pc, Vec b, Vec x)
{
  return Apply(pc, PETSC_FALSE, 0, b, x);
}

PetscErrorCode PCApplyTranspose_ParaDiag(PC pc, Vec b, Vec x)
{
  Vec conjugate;

  PetscFunctionBegin;
  PetscCall(ParaDiagVecCreateConjugate(b, &conjugate));
  PetscCall(Apply(pc, PETSC_TRUE, 0, conjugate, x));
  PetscCall(VecConjugate(x));
  PetscCall(VecDestroy(&conjugate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCPreSolve_ParaDiag(PC pc, KSP ksp, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED)
{
  PC_ParaDiag *paradiag;
  PetscBool    flexible;
  KSPNormType  norm;
  PetscReal    rtol, alpha;

  PetscFunctionBegin;
  PetscCall(PCParaDiagGet(pc, &paradiag));
  PetscCall(PCParaDiagRefresh(pc));
  if (!paradiag->setupFailure) PetscCall(PCParaDiagForgetFailure(pc, ksp));
  PetscCall(KSPGetTolerances(ksp, &rtol, NULL, NULL, NULL));
  PetscCall(KSPGetNormType(ksp, &norm));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &flexible, KSPRICHARDSON, KSPFGMRES, KSPGCR, KSPPIPEFGMRES, KSPFBCGS, ""));
  /* Other methods take the preconditioner to be linear, which it is only up to its tolerance. */
  paradiag->tolerance = fmin(1e-2, flexible ? 0.9 * rtol : 1e-2 * rtol);
  paradiag->residual  = -1;
  /* The transform magnifies round-off by 1 / alpha. Those methods would not see it, and would report a residual that they have not reached. */
  alpha              = paradiag->setupFailure ? 1 : fmin(cabs(paradiag->circulant.alpha), 1 / cabs(paradiag->circulant.alpha));
  paradiag->tooNoisy = (PetscBool)(!flexible && norm != KSP_NORM_NONE && alpha < EXTREME_ALPHA && rtol > 0 && PETSC_MACHINE_EPSILON > alpha * rtol);
  if (norm == KSP_NORM_NONE) paradiag->tolerance = fmin(paradiag->tolerance, STANDALONE_TOLERANCE);
  PetscCall(PCParaDiagSetRichardson(pc, (PetscBool)(paradiag->boundary.rhs && norm == KSP_NORM_UNPRECONDITIONED)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCPostSolve_ParaDiag(PC pc, KSP ksp, Vec b PETSC_UNUSED, Vec x)
{
  PC_ParaDiag *paradiag;

  PetscFunctionBegin;
  PetscCall(PCParaDiagGet(pc, &paradiag));
  /* A failed KSP fills x with Inf but keeps its cached norm, so that x could pass for zero. */
  PetscCall(ParaDiagObjectChanged(x));
  if (paradiag->residual >= 0) PetscCall(PCParaDiagReportResidual(ksp, paradiag->residual));
  paradiag->tolerance = STANDALONE_TOLERANCE;
  paradiag->tooNoisy  = PETSC_FALSE;
  PetscCall(PCParaDiagSetRichardson(pc, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResidualNorm(Mat A, Vec b, Vec x, Vec work, PetscReal *norm)
{
  System system;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetSystem(A, &system));
  if (system) PetscCall(MatParaDiagComputeResidualNorm(A, b, x, norm));
  else {
    PetscCall(MatResidual(A, b, x, work));
    PetscCall(VecNorm(work, NORM_2, norm));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Correct(PC pc, Mat A, double goal, Vec b, Vec x, Vec work)
{
  Vec correction;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(x, &correction));
  PetscCall(MatResidual(A, b, x, work));
  PetscCall(Apply(pc, PETSC_FALSE, goal, work, correction));
  PetscCall(VecAXPY(x, 1, correction));
  PetscCall(VecDestroy(&correction));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Richardson's iteration on the true residual. Mostly one step is enough, and then it touches no work vector. */
PetscErrorCode PCApplyRichardson_ParaDiag(PC pc, Vec b, Vec x, Vec work, PetscReal rtol, PetscReal atol, PetscReal dtol, PetscInt most, PetscBool zeroGuess,
                                          PetscInt *iterations, PCRichardsonConvergedReason *result)
{
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscReal          first, norm, least = PETSC_MAX_REAL, goal, margin = 1;
  PetscInt           stalled = 0;
  PC_ParaDiag       *paradiag;
  Mat                A;

  PetscFunctionBegin;
  PetscCall(PCParaDiagGet(pc, &paradiag));
  PetscCall(PCGetOperators(pc, &A, NULL));
  PetscCall(VecNorm(b, NORM_2, &first));
  norm = first;
  if (!zeroGuess) PetscCall(ResidualNorm(A, b, x, work, &norm));
  if (first == 0) first = norm;
  goal = fmax(rtol * first, atol);
  for (*iterations = 0; !reason;) {
    PCFailedReason failure;

    PetscCall(PCGetFailedReason(pc, &failure));
    stalled = norm < least ? 0 : stalled + 1;
    least   = fmin(least, norm);
    if (failure && *iterations) reason = KSP_DIVERGED_PC_FAILED;
    else if (PetscIsInfOrNanReal(norm)) reason = KSP_DIVERGED_NANORINF;
    else if (norm <= goal) reason = norm <= atol ? KSP_CONVERGED_ATOL : KSP_CONVERGED_RTOL;
    else if (*iterations && norm >= dtol * first) reason = KSP_DIVERGED_DTOL;
    else if (stalled == 3) reason = KSP_DIVERGED_BREAKDOWN;
    else if (*iterations == most) reason = KSP_DIVERGED_ITS;
    else {
      const PetscBool fromZero = (PetscBool)(zeroGuess && *iterations == 0);
      const double    asked    = margin * fmin((fromZero ? 0.9 : 0.5) * goal, 1e-2 * norm);

      if (fromZero) PetscCall(Apply(pc, PETSC_FALSE, asked, b, x));
      else PetscCall(Correct(pc, A, asked, b, x, work));
      PetscCall(ResidualNorm(A, b, x, work, &norm));
      /* A strong coupling can magnify the blocks' errors. Asking for the same again would then leave the same residual. */
      margin = fmax(WIDEST_MARGIN, fmin(1, asked / norm));
      ++*iterations;
    }
  }
  paradiag->residual = norm;
  *result            = (PCRichardsonConvergedReason)reason; /* KSPRICHARDSON casts it back */
  PetscFunctionReturn(PETSC_SUCCESS);
}
