/*
   The blocks of a pencil as one rank's sparse matrices, scaled and ordered for factoring.

     form         factored               unknowns of a vector
     single       a M + b K              one field
     triangular   a M + b K              one field; the two are solved in turn, with the Coupling between them
     coupled      z X + Y, as a whole    both fields, and a border for the weights' factors

   where X = [ -A1 0; -cQ Q  A0* ] and Y = [ A0  cN N; 0  -A1* ]. The adjoint's equations and unknowns are both multiplied by the balance, which
   divides cN and multiplies cQ.

   Without a border the coupled block is crossed into the Hermitian matrix [ -cQ Q  A*; A  cN N ], of which one triangle is factored.
*/
#ifndef PARADIAG_BLOCK_H
#define PARADIAG_BLOCK_H

#include "pencil/backend.h"
#include "pencil/factor/factor.h"

/* cN N = spread G^-1 gather of a triangular pencil. Without rows in gather it is spread alone, and without a factor G is the identity. */
typedef struct {
  Sparse       spread, gather;
  SparsePencil inner;
  Factor       innerFactor;
  Lanes       *work; /* a row for each of gather */
} Coupling;

/* control has the form of a Weight, and is multiplied by `multiple`. fits is cleared if the factor of G does not. */
PetscErrorCode CouplingSet(Pencil pencil, const Weight *control, double multiple, const PetscInt place[], Coupling *coupling);
PetscErrorCode CouplingDestroy(Coupling *coupling);
/* state -= cN N adjoint */
void CouplingSubtract(const Coupling *coupling, const Kernel *kernel, const Lanes adjoint[], Lanes state[]);
void CouplingSubtractPair(const Coupling *coupling, const Kernel *kernel, const LanePair adjoint[], LanePair state[]);

typedef struct {
  PencilForm   form;
  PetscInt     rows;           /* of M */
  PetscInt     fieldsTogether; /* in one vector */
  PetscInt     phases;         /* the vectors that hold all fields, each of which takes a solve */
  SparsePencil matrices;
  Coupling     coupling;
  double      *scale;  /* by row of M: multiplies its equations and divides its unknowns */
  double      *weight; /* by place: turns the square of a scaled residual into that of the weighted one */
  double       balance;
  double       stiffest, typicalStiffness; /* as in ScaledSystem */
} OrderedBlock;

/* Reads the pencil's system into a block that is all zeros or holds an earlier one, and sets pencil->fits. */
PetscErrorCode OrderedBlockUpdate(Pencil pencil, OrderedBlock *block);
PetscErrorCode OrderedBlockDestroy(OrderedBlock *block);

/* The entries of a vector */
static inline PetscInt BlockSize(const OrderedBlock *block)
{
  return block->matrices.symbolic.size;
}

/* Which vector holds a field */
static inline PetscInt BlockPhaseOf(const OrderedBlock *block, PetscInt field)
{
  return field / block->fieldsTogether;
}

/* By row: where a field is in its vector */
static inline const PetscInt *BlockPlaces(const OrderedBlock *block, PetscInt field)
{
  return block->matrices.symbolic.place + field % block->fieldsTogether * block->rows;
}

static inline double BlockBalanceOf(const OrderedBlock *block, PetscInt field)
{
  return field == FIELD_ADJOINT ? block->balance : 1;
}

/* A Krylov space from a pole needs a member of the pencil that differs from its block. That is X if this is true, and else Y. */
static inline PetscBool BlockHasLessOfX(const OrderedBlock *block, const Shift *pole)
{
  return (PetscBool)(block->form != PENCIL_SINGLE || cabs(pole->b) * block->typicalStiffness >= cabs(pole->a));
}

/* The multiples of X and Y that are factored for a shift */
static inline void BlockCoefficients(const OrderedBlock *block, const Shift *shift, Complex *a, Complex *b)
{
  *a = block->form == PENCIL_COUPLED ? shift->z : shift->a;
  *b = block->form == PENCIL_COUPLED ? 1 : shift->b;
}

#endif
