/* Reads a solution step by step, including the end points that the all-at-once system leaves out. */
#ifndef PARADIAG_CURSOR_H
#define PARADIAG_CURSOR_H

#include "mat/problem.h"

/* Consecutive slices of one field, each contiguous. An all-at-once vector is contiguous in time, so it is cheaper to visit many slices at once. */
typedef struct {
  PetscInt     rows, capacity, first;
  size_t       stride;
  PetscScalar *values;
} SliceBlock;

PetscErrorCode SliceBlockCreate(System system, PetscBool many, SliceBlock *block);
PetscErrorCode SliceBlockDestroy(SliceBlock *block);

typedef struct {
  Problem   *problem;
  Vec        solution;
  SliceBlock block[FIELDS];
  Vec        free, work[2], target;
} Cursor;

PetscErrorCode CursorOpen(Problem *problem, Vec solution, PetscBool manySteps, Cursor *cursor);
PetscErrorCode CursorClose(Cursor *cursor);
PetscErrorCode CursorGetFreeState(Cursor *cursor, PetscInt step, Vec y);
PetscErrorCode CursorGetFreeAdjoint(Cursor *cursor, PetscInt step, Vec lambda);
PetscErrorCode CursorGetState(Cursor *cursor, PetscInt step, Vec y);
PetscErrorCode CursorGetAdjoint(Cursor *cursor, PetscInt step, Vec lambda);
PetscErrorCode CursorGetControl(Cursor *cursor, PetscInt step, Vec u);
PetscErrorCode CursorGetOutput(Cursor *cursor, PetscInt step, Vec output);
PetscErrorCode CursorGetTarget(Cursor *cursor, PetscInt step, Vec target);

#endif
