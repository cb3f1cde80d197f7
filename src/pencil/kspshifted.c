/*
   Preconditions complex blocks with multigrid for a few real matrices H = eta M + K, each shared by the shifts whose modulus is near its pole eta.

   A block is (p M + b K) + J M, where J = i Im(a) for a single pencil and J = [i Im(a), c; -c, -i Im(a)] for a coupled one with weights c M. Either way
   J^2 is a negative number, so both behave as s M + b K for one complex s. The best pole is |s| / b.

   In a real build J swaps two halves of the components. One block Gauss-Seidel step over these halves, with H on the diagonal and the coupling
   multiplied by 2 b eta / (p + |s|), is a rotated form of PRESB. For a self-adjoint pencil and eta = |s| / b it leaves real
   eigenvalues in [1/2, 1], at one cycle for each component.

   A complex build needs a preconditioner that is linear over the complex numbers. It applies H^-1, and then turns both eigenspaces of J onto one
   segment, as PMHSS does.

   Weights other than M have no part in s. They enter the Gauss-Seidel step as they are, and leave outlying eigenvalues to the Krylov method.
   That halves the outliers' number but squares their size, so the weights are left out once round-off has spoilt a solve.
*/
#include "pencil/ksp.h"

#define MAX_POLES 8
/* Shifts whose moduli are within this ratio share a pole. It widens if there would be too many. */
#define POLE_RATIO 2.0

typedef struct {
  double eta;
  PC     pc[2]; /* for H and H*, each divided by the norm of H and made when first needed */
} Pole;

typedef struct {
  PetscInt count;
  Pole     poles[MAX_POLES];
  double   ceiling; /* beyond this pole K no longer matters */
  Vec      rhs;
  /* For the selected block */
  PC     pc[FIELDS];
  double inverseScale; /* turns a PC into the inverse of b H */
  double weightShare;  /* of weights other than M in the Gauss-Seidel step */
  double turn, boost;  /* 1 / (p + |s|), and 2 b eta times that */
} Shifted;

static double MassCoupling(const BlockOperator *op)
{
  return op->pencil->system->massWeights ? sqrt(fabs(op->block.control * op->block.tracking)) : 0;
}

static double Modulus(const BlockOperator *op)
{
  return hypot(cabs(op->block.a), MassCoupling(op));
}

static double BestPole(const Shifted *shifted, const BlockOperator *op)
{
  const double modulus = Modulus(op), b = cabs(op->block.b);

  return modulus >= shifted->ceiling * b ? shifted->ceiling : PetscMax(modulus / b, 1e-14 * shifted->ceiling);
}

static double PoleNorm(const Pole *pole, const BlockOperator *op)
{
  return pole->eta * op->massNorm + op->stiffnessNorm;
}

/* A few times the largest eigenvalue of the pencil, judged by the diagonal of M */
static PetscErrorCode FindCeiling(Shifted *shifted, const BlockOperator *op)
{
  System    system = op->pencil->system;
  PetscReal largest;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonal(system->M, op->work));
  PetscCall(VecReciprocal(op->work));
  PetscCall(MatGetDiagonal(system->K, shifted->rhs));
  PetscCall(VecPointwiseMult(op->work, op->work, shifted->rhs));
  PetscCall(VecNorm(op->work, NORM_INFINITY, &largest));
  if (op->massNorm > 0) largest = PetscMax(largest, op->stiffnessNorm / op->massNorm);
  shifted->ceiling = largest > 0 ? 16 * largest : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A hierarchy with its matrix and work vectors takes about six times the memory of that matrix. */
