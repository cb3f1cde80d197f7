/* What program.c and options.c need of each other. */
#ifndef PARADIAG_OPTIONS_H
#define PARADIAG_OPTIONS_H

#include "cli/program.h"

const char *ProgramHelp(void);

/* Refuses a word that is neither an option nor an option's value, which PETSc would pass over in silence. */
PetscErrorCode OptionsCheckArguments(int argc, char **argv);

#endif
