/* The context of the MatShell: the control problem as the user gave it, and what follows from it. */
#ifndef PARADIAG_MODEL_H
#define PARADIAG_MODEL_H

#include "mat/costs.h"

/* Data that may depend on time. At most one of the three forms is set; none means zero. */
typedef struct {
  Vec                constant;
  Mat                trajectory;
  MatParaDiagTimeFn *function;
  void              *context;
} Signal;

static inline PetscBool SignalVaries(const Signal *signal)
{
  return (PetscBool)(signal->trajectory || signal->function);
}

/* A trajectory of one column, as the program makes of a number, is constant in time. */
static inline PetscBool SignalHasManyTimes(const Signal *signal)
{
  PetscInt columns = 1;

  if (signal->trajectory) (void)MatGetSize(signal->trajectory, NULL, &columns);
  return (PetscBool)(signal->function || columns > 1);
}

static inline PetscBool SignalIsSet(const Signal *signal)
{
  return (PetscBool)(signal->constant || SignalVaries(signal));
}

/* The term g(t, y): callbacks, or a reaction, or neither */
typedef struct {
  MatParaDiagFunctionFn       *function;
  MatParaDiagJacobianFn       *jacobian;
  MatParaDiagHessianProductFn *hessianProduct;
  void                        *functionContext, *jacobianContext, *hessianContext;
  Mat                          matrix; /* for the Jacobian, or NULL */
  PetscScalar                 *coefficients;
  PetscInt                     coefficientCount;
  Vec                          weights; /* NULL for the lumped mass */
} Term;

static inline PetscBool TermIsSet(const Term *term)
{
  return (PetscBool)(term->function || term->jacobian || term->hessianProduct || term->coefficients);
}

typedef enum {
  MATRIX_STIFFNESS,
  MATRIX_MASS,
  MATRIX_CONTROL,
  MATRIX_OBSERVATION,
  MATRIX_CONTROL_WEIGHT,
  MATRIX_OBSERVATION_WEIGHT,
  MATRICES
} MatrixRole;

typedef enum {
  LIMIT_CONTROL_LOWER,
  LIMIT_CONTROL_UPPER,
  LIMIT_RATE,
  LIMIT_OUTPUT_LOWER,
  LIMIT_OUTPUT_UPPER,
  LIMITS
} LimitRole;

/* What decides the size of the operator, besides the stiffness matrix */
typedef struct {
  PetscInt             steps;
  PetscReal            theta;
  MatParaDiagObjective objective;
  PetscBool            boundsOutputs;
} TimeShape;

/* Room for one of each kind in warnings.c */
#define MODEL_MOST_WARNINGS  6
#define MODEL_WARNING_LENGTH 400

typedef struct {
  Mat                          shell; /* the owner */
  Mat                          given[MATRICES];
  TimeShape                    shape;
  PetscReal                    finalTime, gamma, terminalWeight;
  MatParaDiagTerminalCondition condition;
  IS                           fixed, free; /* each rank's own rows, sorted; both NULL without Dirichlet unknowns */
  PetscBool                    fixedObserved;
  Vec                          initial;
  Signal                       target, source, fixedValues, reference;
  Term                         term;

  /* The constraints. A limit that is not set is infinite, and an output penalty of 0 stands for hard bounds. */
  Signal    limit[LIMITS];
  Vec       previous;
  PetscReal rateWeight, outputPenalty;
  PetscBool lumped;

  /* Made by ModelGetUpdated() */
  PetscObjectState givenState[MATRICES];
  Mat              freeStiffness, freeMass; /* the second is NULL for the identity */
  System           system;
  Multiplier       multiplier; /* the system's own */
  ControlCost      control;
  ErrorCost        error;
  PetscReal        adjointScale;
  KSP              stepSolver; /* for A0; made when an end point is asked for */

  /* Made by MatParaDiagGetWarnings() */
  char        warningText[MODEL_MOST_WARNINGS][MODEL_WARNING_LENGTH];
  const char *warnings[MODEL_MOST_WARNINGS];
} Model;

/* The name under which the shell holds its model, in a PetscContainer */
#define MODEL_CONTAINER "ParaDiagModel"

