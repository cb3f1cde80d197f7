/*
   Small dense matrices, the same on every rank, for references that read like their formulas.

   They are passed by value and never freed one by one: all of them last until DenseFreeAll(). A vector has one column.
*/
#ifndef PARADIAG_TEST_DENSE_H
#define PARADIAG_TEST_DENSE_H

#include <paradiag.h>
#include "sys/compat.h"

typedef struct {
  PetscInt     rows, columns;
  PetscScalar *entry;
} Dense;

#define At(A, i, j) ((A).entry[(size_t)(j) * (size_t)(A).rows + (size_t)(i)])

Dense DenseZero(PetscInt rows, PetscInt columns);
Dense DenseIdentity(PetscInt size);
void  DenseFreeAll(void);

Dense DenseScaled(PetscScalar a, Dense A);
Dense DenseSum(PetscScalar a, Dense A, PetscScalar b, Dense B);
Dense DenseProduct(Dense A, Dense B);
Dense DenseTranspose(Dense A);
Dense DenseAdjoint(Dense A);
/* A^-1 B, by LAPACK with iterative refinement */
Dense DenseSolve(Dense A, Dense B);

Dense DenseBlock(Dense A, PetscInt row, PetscInt column, PetscInt rows, PetscInt columns);
Dense DenseColumn(Dense A, PetscInt column);
/* Adds a B to A in place, with B's first entry at (row, column). */
void DenseAddBlock(Dense A, PetscInt row, PetscInt column, PetscScalar a, Dense B);

PetscReal DenseNorm(Dense A);
/* |A - expected| / |expected| in the Frobenius norm; infinite if the shapes differ */
PetscReal DenseError(Dense A, Dense expected);

/* The rows are divided as PETSC_DECIDE divides them. The type is MATAIJ or MATDENSE. */
PetscErrorCode DenseToMat(MPI_Comm comm, Dense A, MatType type, Mat *mat);
PetscErrorCode DenseToVec(MPI_Comm comm, Dense x, Vec *vec);
/* Fill objects that exist, in any layout. */
PetscErrorCode DenseIntoMat(Dense A, Mat mat);
PetscErrorCode DenseIntoVec(Dense x, Vec vec);
PetscErrorCode DenseFromVec(Vec vec, Dense *x);
PetscErrorCode DenseFromMat(Mat mat, Dense *A);

#endif
