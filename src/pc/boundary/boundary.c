/* The Krylov iteration on the system of endsystem.c, with products that get less accurate as it converges. */
#include "pc/boundary/boundary.h"

/* The parts of the tolerance. They add up to more than 1, because their errors lie in different places and none of the bounds is attained. */
#define INTERIOR_SHARE 0.6
#define BOUNDARY_SHARE 0.6
#define COMMIT_SHARE   0.3

#define PRODUCT_SHARE   1.0   /* of the goal, for the residuals in one product, which largely cancel in its sum */
#define FILTER_SHARE    0.3   /* of a product's accuracy, for the terms of the rational preconditioner on a vector of norm 1 */
#define NEAR_ENOUGH     1.25  /* times the goal: not worth another round */
#define LOOSEST_PRODUCT 0.02  /* relative to its argument; beyond that, iterations are lost */
#define UNSET_RTOL      1e-15 /* marks the KSP's tolerance as not the user's, and is the least that is asked of it */
#define RESTART         200   /* the vectors are small, and a restart costs a product at full accuracy */
#define MAX_ITERATIONS  1000  /* far more than any problem has needed that converges at all */
#define CLAIMED_GAIN    1e-8  /* a round that claims this reduction, */
#define LEAST_TRUE_GAIN 1e-2  /* and has not made this one, was misled by its preconditioner */
#define LONG_ROUND      1e5   /* a reduction that is cheaper in two rounds, if a restart loses nothing */
#define MAX_ROUNDS      4     /* of the KSP, each on the residual that the last has really left */

