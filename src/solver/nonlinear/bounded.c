/*
   Sequential quadratic programming for a problem with a term g and constraints. Each step hands the linearised problem to the method of
   constraints/. At first that has only the second derivatives that are known to keep it convex, and the steps converge linearly where the others matter.

   The subproblem depends on the states and adjoints alone. On the way to its answer, imagine the controls moving in a straight line too. The
   constraints are linear, so they stay met; J is convex, so it stays below its chord; and the state equation is violated by

     c(t) = (1 - t) c(0) + what g has beyond its linearisation

   A step must lower the chord plus a penalty times |W c|, unless the steps are contracting anyway.

   Near the end all second derivatives join, and the steps converge quadratically. They are taken whole, and all of them are undone unless they
   contract: the watchdog of Chamberlain, Powell, Lemarechal and Pedersen, Math. Programming Study 16 (1982).
*/
#include "solver/nonlinear/newton.h"

#define CONTRACTION     0.5  /* of the least change so far, which spares the merit function */
#define DECREASE        1e-4 /* Armijo's constant */
#define PENALTY_MARGIN  1.5
#define MOST_HALVINGS   30
#define OBJECTIVE_NOISE 1e-8 /* relative; a smaller gain cannot be seen, and half the step is taken on trust */
#define SLOWEST_RATE    0.99
#define ERROR_MARGIN    0.5 /* of the goal, since the error is only estimated */
/* States are measured against at least this part of the adjoints, and a step below the second part of both together is round-off. */
#define LEAST_STATES 1e-3
#define SETTLED_STEP 1e-13
/* A subproblem is solved to this times the change that is expected, but no further than the second times the solver's tolerance. */
#define LOOSE_TOLERANCE 1e-4
#define FINAL_TOLERANCE 0.1
/* A linearisation can be infeasible where the problem is not, so it is repeated at its own answer. */
#define MOST_INFEASIBLE 3
/* Newton's steps start once the change is below the first, and after a failure below the second times the change before it. None may exceed the third. */
#define NEWTON_FROM    0.1
#define NEWTON_RETRY   0.1
#define LONGEST_NEWTON 0.5
/* They would lead back to a saddle point, so after one they start from this change. */
#define WARY_NEWTON_FROM 1e-3
/* Of the direction that NewtonFindEscape() gives: the first length, and the factor between so many that are tried */
#define ESCAPE_LENGTH  0.5
#define ESCAPE_CUT     0.0625
#define ESCAPE_LENGTHS 4
#define ESCAPE_STEPS   12  /* after which a descent is given up, unless it has come below the saddle point or is the shortest */
#define ESCAPE_CHANGE  1e4 /* times the tolerance, which shows that a minimum is another point */

typedef struct {
  Newton    newton;
  OpenLoop  loop;
  Vec       answer;    /* of the subproblem */
  Vec       step;      /* towards it */
  Vec       violation; /* -c in its state rows */
  double    objective; /* a bound on J; infinite until a whole step has met the constraints */
  double    leastChange;
  PetscInt  steps; /* of all descents */
  PetscBool tight; /* the last subproblem was solved to the solver's tolerance */
  /* A descent ends at this count of steps, if its objective is still above that of the saddle point. */
  PetscInt deadline;
  double   saddleObjective;
  /* The watchdog */
  double newtonFrom;
  Vec    fallback; /* x before the first of Newton's steps */
} Program;

