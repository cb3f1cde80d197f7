/*
   The blocks of an all-at-once optimality system: all that the preconditioner knows of its operator.

   With A0 = M + theta K and A1 = M - (1 - theta) K, where K already holds the factor tau, the rows for the slices l = 0..n-1 are

     A0 y_l - A1 y_{l-1} + cN N p_l
     A0* p_l - A1* p_{l+1} - cQ Q y_l - [l = n-1] cT T y_l

   An all-at-once vector is laid out by space: entry (2 i + f) n + l is slice l of field f (0 state, 1 adjoint) at spatial row i.
*/
#ifndef PARADIAG_SYSTEM_H
#define PARADIAG_SYSTEM_H

#include "sys/sys.h"

enum {
  FIELD_STATE,
  FIELD_ADJOINT,
  FIELDS
};

/* A multiple of a square AIJ matrix W, or of F F* for an AIJ factor F, so that dense columns of F need not make a dense product. */
typedef struct {
  Mat       mat;
  PetscBool factored;
  PetscReal coefficient;
} Weight;

/* Immutable once made, and counted, so that a reused preconditioner can outlive a change of its operator. */
typedef struct SystemData *System;
struct SystemData {
  PetscInt  references;
  MPI_Comm  comm;
  PetscInt  slices;
  PetscReal theta;
  Mat       M, K, A0, A1;
  Weight    control;     /* cN N */
  Weight    tracking;    /* cQ Q; the coefficient is 0 for terminal cost */
  Weight    terminal;    /* cT T; T need not be Hermitian, and the coefficient may be 0 */
  PetscBool selfAdjoint; /* K and M are Hermitian */
  PetscBool massWeights; /* N = M, Q = M, and T is M or A0* */
};

/* Takes its own references to M and K. The caller then sets the weights and massWeights. */
PetscErrorCode SystemCreate(Mat M, Mat K, PetscReal theta, PetscInt slices, System *system);
PetscErrorCode SystemDestroy(System *handle);
/* A copy on each of the groups into which the ranks are split, with evenly divided rows and without the terminal weight */
PetscErrorCode SystemRedistribute(System system, MPI_Comm group, System *copy);
/* Whether every entry and coefficient is a finite number */
PetscErrorCode SystemIsFinite(System system, PetscBool *finite);

PetscErrorCode WeightSet(Weight *weight, Mat mat, PetscBool factored, PetscReal coefficient);
/* y += scale * coefficient * W x, or with W* if adjoint */
PetscErrorCode WeightMultAdd(const Weight *weight, PetscBool adjoint, PetscScalar scale, Vec x, Vec y);
/* A bound on the 2-norm of W, without the coefficient */
PetscErrorCode WeightNorm(const Weight *weight, PetscReal *norm);

/* The largest |A_ij - conj(A_ji)| relative to the largest entry of row i */
PetscErrorCode MatHermitianDefect(Mat A, PetscReal *defect);
PetscErrorCode MatCreateIdentityLike(Mat A, Mat *identity);

/* Copy one slice between an all-at-once vector and a spatial one. */
PetscErrorCode SystemGetSlice(System system, Vec x, PetscInt field, PetscInt slice, Vec v);
PetscErrorCode SystemAddSlice(System system, Vec v, PetscInt field, PetscInt slice, Vec x);
PetscErrorCode SystemCreateLayout(System system, PetscLayout *layout);

/* The current system of an operator from MatCreateParaDiag(), or NULL for any other matrix. The reference is borrowed. */
PetscErrorCode MatParaDiagGetSystem(Mat A, System *system);

/* Reads the blocks of a matrix in the paper's ordering (all states, then all adjoints, slice by slice), and checks its structure. The scatter
   goes forward from that matrix's vectors to the system's. */
PetscErrorCode SystemCreateFromAssembled(Mat A, PetscInt slices, System *system, VecScatter *toSystem);

#endif
