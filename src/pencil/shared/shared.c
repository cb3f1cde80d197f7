/* The life of the shared and direct block solvers. */
#include "pencil/shared/shared.h"

/* Beyond so many poles for each doubling of the frequencies, more gain too little for their memory. */
#define POLES_PER_OCTAVE 3
/* Entries between the work vectors, so that they fall into different cache sets */
#define VECTOR_PADDING 5
#define WORK_VECTORS   6 /* x and r count twice, for single precision */
/* The share of a factor's memory that its rounded copy takes */
#define ROUNDED_SHARE 0.5
/*
   The many sweeps of a coupled pencil repay a copy for each pole, if there is room for so many times the planned factors. Not so with B or C, whose
   boundary system can magnify the rounding.
*/
#define ROOM_FOR_COPIES 3

static PetscErrorCode ReleaseTasks(Shared *shared)
{
  PetscFunctionBegin;
  PetscCall(PolesRetire(shared));
  PetscCall(PetscFree6(shared->poles, shared->poleOf, shared->position, shared->order, shared->pending, shared->members));
  PetscCall(PetscFree(shared->runOf));
  PetscCall(ParaDiagFreeLarge(&shared->spareRounded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReleaseVectors(Shared *shared)
{
  PetscFunctionBegin;
  PetscCall(ParaDiagFreeLarge(&shared->x));
  shared->vectorSize = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReserveVectors(Shared *shared, PetscBool sweeps)
{
  const size_t stride    = (size_t)BlockSize(&shared->block) + VECTOR_PADDING;
  const size_t forSolves = WORK_VECTORS * stride * sizeof(Lanes);
  const size_t forSweeps = sweeps ? 2 * (MAX_ARNOLDI_STEPS + 1) * SharedPairStride(shared) * sizeof(LanePair) : 0; /* few of which are touched */

  PetscFunctionBegin;
  if (shared->vectorSize == BlockSize(&shared->block) && shared->holdsSweeps == sweeps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReleaseVectors(shared));
  PetscCall(ParaDiagAllocateLarge(PetscMax(forSolves, forSweeps), &shared->x));
  shared->basis       = (LanePair *)shared->x;
  shared->saved       = shared->x + stride;
  shared->r           = shared->x + 2 * stride;
  shared->w           = shared->r + 2 * stride;
  shared->t           = shared->w + stride;
  shared->vectorSize  = BlockSize(&shared->block);
  shared->holdsSweeps = sweeps;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PencilUpdate_Shared(Pencil pencil)
{
  Shared *shared = pencil->data;
  double  affordable;

  PetscFunctionBegin;
  PetscCall(ReleaseTasks(shared));
  PetscCall(OrderedBlockUpdate(pencil, &shared->block));
  affordable = pencil->settings.memoryLimit / SparsePencilFactorBytes(&shared->block.matrices);
  /* direct has too few tasks at a pole to fill the lanes, and a triangular pencil is there for its sweeps. */
  shared->single = (PetscBool)(pencil->settings.singlePrecision && pencil->settings.solver == PC_PARADIAG_BLOCK_SHARED &&
                               shared->block.form != PENCIL_TRIANGULAR && affordable >= AXIS_SIDES + ROUNDED_SHARE);
  if (shared->single) affordable -= ROUNDED_SHARE;
  shared->mostInMemory = (PetscInt)fmax(1, fmin(INT_MAX, affordable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PencilDivide_Shared(Pencil pencil, PetscInt frequencies, const Shift shifts[], PetscInt groups, PetscInt owner[])
{
  Shared        *shared     = pencil->data;
  const double   octaves    = log2((double)frequencies / AXIS_SIDES + 1) + 1;
  const PetscInt useful     = (PetscInt)round(POLES_PER_OCTAVE * octaves / (double)groups);
  const PetscInt affordable = shared->mostInMemory / AXIS_SIDES;
  double        *position;

  PetscFunctionBegin;
  shared->costs = PlanCosts(&shared->block, &pencil->settings, shared->single, pencil->tasksEach);
  PetscCall(PetscMalloc1(frequencies, &position));
  PlanPositions(&shared->block, pencil->system, frequencies, shifts, position);
  PetscCall(PetscMalloc1(frequencies, &shared->runOf));
  PetscCall(PlanRuns(&shared->costs, frequencies, position, groups, PetscMax(1, PetscMin(useful, affordable)), shared->runOf, owner));
  PetscCall(PetscFree(position));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PencilSetUp_Shared(Pencil pencil)
{
  Shared        *shared = pencil->data;
  const PetscInt tasks  = pencil->tasks;
  PetscInt       kept;

  PetscFunctionBegin;
  if (tasks) {
    PetscCall(PetscCalloc6(tasks, &shared->poles, tasks, &shared->poleOf, tasks, &shared->position, tasks, &shared->order, tasks, &shared->pending, tasks,
                           &shared->members));
    PetscCall(ReserveVectors(shared, (PetscBool)(pencil->settings.sweeps > 0)));
    PetscCall(PolesPlace(pencil));
  }
  shared->keepsRounded = (PetscBool)(shared->single && shared->block.form == PENCIL_COUPLED && pencil->system->massWeights &&
                                     (double)shared->mostInMemory >= ROOM_FOR_COPIES * (double)shared->poleCount);
  if (shared->keepsRounded) shared->mostInMemory = (PetscInt)((double)shared->mostInMemory / (1 + ROUNDED_SHARE));
  kept = PetscMin(shared->poleCount, shared->mostInMemory);
  for (PetscInt p = 0; p < kept && !pencil->failure; p++) {
    PetscCall(PoleFactor(pencil, &shared->poles[p]));
    PetscCall(PencilReportProgress(pencil, "factoring", p + 1, kept));
  }
  PetscCall(PolesFreeRetired(shared));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PencilView_Shared(Pencil pencil, PetscViewer viewer)
{
  const Shared       *shared    = pencil->data;
  const SparsePencil *matrices  = &shared->block.matrices;
  const char         *otherwise = matrices->symmetric ? "symmetric" : "unsymmetric";

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "%" PetscInt_FMT " systems of size %" PetscInt_FMT " at %" PetscInt_FMT " poles, of which %" PetscInt_FMT " were added for slow convergence\n",
      pencil->tasks, matrices->symbolic.size, shared->poleCount, shared->poleCount - shared->plannedPoles));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s factors of %.3g MB each, %s ordering, %s kernel\n", matrices->crossed ? "Hermitian" : otherwise,
                                   SparsePencilFactorBytes(matrices) / 1e6, matrices->symbolic.ordering, shared->kernel->name));
  if (shared->singleSolves || shared->fallbacks)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " solves in single precision; %" PetscInt_FMT " batches fell back to double\n",
                                     shared->singleSolves, shared->fallbacks));
  if (shared->poleCount > shared->mostInMemory)
    PetscCall(PetscViewerASCIIPrintf(viewer, "only %" PetscInt_FMT " factors fit the memory limit; the others are computed again when needed\n",
                                     shared->mostInMemory));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PencilDestroy_Shared(Pencil pencil)
{
  Shared *shared = pencil->data;

  PetscFunctionBegin;
  PetscCall(ReleaseTasks(shared));
  PetscCall(PolesFreeRetired(shared));
  PetscCall(ReleaseVectors(shared));
  PetscCall(OrderedBlockDestroy(&shared->block));
  PetscCall(PetscFree(pencil->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PencilCreate_Shared(Pencil pencil)
{
  Shared *shared;

  PetscFunctionBegin;
  PetscCall(PetscNew(&shared));
  shared->kernel = KernelGet(pencil->settings.kernel);
  pencil->data   = shared;
  pencil->ops    = (PencilOps){.update   = PencilUpdate_Shared,
                               .divide   = pencil->settings.solver == PC_PARADIAG_BLOCK_SHARED ? PencilDivide_Shared : NULL,
                               .setup    = PencilSetUp_Shared,
                               .solve    = PencilSolve_Shared,
                               .sweep    = PencilSweep_Shared,
                               .getpoles = PencilGetPoles_Shared,
                               .filter   = PencilFilter_Shared,
                               .view     = PencilView_Shared,
                               .destroy  = PencilDestroy_Shared};
  PetscFunctionReturn(PETSC_SUCCESS);
}