static PetscErrorCode MatMult_OpenLoop(Mat shell, Vec x, Vec y)
{
  Newton newton;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &newton));
  PetscCall(TangentMultiplyUnweighted(newton, newton->curved, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the residual at x, which is in `function` */
static PetscErrorCode SolveSubproblem(Program *program, Vec x, PetscBool warm)
{
  Newton newton = program->newton;

  newton->curved = PETSC_TRUE;
  newton->trust  = program->loop.mayBeConcave ? 1 : 0;
  FramelessCall(TangentRefreshAverage(newton));
  FramelessCall(MatMult(program->loop.dynamics, x, program->loop.rhs));
  FramelessCall(VecAXPY(program->loop.rhs, 1, newton->function));
  program->loop.average = newton->averaged;
  FramelessCall(ConstraintsSolveOpenLoop(newton->solver, &program->loop, warm, program->answer));
  FramelessCall(VecWAXPY(program->step, -1, x, program->answer));
  return PETSC_SUCCESS;
}

/* With the diagonal of R, if the user has given one */
static PetscErrorCode CreateWeightedControl(Mat A, Vec x, Mat *control)
{
  Mat R;
  Vec root;

  PetscFunctionBegin;
  PetscCall(MatParaDiagCreateControlTrajectory(A, x, control));
  PetscCall(MatParaDiagGetControlWeight(A, &R));
  if (!R) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatCreateVecs(R, NULL, &root));
  PetscCall(MatGetDiagonal(R, root));
  PetscCall(VecSqrtAbs(root));
  PetscCall(MatDiagonalScale(*control, root, NULL));
  PetscCall(VecDestroy(&root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The relative change of the control or of the states, whichever is larger: a control that is held does not show that the states have settled. */
static PetscErrorCode MeasureChange(Program *program, Vec x, double *change)
{
  Newton    newton = program->newton;
  PetscReal size, distance;
  double    point[FIELDS], step[FIELDS];
  Mat       before, after;

  PetscFunctionBegin;
  PetscCall(CreateWeightedControl(newton->solver->A, x, &before));
  PetscCall(CreateWeightedControl(newton->solver->A, program->answer, &after));
  PetscCall(MatAXPY(before, -1, after, SAME_NONZERO_PATTERN));
  PetscCall(MatNorm(before, NORM_FROBENIUS, &distance));
  PetscCall(MatNorm(after, NORM_FROBENIUS, &size));
  PetscCall(MatDestroy(&before));
  PetscCall(MatDestroy(&after));
  for (int field = 0; field < FIELDS; field++) {
    PetscCall(NewtonDot(newton, -2, program->answer, field, program->answer, field, &point[field]));
    PetscCall(NewtonDot(newton, -2, program->step, field, program->step, field, &step[field]));
  }
  const double ofControl = distance == 0 ? 0 : distance / size;
  const double ofStates  = step[FIELD_STATE] == 0 ? 0 : sqrt(step[FIELD_STATE] / fmax(point[FIELD_STATE], PetscSqr(LEAST_STATES) * point[FIELD_ADJOINT]));
  const double ofAll     = sqrt((step[FIELD_STATE] + step[FIELD_ADJOINT]) / (point[FIELD_STATE] + point[FIELD_ADJOINT]));

  *change = ofAll <= SETTLED_STEP ? ofAll : fmin(1, fmax(ofControl, ofStates));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NormOfViolation(Newton newton, Vec violation, double *norm)
{
  PetscFunctionBegin;
  PetscCall(NewtonDot(newton, 2, violation, FIELD_STATE, violation, FIELD_STATE, norm));
  *norm = sqrt(*norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Above the norm of the multipliers, and enough for the chord to descend */
static PetscErrorCode ChoosePenalty(Program *program, double rise, double violation, double *penalty)
{
  PetscReal scale;

  PetscFunctionBegin;
  PetscCall(MatParaDiagGetAdjointScale(program->newton->solver->A, &scale));
  PetscCall(NewtonDot(program->newton, -2, program->answer, FIELD_ADJOINT, program->answer, FIELD_ADJOINT, penalty));
  *penalty = PENALTY_MARGIN * fmax(sqrt(*penalty) / scale, violation > 0 ? rise / violation : 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves x towards the answer, and linearises there. The length is 0 if no step will do. */
static PetscErrorCode Advance(Program *program, Vec x, double change, PetscBool feasible, double *length)
{
  Newton    newton    = program->newton;
  Vec       slope     = program->loop.rhs; /* c(t) = c(0) + t slope + the change of the residual, all with a minus sign */
  PetscReal objective = INFINITY;
  double    violation, penalty = 0;

  PetscFunctionBegin;
  if (feasible) PetscCall(MatParaDiagComputeObjectiveValue(newton->solver->A, program->answer, &objective));
  const double rise = objective - program->objective;

  PetscCall(NormOfViolation(newton, program->violation, &violation));
  if (isfinite(rise)) PetscCall(ChoosePenalty(program, rise, violation, &penalty));
  const PetscBool trusted = (PetscBool)(!isfinite(rise) || change <= CONTRACTION * program->leastChange);
  const double    gain    = penalty * violation - rise;
  const PetscBool unseen  = (PetscBool)(gain <= OBJECTIVE_NOISE * objective);

  PetscCall(TangentMultiplyUnweighted(newton, PETSC_FALSE, program->step, slope));
  PetscCall(VecAXPY(slope, -1, program->violation));
  PetscCall(VecAXPY(program->violation, -1, newton->function));
  *length = 0;
  for (int k = 0; k < MOST_HALVINGS && *length == 0 && newton->fault.kind != TERM_CALLBACK_ERROR; k++) {
    const double tried = ldexp(1, -k);
    double       next;

    PetscCall(VecWAXPY(newton->trial, tried, program->step, x));
    PetscCall(NewtonComputeResidual(newton, newton->trial, newton->function));
    if (newton->fault.kind) continue;
    PetscCall(VecWAXPY(newton->spare, tried, slope, program->violation));
    PetscCall(VecAXPY(newton->spare, 1, newton->function));
    PetscCall(NormOfViolation(newton, newton->spare, &next));
    if (trusted || (unseen && k > 0) || tried * rise + penalty * (next - violation) <= -DECREASE * tried * gain) *length = tried;
  }
  if (*length == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(newton->spare, program->violation));
  PetscCall(VecCopy(newton->trial, x));
  PetscCall(LinearizationRenamePoint(newton->linearization, x));
  program->objective   = *length == 1 ? objective : (1 - *length) * program->objective + *length * objective;
  program->leastChange = fmin(program->leastChange, change);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Concludes if the steps still to come, shrinking as this one has, add up to little enough. Else it leaves the reason at 0. */
static void Judge(const Program *program, double change, double lastChange)
{
  ParaDiagSolver  solver    = program->newton->solver;
  Outcome        *outcome   = &solver->outcome;
  const PetscBool roundOff  = (PetscBool)(outcome->reason == PARADIAG_CONVERGED_ROUNDOFF);
  const double    remaining = roundOff ? change : change / (1 - fmin(SLOWEST_RATE, change / lastChange));
  const double    allowed   = roundOff ? outcome->controlError : ERROR_MARGIN * CONTROL_ERROR_FACTOR * solver->tolerance - outcome->controlError;

  if (outcome->reason > 0 && (program->tight || outcome->residual.plain <= solver->tolerance) && remaining <= allowed) outcome->controlError += remaining;
  else OutcomeReopen(outcome);
}

static PetscErrorCode MoveTo(Newton newton, Vec point, Vec x)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(point, x));
  PetscCall(NewtonComputeResidual(newton, x, newton->function));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves a subproblem, and unless that fails, measures and reports its change. */
static PetscErrorCode ProposeStep(Program *program, Vec x, PetscBool warm, double *change)
{
  ParaDiagSolver  solver    = program->newton->solver;
  const Outcome  *outcome   = &solver->outcome;
  const PetscReal tolerance = solver->tolerance;
  const double    expected  = program->loop.mayBeConcave ? PetscSqr(*change) : *change;

  solver->tolerance = fmax(FINAL_TOLERANCE * tolerance, LOOSE_TOLERANCE * expected);
  program->tight    = (PetscBool)(solver->tolerance <= tolerance);
  FramelessCall(SolveSubproblem(program, x, warm));
  solver->tolerance = tolerance;
  program->steps++;
  if (outcome->reason <= 0 && !(outcome->reason == PARADIAG_DIVERGED_INFEASIBLE && isfinite(outcome->residual.plain))) return PETSC_SUCCESS;
  FramelessCall(MeasureChange(program, x, change));
  return SNESMonitor(program->newton->snes, program->steps - 1, *change);
}

/* Concludes, or leaves x as it was. */
static PetscErrorCode TryNewton(Program *program, Vec x, PetscInt limit, double change)
{
  Newton   newton  = program->newton;
  Outcome *outcome = &newton->solver->outcome;
  double   longest = LONGEST_NEWTON;

  program->newtonFrom        = NEWTON_RETRY * change;
  program->loop.mayBeConcave = PETSC_TRUE;
  FramelessCall(VecCopy(x, program->fallback));
  while (program->steps < limit && !newton->fault.kind) {
    const double lastChange = change;

    FramelessCall(ProposeStep(program, x, PETSC_TRUE, &change));
    if (outcome->reason <= 0 || !(change <= longest)) break;
    Judge(program, change, lastChange);
    if (outcome->reason) return PETSC_SUCCESS;
    FramelessCall(MoveTo(newton, program->answer, x));
    longest = CONTRACTION * change;
  }
  FramelessCall(PetscInfo(newton->solver, "Newton's steps do not contract, and are undone\n"));
  OutcomeReopen(outcome);
  program->loop.mayBeConcave = PETSC_FALSE;
  FramelessCall(VecCopy(program->fallback, program->answer));
  return MoveTo(newton, program->fallback, x);
}

/* Follows NewtonStart(). It leaves the reason at 0 if no step will do, or if they are used up. */
static PetscErrorCode Descend(Program *program, Vec x, PetscBool warm, PetscBool *stuck)
{
  Newton   newton  = program->newton;
  Outcome *outcome = &newton->solver->outcome;
  double   change = 1, length = 1;
  PetscInt limit, infeasible  = 0;

  program->objective         = INFINITY;
  program->leastChange       = INFINITY;
  program->loop.mayBeConcave = PETSC_FALSE;
  FramelessCall(VecCopy(x, program->answer));
  FramelessCall(VecZeroEntries(program->violation));
  FramelessCall(NewtonWeigh(newton, -1, -1, newton->function));
  FramelessCall(SNESGetTolerances(newton->snes, NULL, NULL, NULL, &limit, NULL));
  while (program->steps < limit && length > 0 && !outcome->reason && newton->fault.kind != TERM_CALLBACK_ERROR) {
    const double lastChange = change;

    if (program->steps >= program->deadline && !(program->objective < program->saddleObjective)) break;
    FramelessCall(ProposeStep(program, x, (PetscBool)(warm || program->steps > 0), &change));
    infeasible = outcome->reason == PARADIAG_DIVERGED_INFEASIBLE ? infeasible + 1 : 0;
    if (outcome->reason < 0 && (!infeasible || infeasible == MOST_INFEASIBLE || !isfinite(outcome->residual.plain))) break;
    Judge(program, change, lastChange);
    if (outcome->reason) break;
    FramelessCall(Advance(program, x, change, (PetscBool)!infeasible, &length));
    FramelessCall(
        PetscInfo(newton->solver, "Linearisation %" PetscInt_FMT " changes the answer by %.1e, and %g of that is taken\n", program->steps, change, length));
    if (length > 0 && !infeasible && change <= program->newtonFrom && change < lastChange) FramelessCall(TryNewton(program, x, limit, change));
  }
  *stuck = (PetscBool)(length == 0);
  if (outcome->reason) FramelessCall(VecCopy(program->answer, x));
  else outcome->residual = (ResidualNorms){change, change};
  return PETSC_SUCCESS;
}

typedef enum {
  ESCAPE_FAILED,
  ESCAPE_RETURNED,
  ESCAPE_MOVED
} Escape;

/* Descends anew from the saddle point plus a multiple of the direction. */
static PetscErrorCode TryEscape(Program *program, Vec saddle, double length, Vec direction, Vec x, Escape *escape, PetscBool *stuck)
{
  Newton         newton = program->newton;
  ParaDiagSolver solver = newton->solver;
  PetscReal      objective;
  double         change;

  OutcomeReopen(&solver->outcome);
  program->newtonFrom = WARY_NEWTON_FROM;
  *escape             = ESCAPE_FAILED;
  FramelessCall(VecWAXPY(x, length, direction, saddle));
  FramelessCall(NewtonComputeResidual(newton, x, newton->function));
  if (!newton->fault.kind) FramelessCall(NewtonStart(newton, x, PETSC_TRUE));
  if (!newton->fault.kind) FramelessCall(Descend(program, x, PETSC_TRUE, stuck));
  if (solver->outcome.reason <= 0) return PETSC_SUCCESS;
  FramelessCall(MatParaDiagComputeObjectiveValue(solver->A, x, &objective));
  FramelessCall(VecWAXPY(program->step, -1, saddle, x));
  FramelessCall(MeasureChange(program, saddle, &change));
  if (change <= fmin(NEWTON_FROM, ESCAPE_CHANGE * solver->tolerance)) *escape = ESCAPE_RETURNED;
  else if (objective <= (1 + solver->tolerance) * program->saddleObjective) *escape = ESCAPE_MOVED;
  return PETSC_SUCCESS;
}

/*
   A long step away converges soonest, and a short one most surely. Constraints that are only just active may bar one way along the direction, or both.
   If even the shortest steps lead back from both sides, the point is a minimum after all.
*/
static PetscErrorCode LeaveSaddle(Program *program, Vec x, PetscBool *moved, PetscBool *stuck)
{
  Newton    newton    = program->newton;
  Escape    sides[2]  = {ESCAPE_FAILED, ESCAPE_FAILED};
  PetscReal objective = 0;
  Vec       direction = NULL, saddle;

  *moved = PETSC_FALSE;
  FramelessCall(NewtonComputeResidual(newton, x, newton->function));
  if (!newton->fault.kind) FramelessCall(NewtonFindEscape(newton, &program->loop, x, &objective, &direction));
  if (!direction) return PETSC_SUCCESS;
  program->saddleObjective = objective;
  FramelessCall(VecDuplicate(x, &saddle));
  FramelessCall(VecCopy(x, saddle));
  for (int k = 0; k < 2 * ESCAPE_LENGTHS && !*moved && newton->fault.kind != TERM_CALLBACK_ERROR; k++) {
    const int    cuts   = k / 2;
    const double length = (k % 2 ? -1 : 1) * ESCAPE_LENGTH * pow(ESCAPE_CUT, cuts);

    program->deadline = cuts + 1 < ESCAPE_LENGTHS ? program->steps + ESCAPE_STEPS : PETSC_MAX_INT;
    FramelessCall(TryEscape(program, saddle, length, direction, x, &sides[k % 2], stuck));
    *moved = (PetscBool)(sides[k % 2] == ESCAPE_MOVED);
  }
  if (!*moved && (sides[0] == ESCAPE_FAILED || sides[1] == ESCAPE_FAILED))
    FramelessCall(SolverConclude(newton->solver, PARADIAG_DIVERGED_ITS,
                                 "the stationary point is no minimum, and no descent from it has converged; raise -snes_max_it, or give another first guess"));
  FramelessCall(VecDestroy(&saddle));
  return VecDestroy(&direction);
}

static PetscErrorCode FindMinimum(Program *program, Vec x, PetscBool warm, PetscBool *stuck)
{
  ParaDiagSolver solver = program->newton->solver;
  PetscBool      moved  = PETSC_TRUE;

  FramelessCall(Descend(program, x, warm, stuck));
  for (int saddles = 0; moved && solver->outcome.reason > 0; saddles++) {
    if (saddles > MOST_SADDLES) return NewtonConcludeSaddles(program->newton);
    FramelessCall(LeaveSaddle(program, x, &moved, stuck));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode NewtonSolveBounded(Newton newton, Vec x, PetscBool warm, PetscBool *stuck)
{
  Program    program   = {.newton = newton, .deadline = PETSC_MAX_INT, .newtonFrom = NEWTON_FROM};
  Vec *const vectors[] = {&program.loop.rhs, &program.answer, &program.step, &program.violation, &program.fallback};
  PetscInt   size;

  FramelessCall(VecGetLocalSize(x, &size));
  FramelessCall(MatCreateShell(newton->linear->comm, size, size, PETSC_DETERMINE, PETSC_DETERMINE, newton, &program.loop.dynamics));
  FramelessCall(MatShellSetOperation(program.loop.dynamics, MATOP_MULT, ParaDiagOperation(MatMult_OpenLoop)));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) FramelessCall(VecDuplicate(newton->function, vectors[k]));
  const PetscErrorCode error = FindMinimum(&program, x, warm, stuck);

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(vectors); k++) FramelessCall(VecDestroy(vectors[k]));
  FramelessCall(MatDestroy(&program.loop.dynamics));
  FramelessCall(error);
  return PETSC_SUCCESS;
}
