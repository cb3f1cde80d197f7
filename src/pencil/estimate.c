/*
   What shared and multigrid would cost a rank, from the sizes alone, before either has analysed anything. The times are nanoseconds on one core with
   AVX2, fitted to the ratio of the two on twelve grids in two and three dimensions, with and without advection. Only that ratio matters.
*/
#include "pencil/pencil.h"

/* Nested dissection with a top separator of s nodes: entries of a factor, and multiplications to compute it */
#define ENTRIES_PER_SQUARE   10.0 /* s^2 */
#define ENTRIES_PER_LEVEL    2.5  /* N log2 s */
#define OPERATIONS_PER_CUBE  6.0  /* s^3 */
#define OPERATIONS_PER_STRIP 3.0  /* N s, which counts in a long domain */

#define ANALYSIS_PER_ENTRY   1750.0 /* of the matrix */
#define FACTOR_PER_OPERATION 0.06
#define FACTOR_PER_ENTRY     5.5
#define STEP_PER_ENTRY       2.3 /* of a factor, in a step of all its lanes or of a sweep */
#define STEP_PER_UNKNOWN     14.0
#define FACTOR_LANES         8 /* and twice as many in single precision */
#define MOST_POLES           30

#define HIERARCHY_PER_ENTRY 1700.0
#define CYCLE_PER_ENTRY     4.8
#define CYCLE_PER_ROW       35.0
#define CYCLE_LANES         16
#define CYCLES_PER_DIGIT    1.4
#define CYCLES_TO_LOAD      2.0 /* a batch, and to check and store it */
#define NONSYMMETRIC_COST   2.0 /* of BiCGStab, against COCG */
#define WEIGHTED_COST       2.0 /* of a coupled block with B or C */
#define LOOSE_SWEEP         0.5 /* the digits of a boundary product, against those of a solve */

#define HIERARCHY_BYTES_PER_ENTRY 100.0
#define LANE_BYTES_PER_ROW        900.0 /* for COCG */
#define NONSYMMETRIC_BYTES        1.4   /* of BiCGStab, against that */

static double Batches(const PencilShape *shape, int lanes)
{
  return ceil(shape->tasks / shape->groups / lanes);
}

static PencilCost SharedCost(const PencilShape *shape, const PencilSettings *settings)
{
  const double s          = fmax(2, shape->separator);
  const double fields     = settings->form == PENCIL_COUPLED ? FIELDS : 1;
  const double phases     = settings->form == PENCIL_TRIANGULAR ? FIELDS : 1;
  const double triangles  = (settings->form == PENCIL_COUPLED ? shape->massWeights : shape->selfAdjoint) ? 1 : 2;
  const int    lanes      = settings->singlePrecision && settings->form != PENCIL_TRIANGULAR ? 2 * FACTOR_LANES : FACTOR_LANES;
  const double entries    = pow(fields, 2) * (ENTRIES_PER_SQUARE * s * s + ENTRIES_PER_LEVEL * shape->rows * log2(s));
  const double operations = pow(fields, 3) * (OPERATIONS_PER_CUBE * s * s * s + OPERATIONS_PER_STRIP * shape->rows * s);
  const double factor     = triangles * (FACTOR_PER_OPERATION * operations + FACTOR_PER_ENTRY * entries);
  const double step       = phases * (STEP_PER_ENTRY * entries + STEP_PER_UNKNOWN * fields * shape->rows);
  const double span       = 1 + log(shape->tasks); /* of the frequencies, in the distance at which a step gains tanh(distance / 2) */
  PencilCost   cost       = {.time = INFINITY, .bytes = triangles * entries * (double)sizeof(Complex)};

  for (int poles = 1; poles <= MOST_POLES && (poles == 1 || poles * cost.bytes <= settings->memoryLimit); poles++) {
    const double reach = span / (2 * poles * shape->groups);
    const double steps = 1 - settings->digits / log10(tanh(reach / 2));
    const double runs  = settings->solves * fmax(poles, Batches(shape, lanes)) + settings->sweeps * LOOSE_SWEEP * poles;

    cost.time = fmin(cost.time, ANALYSIS_PER_ENTRY * shape->entries + poles * factor + runs * steps * step);
  }
  return cost;
}

static PencilCost MultigridCost(const PencilShape *shape, const PencilSettings *settings)
{
  const PetscBool coupled   = (PetscBool)(settings->form == PENCIL_COUPLED);
  const double    fields    = settings->form == PENCIL_SINGLE ? 1 : FIELDS;
  const PetscBool symmetric = (PetscBool)(shape->selfAdjoint && !coupled);
  const double    method    = symmetric ? 1 : NONSYMMETRIC_COST;
  const double    cycle     = fields * method * (CYCLE_PER_ENTRY * shape->entries + CYCLE_PER_ROW * shape->rows);
  const double    cycles    = CYCLES_TO_LOAD + CYCLES_PER_DIGIT * settings->digits * (coupled && !shape->massWeights ? WEIGHTED_COST : 1);
  const double    batches   = Batches(shape, CYCLE_LANES);
  double          solves    = settings->solves * batches;

  /* One sweep is exact and commits its solutions. */
  if (settings->sweeps > 0) solves += batches + (settings->sweeps - 1) * LOOSE_SWEEP * batches;
  return (PencilCost){.time  = fields * HIERARCHY_PER_ENTRY * shape->entries + solves * cycles * cycle,
                      .bytes = fields * (HIERARCHY_BYTES_PER_ENTRY * shape->entries + (symmetric ? 1 : NONSYMMETRIC_BYTES) * LANE_BYTES_PER_ROW * shape->rows)};
}

PencilCost PencilEstimate(PCParaDiagBlockSolver solver, const PencilShape *shape, const PencilSettings *settings)
{
  return solver == PC_PARADIAG_BLOCK_MULTIGRID ? MultigridCost(shape, settings) : SharedCost(shape, settings);
}
