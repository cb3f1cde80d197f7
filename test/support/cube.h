/* Tracking problems on a grid, large enough for multigrid and for counting work. */
#ifndef PARADIAG_TEST_CUBE_H
#define PARADIAG_TEST_CUBE_H

#include <paradiag.h>

/* Central differences on the unit square or cube with Dirichlet walls and diffusion 0.1. The target is a ball that goes round a circle by T = 2. */
typedef struct {
  PetscInt  dimension, points, steps;
  PetscBool compact;  /* number the points along a Z curve, so that each rank gets a box; points must be a power of 2 */
  PetscReal velocity; /* along each axis */
  PetscReal grading;  /* if not 0, the mass falls across the domain from 1e-12 by this factor, and the stiffness with it */
} Cube;

/* The cube must outlive the operator. */
PetscErrorCode CubeCreate(MPI_Comm comm, Cube *cube, Mat *A);

#endif
