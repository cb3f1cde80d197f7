/* What the folders above may ask of an operator from MatCreateParaDiag(), besides its public calls. */
#ifndef PARADIAG_MAT_H
#define PARADIAG_MAT_H

#include "mat/limits.h"
#include "system/system.h"

/* MatParaDiagComputeRHS(), also for a problem with constraints, or with a term g, which it leaves out */
PetscErrorCode ProblemComputeRHS(Mat A, Vec b);

/*
   The residual b - A x for the operator's own data, and its norms; residual may be NULL, but not x.

   With a factored observation Q = F F*, the tracking and terminal terms are formed as F (F* y - weighted target). Their rounding errors then stay in the
   range of F, whereas a stored b has some outside it, on which a cheap control acts. This costs a MatParaDiagComputeRHS() and a product.
*/
PetscErrorCode ProblemResidual(Mat A, Vec x, Vec residual, ResidualNorms *norms);

/* sqrt(sum_l |u_l|_R^2) of the control in x, with R taken as its diagonal. The control of a correction has no reference. With a single step of tracking and theta = 1, the control is the reference whatever x holds, so this may be 0. */
PetscErrorCode ProblemControlNorm(Mat A, Vec x, PetscBool withReference, PetscReal *norm);

/* The terms of J, on the free unknowns. All is borrowed, and lasts until the operator changes. */
typedef struct {
  PetscInt  steps; /* L, which may be one more than the system's slices */
  PetscReal timeStep, gamma, adjointScale;
  PetscReal earlierWeight, lastWeight; /* of e_l^2 / 2, for 0 < l < L and for l = L */
  Mat       actuator, controlNorm;     /* B, and R or NULL for the identity */
  Mat       sensor, errorNorm;         /* C* and W, each NULL for the identity */
  Weight    observation;               /* Q = C* W C */
  PetscBool continuous;                /* the terminal condition */
  PetscBool boundsOutputs;
} ProblemTerms;

PetscErrorCode ProblemGetTerms(Mat A, ProblemTerms *terms);

/* The data of the steps 1 to L */
typedef enum {
  DATA_FORCING,         /* of the state equation under the reference control, with A1 y_0 in the first step */
  DATA_WEIGHTED_TARGET, /* q, with which the gradient of e^2 / 2 is Q y - q */
  DATA_ROOT_TARGET,     /* for Q = F F*, the z with q = F z */
  DATA_REFERENCE
} ProblemData;

/* The array has a whole vector for each of the first steps, one after another. This sets the entries that the rank owns. */
PetscErrorCode ProblemSampleData(Mat A, ProblemData data, PetscInt steps, PetscScalar vectors[]);

/* The right-hand side, with or without the target's part, if it fits that form. Both fields need destroying either way. */
PetscErrorCode ProblemSeparateRHS(Mat A, PetscBool withTarget, Separated b[FIELDS], PetscBool *fits);
PetscErrorCode SeparatedDestroy(Separated *sum);
/* ProblemResidual() for such a b, where the system's multiplier keeps the squares. Only a factored Q allows a b without the target. */
PetscErrorCode ProblemSeparatedResidual(Mat A, PetscBool withTarget, const Separated b[FIELDS], Vec x, ResidualReader reader, ResidualNorms *norms);

/* Why g could not be evaluated, the same on all ranks */
typedef enum {
  TERM_FINE,
  TERM_OUTSIDE_DOMAIN,
  TERM_CALLBACK_ERROR
} TermFaultKind;

#define TERM_MESSAGE_LENGTH 400

typedef struct {
  TermFaultKind kind;
  char          message[TERM_MESSAGE_LENGTH];
} TermFault;

/*
   The term g at all steps of one point x. With G_l = tau dg/dy (t_l, y_l) and mu_l = theta p_l + (1 - theta) p_{l+1}, it adds

     tau (theta g_l + (1 - theta) g_{l-1})     to the state rows of the system, and
     G_l* mu_l                                 to its adjoint rows, whose derivative with respect to y_l is the curvature C_l.

   It lasts until the operator changes.
*/
typedef struct LinearizationData *Linearization;

PetscErrorCode LinearizationCreate(Mat A, Linearization *result);
PetscErrorCode LinearizationDestroy(Linearization *handle);
/* The initial state at all steps, and no adjoint */
PetscErrorCode LinearizationSetRestingGuess(Linearization linearization, Vec x);
/* Moves to x, which is borrowed and must then stay as it is. Subtracts the terms above from the residual, unless there is a fault. */
PetscErrorCode LinearizationMove(Linearization linearization, Vec x, Vec residual);
/* Since the last move */
const TermFault *LinearizationGetFault(Linearization linearization);
PetscErrorCode   LinearizationIsAt(Linearization linearization, Vec x, PetscBool *there);
/* Borrows a copy of the point instead. */
PetscErrorCode LinearizationRenamePoint(Linearization linearization, Vec copy);
Varying        LinearizationGetJacobians(Linearization linearization);
/* Adds trust C times the states of the direction to the adjoint rows. A diagonal C is damped only where it is positive, which makes J less convex. */
PetscErrorCode LinearizationAddCurvature(Linearization linearization, PetscReal trust, Vec direction, Vec result);
/* A borrowed vector whose adjoint field is the diagonal of C, or NULL if C is not diagonal */
PetscErrorCode LinearizationGetDiagonalCurvature(Linearization linearization, Vec *curvature);
/* Whether the Jacobian stays the same when one state is disturbed */
PetscErrorCode LinearizationSeemsLinear(Linearization linearization, PetscBool *linear);

#endif
