/*
   The residual, its Jacobian and the preconditioner, as the SNES sees them:

     W F(x),      W F'(x),      P^-1 W^-1

   with P the solver's own PC, on the system whose Jacobians of g are averaged over time.
*/
#include "solver/nonlinear/newton.h"

/* P misses the Jacobians by their spread about the mean in any case. A mean that has drifted by this part of that is worth new factors. */
#define DRIFT_THAT_PAYS 0.5
/* Unless the last solve has gained a digit in so few iterations */
#define FAST_ITERATIONS_A_DIGIT 1.0
/* What is asked of P^-1: no more than averaging lets it give, and under a method that is not flexible, enough for a fixed operator */
#define LOOSE_INVERSE 1e-2
#define FIXED_INVERSE 1e-13

PARADIAG_MULTIVERSION static void ScaleSeries(PetscInt n, PetscReal factor, const PetscScalar x[], PetscScalar y[])
{
#pragma omp simd
  for (PetscInt l = 0; l < n; l++) y[l] = factor * x[l];
}

static PetscErrorCode WeighInto(Newton newton, int power, PetscReal factor, Vec source, Vec result)
{
  const PetscInt     length = FIELDS * newton->scales->slices;
  const PetscScalar *weight, *from;
  PetscScalar       *to;
  PetscInt           rows;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(newton->scales->residualWeight, &rows));
  PetscCall(VecGetArrayRead(newton->scales->residualWeight, &weight));
  PetscCall(VecGetArray(result, &to));
  if (source == result) from = to;
  else PetscCall(VecGetArrayRead(source, &from));
  for (PetscInt i = 0; i < rows; i++) {
    const size_t offset = SpaceTimeIndex(newton->scales->slices, i, 0, 0);

    ScaleSeries(length, power > 0 ? factor * PetscRealPart(weight[i]) : factor / PetscRealPart(weight[i]), from + offset, to + offset);
  }
  if (source != result) PetscCall(VecRestoreArrayRead(source, &from));
  PetscCall(VecRestoreArray(result, &to));
  PetscCall(VecRestoreArrayRead(newton->scales->residualWeight, &weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonWeigh(Newton newton, int power, PetscReal factor, Vec v)
{
  return WeighInto(newton, power, factor, v, v);
}

PetscErrorCode NewtonLinearize(Newton newton, Vec x, Vec residual)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(LinearizationMove(newton->linearization, x, residual));
  newton->fault = *LinearizationGetFault(newton->linearization);
  PetscCall(VecNorm(residual, NORM_2, &norm));
  if (!newton->fault.kind && !isfinite(norm)) newton->fault = (TermFault){TERM_OUTSIDE_DOMAIN, "g or its Jacobian is not finite"};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonComputeResidual(Newton newton, Vec x, Vec residual)
{
  Multiplier    multiplier;
  ResidualNorms norms;

  PetscFunctionBegin;
  if (newton->fault.kind == TERM_CALLBACK_ERROR) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SystemGetMultiplier(newton->open ? newton->open : newton->linear, &multiplier));
  PetscCall(MultiplierResidual(multiplier, PETSC_FALSE, newton->solver->rhs, x, residual, &norms));
  PetscCall(NewtonLinearize(newton, x, residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NewtonComputeFunction(SNES snes PETSC_UNUSED, Vec x, Vec function, void *context)
{
  Newton newton = (Newton)context;

  PetscFunctionBegin;
  PetscCall(NewtonComputeResidual(newton, x, function));
  if (newton->fault.kind) PetscCall(ParaDiagVecMarkFailed(function));
  else PetscCall(NewtonWeigh(newton, 1, -1, function));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentMultiplyUnweighted(Newton newton, PetscBool curved, Vec x, Vec y)
{
  Varying    jacobians = LinearizationGetJacobians(newton->linearization);
  Multiplier multiplier;

  PetscFunctionBegin;
  PetscCall(SystemGetMultiplier(newton->open ? newton->open : newton->linear, &multiplier));
  PetscCall(MultiplierApply(multiplier, PETSC_FALSE, x, y));
  PetscCall(VaryingAddToState(jacobians, x, y));
  PetscCall(VaryingAddToAdjoint(jacobians, 1, x, y));
  if (curved) PetscCall(LinearizationAddCurvature(newton->linearization, newton->trust, x, y));
  if (curved && LinearizationGetFault(newton->linearization)->kind) {
    newton->fault = *LinearizationGetFault(newton->linearization);
    PetscCall(ParaDiagVecMarkFailed(y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentMultiplyFlat(Newton newton, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(TangentMultiplyUnweighted(newton, PETSC_FALSE, x, y));
  PetscCall(NewtonWeigh(newton, 1, 1, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Tangent(Mat shell, Vec x, Vec y)
{
  Newton newton;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &newton));
  PetscCall(TangentMultiplyUnweighted(newton, newton->curved, x, y));
  PetscCall(NewtonWeigh(newton, 1, 1, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatGetSystem_Averaged(Mat shell, System *system)
{
  Newton newton;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &newton));
  *system = newton->averaged;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Averaged(Mat shell, Vec x, Vec y)
{
  Multiplier multiplier;
  System     system = NULL;

  PetscFunctionBegin;
  PetscCall(MatGetSystem_Averaged(shell, &system));
  PetscCall(SystemGetMultiplier(system, &multiplier));
  PetscCall(MultiplierApply(multiplier, PETSC_FALSE, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Averaged(Mat shell)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)shell, SYSTEM_OFFER_METHOD, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces a system by the linear one with another K and a multiple of its control term. */
static PetscErrorCode Derive(System linear, Mat K, PetscReal control, System *result)
{
  PetscFunctionBegin;
  PetscCall(SystemDestroy(result));
  PetscCall(SystemCreate(linear->M, K, linear->theta, linear->slices, result));
  PetscCall(WeightCopy(&linear->control, control * linear->control.coefficient, &(*result)->control));
  PetscCall(WeightCopy(&linear->tracking, linear->tracking.coefficient, &(*result)->tracking));
  PetscCall(WeightCopy(&linear->terminal, linear->terminal.coefficient, &(*result)->terminal));
  (*result)->massWeights = linear->massWeights;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentOpenLoop(Newton newton)
{
  return Derive(newton->linear, newton->linear->K, 0, &newton->open);
}

PetscErrorCode TangentCheapenControl(Newton newton, System system, PetscReal cheapening)
{
  PetscFunctionBegin;
  PetscCall(SystemDestroy(&newton->averaged));
  if (cheapening != 1) PetscCall(Derive(system, system->K, cheapening, &newton->linear));
  else {
    system->references++;
    PetscCall(SystemDestroy(&newton->linear));
    newton->linear = system;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Average(Newton newton, Mat mean)
{
  Mat K;

  PetscFunctionBegin;
  PetscCall(MatDestroy(&newton->mean));
  PetscCall(MatDuplicate(mean, MAT_COPY_VALUES, &newton->mean));
  PetscCall(MatDuplicate(newton->linear->K, MAT_COPY_VALUES, &K));
  PetscCall(MatAXPY(K, 1, mean, DIFFERENT_NONZERO_PATTERN));
  PetscCall(Derive(newton->linear, K, 1, &newton->averaged));
  PetscCall(MatDestroy(&K));
  PetscCall(ParaDiagObjectChanged(newton->averagedOperator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode LastSolveWasFast(Newton newton, PetscBool *fast)
{
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          residual;

  PetscFunctionBegin;
  *fast = PETSC_FALSE;
  if (newton->search.lastResidual == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetConvergedReason(newton->ksp, &reason));
  PetscCall(KSPGetIterationNumber(newton->ksp, &iterations));
  PetscCall(KSPGetResidualNorm(newton->ksp, &residual));
  *fast = (PetscBool)(reason > 0 && newton->solver->outcome.newtonIterations > 1 &&
                      (double)iterations <= FAST_ITERATIONS_A_DIGIT * log10(newton->search.lastResidual / residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentRefreshAverage(Newton newton)
{
  PetscReal spread, drift = INFINITY;
  PetscBool fast = PETSC_FALSE;
  Mat       mean, difference;

  PetscFunctionBegin;
  if (newton->averaged) PetscCall(LastSolveWasFast(newton, &fast));
  if (fast) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VaryingGetMean(LinearizationGetJacobians(newton->linearization), &mean, &spread));
  if (newton->averaged) {
    PetscCall(MatDuplicate(mean, MAT_COPY_VALUES, &difference));
    PetscCall(MatAXPY(difference, -1, newton->mean, UNKNOWN_NONZERO_PATTERN));
    PetscCall(MatNorm(difference, NORM_FROBENIUS, &drift));
    PetscCall(MatDestroy(&difference));
  }
  if (drift <= DRIFT_THAT_PAYS * spread) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscInfo(newton->solver, "Averaging the Jacobians: their mean has drifted by %.1e, and their spread is %.1e\n", (double)drift, (double)spread));
  PetscCall(Average(newton, mean));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The KSP calls this for each new tangent, unless -snes_lag_preconditioner holds it back. */
static PetscErrorCode PCSetUp_Averaged(PC shell)
{
  Newton newton;
  PC     pc;

  FramelessCall(PCShellGetContext(shell, &newton));
  FramelessCall(TangentRefreshAverage(newton));
  FramelessCall(KSPGetPC(newton->solver->ksp, &pc));
  FramelessCall(PCSetUp(pc));
  return PETSC_SUCCESS;
}

static PetscErrorCode PCApply_Averaged(PC shell, Vec b, Vec x)
{
  Newton    newton;
  PetscBool flexible;
  PC        pc;

  FramelessCall(PCShellGetContext(shell, &newton));
  FramelessCall(KSPGetPC(newton->solver->ksp, &pc));
  FramelessCall(PetscObjectTypeCompareAny((PetscObject)newton->ksp, &flexible, KSPFGMRES, KSPGCR, KSPFBCGS, KSPRICHARDSON, KSPPREONLY, ""));
  FramelessCall(WeighInto(newton, -1, 1, b, newton->spare));
  FramelessCall(PCParaDiagApplyInexact(pc, flexible ? LOOSE_INVERSE : FIXED_INVERSE, newton->spare, x));
  newton->solver->outcome.iterations++;
  return PETSC_SUCCESS;
}

static PetscErrorCode PCView_Averaged(PC shell, PetscViewer viewer)
{
  Newton newton;
  PC     pc;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(shell, &newton));
  PetscCall(KSPGetPC(newton->solver->ksp, &pc));
  PetscCall(PCView(pc, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentCreate(Newton newton)
{
  MPI_Comm comm = PetscObjectComm((PetscObject)newton->solver);
  PetscInt size;
  PC       pc;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(newton->solver->rhs, &size));
  PetscCall(MatCreateShell(comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, newton, &newton->tangent));
  PetscCall(MatShellSetOperation(newton->tangent, MATOP_MULT, ParaDiagOperation(MatMult_Tangent)));
  PetscCall(MatCreateShell(comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, newton, &newton->averagedOperator));
  PetscCall(MatShellSetOperation(newton->averagedOperator, MATOP_MULT, ParaDiagOperation(MatMult_Averaged)));
  PetscCall(MatShellSetOperation(newton->averagedOperator, MATOP_DESTROY, ParaDiagOperation(MatDestroy_Averaged)));
  PetscCall(PetscObjectComposeFunction((PetscObject)newton->averagedOperator, SYSTEM_OFFER_METHOD, MatGetSystem_Averaged));
  PetscCall(KSPGetPC(newton->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetName(pc, "the solver's preconditioner, on the Jacobians averaged over time"));
  PetscCall(PCShellSetContext(pc, newton));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_Averaged));
  PetscCall(PCShellSetApply(pc, PCApply_Averaged));
  PetscCall(PCShellSetView(pc, PCView_Averaged));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentSetTolerance(Newton newton, PetscReal reduction)
{
  PetscReal dtol;
  PetscInt  limit;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(newton->ksp, NULL, NULL, &dtol, &limit));
  PetscCall(KSPSetTolerances(newton->ksp, reduction, 0, dtol, limit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TangentSolve(Newton newton, PetscReal reduction, Vec b, Vec x, PetscBool *reached)
{
  KSPConvergedReason reason;

  FramelessCall(TangentSetTolerance(newton, reduction));
  FramelessCall(KSPSetOperators(newton->ksp, newton->tangent, newton->tangent));
  FramelessCall(KSPSolve(newton->ksp, b, x));
  FramelessCall(KSPGetConvergedReason(newton->ksp, &reason));
  *reached = (PetscBool)(reason > 0);
  return PETSC_SUCCESS;
}
