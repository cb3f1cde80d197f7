/* The benchmark's problems: M y' = -K y + B u with implicit Euler. M, B and C are all NULL, for the identity, or all given. */
#ifndef BENCH_WORKLOAD_H
#define BENCH_WORKLOAD_H

#include "cli/program.h"

typedef struct {
  PetscInt  dimension, grid; /* dimension 0 is the steel rail */
  PetscInt  steps;
  PetscReal finalTime, gamma, advection;
  PetscBool terminal;
  Mat       K, M, B, C;
  Vec       initial;
} Workload;

PetscErrorCode WorkloadCreateFromOptions(Workload *workload);
PetscErrorCode WorkloadDestroy(Workload *workload);
PetscErrorCode WorkloadCreateOperator(Workload *workload, Mat *A);

/* A MatParaDiagTimeFn, whose context is the workload */
PetscErrorCode WorkloadTarget(PetscReal time, Vec value, void *ctx);

#endif
