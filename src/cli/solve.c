#include "cli/solve.h"
#include <math.h>

static const PetscReal DEFAULT_RTOL = 1e-8;
/* With the boundary solve, one step solves the system and the others only refine. */
static const PetscInt REFINEMENT_STEPS = 10, KRYLOV_STEPS = 1000;
/* A solve that stalls below this relative residual has met round-off. */
static const PetscReal ROUND_OFF_LEVEL = 1e-11;

PetscErrorCode SolverGetParaDiag(KSP ksp, PC *pc)
{
  PetscBool match;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)*pc, PCPARADIAG, &match));
  if (!match) *pc = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode UserChoseNorm(PetscBool *chose)
{
  PetscBool side, norm;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ksp_pc_side", &side));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ksp_norm_type", &norm));
  *chose = side || norm ? PETSC_TRUE : PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseType(KSP ksp, KSPType *type)
{
  PC                    pc;
  PetscBool             boundary = PETSC_FALSE, sideSet;
  PCParaDiagBlockSolver blocks   = PC_PARADIAG_BLOCK_AUTO;
  int                   side     = PC_SIDE_DEFAULT;

  PetscFunctionBegin;
  PetscCall(OptionGetChoice("-ksp_pc_side", PCSides, PC_SIDE_MAX, &side, &sideSet));
  PetscCall(SolverGetParaDiag(ksp, &pc));
  if (pc) {
    PetscCall(PCParaDiagGetBoundarySolve(pc, &boundary));
    PetscCall(PCParaDiagGetBlockSolver(pc, &blocks));
  }
  if (boundary) *type = side == PC_RIGHT ? KSPFGMRES : KSPRICHARDSON;
  else *type = blocks == PC_PARADIAG_BLOCK_KSP && side != PC_LEFT ? KSPFGMRES : KSPGMRES;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc tells whether a method supports a norm only by an error. A method without this one is held to the true residual by restarts. */
static PetscErrorCode PreferTrueNorm(KSP ksp)
{
  KSPNormType    norm;
  PetscErrorCode unsupported;

  PetscFunctionBegin;
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  unsupported = KSPGetNormType(ksp, &norm);
  PetscCall(PetscPopErrorHandler());
  if (unsupported) PetscCall(KSPSetNormType(ksp, KSP_NORM_DEFAULT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc takes any value for these, and passes over a missing one. */
static PetscErrorCode CheckTolerances(void)
{
  PetscReal rtol = DEFAULT_RTOL, atol = 0;
  PetscInt  steps = 0;

  PetscFunctionBegin;
  PetscCall(OptionGetReal("-ksp_rtol", &rtol, NULL));
  PetscCall(OptionGetReal("-ksp_atol", &atol, NULL));
  PetscCall(OptionGetInt("-ksp_max_it", &steps, NULL));
  PetscCheck(rtol >= 0 && rtol < 1, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-ksp_rtol %.6g: must be at least 0 and below 1", (double)rtol);
  PetscCheck(atol >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-ksp_atol %.6g: must not be negative", (double)atol);
  PetscCheck(steps >= 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "-ksp_max_it %" PetscInt_FMT ": must not be negative", steps);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckValuesGiven(KSP ksp)
{
  static const char *const options[] = {"-pc_paradiag_alpha",  "-pc_paradiag_algorithm",    "-pc_paradiag_block_solver", "-pc_paradiag_kernel",
                                        "-pc_paradiag_groups", "-pc_paradiag_memory_limit", "-pc_paradiag_boundary_pc"};
  const char              *value;
  PC                       pc;

  PetscFunctionBegin;
  PetscCall(OptionGetText("-pc_type", &value));
  PetscCall(SolverGetParaDiag(ksp, &pc));
  for (size_t i = 0; pc && i < PETSC_STATIC_ARRAY_LENGTH(options); i++) PetscCall(OptionGetText(options[i], &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The default method depends on the preconditioner, whose options have been read. */
static PetscErrorCode Configure(KSP ksp)
{
  KSPType     type;
  const char *chosen = NULL;
  PetscBool   refines, ownNorm;

  PetscFunctionBegin;
  PetscCall(ChooseType(ksp, &type));
  PetscCall(OptionGetText("-ksp_type", &chosen));
  PetscCall(PetscStrcmp(type, KSPRICHARDSON, &refines));
  PetscCall(KSPSetType(ksp, type));
  PetscCall(KSPSetTolerances(ksp, DEFAULT_RTOL, 0, PETSC_DEFAULT, refines && !chosen ? REFINEMENT_STEPS : KRYLOV_STEPS));
  PetscCall(KSPMonitorCancel(ksp));
  PetscCall(KSPSetFromOptions(ksp));
  /* That is status 2 in any case, and an error would make it 1. */
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_FALSE));
  PetscCall(UserChoseNorm(&ownNorm));
  if (!ownNorm) PetscCall(PreferTrueNorm(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverCreate(KSP *ksp)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(CheckTolerances());
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCPARADIAG));
  PetscCall(PCParaDiagSetBoundarySolve(pc, PETSC_TRUE));
  PetscCall(PCSetFromOptions(pc));
  PetscCall(CheckValuesGiven(*ksp));
  PetscCall(KSPSetSkipPCSetFromOptions(*ksp, PETSC_TRUE));
  PetscCall(Configure(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverCountVectors(KSP ksp, PetscInt *vectors)
{
  PetscBool lean;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &lean, KSPRICHARDSON, KSPPREONLY, ""));
  *vectors = lean ? 3 : 8;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSetUp(KSP ksp, Mat A)
{
  PC        pc;
  KSPType   before, after;
  PetscBool same;

  PetscFunctionBegin;
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  /* Set-up may choose inexact block solves, which need a flexible method. */
  PetscCall(ChooseType(ksp, &before));
  PetscCall(PCSetUp(pc));
  PetscCall(ChooseType(ksp, &after));
  PetscCall(PetscStrcmp(before, after, &same));
  if (!same) PetscCall(Configure(ksp));
  PetscCall(KSPSetUp(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ExplainFailure(KSP ksp, PetscReal bound, PetscBool stalled, Result *result)
{
  PC                 pc;
  KSPConvergedReason reason;
  const char        *detail = "";
  char              *text   = result->failure;
  const size_t       size   = sizeof(result->failure);

  PetscFunctionBegin;
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(SolverGetParaDiag(ksp, &pc));
  if (pc) PetscCall(PCParaDiagGetFailureMessage(pc, &detail));
  if (detail[0]) (void)snprintf(text, size, "%s", detail);
  else if (!isfinite(result->residual)) (void)snprintf(text, size, "the solution is not finite (%s)", KSPConvergedReasons[reason]);
  else if (stalled || (bound < ROUND_OFF_LEVEL && result->residual < ROUND_OFF_LEVEL))
    (void)snprintf(text, size, "round-off prevents a true residual of %.3g; it stays at %.3g", (double)bound, (double)result->residual);
  else
    (void)snprintf(text, size, "the true residual is %.3g after %" PetscInt_FMT " iteration%s, and %.3g was asked for (%s)", (double)result->residual,
                   result->iterations, result->iterations == 1 ? "" : "s", (double)bound, KSPConvergedReasons[reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A method's own estimate of the residual drifts from the true one, so solve again from the answer for as long as that helps. */
static PetscErrorCode SolveToTrueResidual(KSP ksp, Vec b, PetscReal rhsNorm, Vec x, Result *result)
{
  Mat                A;
  KSPConvergedReason reason;
  KSPNormType        norm;
  PetscReal          rtol, atol, bound, previous = INFINITY;
  PetscInt           limit, iterations;
  PetscBool          stalled = PETSC_FALSE, once;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(KSPGetTolerances(ksp, &rtol, &atol, NULL, &limit));
  PetscCall(KSPGetNormType(ksp, &norm));
  PetscCall(UserChoseNorm(&result->ownNorm));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPPREONLY, &once));
  if (norm == KSP_NORM_UNPRECONDITIONED || norm == KSP_NORM_NONE || once) result->ownNorm = PETSC_FALSE;
  bound = PetscMax(rtol, atol / rhsNorm);
  for (;;) {
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    PetscCall(KSPGetIterationNumber(ksp, &iterations));
    PetscCall(MatParaDiagComputeResidualNorm(A, b, x, &result->residual));
    result->iterations += iterations;
    result->residual /= rhsNorm;
    result->converged = (result->ownNorm ? reason > 0 && isfinite(result->residual) : result->residual <= bound) ? PETSC_TRUE : PETSC_FALSE;
    if (result->converged) PetscFunctionReturn(PETSC_SUCCESS);
    if (reason < 0 || once || result->iterations >= limit || !isfinite(result->residual)) break;
    stalled = result->residual > previous / 2 ? PETSC_TRUE : PETSC_FALSE;
    if (stalled) break;
    previous = result->residual;
    rtol *= norm == KSP_NORM_UNPRECONDITIONED ? 0.5 : 0.1 * bound / result->residual;
    PetscCall(KSPSetTolerances(ksp, rtol, 0, PETSC_DEFAULT, limit - result->iterations));
    PetscCall(KSPSetInitialGuessNonzero(ksp, PETSC_TRUE));
  }
  PetscCall(ExplainFailure(ksp, bound, stalled, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverSolve(KSP ksp, Vec b, Vec x, Result *result)
{
  PC        pc;
  PetscReal rhsNorm;

  PetscFunctionBegin;
  PetscCall(VecNorm(b, NORM_2, &rhsNorm));
  PetscCheck(isfinite(rhsNorm), PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The right-hand side overflows: check -gamma, -final_time and the units of the data");
  if (rhsNorm > 0) PetscCall(SolveToTrueResidual(ksp, b, rhsNorm, x, result));
  else {
    PetscReal largest;

    PetscCall(VecNorm(b, NORM_INFINITY, &largest));
    PetscCheck(largest == 0, PETSC_COMM_WORLD, PETSC_ERR_USER_INPUT, "The norm of the right-hand side underflows: check the units of the data");
    result->converged = PETSC_TRUE;
  }
  PetscCall(SolverGetParaDiag(ksp, &pc));
  if (pc) {
    PetscCall(PCParaDiagGetBoundaryIterations(pc, &result->boundaryIterations));
    PetscCall(PCParaDiagGetFactorizations(pc, &result->factorizations));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