/*
   With the rational preconditioner, the first direction of GMRES times the norm of the right-hand side is all but the solution. Committing that while
   its product is formed mostly saves a second sweep.
*/
static PetscErrorCode MultiplyAndCommit(Boundary *boundary, Vec source, Vec product)
{
  PetscReal norm;

  PetscFunctionBegin;
  boundary->commitFirst = PETSC_FALSE;
  PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
  PetscCall(VecAXPY(boundary->committed, norm, source));
  PetscCall(EndSystemCommit(&boundary->system, boundary->commitTolerance, boundary->committed, product));
  PetscCall(VecAXPY(boundary->leftOver, -1, product));
  PetscCall(VecScale(product, 1 / norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Boundary(Mat A, Vec source, Vec product)
{
  Boundary *boundary;
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &boundary));
  PetscCall(VecNorm(source, NORM_2, &norm));
  if (boundary->commitFirst) PetscCall(MultiplyAndCommit(boundary, source, product));
  else PetscCall(EndSystemMultiply(&boundary->system, boundary->accuracy * norm, source, product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Boundary(PC pc, Vec residual, Vec source)
{
  Boundary *boundary;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &boundary));
  boundary->system.rational.filter.absolute = FILTER_SHARE * (boundary->system.rational.approximate ? LOOSEST_PRODUCT : boundary->accuracy);
  PetscCall(EndSystemPrecondition(&boundary->system, residual, source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
   Also sets the accuracy of the next product. GMRES can take errors that grow as its residual falls (A. Bouras and V. Fraysse, "Inexact
   matrix-vector products in Krylov methods for solving linear systems"), except in the product with which it restarts.
*/
static PetscErrorCode TestConvergence(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  Boundary *boundary = context;
  PetscInt  restart  = 1;
  PetscReal absolute, first;
  PetscBool gmres;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(ksp, NULL, &absolute, NULL, NULL));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &gmres, KSPGMRES, KSPFGMRES, ""));
  if (gmres) PetscCall(KSPGMRESGetRestart(ksp, &restart));
  PetscCall(VecNorm(boundary->rhs, NORM_2, &first));
  boundary->accuracy = fmin(LOOSEST_PRODUCT, PRODUCT_SHARE * boundary->goal / (iteration % restart ? norm : first));
  if (PetscIsInfOrNanReal(norm)) *reason = KSP_DIVERGED_NANORINF;
  else if (norm <= boundary->goal) *reason = KSP_CONVERGED_RTOL;
  else *reason = norm <= absolute ? KSP_CONVERGED_ATOL : KSP_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundaryCreateKSP(PC pc, Boundary *boundary)
{
  PC inner;

  PetscFunctionBegin;
  if (boundary->ksp) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ParaDiagKSPCreateInner((PetscObject)pc, PetscObjectComm((PetscObject)pc), "paradiag_boundary_", &boundary->ksp));
  PetscCall(KSPSetType(boundary->ksp, KSPFGMRES));
  PetscCall(KSPGMRESSetRestart(boundary->ksp, RESTART));
  PetscCall(KSPGMRESSetCGSRefinementType(boundary->ksp, KSP_GMRES_CGS_REFINE_ALWAYS));
  PetscCall(KSPSetNormType(boundary->ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(boundary->ksp, UNSET_RTOL, 0, PETSC_DEFAULT, MAX_ITERATIONS));
  PetscCall(KSPSetConvergenceTest(boundary->ksp, TestConvergence, boundary, NULL));
  PetscCall(KSPGetPC(boundary->ksp, &inner));
  PetscCall(PCSetType(inner, PCSHELL));
  PetscCall(PCShellSetContext(inner, boundary));
  PetscCall(PCShellSetApply(inner, PCApply_Boundary));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateOperator(Boundary *boundary)
{
  Vec      model = boundary->system.weight;
  PetscInt size;
  Mat      A;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(model, &boundary->rhs));
  PetscCall(VecDuplicate(model, &boundary->solution));
  PetscCall(VecDuplicate(model, &boundary->product));
  PetscCall(VecDuplicate(model, &boundary->committed));
  PetscCall(VecDuplicate(model, &boundary->leftOver));
  PetscCall(VecGetLocalSize(model, &size));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)model), size, size, PETSC_DETERMINE, PETSC_DETERMINE, boundary, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, ParaDiagOperation(MatMult_Boundary)));
  PetscCall(KSPSetOperators(boundary->ksp, A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(KSPSetFromOptions(boundary->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundarySetUp(PC pc, Circulant *circulant, PCParaDiagBoundaryPC type, Boundary *boundary)
{
  PC inner;

  PetscFunctionBegin;
  PetscCall(BoundaryCreateKSP(pc, boundary));
  PetscCall(EndSystemSetUp(pc, circulant, type, &boundary->system));
  if (!BoundaryIsSetUp(boundary)) PetscCall(CreateOperator(boundary));
  PetscCall(KSPGetPC(boundary->ksp, &inner));
  PetscCall(PCShellSetName(inner, EndSystemPreconditionerName(&boundary->system)));
  PetscCall(KSPSetUp(boundary->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundaryReset(Boundary *boundary)
{
  PetscFunctionBegin;
  PetscCall(EndSystemDestroy(&boundary->system));
  if (!BoundaryIsSetUp(boundary)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPReset(boundary->ksp));
  PetscCall(VecDestroy(&boundary->rhs));
  PetscCall(VecDestroy(&boundary->solution));
  PetscCall(VecDestroy(&boundary->product));
  PetscCall(VecDestroy(&boundary->committed));
  PetscCall(VecDestroy(&boundary->leftOver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundaryIsLoosened(const Boundary *boundary, PetscBool *loosened)
{
  const Circulant *circulant = boundary->system.ends.circulant;
  PetscReal        relative, absolute;
  PetscInt         limit;
  PetscBool        once;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(boundary->ksp, &relative, &absolute, NULL, &limit));
  PetscCall(PetscObjectTypeCompare((PetscObject)boundary->ksp, KSPPREONLY, &once));
  *loosened = (PetscBool)(relative != UNSET_RTOL || absolute > 0 || limit < MAX_ITERATIONS || once || circulant->pencil->loosened);
  PetscCall(ParaDiagAnyRank(circulant->system->comm, loosened));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for the residual in rhs, which has this norm, and leaves in solution what has yet to be committed. */
static PetscErrorCode RunKSP(Boundary *boundary, PetscReal norm, KSPConvergedReason *reason)
{
  PetscInt  iterations;
  PetscBool flexible, guess;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)boundary->ksp, KSPFGMRES, &flexible));
  PetscCall(KSPGetInitialGuessNonzero(boundary->ksp, &guess));
  boundary->commitFirst = (PetscBool)(flexible && !guess && boundary->system.rational.terms && !boundary->system.rational.approximate);
  boundary->accuracy    = PRODUCT_SHARE * boundary->goal / norm;
  PetscCall(VecZeroEntries(boundary->committed));
  PetscCall(VecCopy(boundary->rhs, boundary->leftOver));
  PetscCall(KSPSolve(boundary->ksp, boundary->rhs, boundary->solution));
  PetscCall(VecAXPY(boundary->solution, -1, boundary->committed));
  PetscCall(VecCopy(boundary->leftOver, boundary->rhs));
  PetscCall(KSPGetConvergedReason(boundary->ksp, reason));
  PetscCall(KSPGetIterationNumber(boundary->ksp, &iterations));
  boundary->iterations += iterations;
  boundary->exhausted = (PetscBool)(iterations >= MAX_ITERATIONS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Unstable modes can make the Gramian so nearly singular that the iteration claims many digits and has gained none. It is then left out. */
static PetscErrorCode DistrustGramian(Boundary *boundary, PetscReal before, PetscReal after)
{
  Gramian *gramian = &boundary->system.gramian;

  PetscFunctionBegin;
  if (!gramian->ksp || boundary->goal > CLAIMED_GAIN * before || after < LEAST_TRUE_GAIN * before) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(boundary->ksp, "A round has taken the residual from %g to %g; leaving the Gramian out\n", (double)before, (double)after));
  PetscCall(GramianDestroy(gramian));
  gramian->singular = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
   The first products of a round need all its digits, so two rounds of half the digits cost less than one. That pays where the iteration gains as much
   in its first steps as in its later ones, as under the preconditioner from the Hermitian part.
*/
static double FirstGoal(const Boundary *boundary, double goal, double norm)
{
  const Rational *rational = &boundary->system.rational;

  return rational->terms && rational->approximate && norm > LONG_ROUND * goal ? sqrt(goal * norm) : goal;
}

/* With sweeps, committing a source also gives the residual that it really leaves, so that the inexact products can be corrected here and cheaply. */
static PetscErrorCode Iterate(Boundary *boundary, double tolerance)
{
  const Ends        *ends   = &boundary->system.ends;
  KSPConvergedReason reason = KSP_CONVERGED_RTOL;
  PetscReal          norm, relative;
  PetscBool          blockFailed = PETSC_FALSE;
  Refinement         rounds;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(boundary->ksp, &relative, NULL, NULL, NULL));
  PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
  const double goal = relative == UNSET_RTOL ? fmax(BOUNDARY_SHARE * tolerance, UNSET_RTOL * norm) : relative * norm;

  boundary->commitTolerance = COMMIT_SHARE * tolerance;
  rounds                    = RefinementStart(goal, ends->ops->commitResponds ? MAX_ROUNDS : 1);
  while (reason == KSP_CONVERGED_RTOL && RefinementContinues(&rounds, norm)) {
    const PetscReal before = norm;

    boundary->goal = rounds.steps == 1 && relative == UNSET_RTOL ? FirstGoal(boundary, goal, norm) : goal;
    rounds.goal    = NEAR_ENOUGH * goal;
    PetscCall(RunKSP(boundary, norm, &reason));
    PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
    if (norm <= goal) break; /* the first product has committed enough */
    PetscCall(EndSystemCommit(&boundary->system, boundary->commitTolerance, boundary->solution, boundary->product));
    if (ends->ops->commitResponds) PetscCall(VecAXPY(boundary->rhs, -1, boundary->product));
    PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
    if (ends->ops->commitResponds && reason == KSP_CONVERGED_RTOL && isfinite(norm)) PetscCall(DistrustGramian(boundary, before, norm));
  }
  /* A block that has failed in any group is the cause, and keeps its message. */
  if (PetscIsInfOrNanReal(norm)) PetscCall(CirculantHasFailed(ends->circulant, &blockFailed));
  if (PetscIsInfOrNanReal(norm) && !blockFailed) PetscCall(PencilFail(ends->circulant->pencil, PC_SUBPC_ERROR, NULL, "the boundary system is not finite"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundarySolve(Boundary *boundary, PetscBool adjoint, double tolerance, Vec b, Vec x)
{
  Ends *ends = &boundary->system.ends;

  PetscFunctionBegin;
  PetscCall(EndSystemBegin(&boundary->system, adjoint, INTERIOR_SHARE * tolerance, b, x, boundary->rhs));
  PetscCall(PetscLogEventBegin(ParaDiag_Boundary, 0, 0, 0, 0));
  PetscCall(Iterate(boundary, tolerance));
  PetscCall(PetscLogEventEnd(ParaDiag_Boundary, 0, 0, 0, 0));
  PetscCall(ends->ops->finish(ends, INTERIOR_SHARE * tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}
