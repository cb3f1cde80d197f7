/* The inside of a ParaDiagSolver. Its files are listed from the bottom up. */
#ifndef PARADIAG_SOLVER_H
#define PARADIAG_SOLVER_H

#include "mat/mat.h"
#include "pc/pc.h"
#include "solver/reduced/reduced.h"
#include <petsc/private/petscimpl.h>

#define SOLVER_MOST_MONITORS 5 /* as for a KSP */

/* The control must be within this many times the KSP's relative tolerance. */
#define CONTROL_ERROR_FACTOR 100

typedef struct {
  ParaDiagSolverMonitorFn *function;
  void                    *context;
} Monitor;

/* What the solver has given its KSP. A setting that differs is the user's, and is left alone. */
typedef struct {
  KSPType     type; /* NULL once the user has chosen */
  PetscInt    maxIterations;
  KSPNormType norm;
  PetscBool   normChosen; /* by the user */
  PetscBool   detailed;   /* the options name an inner KSP of the PC, or ask to see the iteration */
} KrylovDefaults;

/* What has given the answer */
typedef enum {
  METHOD_GENERAL, /* the KSP */
  METHOD_STEPPING,
  METHOD_BASIS
} Method;

/* The reduced basis, and what has been decided about it */
typedef struct {
  Galerkin  galerkin;
  PetscBool usable;       /* for the solve in hand */
  char      verdict[128]; /* why, or why not; may be empty */
  double    separator;    /* see EstimateSeparator(); 0 until it is needed */
  /* Of the basis's system */
  PetscBool   fits;
  const char *shortfall; /* why the basis has failed, or NULL */
  PetscInt    firstSize; /* that it had after its first solve */
} Reduction;

/* Of the last solve */
typedef struct {
  Method                        method;
  char                          explanation[256]; /* of a reduced method, or of why none was used; may be empty */
  ParaDiagSolverConvergedReason reason;
  PetscInt                      iterations, corrections, newtonIterations;
  ResidualNorms                 residual; /* relative to those of the right-hand side */
  PetscReal                     controlError, violation;
  char                          message[512];
} Outcome;

/* Takes back its conclusion, and keeps its counts. */
static inline void OutcomeReopen(Outcome *outcome)
{
  outcome->reason       = PARADIAG_CONVERGED_ITERATING;
  outcome->controlError = NAN;
  outcome->message[0]   = 0;
}

/* See constraints/constraints.h. */
typedef struct ConstraintsData *Constraints;
#define DEFAULT_CONSTRAINT_STEPS 400 /* an interior point takes under 100 */

typedef struct NewtonData *Newton;

struct ParaDiagSolverData {
  PETSCHEADER(int);
  Mat            A;
  KSP            ksp;
  KrylovDefaults defaults;
  PetscBool      errorIfNotConverged, printsReason, viewsItself;
  Monitor        monitors[SOLVER_MOST_MONITORS];
  PetscInt       monitorCount;

  /* All-at-once vectors. The last two are made when a correction is first needed. */
  Vec rhs, residual, correction;
  KSP correctionKSP; /* for a PC that does not invert the operator */

  ParaDiagSolverReduced reduced;
  Stepping              stepping;
  Reduction             reduction;

  Constraints constraints;
  PetscInt    mostConstraintSteps;
  /* For a linear problem with constraints, the SNES whose monitors see its steps, and the limit on them that the user has given it or else -1 */
  SNES      stepWatcher;
  PetscInt  watcherLimit;
  PetscBool hasOptions; /* ParaDiagSolverSetFromOptions() was called */

  /* For a problem with a term g; made when it is first needed */
  Newton    newton;
  PetscBool snesOptionsAreDue; /* ParaDiagSolverSetFromOptions() was called since its SNES read them */
  PetscBool checksDerivatives;

  /* The solve in hand */
  System        system; /* borrowed */
  ResidualNorms rhsNorms;
  PetscReal     tolerance; /* for the relative residual */
  Outcome       outcome;
};

static inline PetscErrorCode SolverCheck(ParaDiagSolver solver)
{
  return ParaDiagCheckObject(solver, PARADIAG_SOLVER_CLASSID, "solver");
}

