/*
   Problems with bounds on controls, rates and outputs, or a rate weight. The files, from the bottom up:

     spacetime.c             the all-at-once system as a Plant, on the ParaDiag preconditioner
     iterate.c               what the two methods share: the residual, and the solve with its Jacobian
     active.c, interior.c    Newton's method on the active set; an interior point for where that does not settle
     few.c                   a problem with few controls as a Plant, on their impulse responses
     condense.c              where those come from, the reduced basis or the full model, and the check of their answer
     solve.c, results.c      the course of a solve; what can be read after it

   A caller other than ParaDiagSolverSolve() gives its own linear system, such as the subproblem of a step of sequential quadratic programming.
*/
#ifndef PARADIAG_CONSTRAINTS_H
#define PARADIAG_CONSTRAINTS_H

#include "solver/solver.h"

/*
   A linear optimality system WITHOUT its control term cN N p, in the layout and with the adjoint scale s of the solver's operator. With the control
   law u(x) of mat/limits.h and the outputs' multipliers w, the solution satisfies

     dynamics x = rhs + ( tau B (u(x) - reference),  s tau C* w )

   These are equations for the whole x and not for a step, so rhs holds tau B reference, as the operator's own does. B, C, R, gamma and the constraints
   are the operator's. The fields are borrowed.
*/
typedef struct {
  Mat    dynamics; /* only its MatMult() is used, so it may vary in time */
  Vec    rhs;
  System average; /* for the preconditioner, with its control term */
  /* The problem need not be convex. Then only the active set is tried, and the reason stays 0 if that does not settle. */
  PetscBool mayBeConcave;
} OpenLoop;

/*
   Solves that to the solver's `tolerance`, from x and the last multipliers if the start is warm. It adds to the iterations and Newton steps of the
   solver's outcome, and sets the rest of that. The solver's PC is left with an operator of this folder.
*/
PetscErrorCode ConstraintsSolveOpenLoop(ParaDiagSolver solver, const OpenLoop *loop, PetscBool warm, Vec x);
/* The change of x for a change `rhs` of the right-hand side, if the constraints that were active in the last solve stay so */
PetscErrorCode ConstraintsSolveHeld(ParaDiagSolver solver, const OpenLoop *loop, double reduction, Vec x);

/* For the solver's own operator. The second takes the right-hand side from the solver. */
PetscErrorCode ConstraintsSetUp(ParaDiagSolver solver);
PetscErrorCode ConstraintsSolve(ParaDiagSolver solver, Vec x);
/* Of the condensed problems */
PetscInt ConstraintsCountFactorizations(ParaDiagSolver solver);
/* Drops the results of the last solve, or all that is kept. */
PetscErrorCode ConstraintsForget(ParaDiagSolver solver);
PetscErrorCode ConstraintsReset(ParaDiagSolver solver);

#endif
