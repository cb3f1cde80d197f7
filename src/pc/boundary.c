/*
   A = P + E R V*, where V* reads a response, R wraps it around, and E writes a source (see ends.h). If x = P^-1 (b' + E t) for b' the interior of b, then

     b - A x = E (ends of b - R V* P^-1 b' - (I + R V* P^-1 E) t)

   So t solves a system on two slices, and the residual of that system is the true residual of the whole.
*/
#include "pc/boundary.h"

/* The parts of the tolerance. They add up to more than 1, because their errors lie in different places and none of the bounds is attained. */
#define INTERIOR_SHARE 0.6
#define BOUNDARY_SHARE 0.6
#define COMMIT_SHARE   0.3

#define PRODUCT_SHARE  1.0  /* of the goal, for the residuals in one product, which largely cancel in its sum */
#define NEAR_ENOUGH    1.25 /* times the goal: not worth another round */
#define LOOSEST        0.02
#define UNSET_RTOL     1e-15
#define RESTART        200
#define MAX_ITERATIONS 1000
#define MAX_ROUNDS     4

static PetscErrorCode PlaceHalves(const Vec half[], const PetscScalar array[])
{
  PetscInt rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(half[0], &rows));
  for (int field = 0; field < FIELDS; field++) PetscCall(VecPlaceArray(half[field], rows ? array + field * rows : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OnHalves(Boundary *boundary, PetscErrorCode (*operation)(Boundary *), Vec in, Vec out)
{
  const PetscScalar *inArray;
  PetscScalar       *outArray;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(in, &inArray));
  PetscCall(VecGetArrayWrite(out, &outArray));
  PetscCall(PlaceHalves(boundary->in, inArray));
  PetscCall(PlaceHalves(boundary->out, outArray));
  PetscCall(operation(boundary));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(VecResetArray(boundary->in[field]));
    PetscCall(VecResetArray(boundary->out[field]));
  }
  PetscCall(VecRestoreArrayWrite(out, &outArray));
  PetscCall(VecRestoreArrayRead(in, &inArray));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* R: takes away what P has beyond the ends, and adds the terminal weight. */
static PetscErrorCode Wrap(Boundary *boundary)
{
  const Circulant  *circulant = boundary->ends.circulant;
  System            system    = circulant->system;
  const PetscScalar alpha     = ScalarFromComplex(circulant->alpha);

  PetscFunctionBegin;
  PetscCall(MatMult(system->A1, boundary->in[FIELD_STATE], boundary->out[FIELD_STATE]));
  PetscCall(VecScale(boundary->out[FIELD_STATE], alpha));
  PetscCall(MatMultHermitianTranspose(system->A1, boundary->in[FIELD_ADJOINT], boundary->out[FIELD_ADJOINT]));
  if (circulant->roots.period == system->slices) PetscCall(VecScale(boundary->out[FIELD_ADJOINT], PetscConj(alpha)));
  PetscCall(WeightMultAdd(&system->terminal, boundary->ends.adjoint, -1, boundary->in[FIELD_STATE], boundary->out[FIELD_ADJOINT]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Precondition(Boundary *boundary)
{
  return GramianApply(&boundary->gramian, boundary->ends.circulant, boundary->in, boundary->out);
}

/* A failure in any group shows as Inf on all ranks, which stops the iteration. */
static PetscErrorCode Multiply(Boundary *boundary, PetscBool commit, double tolerance, Vec source, Vec product)
{
  PetscBool failed;

  PetscFunctionBegin;
  PetscCall(EndsRespond(&boundary->ends, commit, tolerance, source, boundary->response));
  PetscCall(OnHalves(boundary, Wrap, boundary->response, product));
  PetscCall(VecAXPY(product, 1, source));
  failed = (PetscBool)(boundary->ends.circulant->pencil->failure != PC_NOERROR);
  PetscCall(ParaDiagAnyRank(PetscObjectComm((PetscObject)product), &failed));
  if (failed) PetscCall(ParaDiagVecMarkFailed(product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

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
  PetscCall(Multiply(boundary, PETSC_TRUE, boundary->commitTolerance, boundary->committed, product));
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
  else PetscCall(Multiply(boundary, PETSC_FALSE, boundary->accuracy * norm, source, product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Boundary(PC pc, Vec residual, Vec source)
{
  Boundary *boundary;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &boundary));
  if (boundary->gramian.ksp) PetscCall(OnHalves(boundary, Precondition, residual, source));
  else if (boundary->rational.terms) PetscCall(RationalApply(&boundary->rational, &boundary->ends, residual, source));
  else PetscCall(VecCopy(residual, source));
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
  boundary->accuracy = fmin(LOOSEST, PRODUCT_SHARE * boundary->goal / (iteration % restart ? norm : first));
  *reason            = PetscIsInfOrNanReal(norm) ? KSP_DIVERGED_NANORINF
                       : norm <= boundary->goal  ? KSP_CONVERGED_RTOL
                       : norm <= absolute        ? KSP_CONVERGED_ATOL
                                                 : KSP_CONVERGED_ITERATING;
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

PetscErrorCode BoundarySetUp(PC pc, Circulant *circulant, PCParaDiagBoundaryPC type, Boundary *boundary)
{
  MPI_Comm comm = circulant->system->comm;
  PetscInt size;
  Mat      A;
  PC       inner;

  PetscFunctionBegin;
  PetscCall(BoundaryCreateKSP(pc, boundary));
  PetscCall(EndsCreate(circulant, &boundary->ends));
  if (type == PC_PARADIAG_BOUNDARY_AUTO || type == PC_PARADIAG_BOUNDARY_RATIONAL)
    PetscCall(RationalCreate(circulant, (PetscBool)(type != PC_PARADIAG_BOUNDARY_AUTO), &boundary->rational));
  if ((type == PC_PARADIAG_BOUNDARY_AUTO && !boundary->rational.terms) || type == PC_PARADIAG_BOUNDARY_GRAMIAN)
    PetscCall(GramianCreate(pc, circulant, (PetscBool)(type != PC_PARADIAG_BOUNDARY_AUTO), &boundary->gramian));
  PetscCall(VecDuplicate(boundary->ends.sources, &boundary->rhs));
  PetscCall(VecDuplicate(boundary->rhs, &boundary->solution));
  PetscCall(VecDuplicate(boundary->rhs, &boundary->response));
  PetscCall(VecDuplicate(boundary->rhs, &boundary->product));
  PetscCall(VecDuplicate(boundary->rhs, &boundary->committed));
  PetscCall(VecDuplicate(boundary->rhs, &boundary->leftOver));
  for (int field = 0; field < FIELDS; field++) PetscCall(MatCreateVecs(circulant->system->K, &boundary->in[field], &boundary->out[field]));
  PetscCall(VecGetLocalSize(boundary->rhs, &size));
  PetscCall(MatCreateShell(comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, boundary, &A));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, ParaDiagOperation(MatMult_Boundary)));
  PetscCall(KSPSetOperators(boundary->ksp, A, A));
  PetscCall(MatDestroy(&A));
  PetscCall(KSPGetPC(boundary->ksp, &inner));
  PetscCall(PCShellSetName(inner, boundary->gramian.ksp ? "gramian" : boundary->rational.terms ? "rational" : "none"));
  PetscCall(KSPSetFromOptions(boundary->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundaryReset(Boundary *boundary)
{
  PetscFunctionBegin;
  if (!boundary->rhs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPReset(boundary->ksp));
  PetscCall(EndsDestroy(&boundary->ends));
  PetscCall(GramianDestroy(&boundary->gramian));
  PetscCall(RationalDestroy(&boundary->rational));
  PetscCall(VecDestroy(&boundary->rhs));
  PetscCall(VecDestroy(&boundary->solution));
  PetscCall(VecDestroy(&boundary->response));
  PetscCall(VecDestroy(&boundary->product));
  PetscCall(VecDestroy(&boundary->committed));
  PetscCall(VecDestroy(&boundary->leftOver));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(VecDestroy(&boundary->in[field]));
    PetscCall(VecDestroy(&boundary->out[field]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundaryIsLoosened(const Boundary *boundary, PetscBool *loosened)
{
  const Circulant *circulant = boundary->ends.circulant;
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
  boundary->commitFirst = (PetscBool)(flexible && !guess && boundary->rational.terms);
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

/* With sweeps, committing a source also gives the residual that it really leaves, so that the inexact products can be corrected here and cheaply. */
static PetscErrorCode Iterate(Boundary *boundary, double tolerance)
{
  KSPConvergedReason reason = KSP_CONVERGED_RTOL;
  PetscReal          norm, before = PETSC_MAX_REAL, relative;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(boundary->ksp, &relative, NULL, NULL, NULL));
  PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
  boundary->goal            = relative == UNSET_RTOL ? fmax(BOUNDARY_SHARE * tolerance, UNSET_RTOL * norm) : relative * norm;
  boundary->commitTolerance = COMMIT_SHARE * tolerance;
  for (int round = 0; round < MAX_ROUNDS && reason == KSP_CONVERGED_RTOL && norm > (round ? NEAR_ENOUGH : 1) * boundary->goal && norm < before / 2; round++) {
    before = norm;
    PetscCall(RunKSP(boundary, norm, &reason));
    if (!boundary->ends.circulant->sweeps) {
      PetscCall(EndsRespond(&boundary->ends, PETSC_TRUE, 0, boundary->solution, NULL));
      break;
    }
    PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
    if (norm <= boundary->goal) break;
    PetscCall(Multiply(boundary, PETSC_TRUE, boundary->commitTolerance, boundary->solution, boundary->product));
    PetscCall(VecAXPY(boundary->rhs, -1, boundary->product));
    PetscCall(VecNorm(boundary->rhs, NORM_2, &norm));
  }
  if (PetscIsInfOrNanReal(norm)) PetscCall(PencilFail(boundary->ends.circulant->pencil, PC_SUBPC_ERROR, NULL, "the boundary system is not finite"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BoundarySolve(Boundary *boundary, PetscBool adjoint, double tolerance, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(EndsBegin(&boundary->ends, adjoint, INTERIOR_SHARE * tolerance, b, x, boundary->rhs, boundary->response));
  PetscCall(PetscLogEventBegin(ParaDiag_Boundary, 0, 0, 0, 0));
  PetscCall(OnHalves(boundary, Wrap, boundary->response, boundary->product));
  PetscCall(VecAXPY(boundary->rhs, -1, boundary->product));
  PetscCall(Iterate(boundary, tolerance));
  PetscCall(PetscLogEventEnd(ParaDiag_Boundary, 0, 0, 0, 0));
  PetscCall(EndsFinish(&boundary->ends, INTERIOR_SHARE * tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}
