/* The library's side of a test: solvers made from a string of options, and what they give, gathered as dense matrices. */
#ifndef PARADIAG_TEST_SOLVER_H
#define PARADIAG_TEST_SOLVER_H

#include "reference.h"

/* Two ways to solve to rounding: the paper's, and the fast one */
#define PLAIN_OPTIONS    "-ksp_type fgmres -ksp_gmres_restart 200 -ksp_gmres_modifiedgramschmidt -ksp_rtol 1e-12 -ksp_max_it 400 "
#define BOUNDARY_OPTIONS "-ksp_type richardson -ksp_norm_type unpreconditioned -pc_paradiag_boundary_solve -ksp_rtol 1e-12 -ksp_max_it 30 "

/* A KSP with PCPARADIAG and these options, which also name the test's variant. They replace the last solver's in the options database. */
PetscErrorCode SolverCreate(Mat A, KSP *ksp, const char format[], ...) __attribute__((format(printf, 3, 4)));
/* Also checks that the options were used. */
PetscErrorCode SolverDestroy(KSP *ksp);

/* output = operation(object, input) for an operation such as MatMult() or KSPSolve() */
PetscErrorCode ApplyMat(PetscErrorCode (*operation)(Mat, Vec, Vec), Mat A, Dense input, Dense *output);
PetscErrorCode ApplyPC(PetscErrorCode (*operation)(PC, Vec, Vec), KSP ksp, Dense input, Dense *output);
PetscErrorCode ApplyKSP(PetscErrorCode (*operation)(KSP, Vec, Vec), KSP ksp, Dense input, Dense *output);

PetscErrorCode SolverConverged(KSP ksp, PetscBool *converged);
PetscErrorCode SolverFactorizations(KSP ksp, PetscInt *factorizations);
/* Solves with the operator's own right-hand side, and expects convergence. The caller destroys x. */
PetscErrorCode SolverSolve(KSP ksp, Vec *x);
PetscErrorCode SolutionRead(Mat A, Vec x, Solution *solution);
PetscErrorCode SolverSolveAndRead(KSP ksp, Solution *solution);
/* The largest relative error of state, adjoint and control */
PetscReal SolutionError(Solution solution, Solution expected);
/* Solves, and expects the direct solution of the problem. */
PetscErrorCode ExpectSolves(KSP ksp, const Problem *problem, PetscReal tolerance);
/* The same with a solver of its own */
PetscErrorCode ExpectSolvedWith(const Problem *problem, const char options[], PetscReal tolerance);
/* Expects the PC and its transpose to invert P. */
PetscErrorCode ExpectInverts(KSP ksp, Problem *problem, Dense P, PetscReal tolerance);

/* The reference's operator and right-hand side with the scale and ordering of problem->A; either may be NULL. */
PetscErrorCode ProblemAssemble(const Problem *problem, Dense *A, Dense *b);
PetscErrorCode ProblemAssemblePreconditioner(const Problem *problem, PetscScalar alpha, Dense *P);

#endif
