/*
   The projected problem. Its coordinates make A0 the identity, so that a step in time needs no solve:

     K self-adjoint, A0 definite    both fields are V Z times their series, with Z* A0 Z = I and Z* A1 Z diagonal
     otherwise                      the state is V times its series, and the adjoint V A0^-* times its own

   The equations of one field are tested with the coordinates of the other, which keeps the adjoint's sweep the adjoint of the state's.
*/
#include "solver/reduced/basis.h"

/* Long before this the filter has been set up, after which a few should do. */
#define MOST_ITERATIONS 600

static Tile Leading(Tile tile, PetscInt size)
{
  return TileRows(TileColumns(tile, 0, size), 0, size);
}

/* V* (M + share K) V, or its adjoint */
static PetscErrorCode CreateStepMatrix(const Basis *basis, double share, PetscBool adjoint, Tile *matrix)
{
  PetscFunctionBegin;
  PetscCall(TileCreate(basis->settled, basis->settled, matrix));
  for (PetscInt j = 0; j < basis->settled; j++) {
    for (PetscInt i = 0; i < basis->settled; i++) {
      const PetscScalar entry = TileColumn(basis->mass, j)[i] + share * TileColumn(basis->stiffness, j)[i];

      if (adjoint) TileColumn(*matrix, i)[j] = PetscConj(entry);
      else TileColumn(*matrix, j)[i] = entry;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Diagonalize(const Basis *basis, Projection *projection, PetscBool *done)
{
  const PetscReal theta = basis->system->theta;
  Tile            A0, modes;

  PetscFunctionBegin;
  PetscCall(CreateStepMatrix(basis, theta, PETSC_FALSE, &A0));
  PetscCall(CreateStepMatrix(basis, theta - 1, PETSC_FALSE, &modes));
  PetscCall(PetscMalloc1(basis->settled, &projection->dynamics.decay));
  PetscCall(TileDiagonalize(modes, A0, projection->dynamics.decay, done));
  for (int field = 0; *done && field < FIELDS; field++) PetscCall(TileDuplicate(modes, &projection->coordinates[field]));
  if (!*done) PetscCall(PetscFree(projection->dynamics.decay));
  PetscCall(TileDestroy(&A0));
  PetscCall(TileDestroy(&modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Invert(const Basis *basis, Projection *projection, PetscBool *done)
{
  const PetscInt size = basis->settled;
  Tile           adjointA0, A1;

  PetscFunctionBegin;
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(TileCreate(size, size, &projection->coordinates[field]));
    for (PetscInt i = 0; i < size; i++) TileColumn(projection->coordinates[field], i)[i] = 1;
  }
  PetscCall(CreateStepMatrix(basis, basis->system->theta, PETSC_TRUE, &adjointA0));
  PetscCall(CreateStepMatrix(basis, basis->system->theta - 1, PETSC_FALSE, &A1));
  PetscCall(TileSolve(adjointA0, projection->coordinates[FIELD_ADJOINT], done));
  PetscCall(TileCreate(size, size, &projection->dynamics.transition));
  PetscCall(TileProduct("CN", 1, projection->coordinates[FIELD_ADJOINT], A1, 0, projection->dynamics.transition));
  PetscCall(TileDestroy(&adjointA0));
  PetscCall(TileDestroy(&A1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coupling on the first vectors of the basis, as a view */
static Coupling ProjectedCoupling(const Basis *basis, PetscInt field, PetscInt size)
{
  const Tile own = basis->couplings[field];

  if (basis->roots[field].values) return (Coupling){.root = TileRows(own, 0, size)};
  return (Coupling){.dense = Leading(own.values ? own : basis->mass, size)};
}

static PetscErrorCode TransformCoupling(Coupling given, Tile coordinates, Coupling *coupling)
{
  const PetscInt size = coordinates.rows;
  Tile           product;

  PetscFunctionBegin;
  if (given.root.values) {
    PetscCall(TileCreate(size, given.root.columns, &coupling->root));
    PetscCall(TileProduct("CN", 1, coordinates, given.root, 0, coupling->root));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TileCreate(size, size, &product));
  PetscCall(TileCreate(size, size, &coupling->dense));
  PetscCall(TileProduct("NN", 1, given.dense, coordinates, 0, product));
  PetscCall(TileProduct("CN", 1, coordinates, product, 0, coupling->dense));
  PetscCall(TileDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectionCreate(const Basis *basis, Projection *projection)
{
  const PetscInt channels[FIELDS] = {basis->roots[FIELD_STATE].columns, basis->roots[FIELD_ADJOINT].columns};
  Coupling      *couplings        = projection->dynamics.coupling;
  PetscBool      done             = PETSC_FALSE, failed;

  PetscFunctionBegin;
  *projection = (Projection){.dynamics.size = basis->settled, .field = ChannelsChooseField(basis->system, channels)};
  if (basis->system->selfAdjoint) PetscCall(Diagonalize(basis, projection, &done));
  if (!done) PetscCall(Invert(basis, projection, &done));
  for (int field = 0; done && field < FIELDS; field++)
    PetscCall(TransformCoupling(ProjectedCoupling(basis, field, basis->settled), projection->coordinates[field], &couplings[field]));
  /* Where neither coupling has few channels, the eigenvectors of one serve as such. */
  if (done && channels[projection->field] == 0) PetscCall(CouplingTakeRoot(&couplings[projection->field], &done));
  failed = (PetscBool)!done;
  PetscCall(ParaDiagAnyRank(basis->system->comm, &failed));
  if (failed) PetscCall(ProjectionDestroy(projection));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectionDestroy(Projection *projection)
{
  PetscFunctionBegin;
  PetscCall(FilterDestroy(&projection->filter));
  PetscCall(DynamicsDestroy(&projection->dynamics));
  for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&projection->coordinates[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectionCreateLoads(const Basis *basis, const Projection *projection, PetscInt field, Tile loads, Tile *projected)
{
  Tile tested;

  PetscFunctionBegin;
  PetscCall(TileCreate(projection->dynamics.size, loads.columns, &tested));
  PetscCall(TileCreate(projection->dynamics.size, loads.columns, projected));
  PetscCall(BasisTest(basis, loads, tested));
  PetscCall(TileProduct("CN", 1, projection->coordinates[OppositeField(field)], tested, 0, *projected));
  PetscCall(TileDestroy(&tested));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectionCreateCoefficients(const Projection *projection, PetscInt slices, const Tile fields[FIELDS], Tile *coefficients)
{
  PetscFunctionBegin;
  PetscCall(TileCreate(projection->dynamics.size, FIELDS * slices, coefficients));
  for (int field = 0; field < FIELDS; field++)
    PetscCall(TileProduct("NN", 1, projection->coordinates[field], TileColumns(fields[field], 0, slices), 0, FieldSlices(*coefficients, field)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectionSolve(const Basis *basis, Projection *projection, ProjectedLoads loads, Tile guess, double tolerance, ProjectedSolution *solution)
{
  System         system  = basis->system;
  const PetscInt size    = projection->dynamics.size;
  ChannelProblem problem = {.system         = system,
                            .dynamics       = &projection->dynamics,
                            .field          = projection->field,
                            .tolerance      = tolerance,
                            .filter         = &projection->filter,
                            .mostIterations = MOST_ITERATIONS};
  Tile           fields[FIELDS];
  PetscBool      failed;

  PetscFunctionBegin;
  *solution = (ProjectedSolution){0};
  if (projection->field == FIELD_STATE) problem.targets = loads.targets;
  for (int field = 0; field < FIELDS; field++) {
    const Tile tested = loads.tested[field];
    const Tile time   = loads.time[field];
    Tile       space;

    PetscCall(TileCreate(size, system->slices, &fields[field]));
    if (field == FIELD_ADJOINT && problem.targets.values) continue;
    PetscCall(TileCreate(size, tested.columns, &space));
    PetscCall(TileProduct("CN", 1, TileRows(projection->coordinates[OppositeField(field)], 0, tested.rows), tested, 0, space));
    if (time.values) {
      PetscCall(TileCreate(size, system->slices, &problem.data[field]));
      PetscCall(TileProduct("NT", 1, space, time, 0, problem.data[field]));
      PetscCall(TileDestroy(&space));
    } else problem.data[field] = space;
  }
  PetscCall(TileCreate(projection->dynamics.coupling[projection->field].root.columns, system->slices, &solution->signals));
  /* Only true channels mean the same in every projection. */
  if (basis->roots[projection->field].values) TileCopy(guess, solution->signals);
  PetscCall(ChannelsSolve(&problem, solution->signals, fields, &solution->iterations, &solution->converged));
  failed = (PetscBool)!solution->converged;
  PetscCall(ParaDiagAnyRank(system->comm, &failed));
  solution->converged = (PetscBool)!failed;
  PetscCall(ProjectionCreateCoefficients(projection, system->slices, fields, &solution->coefficients));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(TileDestroy(&fields[field]));
    PetscCall(TileDestroy(&problem.data[field]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ProjectedSolutionDestroy(ProjectedSolution *solution)
{
  PetscFunctionBegin;
  PetscCall(TileDestroy(&solution->coefficients));
  PetscCall(TileDestroy(&solution->signals));
  for (int field = 0; field < FIELDS; field++) PetscCall(TileDestroy(&solution->inputs[field]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BasisControlDistance(const Basis *basis, Tile a, Tile b, double *distance)
{
  const Coupling N = ProjectedCoupling(basis, FIELD_ADJOINT, a.rows);
  Tile           difference, product;

  PetscFunctionBegin;
  PetscCall(TileDuplicate(FieldSlices(a, FIELD_ADJOINT), &difference));
  if (b.values) TileAdd(-1, FieldSlices(b, FIELD_ADJOINT), TileRows(difference, 0, b.rows));
  PetscCall(TileCreate(N.root.values ? N.root.columns : a.rows, difference.columns, &product));
  PetscCall(TileProduct("CN", 1, N.root.values ? N.root : N.dense, difference, 0, product));
  *distance = sqrt(basis->system->control.coefficient * fabs(TileRealDot(N.root.values ? product : difference, product)));
  PetscCallMPI(MPI_Bcast(distance, 1, MPI_DOUBLE, 0, basis->system->comm));
  PetscCall(TileDestroy(&difference));
  PetscCall(TileDestroy(&product));
  PetscFunctionReturn(PETSC_SUCCESS);
}