/* outcome.c */
PetscErrorCode SolverConclude(ParaDiagSolver solver, ParaDiagSolverConvergedReason reason, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(3, 4);
PetscErrorCode SolverExplain(ParaDiagSolver solver, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Concludes with the PC's message, if it has failed. */
PetscErrorCode SolverConcludeIfPCFailed(ParaDiagSolver solver, PetscBool *failed);
PetscErrorCode SolverRunMonitors(ParaDiagSolver solver);
/* Sets the norms of the right-hand side, and the tolerance that follows. */
PetscErrorCode SolverSetRHSNorms(ParaDiagSolver solver, ResidualNorms norms);
/* Sets the outcome's residual from the squares that the system's multiplier holds. */
PetscErrorCode SolverRecordResidual(ParaDiagSolver solver);
/* The same after computing the residual of x, which is stored unless that vector is NULL */
PetscErrorCode SolverMeasure(ParaDiagSolver solver, Vec x, Vec residual);
/* The PC if it is a PCPARADIAG, else NULL */
PetscErrorCode SolverGetParaDiag(ParaDiagSolver solver, PC *pc);

extern PetscLogEvent ParaDiag_Estimate;

/* krylov.c */
PetscErrorCode KrylovCreate(ParaDiagSolver solver);
PetscErrorCode KrylovSetFromOptions(ParaDiagSolver solver);
PetscErrorCode KrylovSetUp(ParaDiagSolver solver);
/* That of -ksp_view, or NULL */
PetscErrorCode KrylovGetViewer(ParaDiagSolver solver, PetscViewer *viewer);
/* Whether the user has left the method, the norm and the preconditioner to the solver */
PetscErrorCode KrylovIsAutomatic(ParaDiagSolver solver, PetscBool *automatic);
/* Solves to the true residual. It concludes, unless the answer has reached that or round-off, and is to be refined. */
PetscErrorCode KrylovSolve(ParaDiagSolver solver, Vec x);
/* Concludes that round-off keeps the residual above the tolerance. */
PetscErrorCode KrylovConcludeStalled(ParaDiagSolver solver);

/* bound.c. A bound on the relative error of the control, from the squares of the last residual; infinite where none is known. */
PetscErrorCode SolverBoundControlError(ParaDiagSolver solver, Vec x, PetscReal *bound);
/* The norm of the control of x, in the units in which that of a correction is sqrt(cN sum_l p_l* N p_l) */
PetscErrorCode SolverGetControlSize(ParaDiagSolver solver, Vec x, PetscReal *size);

/* correction.c. Solves A correction = residual, until the equilibrated residual has fallen by this factor. */
PetscErrorCode SolverComputeCorrection(ParaDiagSolver solver, double reduction, PetscBool *reached);

/* refine.c. Estimates the error of the control, corrects x until that is small enough, and concludes. */
PetscErrorCode SolverRefine(ParaDiagSolver solver, Vec x);
/*
   The corrections alone, for any problem. The first method fills the solver's residual and the outcome's norms of it. The second is as
   SolverComputeCorrection(). The third gives the equilibrated norm of what that correction leaves of the residual's adjoint rows.
*/
typedef struct {
  PetscErrorCode (*computeResidual)(ParaDiagSolver solver, Vec x);
  PetscErrorCode (*computeCorrection)(ParaDiagSolver solver, double reduction, PetscBool *reached);
  PetscErrorCode (*getUncorrected)(ParaDiagSolver solver, double *norm);
} RefineMethods;
PetscErrorCode SolverRefineWith(ParaDiagSolver solver, RefineMethods methods, Vec x);

/* nonlinear/. The first two take NULL, and the solve concludes. */
PetscErrorCode NewtonReset(Newton newton);
PetscErrorCode NewtonDestroy(Newton *handle);
PetscErrorCode NewtonSetUp(ParaDiagSolver solver);
PetscErrorCode NewtonSolve(ParaDiagSolver solver, Vec x);
/* Around a solve with constraints, whose steps the SNES does not take: the first sets the watcher, and the second gives the SNES the outcome. */
PetscErrorCode NewtonWatchSteps(ParaDiagSolver solver, Vec x);
PetscErrorCode NewtonReportOutcome(ParaDiagSolver solver);

/* reduce.c. The set-up decides whether the basis is usable, and factors for it. The solve concludes, or finds that it is not.
   Its steering may be NULL. The check of one sets the outcome's residual, and its error of the control but for what the basis leaves. */
PetscErrorCode ReductionSetUp(ParaDiagSolver solver);
PetscErrorCode ReductionSolve(ParaDiagSolver solver, const Steering *steering, Vec x);
PetscErrorCode ReductionReset(ParaDiagSolver solver);

/* linear.c. Sets the right-hand side, its norms and the tolerance. Norms of 0 mean that the data are all zero. */
PetscErrorCode LinearPrepareData(ParaDiagSolver solver);
/* Set up and solve by the method that suits, and conclude. */
PetscErrorCode LinearSetUp(ParaDiagSolver solver);
PetscErrorCode LinearSolve(ParaDiagSolver solver, Vec x);

/* view.c */
ParaDiagSolverMonitorFn SolverPrintEstimate;
PetscErrorCode          SolverViewFromOptions(ParaDiagSolver solver);

#endif
