/* The ordering and the supernodes, which all the factorizations of a pencil share. */
#ifndef PARADIAG_SYMBOLIC_H
#define PARADIAG_SYMBOLIC_H

#include "sys/sys.h"

#define MAX_WIDTH 32 /* columns in a supernode; pivoting stays inside one */

/* A symmetric graph without loops. The first `interior` nodes have `unknownsEach` unknowns, which stay in one supernode; the border nodes have one. */
typedef struct {
  PetscInt  nodes, interior, unknownsEach;
  PetscInt *start, *neighbour;
  PetscBool bordersLast; /* their pivots are regular only then */
} Graph;

typedef struct {
  PetscInt first, width, height; /* its columns, and the number of rows below them */
  size_t   rows;                 /* where those rows are listed */
  size_t   values, pivots;       /* where its (width + height) by width panel starts in a factor, and its pivot block in a list of them */
} Supernode;

typedef struct {
  PetscInt    size, count, tallest;
  Supernode  *supernodes;
  PetscInt   *rows;
  PetscInt   *owner; /* the supernode of each column */
  PetscInt   *place; /* the new index of each unknown */
  size_t      values, pivots;
  double      entries, operations; /* of one triangular factor, and the multiplications to compute it */
  const char *ordering;
} Symbolic;

/* If a factor would have more than entryLimit entries, only entries is set, to a lower bound, and supernodes stays NULL. */
PetscErrorCode SymbolicCreate(const Graph *graph, double entryLimit, Symbolic *symbolic);
PetscErrorCode SymbolicDestroy(Symbolic *symbolic);

#endif
