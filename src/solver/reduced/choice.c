/* Whether a reduced basis suits a system, and a model of its time against that of the general method. */
#include "solver/reduced/basis.h"

/* The blocks that eight digits take, and how many times more if K is not self-adjoint */
#define USUAL_DEPTH          24.0
#define NONSYMMETRIC_PENALTY 2.0
#define USUAL_ITERATIONS     80.0 /* on the channels, over all rounds */
#define VECTORS_PER_SOLVE    (PetscDefined(USE_COMPLEX) ? 8.0 : 16.0)

/* Nanoseconds on one rank. Only their ratios matter. */
#define PER_DENSE_OPERATION       (PetscDefined(USE_COMPLEX) ? 0.12 : 0.03)
#define PER_EIGEN_OPERATION       (50 * PER_DENSE_OPERATION) /* times the cube of the size, over all rounds */
#define BASIS_PER_VALUE           15.0                       /* to write and to check one unknown in one slice */
#define FACTOR_PER_SEPARATOR_CUBE 0.66                       /* with nested dissection */
/* The general method, for one unknown in one slice: with factors, for a coupled block and for terminal cost; and how much more with multigrid */
#define COUPLED_PER_VALUE  450.0
#define TERMINAL_PER_VALUE 100.0
#define MULTIGRID_PENALTY  5.0
#define GENERAL_POLES      4.0 /* its factorizations, which the ranks share */

PetscErrorCode BasisFindObstacle(Mat A, const char *obstacle[])
{
  PetscInt     channels[FIELDS], outputs = FEW_CHANNELS + 1;
  ProblemTerms terms;
  System       system;

  PetscFunctionBegin;
  *obstacle = NULL;
  PetscCall(SystemGetFromOperator(A, &system));
  PetscCall(ProblemGetTerms(A, &terms));
  PetscCall(SystemCountChannels(system, channels));
  if (terms.sensor) PetscCall(MatGetSize(terms.sensor, NULL, &outputs));
  if (terms.boundsOutputs && outputs > FEW_CHANNELS) *obstacle = "the outputs that have bounds are not few";
  else if (channels[FIELD_STATE] + channels[FIELD_ADJOINT] == 0 && system->tracking.coefficient != 0) *obstacle = "neither controls nor outputs are few";
  else if (!SystemObservation(system)->mat) *obstacle = "the state has no cost";
  else if (terms.continuous && !system->selfAdjoint) *obstacle = "the continuous terminal condition needs a self-adjoint K";
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BasisModelTimes(System system, PetscInt dataRank, PoleFactors factors, double separator, ModelledTimes *times)
{
  const double n      = (double)system->slices;
  double       factor = FACTOR_PER_SEPARATOR_CUBE * pow(separator, 3), solve = 0;
  PetscInt     channels[FIELDS], size;
  PetscMPIInt  ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(system->comm, &ranks));
  PetscCall(MatGetSize(system->K, &size, NULL));
  PetscCall(SystemCountChannels(system, channels));
  if (factors) PoleFactorsModelTimes(factors, &factor, &solve);
  const double N       = (double)size;
  const double width   = (double)(channels[FIELD_STATE] + channels[FIELD_ADJOINT] + dataRank);
  const double depth   = USUAL_DEPTH * (system->selfAdjoint ? 1 : NONSYMMETRIC_PENALTY);
  const double vectors = fmin(N, width * depth);
  /* Orthogonalizing and projecting, and then writing both fields */
  const double divided = PER_DENSE_OPERATION * N * vectors * (6 * vectors + 4 * n) + BASIS_PER_VALUE * N * n;
  /* A step of the projected problem is dense unless both couplings have few channels and the modes decouple. */
  const PetscBool sparseStep = (PetscBool)(system->selfAdjoint && channels[FIELD_STATE] && channels[FIELD_ADJOINT]);
  const double    iterating  = PER_DENSE_OPERATION * USUAL_ITERATIONS * 4 * n * vectors * (sparseStep ? width : vectors) * (system->selfAdjoint ? 1 : 4);
  const double    repeated   = PER_EIGEN_OPERATION * pow(vectors, 3) + iterating + depth * ceil(width / VECTORS_PER_SOLVE) * solve;
  const double    iterations = N * n * (system->tracking.coefficient != 0 ? COUPLED_PER_VALUE : TERMINAL_PER_VALUE) / ranks;

  times->basis   = 1e-9 * (divided / ranks + repeated + (double)BasisCountPoles(system) * factor);
  times->general = 1e-9 * fmin(iterations + ceil(GENERAL_POLES / ranks) * factor, MULTIGRID_PENALTY * iterations);
  /* Without channels at both ends, the space of a K that is not self-adjoint grows too slowly. */
  if (!system->selfAdjoint && !(channels[FIELD_STATE] && channels[FIELD_ADJOINT])) times->basis = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}
