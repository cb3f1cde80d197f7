/*
   GMRES on the last adjoint slice, for terminal cost with a symmetric K. Sweeps from lambda_n satisfy every row but the last, so the unknown is
   mu = A0 lambda_n, and GMRES minimises the whole system's residual:

     mu - A0 y_n(mu; y_0 = 0) = A0 (y_n(mu = 0; y_0) - target)
*/
#include "baseline.h"

static PetscErrorCode Shoot(Baseline *base, Vec mu, const PetscScalar y0[])
{
  const PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(mu, &values));
  PetscCall(BaselineStep(base, PETSC_TRUE, values, base->adjoint + base->length - base->unknowns));
  PetscCall(VecRestoreArrayRead(mu, &values));
  PetscCall(SweepBackwardFromEnd(base, base->adjoint));
  PetscCall(SweepForward(base, y0, -base->tau / base->workload->gamma, base->adjoint, base->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A0 y_n */
static PetscErrorCode LastRow(Baseline *base, Vec row)
{
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(row, &values));
  PetscCall(MapApply(&base->A0, PETSC_FALSE, base->state + base->length - base->unknowns, values));
  PetscCall(VecRestoreArrayWrite(row, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Shooting(Mat shell, Vec mu, Vec miss)
{
  Baseline *base;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &base));
  PetscCall(Shoot(base, mu, NULL));
  PetscCall(LastRow(base, miss));
  PetscCall(VecAYPX(miss, -1, mu));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolveShooting(Baseline *base)
{
  const PetscInt N      = base->unknowns;
  PetscScalar   *target = base->adjoint;
  PetscReal      goal;
  Mat            shell;
  Vec            mu, rhs;
  KSP            ksp;
  PC             pc;

  PetscFunctionBegin;
  PetscCheck(base->workload->terminal, PETSC_COMM_WORLD, PETSC_ERR_SUP, "Shooting needs terminal cost");
  PetscCall(BaselineFactor(base, 0));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, N, N, N, N, base, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, ParaDiagOperation(MatMult_Shooting)));
  PetscCall(MatCreateVecs(shell, &mu, &rhs));
  PetscCall(BaselineTarget(base, target, &goal));
  PetscCall(SweepForward(base, base->initial, 0, NULL, base->state));
  for (PetscInt i = 0; i < N; i++) base->state[base->length - N + i] -= target[i];
  PetscCall(LastRow(base, rhs));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, shell, shell));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(ksp, 500));
  PetscCall(KSPGMRESSetCGSRefinementType(ksp, KSP_GMRES_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetTolerances(ksp, 0, goal / base->adjointScale, PETSC_DEFAULT, MAX_ITERATIONS));
  PetscCall(KSPSolve(ksp, rhs, mu));
  PetscCall(KSPGetIterationNumber(ksp, &base->iterations));
  PetscCall(Shoot(base, mu, base->initial));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&mu));
  PetscCall(VecDestroy(&rhs));
  PetscCall(MatDestroy(&shell));
  PetscFunctionReturn(PETSC_SUCCESS);
}
