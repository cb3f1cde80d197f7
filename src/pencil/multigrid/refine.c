/*
   Iterative refinement. A round of the Krylov method gains as many digits as its precision is good for, and its correction is then taken from the
   residual in double precision. Where that shows that single precision does not serve, the pencil goes on in double.
*/
#include "pencil/multigrid/multigrid.h"
#include "pencil/singlemode.h"

#define SINGLE_DIGITS    5 /* in one round */
#define DOUBLE_DIGITS    11
#define UNCHECKED_DIGITS 3.5
#define LEAST_GAIN       0.1 /* of a round, in the true residual */
#define NEAR_MISS        2.0 /* an excess that any round may leave */

/* The Krylov method's vectors lie close together in either precision. In single, the correction takes the room of two. */
void MultigridUseKernel(Multigrid *multigrid, const LaneKernel *kernel)
{
  char *first = (char *)(multigrid->memory + WIDE_VECTORS * multigrid->length);

  multigrid->kernel = kernel;
  for (size_t k = 0; k < KRYLOV_VECTORS; k++) multigrid->krylov.vectors[k] = first + k * multigrid->length * kernel->entryBytes;
  multigrid->correction = multigrid->krylov.vectors[KRYLOV_WORK];
}

/* The excess at which a round ends. The digits that remain are spread evenly over the fewest rounds. */
static double RoundTarget(const LaneKernel *kernel, double excess)
{
  const double digits = log10(excess);
  const double rounds = ceil(digits / (kernel->single ? SINGLE_DIGITS : DOUBLE_DIGITS));

  return pow(10, digits - digits / rounds);
}

static void StartRound(Multigrid *multigrid, const Refining *refining, PetscInt entries)
{
  Krylov *krylov = &multigrid->krylov;
  double  scale[BATCH];

  for (int lane = 0; lane < BATCH; lane++) {
    const double norm = sqrt(refining->norm2[lane]);

    scale[lane]         = norm > 0 ? 1 / norm : 0;
    krylov->unit[lane]  = norm;
    krylov->norm2[lane] = refining->norm2[lane];
  }
  multigrid->kernel->narrow(entries, scale, multigrid->residual, krylov->vectors[KRYLOV_RESIDUAL]);
}

static PetscErrorCode ReportStall(Pencil pencil, const Refining *refining, const double given[])
{
  const Multigrid *multigrid = pencil->data;
  int              worst     = 0;
  char             what[200];

  PetscFunctionBegin;
  for (int lane = 1; lane < refining->batch->count; lane++)
    if (!(multigrid->krylov.norm2[lane] * given[worst] <= multigrid->krylov.norm2[worst] * given[lane])) worst = lane;
  PetscCall(PetscSNPrintf(what, sizeof(what), "multigrid stalls at a relative residual of %.1e; the block may be singular, or else use another block solver",
                          given[worst] > 0 ? sqrt(refining->norm2[worst] / given[worst]) : 0));
  pencil->stalled = PETSC_TRUE;
  PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, &refining->batch->shifts[worst], what));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunInSingleMode(const Blocks *blocks, Krylov *krylov)
{
  const unsigned       mode  = EnterSingleMode();
  const PetscErrorCode error = KrylovRun(blocks, krylov);

  LeaveSingleMode(mode);
  return error;
}

/* Tells whether the round has done its part. One that has not may leave all as it was. */
static PetscErrorCode RunRound(Pencil pencil, Refining *refining, double *excess, PetscBool *served)
{
  Multigrid     *multigrid = pencil->data;
  Krylov        *krylov    = &multigrid->krylov;
  const Blocks   blocks    = BlocksOf(&multigrid->hierarchy, multigrid->kernel, refining->batch, refining->kind);
  const Blocks   exact     = BlocksOf(&multigrid->hierarchy, multigrid->wide, refining->batch, refining->kind);
  const PetscInt entries   = pencil->rows * blocks.fields;
  const double   before    = *excess;

  PetscFunctionBegin;
  StartRound(multigrid, refining, entries);
  krylov->target = RoundTarget(multigrid->kernel, before);
  PetscCall(multigrid->kernel->single ? RunInSingleMode(&blocks, krylov) : KrylovRun(&blocks, krylov));
  multigrid->cycles += krylov->cycles;
  pencil->iterations += krylov->cycles * refining->batch->count;
  *served = krylov->reached;
  if (!krylov->reached) PetscFunctionReturn(PETSC_SUCCESS);

  multigrid->kernel->widen(entries, krylov->unit, krylov->vectors[KRYLOV_SOLUTION], multigrid->correction);
  PetscCall(refining->deliver(pencil, multigrid->correction, refining->context));
  if (refining->checkedLater && log10(before) <= UNCHECKED_DIGITS) {
    PetscCall(PetscArraycpy(refining->norm2, krylov->norm2, BATCH));
  } else {
    PetscCall(BlocksSubtract(&exact, multigrid->correction, multigrid->weight, multigrid->residual, refining->norm2));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, refining->norm2, BATCH, MPI_DOUBLE, MPI_SUM, pencil->comm));
  }
  *excess = GoalExcess(&refining->goal, refining->norm2);
  *served = (PetscBool)(*excess <= fmax(NEAR_MISS, LEAST_GAIN * before));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MultigridRefine(Pencil pencil, Refining *refining)
{
  Multigrid *multigrid = pencil->data;
  Krylov    *krylov    = &multigrid->krylov;
  double     excess    = GoalExcess(&refining->goal, refining->norm2);
  double     given[BATCH];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(given, refining->norm2, BATCH));
  krylov->goal = &refining->goal;
  multigrid->batchSolves++;
  if (!isfinite(excess)) PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, &refining->batch->shifts[0], "its right-hand side is not finite"));
  while (excess > 1 && !pencil->failure) {
    PetscBool served;

    PetscCall(RunRound(pencil, refining, &excess, &served));
    if (served) continue;
    if (multigrid->kernel->single && isfinite(excess)) {
      PetscCall(PetscInfo(pencil->parent, "Single precision does not serve multigrid, which goes on in double\n"));
      MultigridUseKernel(multigrid, multigrid->wide);
    } else PetscCall(ReportStall(pencil, refining, given));
  }
  krylov->goal = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}