static PetscErrorCode CountAffordablePoles(const BlockOperator *op, PetscInt *count)
{
  Pencil  pencil = op->pencil;
  MatInfo info;
  double  bytes, affordable;

  PetscFunctionBegin;
  PetscCall(MatGetInfo(pencil->system->A0, MAT_LOCAL, &info));
  bytes      = 6 * (info.nz_used + (double)pencil->rows + 1) * (sizeof(PetscScalar) + sizeof(PetscInt)) * (pencil->system->selfAdjoint ? 1 : 2);
  affordable = pencil->settings.memoryLimit / bytes;
  *count     = (PetscInt)PetscClipInterval(affordable, 1, MAX_POLES);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 1, MPIU_INT, MPI_MIN, pencil->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Covers the sorted values with intervals of the given ratio, and says whether limit of them were enough. */
static PetscBool Cover(Shifted *shifted, PetscInt n, const PetscReal values[], double ratio, PetscInt limit)
{
  PetscInt first = 0;

  for (shifted->count = 0; first < n && shifted->count < limit; shifted->count++) {
    PetscInt last = first;

    while (last + 1 < n && !(values[last + 1] > ratio * values[first])) last++;
    shifted->poles[shifted->count].eta = sqrt(values[first]) * sqrt(values[last]);
    first                              = last + 1;
  }
  return (PetscBool)(first == n);
}

static PetscErrorCode PlacePoles(Shifted *shifted, BlockOperator *op)
{
  const PetscInt tasks = op->pencil->tasks;
  PetscReal     *best;
  PetscInt       limit;
  double         ratio = POLE_RATIO;

  PetscFunctionBegin;
  PetscCall(FindCeiling(shifted, op));
  PetscCall(CountAffordablePoles(op, &limit));
  PetscCall(PetscMalloc1(tasks, &best));
  for (PetscInt task = 0; task < tasks; task++) {
    PetscCall(BlockOperatorSelect(op, task, PETSC_FALSE));
    best[task] = BestPole(shifted, op);
  }
  PetscCall(PetscSortReal(tasks, best));
  while (!Cover(shifted, tasks, best, ratio, limit)) ratio *= 1.1;
  PetscCall(PetscFree(best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* BoomerAMG cannot apply its transpose with these smoothers, so H* has a hierarchy of its own. */
static PetscErrorCode PoleGetPC(Pole *pole, const BlockPreconditioner *preconditioner, PetscBool adjoint, PC *pc)
{
  const BlockOperator *op     = preconditioner->op;
  System               system = op->pencil->system;
  const int            which  = adjoint && !system->selfAdjoint;

  PetscFunctionBegin;
  if (!pole->pc[which]) {
    Mat H;

    PetscCall(MatDuplicate(system->K, MAT_COPY_VALUES, &H));
    PetscCall(MatAXPY(H, pole->eta, system->M, DIFFERENT_NONZERO_PATTERN));
    PetscCall(MatScale(H, 1 / PoleNorm(pole, op)));
    if (!system->selfAdjoint) PetscCall(MatAddUpwindDiffusion(H));
    if (which) PetscCall(MatHermitianTranspose(H, MAT_INPLACE_MATRIX, &H));
    PetscCall(BlockPCCreate(preconditioner->ksp, H, &pole->pc[which]));
    PetscCall(MatDestroy(&H));
    PetscCall(BlockPCSetUp(op, pole->pc[which]));
  }
  *pc = pole->pc[which];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare_Shifted(BlockPreconditioner *preconditioner)
{
  Shifted             *shifted = (Shifted *)preconditioner->data;
  const BlockOperator *op      = preconditioner->op;
  const double         best = BestPole(shifted, op), modulus = Modulus(op);
  const double         b    = PetscMax(cabs(op->block.b), modulus / shifted->ceiling);
  Pole                *pole = shifted->poles;

  PetscFunctionBegin;
  while (pole + 1 < shifted->poles + shifted->count && best / pole[0].eta > pole[1].eta / best) pole++;
  shifted->inverseScale = 1 / (b * PoleNorm(pole, op));
  shifted->turn         = modulus > 0 ? 1 / (fabs(creal(op->block.a)) + modulus) : 0;
  shifted->boost        = 2 * b * pole->eta * shifted->turn;
  PetscCall(PoleGetPC(pole, preconditioner, op->block.adjoint, &shifted->pc[FIELD_STATE]));
  if (op->pencil->coupled) PetscCall(PoleGetPC(pole, preconditioner, PETSC_TRUE, &shifted->pc[FIELD_ADJOINT]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cycle(const Shifted *shifted, PetscInt field, Vec rhs, Vec solution)
{
  PetscFunctionBegin;
  PetscCall(PCApply(shifted->pc[field], rhs, solution));
  PetscCall(VecScale(solution, shifted->inverseScale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

#if defined(PETSC_USE_COMPLEX)
static PetscErrorCode ApplyToComponents(const Shifted *shifted, BlockOperator *op)
{
  const Block  *block = &op->block;
  const Complex turn  = 1 - I * shifted->turn * cimag(block->adjoint ? conj(block->a) : block->a);
  Vec           state = op->out.part[FIELD_STATE][0], adjoint = op->out.part[FIELD_ADJOINT][0];

  PetscFunctionBegin;
  PetscCall(Cycle(shifted, FIELD_STATE, op->in.part[FIELD_STATE][0], state));
  if (!op->pencil->coupled) PetscFunctionReturn(PETSC_SUCCESS);
  if (MassCoupling(op) > 0) {
    PetscCall(Cycle(shifted, FIELD_ADJOINT, op->in.part[FIELD_ADJOINT][0], adjoint));
    PetscCall(VecCopy(state, op->work));
    PetscCall(VecAXPBY(state, -shifted->turn * block->control, turn, adjoint));
    PetscCall(VecAXPBY(adjoint, shifted->turn * block->tracking, conj(turn), op->work));
  } else {
    PetscCall(VecScale(state, turn));
    PetscCall(VecCopy(op->in.part[FIELD_ADJOINT][0], shifted->rhs));
    for (const Term *term = block->terms; term < block->terms + block->count; term++) {
      if (term->row <= term->column) continue;
      PetscCall(TermMult(term, state, op->work));
      PetscCall(VecAXPY(shifted->rhs, -shifted->weightShare * term->coefficient, op->work));
    }
    PetscCall(Cycle(shifted, FIELD_ADJOINT, shifted->rhs, adjoint));
    PetscCall(VecScale(adjoint, conj(turn)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
/* The first half is the state's real part and the adjoint's imaginary part: part f of field f. */
static PetscErrorCode ApplyToComponents(const Shifted *shifted, BlockOperator *op)
{
  const Block *block = &op->block;

  PetscFunctionBegin;
  for (PetscInt field = 0; field < op->fields; field++) PetscCall(Cycle(shifted, field, op->in.part[field][field], op->out.part[field][field]));
  for (PetscInt field = 0; field < op->fields; field++) {
    PetscCall(VecCopy(op->in.part[field][1 - field], shifted->rhs));
    for (const Term *term = block->terms; term < block->terms + block->count; term++) {
      const double coupling = EquivalentEntry(term->coefficient, 1 - field, term->column);
      const double boost    = term->row == term->column || MassCoupling(op) > 0 ? shifted->boost : shifted->weightShare;

      if (term->row != field || coupling == 0) continue;
      PetscCall(TermMult(term, op->out.part[term->column][term->column], op->work));
      PetscCall(VecAXPY(shifted->rhs, -boost * coupling, op->work));
    }
    PetscCall(Cycle(shifted, field, shifted->rhs, op->out.part[field][1 - field]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
#endif

static PetscErrorCode Apply_Shifted(BlockPreconditioner *preconditioner, Vec x, Vec y)
{
  Shifted *shifted = (Shifted *)preconditioner->data;

  PetscFunctionBegin;
  shifted->weightShare = preconditioner->cautious ? 0 : 1;
  PetscCall(BlockOperatorSplit(preconditioner->op, x, y));
  PetscCall(ApplyToComponents(shifted, preconditioner->op));
  PetscCall(BlockOperatorJoin(preconditioner->op, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View_Shifted(BlockPreconditioner *preconditioner, PetscViewer viewer)
{
  const Shifted *shifted = (Shifted *)preconditioner->data;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " blocks share the preconditioners of %" PetscInt_FMT " real matrices eta M + tau K\n",
                                   preconditioner->op->pencil->tasks, shifted->count));
  if (shifted->pc[FIELD_STATE]) PetscCall(PCView(shifted->pc[FIELD_STATE], viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy_Shifted(BlockPreconditioner *preconditioner)
{
  Shifted *shifted = (Shifted *)preconditioner->data;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2 * MAX_POLES; i++) PetscCall(PCDestroy(&shifted->poles[i / 2].pc[i % 2]));
  PetscCall(VecDestroy(&shifted->rhs));
  PetscCall(PetscFree(preconditioner->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BlockPreconditionerCreate_Shifted(BlockPreconditioner *preconditioner)
{
  Shifted *shifted;

  PetscFunctionBegin;
  PetscCall(PetscNew(&shifted));
  preconditioner->data    = shifted;
  preconditioner->prepare = Prepare_Shifted;
  preconditioner->apply   = Apply_Shifted;
  preconditioner->view    = View_Shifted;
  preconditioner->destroy = Destroy_Shifted;
  PetscCall(VecDuplicate(preconditioner->op->work, &shifted->rhs));
  PetscCall(PlacePoles(shifted, preconditioner->op));
  PetscFunctionReturn(PETSC_SUCCESS);
}
