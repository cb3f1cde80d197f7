/*
   Newton's method on the optimality system of a problem with a term g. Its files are listed from the bottom up.

   With the scaled adjoint p, write c for the state rows of the residual and r for its adjoint rows. The SNES sees both times the residual weights W.
   A Newton step is then a step of sequential quadratic programming for J under the constraint c = 0, in which the control follows from p.
*/
#ifndef PARADIAG_NEWTON_H
#define PARADIAG_NEWTON_H

#include "solver/constraints/constraints.h"

/*
   The stack of a debug build is short, so the functions on the way down to the preconditioner have no frame on it. They use this, as PetscCall() would
   drop the frame of their caller after an error.
*/
#define FramelessCall(...) \
  do { \
    const PetscErrorCode passedOn = __VA_ARGS__; \
    if (passedOn) return passedOn; \
  } while (0)

/* What the line search has learnt in one run of the SNES */
typedef struct {
  PetscReal penalty;        /* of |W c| in the merit function */
  PetscReal leastResidual;  /* so far */
  PetscReal lastResidual;   /* before the last step; 0 before the first */
  PetscReal loosestForcing; /* the relative tolerance of a linear solve is at most this */
  PetscInt  rejections;     /* in a row */
  PetscInt  waryUntil;      /* before this iteration, no step of negative curvature is taken */
  PetscInt  shortSteps;     /* so far, with those that were dropped */
  PetscInt  patience;       /* the run ends after so many of them, unless this is 0 */
  PetscBool settled;        /* the steps are too small for the merit function to judge */
  PetscBool stuck;
} Search;

static inline PetscBool SearchGivesUp(const Search *search)
{
  return (PetscBool)(search->patience > 0 && search->shortSteps >= search->patience);
}

struct NewtonData {
  ParaDiagSolver solver; /* the owner */
  SNES           snes;
  KSP            ksp; /* of the SNES */

  /* Kept from solve to solve */
  Mat    tangent;                /* W times the Jacobian of the residual */
  Mat    averagedOperator;       /* offers `averaged` to the PC */
  System linear, averaged;       /* the blocks without g, and with the mean Jacobian */
  System open;                   /* for a problem with constraints, `linear` without its control term; else NULL */
  Mat    mean;                   /* that mean */
  Vec    function, trial, spare; /* all-at-once */

  /* The solve in hand */
  Linearization linearization;
  System        scales;     /* the averaged system of the first guess, which gives W */
  TermFault     fault;      /* of the last evaluation */
  PetscBool     linearTerm; /* g seems linear in y */
  PetscBool     curved;     /* the tangent has second derivatives */
  PetscReal     trust;      /* the part of them that it has where they may be concave */
  PetscBool     metTolerance;
  Search        search;
};

/* tangent.c */
PetscErrorCode TangentCreate(Newton newton);
/* v = factor W^power v, for a power of 1 or -1 */
PetscErrorCode NewtonWeigh(Newton newton, int power, PetscReal factor, Vec v);
/* Linearises at x, subtracts the terms of g from the residual b - A x, and records any fault. The second computes that residual first. */
PetscErrorCode NewtonLinearize(Newton newton, Vec x, Vec residual);
PetscErrorCode NewtonComputeResidual(Newton newton, Vec x, Vec residual);
/* The same as the SNES sees it: times -W, and infinite after a fault */
PetscErrorCode NewtonComputeFunction(SNES snes, Vec x, Vec function, void *context);
/* The product of the tangent without second derivatives */
PetscErrorCode TangentMultiplyFlat(Newton newton, Vec x, Vec y);
/* The product without W, and with or without the second derivatives */
PetscErrorCode TangentMultiplyUnweighted(Newton newton, PetscBool curved, Vec x, Vec y);
/* Makes the system `open`, which the residual and the tangent then use. */
PetscErrorCode TangentOpenLoop(Newton newton);
/* Makes the system `linear` this one with a multiple of its control term, as for a gamma so many times smaller. */
PetscErrorCode TangentCheapenControl(Newton newton, System system, PetscReal cheapening);
/* Averages the Jacobians anew for the preconditioner, if it has none or if that pays. */
PetscErrorCode TangentRefreshAverage(Newton newton);
/* Solves with the tangent, to this relative residual. */
PetscErrorCode TangentSolve(Newton newton, PetscReal reduction, Vec b, Vec x, PetscBool *reached);
PetscErrorCode TangentSetTolerance(Newton newton, PetscReal reduction);

/* search.c */
Search         SearchStart(PetscReal residual);
PetscErrorCode SearchLine(SNESLineSearch lineSearch, void *context);
/* The tolerance of the next linear solve */
PetscReal SearchChooseForcing(Newton newton, PetscReal residual);

/* What the objective and the constraints do along the line x - t step, from W (c, r) and the flat tangent's product with the step */
typedef struct {
  double slope, flatCurvature; /* of J, which is quadratic along the line */
  double curvature;            /* of the Lagrangian, if the step solves Newton's equation */
  double violation, predicted; /* |W c|, now and after the whole step if c were linear */
  double pointSize, stepSize;
} Line;

PetscErrorCode LineMeasure(Newton newton, Vec x, Vec function, Vec step, Vec product, Line *line);
/* The sum of a[fieldOfA] b[fieldOfB] W^power */
PetscErrorCode NewtonDot(Newton newton, int power, Vec a, PetscInt fieldOfA, Vec b, PetscInt fieldOfB, double *dot);

/* start.c. Takes the weights and the tolerance from the first guess, and leaves the SNES its first function. A guess outside the domain counts as none. */
PetscErrorCode NewtonStart(Newton newton, Vec x, PetscBool guessed);
/* The lead comes before the message of a state outside the domain. */
PetscErrorCode NewtonConcludeFault(Newton newton, const char lead[]);

/* continuation.c. Follows NewtonStart(), and ends with a run of the SNES on the problem itself, unless it concludes. */
PetscErrorCode NewtonSolveOrContinue(Newton newton, Vec x);

/* saddle.c. Looks for negative curvature of J at a stationary point, and moves x along it if that lowers J. */
PetscErrorCode NewtonLeaveSaddle(Newton newton, Vec x, PetscBool *moved);
/*
   The search alone, where x is the point of the linearization. With a loop, whose right-hand side it overwrites, the active constraints are held.
   It gives J and a new direction, so long that its curvature alone would use up J; or else a direction of NULL.
*/
PetscErrorCode NewtonFindEscape(Newton newton, const OpenLoop *loop, Vec x, PetscReal *objective, Vec *direction);

/* A solve that has left so many saddle points gives up. */
#define MOST_SADDLES 10
PetscErrorCode NewtonConcludeSaddles(Newton newton);

/*
   bounded.c. Follows NewtonStart(), and takes the place of the SNES for a problem with constraints. It concludes, unless it is stuck or has used up its
   steps.
*/
PetscErrorCode NewtonSolveBounded(Newton newton, Vec x, PetscBool warm, PetscBool *stuck);

#endif