/* With implicit Euler the last state is not tracked, so that the last adjoint is zero unless that state has bounds. */
static inline PetscBool TimeShapeIgnoresLastState(TimeShape shape)
{
  return (PetscBool)(shape.objective == MAT_PARADIAG_TRACKING && shape.theta == 1 && !shape.boundsOutputs);
}

/* The steps whose adjoint is unknown */
static inline PetscInt TimeShapeAdjointSteps(TimeShape shape)
{
  return TimeShapeIgnoresLastState(shape) ? shape.steps - 1 : shape.steps;
}

/* A system without slices would be of no use to a solver, so it keeps one even where that has no adjoint. */
static inline PetscInt TimeShapeSlices(TimeShape shape)
{
  return PetscMax(TimeShapeAdjointSteps(shape), 1);
}

static inline PetscReal ModelTimeStep(const Model *model)
{
  return model->finalTime / (PetscReal)model->shape.steps;
}

/* Whether the error counts fixed unknowns */
static inline PetscBool ModelObservesFixed(const Model *model)
{
  return (PetscBool)(model->fixedObserved && model->fixed);
}

/* Whether there is a term in u_l - u_{l-1} */
static inline PetscBool ModelChainsControls(const Model *model)
{
  return (PetscBool)(model->rateWeight > 0 || SignalIsSet(&model->limit[LIMIT_RATE]));
}

static inline PetscBool ModelBoundsControl(const Model *model)
{
  return (PetscBool)(SignalIsSet(&model->limit[LIMIT_CONTROL_LOWER]) || SignalIsSet(&model->limit[LIMIT_CONTROL_UPPER]));
}

static inline PetscBool ModelLumpsControl(const Model *model)
{
  return (PetscBool)(model->lumped || ModelBoundsControl(model) || SignalIsSet(&model->limit[LIMIT_RATE]));
}

/* Whether the optimum is more than the solution of the operator's linear system */
static inline PetscBool ModelIsConstrained(const Model *model)
{
  return (PetscBool)(ModelBoundsControl(model) || ModelChainsControls(model) || model->shape.boundsOutputs);
}

/* model.c */
PetscErrorCode ModelGet(Mat A, Model **model);
/* Drops what ModelGetUpdated() has made. The second also tells a PC to set itself up again. */
PetscErrorCode ModelRelease(Model *model);
PetscErrorCode ModelInvalidate(Model *model);
PetscErrorCode ModelResize(Model *model, TimeShape shape, Mat K, IS free);
PetscErrorCode ModelCheckVec(Model *model, Vec x, const char name[]);
PetscErrorCode ModelCheckMatrix(Model *model, MatrixRole role, Mat matrix);
PetscErrorCode ModelCheckWeightSizes(Model *model);
PetscBool      ModelAllowsContinuous(const Model *model);
PetscBool      ModelIsContinuous(const Model *model);
/* The factor of e_l^2 in 2 J */
PetscReal ModelErrorFactor(const Model *model, PetscInt step);
/* As the user sees them: with the fixed unknowns where there is no B or C */
PetscErrorCode ModelGetControlLayout(const Model *model, PetscLayout *layout);
PetscErrorCode ModelGetOutputLayout(const Model *model, PetscLayout *layout);
/* A full vector has all the rows of K, and a free one those that are not fixed. Extending leaves the fixed entries as they are. */
PetscErrorCode ModelRestrict(const Model *model, Vec full, Vec free);
PetscErrorCode ModelExtend(const Model *model, Vec free, Vec full);
PetscErrorCode SignalReset(Signal *signal);
PetscErrorCode TermReset(Term *term);

/* data.c */
PetscErrorCode SignalSet(Mat A, Signal *signal, Signal given);

/* discretize.c: ModelGet(), with the system up to date */
PetscErrorCode ModelGetUpdated(Mat A, Model **result);

/* step.c: solves with A0 or its adjoint. */
PetscErrorCode ModelSolveStep(Model *model, PetscBool adjoint, Vec b, Vec x);

/* rhs.c */
PetscErrorCode ModelComputeRHS(Model *model, PetscBool withTarget, Vec b);

/* parameters.c */
PetscErrorCode ModelSetFromOptions(Model *model, PetscOptions database);

#endif
