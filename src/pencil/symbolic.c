/*
   PETSc orders the graph. The elimination tree and the row subtrees, as in J. Liu, "The role of elimination trees in sparse factorization", then give
   the size of the factor for each candidate ordering, and the supernodes for the best.
*/
#include "pencil/symbolic.h"

/* Explicit zeros that a supernode may hold to be wider: a few, or this fraction of its entries */
#define FREE_ZEROS    4
#define ZERO_FRACTION 0.04

typedef struct {
  PetscInt   *order, *position; /* new to old, and old to new */
  PetscInt   *parent, *below;   /* by new index: the tree, and the unknowns below the diagonal block */
  double      entries, operations;
  const char *name;
} Elimination;

static inline PetscInt Unknowns(const Graph *graph, PetscInt node)
{
  return node < graph->interior ? graph->unknownsEach : 1;
}

/* Orders the first `nodes` nodes, and leaves the others last. */
static PetscErrorCode Order(const Graph *graph, PetscInt nodes, MatOrderingType type, PetscInt order[])
{
  const PetscInt *indices;
  PetscInt       *start, *column, count = 0;
  PetscScalar    *values;
  Mat             pattern;
  IS              rows, columns;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(nodes + 1, &start, graph->start[nodes] + nodes, &column));
  for (PetscInt i = 0; i < nodes; i++) {
    start[i]        = count;
    column[count++] = i;
    for (PetscInt k = graph->start[i]; k < graph->start[i + 1]; k++)
      if (graph->neighbour[k] < nodes) column[count++] = graph->neighbour[k];
    PetscCall(PetscSortInt(count - start[i], column + start[i]));
  }
  start[nodes] = count;
  PetscCall(PetscCalloc1(count, &values));
  PetscCall(MatCreateSeqAIJWithArrays(PETSC_COMM_SELF, nodes, nodes, start, column, values, &pattern));
  PetscCall(MatSetOption(pattern, MAT_STRUCTURALLY_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatGetOrdering(pattern, type, &rows, &columns));
  PetscCall(ISGetIndices(rows, &indices));
  for (PetscInt i = 0; i < graph->nodes; i++) order[i] = i < nodes ? indices[i] : i;
  PetscCall(ISRestoreIndices(rows, &indices));
  PetscCall(ISDestroy(&rows));
  PetscCall(ISDestroy(&columns));
  PetscCall(MatDestroy(&pattern));
  PetscCall(PetscFree(values));
  PetscCall(PetscFree2(start, column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void BuildTree(const Graph *graph, Elimination *e, PetscInt ancestor[])
{
  for (PetscInt i = 0; i < graph->nodes; i++) e->position[e->order[i]] = i;
  for (PetscInt i = 0; i < graph->nodes; i++) {
    e->parent[i] = ancestor[i] = -1;
    for (PetscInt k = graph->start[e->order[i]]; k < graph->start[e->order[i] + 1]; k++) {
      for (PetscInt j = e->position[graph->neighbour[k]], next; j >= 0 && j < i; j = next) {
        next        = ancestor[j];
        ancestor[j] = i;
        if (next < 0) e->parent[j] = i;
      }
    }
  }
}

/* Renumbers so that each subtree is contiguous, which leaves the fill as it is. A parent comes after its children, so no stack is needed. */
static void Postorder(PetscInt nodes, Elimination *e, PetscInt size[])
{
  PetscInt *end = e->below, roots = nodes;

  for (PetscInt i = 0; i < nodes; i++) size[i] = 1;
  for (PetscInt i = 0; i < nodes; i++)
    if (e->parent[i] >= 0) size[e->parent[i]] += size[i];
  for (PetscInt i = nodes - 1; i >= 0; i--) {
    PetscInt *room = e->parent[i] >= 0 ? &end[e->parent[i]] : &roots;

    end[i] = e->position[e->order[i]] = *room - 1;
    *room -= size[i];
  }
  for (PetscInt node = 0; node < nodes; node++) e->order[e->position[node]] = node;
}

static void CountEntries(const Graph *graph, double limit, Elimination *e, PetscInt mark[])
{
  double atLeast = 0;

  for (PetscInt i = 0; i < graph->nodes; i++) e->below[i] = 0;
  for (PetscInt i = 0; i < graph->nodes && atLeast <= limit; i++) {
    const PetscInt node = e->order[i], unknowns = Unknowns(graph, node);
    PetscInt       length = 0;

    mark[i] = i;
    for (PetscInt k = graph->start[node]; k < graph->start[node + 1]; k++) {
      for (PetscInt j = e->position[graph->neighbour[k]]; j < i && mark[j] != i; j = e->parent[j], length++) {
        mark[j] = i;
        e->below[j] += unknowns;
      }
    }
    atLeast += (double)length * (double)unknowns;
  }
  e->entries = e->operations = 0;
  for (PetscInt i = 0; i < graph->nodes; i++) {
    const double width = (double)Unknowns(graph, e->order[i]), height = width + (double)e->below[i];

    e->entries += width * height;
    e->operations += width * height * height / 2;
  }
  if (atLeast > limit) e->operations = PETSC_MAX_REAL;
}

/* Replaces best if this ordering needs fewer entries. */
static PetscErrorCode TryOrdering(const Graph *graph, PetscInt nodes, MatOrderingType type, double limit, Elimination *best)
{
  Elimination trial = {.name = type};
  PetscInt   *work;

  PetscFunctionBegin;
  PetscCall(PetscMalloc4(graph->nodes, &trial.order, graph->nodes, &trial.position, graph->nodes, &trial.parent, graph->nodes, &trial.below));
  PetscCall(PetscMalloc1(graph->nodes, &work));
  PetscCall(Order(graph, nodes, type, trial.order));
  BuildTree(graph, &trial, work);
  Postorder(graph->nodes, &trial, work);
  BuildTree(graph, &trial, work);
  CountEntries(graph, best->order ? fmin(limit, best->entries) : limit, &trial, work);
  PetscCall(PetscFree(work));
  if (!best->order || (trial.operations < PETSC_MAX_REAL && trial.entries < best->entries)) {
    const Elimination worse = *best;

    *best = trial;
    trial = worse;
  }
  PetscCall(PetscFree4(trial.order, trial.position, trial.parent, trial.below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins chains of the tree. firstUnknown gets the first new index of each node, by its new index. */
static void FindSupernodes(const Graph *graph, const Elimination *e, Symbolic *symbolic, PetscInt firstUnknown[])
{
  Supernode *current = NULL;
  double     zeros   = 0;

  for (PetscInt i = 0; i < graph->nodes; i++) {
    const PetscInt node = e->order[i], unknowns = Unknowns(graph, node);
    const PetscInt original = node < graph->interior ? node * unknowns : node + graph->interior * (graph->unknownsEach - 1);
    PetscBool      joins    = PETSC_FALSE;

    if (current && e->parent[i - 1] == i && current->width + unknowns <= MAX_WIDTH) {
      zeros += (double)current->width * (double)(e->below[i] + unknowns - current->height);
      joins = (PetscBool)(zeros <= FREE_ZEROS + ZERO_FRACTION * (double)current->width * (double)e->below[i]);
    }
    if (!joins) {
      current  = &symbolic->supernodes[symbolic->count++];
      *current = (Supernode){.first = symbolic->size};
      zeros    = 0;
    }
    current->width += unknowns;
    current->height = e->below[i];
    firstUnknown[i] = symbolic->size;
    for (PetscInt k = 0; k < unknowns; k++) {
      symbolic->owner[symbolic->size] = symbolic->count - 1;
      symbolic->place[original + k]   = symbolic->size++;
    }
  }
}

static PetscErrorCode ListRows(const Graph *graph, const Elimination *e, Symbolic *symbolic, const PetscInt firstUnknown[])
{
  PetscInt *mark, *filled;
  size_t    rows = 0;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < symbolic->count; s++) {
    Supernode *node = &symbolic->supernodes[s];

    node->rows   = rows;
    node->values = symbolic->values;
    node->pivots = symbolic->pivots;
    rows += (size_t)node->height;
    symbolic->values += (size_t)node->width * (size_t)(node->width + node->height);
    symbolic->pivots += (size_t)node->width * (size_t)node->width;
    symbolic->tallest = PetscMax(symbolic->tallest, node->width + node->height);
  }
  PetscCall(PetscMalloc1(rows + 1, &symbolic->rows));
  PetscCall(PetscCalloc2(symbolic->count, &mark, symbolic->count, &filled));
  for (PetscInt i = 0; i < graph->nodes; i++) {
    const PetscInt node = e->order[i], own = symbolic->owner[firstUnknown[i]];

    for (PetscInt k = graph->start[node]; k < graph->start[node + 1]; k++) {
      PetscInt s = symbolic->owner[firstUnknown[e->position[graph->neighbour[k]]]];

      while (s < own && mark[s] != i + 1) {
        PetscInt *list = symbolic->rows + symbolic->supernodes[s].rows;

        mark[s] = i + 1;
        for (PetscInt u = 0; u < Unknowns(graph, node); u++) list[filled[s]++] = firstUnknown[i] + u;
        s = symbolic->owner[list[0]]; /* the first row of a supernode lies in its parent */
      }
    }
  }
  PetscCall(PetscFree2(mark, filled));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SymbolicCreate(const Graph *graph, double entryLimit, Symbolic *symbolic)
{
  const PetscInt size = graph->nodes + graph->interior * (graph->unknownsEach - 1);
  Elimination    best = {NULL};
  PetscInt      *firstUnknown;

  PetscFunctionBegin;
  /* Nested dissection wins on grids, and minimum degree on irregular meshes and where there are many border nodes. */
  PetscCall(TryOrdering(graph, graph->interior, MATORDERINGND, entryLimit, &best));
  if (PetscDefined(HAVE_SUITESPARSE)) PetscCall(TryOrdering(graph, graph->bordersLast ? graph->interior : graph->nodes, MATORDERINGAMD, entryLimit, &best));
  *symbolic = (Symbolic){.entries = best.entries, .operations = best.operations, .ordering = best.name};
  if (best.entries <= entryLimit) {
    PetscCall(PetscMalloc3(graph->nodes, &symbolic->supernodes, size, &symbolic->owner, size, &symbolic->place));
    PetscCall(PetscMalloc1(graph->nodes, &firstUnknown));
    FindSupernodes(graph, &best, symbolic, firstUnknown);
    PetscCall(ListRows(graph, &best, symbolic, firstUnknown));
    PetscCall(PetscFree(firstUnknown));
  }
  PetscCall(PetscFree4(best.order, best.position, best.parent, best.below));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SymbolicDestroy(Symbolic *symbolic)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(symbolic->supernodes, symbolic->owner, symbolic->place));
  PetscCall(PetscFree(symbolic->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
