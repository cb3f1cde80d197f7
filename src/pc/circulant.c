/*
   The three algorithms of A. Bouillon, G. Samaey and K. Meerbergen, "On generalized preconditioners for time-parallel parabolic optimal control":
   transform in time, solve a spatial block at each frequency, and transform back.
*/
#include "pc/circulant.h"

#define ROUNDOFF       1e-16
#define STRONG_CONTROL 1e6 /* the state that a unit of adjoint can move over the horizon */

static PetscErrorCode ChooseAlgorithm(const Choices *choices, Circulant *circulant)
{
  System          system   = circulant->system;
  const PetscBool terminal = (PetscBool)(system->tracking.coefficient == 0), splits = (PetscBool)(system->selfAdjoint && system->massWeights);

  PetscFunctionBegin;
  circulant->algorithm = terminal ? PC_PARADIAG_ALGORITHM_TERMINAL : splits ? PC_PARADIAG_ALGORITHM_SELFADJOINT : PC_PARADIAG_ALGORITHM_GENERAL;
  if (choices->algorithm == PC_PARADIAG_ALGORITHM_AUTO) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(terminal == (choices->algorithm == PC_PARADIAG_ALGORITHM_TERMINAL), system->comm, PETSC_ERR_ARG_INCOMP,
             "-pc_paradiag_algorithm %s does not fit an objective %s tracking", PCParaDiagAlgorithms[choices->algorithm], terminal ? "without" : "with");
  PetscCheck(splits || choices->algorithm != PC_PARADIAG_ALGORITHM_SELFADJOINT, system->comm, PETSC_ERR_ARG_INCOMP,
             "-pc_paradiag_algorithm selfadjoint needs a self-adjoint stiffness matrix, and no control or observation matrix");
  circulant->algorithm = choices->algorithm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A weight's norm over that of M, with its coefficient */
static PetscErrorCode RelativeNorm(System system, const Weight *weight, double *relative)
{
  PetscReal mass = 1, norm = 1;

  PetscFunctionBegin;
  if (!system->massWeights && weight->coefficient != 0) {
    PetscCall(MatNorm(system->M, NORM_INFINITY, &mass));
    PetscCall(WeightNorm(weight, &norm));
  }
  *relative = fabs(weight->coefficient) * norm / mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*
   The boundary solve is far cheaper on the unit circle, where state and adjoint have the same frequencies. But there its residual lies in all of the
   last adjoint row, and a strong control turns even a tiny one into action that the outputs do not see. A tiny alpha keeps it to the outputs.
*/
static PetscErrorCode ChooseAlpha(const Choices *choices, Circulant *circulant)
{
  System          system   = circulant->system;
  const PetscBool terminal = (PetscBool)(circulant->algorithm == PC_PARADIAG_ALGORITHM_TERMINAL);
  double          modulus, control = 0;

  PetscFunctionBegin;
  if (terminal && !system->massWeights) PetscCall(RelativeNorm(system, &system->control, &control));
  if (choices->alpha != 0) circulant->alpha = choices->alpha;
  else if (terminal && !choices->boundarySolve) circulant->alpha = 1e-4;
  else circulant->alpha = control * (double)system->slices > STRONG_CONTROL ? 1e-6 : -1;
  modulus = cabs(circulant->alpha);
  if (fabs(modulus - 1) <= 1e-12) circulant->alpha /= modulus;
  else PetscCheck(terminal, circulant->system->comm, PETSC_ERR_ARG_OUTOFRANGE, "-pc_paradiag_alpha must have modulus 1 for tracking, not %.15g", modulus);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of the transform, and an unbalanced Algorithm 1, magnify the residuals of the blocks. A frequency may have two of them. */
static double Accuracy(const Circulant *circulant)
{
  System system = circulant->system;
  double ratio  = cabs(circulant->alpha);
  /* Near alpha = 1 the block of the slowest frequency is nearly singular, and magnifies its factors' round-off unless the solve is refined. */
  const double regularity = fmax(1e-3, fmin(1, 2 * cabs(1 - circulant->alpha)));

  if (circulant->algorithm == PC_PARADIAG_ALGORITHM_SELFADJOINT) ratio = sqrt(system->control.coefficient / system->tracking.coefficient);
  return regularity * fmin(ratio, 1 / ratio) / (circulant->algorithm == PC_PARADIAG_ALGORITHM_GENERAL ? 1 : sqrt(2));
}

/* The terminal weight magnifies an error in the final state. In two phases an error in the adjoint first acts as a control, over the whole horizon. */
static PetscErrorCode EstimateGain(Circulant *circulant)
{
  System system  = circulant->system;
  double control = 0, terminal;

  PetscFunctionBegin;
  if (circulant->twoPhase) PetscCall(RelativeNorm(system, &system->control, &control));
  PetscCall(RelativeNorm(system, &system->terminal, &terminal));
  circulant->gain = fmax(1, (circulant->twoPhase ? (double)system->slices * control : 1) * terminal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DivideFrequencies(Circulant *circulant, PetscInt owner[])
{
  const PetscInt count = circulant->roots.count, each = circulant->algorithm == PC_PARADIAG_ALGORITHM_SELFADJOINT ? 2 : 1;
  PetscInt      *groupRanks, tasks                    = 0;
  PetscMPIInt    size;
  Shift         *shifts;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(circulant->system->comm, &size));
  PetscCall(PetscCalloc2(each * count, &shifts, circulant->groups, &groupRanks));
  for (PetscInt64 rank = 0; rank < size; rank++) groupRanks[rank * circulant->groups / size]++;
  for (PetscInt j = 0; j < count; j++) shifts[j] = CirculantShift(circulant, j, 0);
  PetscCall(PencilDivide(circulant->pencil, count, shifts, each, circulant->groups, groupRanks, owner));
  /* Ranks with different processors could round differently. */
  PetscCallMPI(MPI_Bcast(owner, (int)count, MPIU_INT, 0, circulant->system->comm));
  for (PetscInt column = 0; column < each; column++)
    for (PetscInt j = 0; j < count; j++)
      if (owner[j] == circulant->group) shifts[tasks++] = CirculantShift(circulant, j, column);
  PetscCall(PencilSetUp(circulant->pencil, tasks, shifts));
  PetscCall(PetscFree2(shifts, groupRanks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CirculantCreate(PC pc, System system, const Choices *choices, Circulant *circulant)
{
  PetscInt *owner;
  Share     share;

  PetscFunctionBegin;
  *circulant = (Circulant){.system = system, .groupComm = MPI_COMM_NULL};
  PetscCall(ChooseAlgorithm(choices, circulant));
  PetscCall(ChooseAlpha(choices, circulant));
  PetscCall(CirculantCreatePencil(pc, choices, circulant));
  circulant->accuracy = Accuracy(circulant);
  /* The boundary solve cuts the time axis open wherever it ends, so it can wrap around after a few idle slices that make the FFT fast. */
  PetscCall(
      RootsCreate(circulant->sweeps && system->terminal.coefficient == 0 ? FastLength(system->slices) : system->slices, circulant->alpha, &circulant->roots));
  PetscCall(EstimateGain(circulant));
  if (circulant->twoPhase) PetscCall(MultiplierCreate(system, &circulant->multiplier));
  else {
    PetscCall(PetscMalloc1(circulant->roots.count, &circulant->mixings));
    for (PetscInt j = 0; j < circulant->roots.count; j++) circulant->mixings[j] = CirculantMixing(circulant, j);
  }
  PetscCall(PetscMalloc1(circulant->roots.count, &owner));
  PetscCall(DivideFrequencies(circulant, owner));
  share.group = circulant->group;
  PetscCall(MatGetOwnershipRange(circulant->pencil->system->K, &share.first, &share.end));
  PetscCall(TransformCreate(system, &circulant->roots, circulant->mixings, CirculantConjugatesSecond(circulant), share, circulant->groups, owner,
                            &circulant->transform));
  PetscCall(PetscFree(owner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Parseval's identity, the system's residual is the root mean square of the frequencies'. */
Tolerance CirculantBlockTolerance(const Circulant *circulant, Tolerance tolerance)
{
  return (Tolerance){fmax(ROUNDOFF, circulant->accuracy * tolerance.relative),
                     circulant->accuracy * tolerance.absolute / (circulant->twoPhase ? 1 : circulant->gain)};
}

static PetscErrorCode SolvePhase(Circulant *circulant, Selection selection, Tolerance tolerance, Vec b, Vec x)
{
  PetscFunctionBegin;
  PetscCall(TransformForward(&circulant->transform, selection, b));
  PetscCall(PencilSolve(circulant->pencil, selection.mirrored, CirculantBlockTolerance(circulant, tolerance), circulant->transform.exchange.data));
  PetscCall(TransformBackward(&circulant->transform, selection, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The adjoint of P is P with state and adjoint swapped. */
PetscErrorCode CirculantSolve(Circulant *circulant, PetscBool adjoint, Tolerance tolerance, Vec b, Vec x)
{
  const PetscInt swap = adjoint ? 1 : 0;

  PetscFunctionBegin;
  if (circulant->twoPhase) {
    const Tolerance tighter = {tolerance.relative, tolerance.absolute / circulant->gain};

    PetscCall(VecCopy(b, x));
    PetscCall(SolvePhase(circulant, (Selection){.field = FIELD_ADJOINT ^ swap, .mirrored = PETSC_TRUE}, tighter, x, x));
    PetscCall(MultiplierSubtractControl(circulant->multiplier, adjoint, x));
    b = x;
  }
  PetscCall(SolvePhase(circulant, (Selection){.field = FIELD_STATE ^ swap}, tolerance, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
