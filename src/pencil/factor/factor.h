/*
   Sparse factorizations of a X + b Y on one rank, and the kernels that solve with them.

     sparse.c     a pair of matrices in the order of their analysis, which new values keep
     graph.c      their pattern
     ordering.c   the order of elimination
     symbolic.c   the supernodes
     factor.c     the numbers
     kernel*      the loops that take the time, compiled once for each instruction set and precision

   An unknown has an index in the caller's matrices, and a place in the order of elimination. Sparse matrices, factors and vectors all go by place.
   Factors are computed and kept in double precision. A SingleFactor is a rounded copy, which solves twice as many lanes in the same time.
*/
#ifndef PARADIAG_FACTOR_H
#define PARADIAG_FACTOR_H

#include "sys/sys.h"

#define LANES        8  /* the doubles in the widest register */
#define SINGLE_LANES 16 /* and the floats */
#define MAX_WIDTH    32 /* columns in a supernode; its pivot block then stays in the first-level cache */

typedef Complex FactorEntry;

/* One entry of LANES vectors. Each lane belongs to another frequency, so that one entry of a factor feeds whole SIMD registers. */
typedef struct {
  _Alignas(64) double re[LANES];
  double im[LANES];
} Lanes;

/* The same in single precision. Its counterpart in double precision is two Lanes in a row. */
typedef struct {
  _Alignas(64) float re[SINGLE_LANES];
  float im[SINGLE_LANES];
} SingleLanes;

/* One entry of two vectors, for the sweeps, which have no more right-hand sides than that. */
typedef struct {
  _Alignas(32) Complex lane[2];
} LanePair;

static inline Complex LaneGet(const Lanes *x, int lane)
{
  return CMPLX(x->re[lane], x->im[lane]);
}

static inline void LaneSet(Lanes *x, int lane, Complex value)
{
  x->re[lane] = creal(value);
  x->im[lane] = cimag(value);
}

/* Compressed rows, unsorted and without zeros */
typedef struct {
  PetscInt     rows;
  PetscInt    *start, *column;
  PetscScalar *value;
} Sparse;

/* Renumbers the rows and the columns of A, where their places are not NULL, and then transposes if asked to. */
PetscErrorCode SparseCreate(Mat A, const PetscInt rowPlace[], const PetscInt columnPlace[], PetscBool transpose, Sparse *sparse);
PetscErrorCode SparseDestroy(Sparse *sparse);

/*
   How unknowns form the nodes of a graph. Interior node i has the unknowns f * interior + i for each field f, which stay in one supernode. Any further
   unknowns are the border, with a node each.
*/
typedef struct {
  PetscInt  interior, fields;
  PetscBool bordersLast; /* their pivots are regular only then */
} NodeLayout;

/* Symmetric and without loops */
typedef struct {
  NodeLayout layout;
  PetscInt   nodes;
  PetscInt  *start, *neighbour;
  PetscBool *isConstraint; /* by node: it has a pivot only once its neighbours are eliminated */
} Graph;

typedef struct {
  PetscInt first, width, height; /* its columns, and the number of rows below them */
  size_t   rows;                 /* where those rows are listed */
  size_t   values, pivots;       /* where its (width + height) by width panel starts in a factor, and its pivot block in a list of them */
} Supernode;

/* The ordering and the supernodes, which all the factorizations of a pencil share */
typedef struct {
  PetscInt    size, count, tallest; /* the unknowns, the supernodes, and the most rows in a panel */
  Supernode  *supernodes;
  PetscInt   *rows;
  PetscInt   *owner; /* by place: its supernode */
  PetscInt   *place; /* by index */
  size_t      values, pivots;
  double      entries, operations; /* of one triangular factor, and the multiplications to compute it */
  const char *ordering;
} Symbolic;

enum {
  AS_GIVEN,
  TRANSPOSED,
  ORIENTATIONS
};

/* a X + b Y, analysed. It starts as all zeros. */
typedef struct {
  Graph     graph;
  Symbolic  symbolic;
  PetscBool symmetric;
  PetscBool crossed; /* see SparsePencilInput */
  Sparse    X[ORIENTATIONS], Y[ORIENTATIONS];
} SparsePencil;

typedef struct {
  Mat        X, Y;
  NodeLayout layout;
  Mat        constraints; /* NULL, or a matrix whose diagonal is not zero at the interior nodes that are constraints */
  PetscBool  hermitian;   /* X and Y both */
  double     memoryLimit; /* bytes for one factorization */
  /*
     There are two fields and no border, b is always 1 and |a| = 1. And a X + b Y becomes Hermitian once it is crossed: the second equation of each
     node is divided by a, and changes places with the first.
  */
  PetscBool crossed;
} SparsePencilInput;

/* Analyses the matrices unless their pattern is that of the last ones. Stored zeros belong to the pattern. The owner is for PetscInfo(). */
PetscErrorCode SparsePencilSetMatrices(PetscObject owner, const SparsePencilInput *input, SparsePencil *pencil);
PetscErrorCode SparsePencilDestroy(SparsePencil *pencil);

/* If a factorization would not fit, only its size is known, as a lower bound. */
static inline PetscBool SparsePencilFits(const SparsePencil *pencil)
{
  return (PetscBool)(pencil->symbolic.supernodes != NULL);
}

