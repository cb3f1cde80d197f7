/*
   With a cheap control, an adjoint source t at the final time moves the final state by -X t, where the controllability Gramian X is huge. It solves
   the Stein equation A0 X A0* - A1 X A1* = cN M. If all these matrices commuted, and with D the lumped mass, its inverse would be

     S = (K + K* + (2 theta - 1) K* D^-1 K + M / n) / cN

   where M / n stands for the finite horizon. Taking the free dynamics to have died out by then, the boundary system for the residual (r1, r2) becomes

     (S + cT T) g = r2,    t1 = r1 + alpha A1 g,    t2 = S g
*/
#include "pc/boundary.h"

/* The boundary system has eigenvalues up to about omega T / gamma. Below this, its few large ones cost less than the factorization. */
#define WORTHWHILE_SPREAD 10

/* The diagonal of M, scaled to the total mass. Unlike the row sums, it is positive for elements of any order. */
static PetscErrorCode CreateLumpedMass(Mat M, Vec *lumped)
{
  PetscScalar total, trace;
  Vec         ones;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(M, &ones, lumped));
  PetscCall(VecSet(ones, 1));
  PetscCall(MatMult(M, ones, *lumped));
  PetscCall(VecSum(*lumped, &total));
  PetscCall(MatGetDiagonal(M, *lumped));
  PetscCall(VecSum(*lumped, &trace));
  PetscCall(VecScale(*lumped, fmax(1, PetscRealPart(total) / PetscRealPart(trace))));
  PetscCall(VecDestroy(&ones));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The reciprocal of the steps over which the control acts. Tracking shortens that horizon. */
static double HorizonRate(System system)
{
  return 1 / (double)system->slices + 2 * sqrt(system->control.coefficient * system->tracking.coefficient);
}

static PetscErrorCode CreateInverse(System system, Mat *S)
{
  Mat adjoint;

  PetscFunctionBegin;
  PetscCall(MatHermitianTranspose(system->K, MAT_INITIAL_MATRIX, &adjoint));
  PetscCall(MatDuplicate(system->K, MAT_COPY_VALUES, S));
  PetscCall(MatAXPY(*S, 1, adjoint, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatAXPY(*S, HorizonRate(system), system->M, DIFFERENT_NONZERO_PATTERN));
  if (system->theta > 0.5) {
    Mat square;
    Vec lumped;

    PetscCall(CreateLumpedMass(system->M, &lumped));
    PetscCall(VecReciprocal(lumped));
    PetscCall(MatDiagonalScale(adjoint, NULL, lumped));
    PetscCall(MatMatMult(adjoint, system->K, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &square));
    PetscCall(MatAXPY(*S, 2 * system->theta - 1, square, DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatDestroy(&square));
    PetscCall(VecDestroy(&lumped));
  }
  PetscCall(MatScale(*S, 1 / system->control.coefficient));
  PetscCall(MatDestroy(&adjoint));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetSolver(const Circulant *circulant, KSP ksp)
{
  PC pc;

  PetscFunctionBegin;
  if (circulant->pencil->settings.solver == PC_PARADIAG_BLOCK_KSP) {
    PetscCall(KSPSetType(ksp, KSPFGMRES));
    PetscCall(KSPSetTolerances(ksp, 1e-3, 0, PETSC_DEFAULT, 200));
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PCSetType(pc, PetscDefined(HAVE_HYPRE) && !PetscDefined(USE_COMPLEX) ? PCHYPRE : PCGAMG));
  } else PetscCall(ParaDiagKSPSetDirect(ksp, PETSC_FALSE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GramianCreate(PC pc, const Circulant *circulant, PetscBool forced, Gramian *gramian)
{
  System         system = circulant->system;
  const double   spread = system->control.coefficient * system->terminal.coefficient / HorizonRate(system);
  PCFailedReason failure;
  PetscBool      failed;
  Mat            matrix;
  PC             inner;

  PetscFunctionBegin;
  *gramian = (Gramian){NULL, NULL, NULL};
  if (!system->massWeights || spread <= (forced ? 0 : WORTHWHILE_SPREAD)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(ParaDiag_Gramian, pc, 0, 0, 0));
  PetscCall(CreateInverse(system, &gramian->inverse));
  PetscCall(MatCreateVecs(gramian->inverse, &gramian->work, NULL));
  PetscCall(MatDuplicate(gramian->inverse, MAT_COPY_VALUES, &matrix));
  PetscCall(MatAXPY(matrix, system->terminal.coefficient, system->terminal.mat, DIFFERENT_NONZERO_PATTERN));
  PetscCall(ParaDiagKSPCreateInner((PetscObject)pc, system->comm, "paradiag_gramian_", &gramian->ksp));
  PetscCall(KSPSetOperators(gramian->ksp, matrix, matrix));
  PetscCall(MatDestroy(&matrix));
  PetscCall(SetSolver(circulant, gramian->ksp));
  PetscCall(KSPSetUp(gramian->ksp));
  /* Unstable modes can make the matrix singular. The boundary solve then does without it. */
  PetscCall(KSPGetPC(gramian->ksp, &inner));
  PetscCall(PCGetFailedReason(inner, &failure));
  failed = (PetscBool)(failure != PC_NOERROR);
  PetscCall(ParaDiagAnyRank(system->comm, &failed));
  if (failed) PetscCall(GramianDestroy(gramian));
  PetscCall(PetscLogEventEnd(ParaDiag_Gramian, pc, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GramianDestroy(Gramian *gramian)
{
  PetscFunctionBegin;
  PetscCall(KSPDestroy(&gramian->ksp));
  PetscCall(MatDestroy(&gramian->inverse));
  PetscCall(VecDestroy(&gramian->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode GramianApply(Gramian *gramian, const Circulant *circulant, const Vec residual[], const Vec source[])
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(ParaDiag_Gramian, 0, 0, 0, 0));
  PetscCall(KSPSolve(gramian->ksp, residual[FIELD_ADJOINT], gramian->work));
  PetscCall(MatMult(gramian->inverse, gramian->work, source[FIELD_ADJOINT]));
  PetscCall(MatMult(circulant->system->A1, gramian->work, source[FIELD_STATE]));
  PetscCall(VecAYPX(source[FIELD_STATE], ScalarFromComplex(circulant->alpha), residual[FIELD_STATE]));
  PetscCall(PetscLogEventEnd(ParaDiag_Gramian, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
