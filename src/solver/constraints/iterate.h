/* The inside of this folder; constraints.h lists its files. */
#ifndef PARADIAG_ITERATE_H
#define PARADIAG_ITERATE_H

#include "solver/constraints/constraints.h"
#include "solver/reduced/condensed.h"

#define USELESS_ERROR 1e-3 /* of the control, as without constraints */

/* The linear part of the equations: the derivatives of the controls by the drives, and of the forces by the outputs */
typedef struct {
  Slope      slope;
  PetscReal *stiffness; /* a series array */
} Feedback;

/*
   A linear system with inputs and outputs. Its unknown x satisfies  dynamics x = rhs + inject(u - reference, force),  and gives the drive and the
   outputs linearly. The rows are equilibrated. Series arrays are those of mat/limits.h, and an array that is NULL is left out.
*/
typedef struct PlantData *Plant;
struct PlantData {
  const Limits *limits;
  Vec           rhs;
  void         *context;
  PetscBool     cheap;        /* it is small and on one rank, so it is solved tightly, and without the user's options and monitors */
  PetscBool     mayBeConcave; /* as in OpenLoop */
  PetscErrorCode (*multiply)(Plant plant, Vec x, Vec rows);
  PetscErrorCode (*read)(Plant plant, Vec x, PetscReal drive[], PetscReal output[]);
  PetscErrorCode (*inject)(Plant plant, PetscReal factor, const PetscReal deviation[], const PetscReal force[], Vec rows);
  /* The preconditioner of the system with this feedback; `adapt`, unless it is NULL, comes first whenever that has changed. */
  PetscErrorCode (*adapt)(Plant plant, const Feedback *feedback);
  PetscErrorCode (*precondition)(Plant plant, const Feedback *feedback, Vec rows, Vec x);
};

/* What a solver keeps from one solve to the next */
struct ConstraintsData {
  /* The blocks of the operator, and those without the control term. Both are counted. */
  System closed, open;
  /* For the PC: a matrix that offers `scaled`, which is `average` with a part of its control term */
  Mat    offer;
  System average, scaled;

  Condensed condensed;
  PetscInt  factorizations; /* for all that it has held */

  /* The last solve, unless it has left no control */
  Limits     limits;
  PetscReal *drive, *control, *force, *stiffness;
  PetscBool  failed; /* so that its answer is no start for the next */
};

/* spacetime.c */
/* Gives the solver's PC its operator, and sets it up. */
PetscErrorCode SpaceTimeSetUpPC(ParaDiagSolver solver, System average);
/* The operator without its control term. The caller destroys it. */
PetscErrorCode SpaceTimeCreateDynamics(ParaDiagSolver solver, Mat *dynamics);
PetscErrorCode SpaceTimeCreatePlant(ParaDiagSolver solver, const OpenLoop *loop, const Limits *limits, Plant plant);
PetscErrorCode SpaceTimeDestroyPlant(Plant plant);

/* An answer in the making. The force on an output is its multiplier over tau: positive at its ceiling, and negative at its floor. */
typedef struct {
  ParaDiagSolver solver;
  Plant          plant;
  const Limits  *limits;
  double         tolerance;
  size_t         controlSize, outputSize; /* of the series arrays */
  Vec            x, residual, step;
  PetscReal     *drive, *control, *controlWork;
  PetscReal     *output, *force, *outputWork;
  Feedback       feedback;
  KSP            ksp;
  PetscInt       steps;          /* of Newton, by either method */
  double         dataSize;       /* what residuals are relative to */
  double         firstOutputs;   /* the size of the outputs after the first step */
  double         naturalPenalty; /* the stiffness that halves the response of the outputs to a smooth force, for a reach of 1 */
} Iterate;

/* iterate.c */
PetscErrorCode IterateCreate(ParaDiagSolver solver, Plant plant, double tolerance, Vec x, Iterate *iterate);
PetscErrorCode IterateDestroy(Iterate *iterate);
/* Over all ranks, with the weights R. b may be NULL for zero. */
PetscErrorCode IterateControlDistance(const Iterate *iterate, const PetscReal a[], const PetscReal b[], double *distance);
/* Reads the drive and the outputs of x, and sets the control and its slope by the law. `change` is the distance by which the control has moved. */
PetscErrorCode IterateFollowLaw(Iterate *iterate, double *change);
/* Sets the residual for this control and the iterate's force, and dataSize. It overwrites controlWork. */
PetscErrorCode IterateComputeResidual(Iterate *iterate, const PetscReal control[], double *norm);
/* Sets the natural penalty by one loose solve, and the forces to zero. */
PetscErrorCode IterateFindNaturalPenalty(Iterate *iterate);
/* No stiffness on the outputs, and the slope of a control without bounds, or of one that is held */
PetscErrorCode IterateSetPlainFeedback(Iterate *iterate, PetscBool held);
/* Spends more memory on the linear solves. */
PetscErrorCode IterateLengthenRestart(Iterate *iterate);
/* Solves Jacobian step = residual until `goal` is left, from zero or from the last step. It overwrites both work arrays. */
PetscErrorCode IterateSolve(Iterate *iterate, double goal, PetscBool resume, double *left);
/* The largest |output|, and the largest amount by which one passes a bound; both over the root of its reach */
PetscErrorCode IterateMeasureOutputs(const Iterate *iterate, double *size, double *violation);
/* Counts a Newton step, or concludes that there are too many. */
PetscErrorCode IterateCountStep(Iterate *iterate);
PetscErrorCode IterateRunMonitors(const Iterate *iterate);
PetscErrorCode IterateConcludeRoundOff(const Iterate *iterate, double error);
/* Names the output that is furthest beyond a bound. */
PetscErrorCode IterateConcludeInfeasible(const Iterate *iterate);

/* How far active.c goes before it gives up */
typedef enum {
  ATTEMPT_COLD,   /* from x = 0 */
  ATTEMPT_WARM,   /* from an earlier answer */
  ATTEMPT_POLISH, /* from an interior point */
  ATTEMPT_LAST    /* likewise, but it concludes whatever happens */
} Attempt;

/* active.c. It concludes, or leaves the reason at 0 if the active set does not settle. */
PetscErrorCode ActiveSetSolve(Iterate *iterate, Attempt attempt);

/* interior.c. Tries the active set, with these forces if the start is warm, and then the interior point. It concludes, unless the plant may be concave. */
PetscErrorCode MethodsSolve(Iterate *iterate, PetscBool warm, const PetscReal force[]);

/* Series arrays with the controls or outputs of all ranks */
typedef struct {
  PetscReal *unknowns; /* the drive, and then the outputs */
  PetscReal *control, *force;
} FewAnswer;

/* few.c. Solves on this rank alone, from the answer's unknowns and forces if the start is warm, and concludes. */
PetscErrorCode FewSolve(ParaDiagSolver solver, const Condensed *condensed, const Limits *limits, PetscBool warm, const FewAnswer *answer);

/*
   condense.c. For the all-at-once iterate of a problem with few controls. It concludes, or leaves the reason at 0 and says whether the iterate is a
   warm start for the general method. The local series array `force` is the first guess, and is overwritten.
*/
PetscErrorCode CondenseAndSolve(Iterate *iterate, PetscBool *warm, PetscReal force[]);

#endif