/* How many triangular factors are computed and stored */
static inline int SparsePencilTriangles(const SparsePencil *pencil)
{
  return pencil->symmetric || pencil->crossed ? 1 : 2;
}

static inline double SparsePencilFactorBytes(const SparsePencil *pencil)
{
  return SparsePencilTriangles(pencil) * (double)sizeof(FactorEntry) * fmax(pencil->symbolic.entries, (double)pencil->symbolic.values);
}

/*
   A = L D U with unit block-triangular L and U. The panel of a supernode in lower holds, row by row, minus the inverse of its block of D and then its
   rows of L. upper is the same for the transpose of A, and is lower itself if A is symmetric.

   A crossed pencil is factored in its Hermitian form, as L D L*. Then upper is lower too, and there is no transposed factor.
*/
typedef struct {
  const Symbolic *symbolic;
  FactorEntry    *lower, *upper;
  size_t          capacity; /* the entries allocated at lower */
  Complex         crossing; /* 1 / a for a crossed pencil, and else 0 */
} Factor;

static inline Factor FactorTransposed(Factor factor)
{
  return (Factor){.symbolic = factor.symbolic, .lower = factor.upper, .upper = factor.lower};
}

/* out[o] -= sum over j of matrix[o * outStride + j * inStride] in[j], where out[o] stands for out[index[o]] if there is an index */
typedef struct {
  PetscInt           outs, ins;
  const FactorEntry *matrix;
  size_t             outStride, inStride;
  const PetscInt    *index;
} DenseProduct;

typedef float _Complex SingleEntry;

typedef struct {
  const Symbolic *symbolic;
  SingleEntry    *lower, *upper;
  Complex         crossing;
} SingleFactor;

/* An iteration on (a X + b Y) x = rhs in SINGLE_LANES lanes. Its solution and residual are in double precision, and so have two Lanes an entry. */
typedef struct {
  const Sparse *X, *Y;
  const double *weight; /* by place, for the norm of r */
  Lanes         a[2], b[2];
  Lanes        *x, *r;
  SingleLanes  *w;       /* the direction of a step */
  SingleLanes  *next;    /* gets r, with each lane times a scale that keeps it in the range of a float */
  PetscBool     started; /* or else x counts as zero, whatever it holds */
} MixedIteration;

/* Sums over some of the rows, by lane, for the products t_0 and t_1 of a X + b Y with w and with next */
typedef struct {
  Lanes  withResidual[2][2], between[2]; /* t_k* r, and t_0* t_1 */
  double square[2][SINGLE_LANES];        /* |t_k|^2 */
  double residual[SINGLE_LANES];         /* weight |r|^2 */
} MixedProjection;

/* All of these flush denormal numbers to zero and mask floating-point traps. An overflow shows in the norm of r. */
typedef struct {
  void (*round)(size_t count, const FactorEntry in[], SingleEntry out[]);
  /* In place */
  void (*solve)(SingleFactor factor, SingleLanes x[]);
  /* For a b whose size suits a float. The work space is as large as b. */
  void (*solvePair)(SingleFactor factor, const LanePair b[], void *work, LanePair x[]);
  /* w = scale r */
  void (*start)(const MixedIteration *iteration, const double scale[]);
  /* y = A x */
  void (*multiply)(const Sparse *A, const SingleLanes x[], SingleLanes y[]);
  /* For one or two directions, on one in `sparsity` of the rows */
  void (*project)(const MixedIteration *iteration, int directions, PetscInt sparsity, MixedProjection *sums);
  /* w = ofW w + ofNext next */
  void (*combine)(const MixedIteration *iteration, const Complex ofW[], const Complex ofNext[]);
  /* x += step w, r -= step (a X + b Y) w and next = scale r, and the sums of weight |r|^2 */
  void (*advance)(const MixedIteration *iteration, const Lanes step[2], const double scale[], double norm2[]);
} SingleKernel;

typedef struct {
  const char         *name;
  const SingleKernel *single;
  void (*product)(const DenseProduct *product, const Lanes in[], Lanes out[]);
  /* In place */
  void (*solve)(Factor factor, Lanes x[]);
  void (*solvePair)(Factor factor, LanePair x[]);
  /* y += multiple A x */
  void (*multiplyAdd)(const Sparse *A, double multiple, const Lanes x[], Lanes y[]);
  /* t = (a X + b Y) w, and the multiple of t that is nearest to r */
  void (*project)(const Sparse *X, const Sparse *Y, const Lanes *a, const Lanes *b, const Lanes w[], const Lanes r[], Lanes t[], Lanes *multiple);
  /* x += step w, r -= step t and w = r, and the sums of weight |r|^2 */
  void (*advance)(PetscInt size, const Lanes *step, const Lanes t[], const double weight[], Lanes x[], Lanes r[], Lanes w[], double norm2[]);
} Kernel;

/* NULL if the processor lacks the instructions */
const Kernel *KernelGet(PCParaDiagKernel type);

/* Factors a X + b Y, in the memory that factor has if its size is right. It is doubtful if a pivot was so small that the matrix may be singular. */
PetscErrorCode FactorCompute(const SparsePencil *pencil, const Kernel *kernel, Complex a, Complex b, Factor *factor, PetscBool *doubtful);
PetscErrorCode FactorDestroy(Factor *factor);

#endif
