/* Reads a solution step by step, including the end points that the all-at-once system leaves out. */
#ifndef PARADIAG_READER_H
#define PARADIAG_READER_H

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
} Reader;

PetscErrorCode ReaderOpen(Problem *problem, Vec solution, PetscBool manySteps, Reader *reader);
PetscErrorCode ReaderClose(Reader *reader);
PetscErrorCode ReaderGetFreeState(Reader *reader, PetscInt step, Vec y);
PetscErrorCode ReaderGetFreeAdjoint(Reader *reader, PetscInt step, Vec lambda);
PetscErrorCode ReaderGetState(Reader *reader, PetscInt step, Vec y);
PetscErrorCode ReaderGetAdjoint(Reader *reader, PetscInt step, Vec lambda);
PetscErrorCode ReaderGetControl(Reader *reader, PetscInt step, Vec u);
PetscErrorCode ReaderGetOutput(Reader *reader, PetscInt step, Vec output);
PetscErrorCode ReaderGetTarget(Reader *reader, PetscInt step, Vec target);

#endif
