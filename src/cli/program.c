/* Start and end of a program, and the way from a PETSc error to one line and status 1. */
#include "cli/options.h"
#include <signal.h>
#include <string.h>

/* How long a rank that has failed waits for the others, before it takes the error for its own. */
static const double PATIENCE_SECONDS = 4;

static const Program *current;
static const char    *blamedOption, *blamedValue;
static char           cause[2 * PETSC_MAX_PATH_LEN];

void ProgramBlame(const char option[], const char value[])
{
  blamedOption = option;
  blamedValue  = value;
}

PetscErrorCode ProgramWarn(const char format[], ...)
{
  char    text[2048];
  va_list arguments;

  PetscFunctionBegin;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof(text), format, arguments);
  va_end(arguments);
  PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "%s: %s\n", current->name, text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's parsers quote a value that they cannot read, but not its option. */
static void BlameQuotedValue(const char message[], int argc, char **argv)
{
  for (int i = 2; i < argc; i++) {
    const size_t length = strlen(argv[i]);

    if (!length || argv[i - 1][0] != '-' || strstr(message, argv[i - 1] + 1)) continue;
    for (const char *at = strstr(message, argv[i]); at; at = strstr(at + 1, argv[i])) {
      if (at > message && at[-1] == ' ' && strchr(" .\n", at[length])) {
        ProgramBlame(argv[i - 1], NULL);
        return;
      }
    }
  }
}

typedef struct {
  int    argc;
  char **argv;
} CommandLine;

static PetscErrorCode RecordError(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED int line, const char *function, PETSC_UNUSED const char *file, PetscErrorCode code,
                                  PetscErrorType type, const char *message, void *ctx)
{
  const CommandLine *command = ctx;

  if (type != PETSC_ERROR_INITIAL) return code;
  if (!message || !message[0] || message[0] == ' ') (void)PetscErrorMessage(code, &message, NULL);
  if (!message) message = "Unknown error";
  if (!blamedOption && (code == PETSC_ERR_ARG_UNKNOWN_TYPE || (function && strstr(function, "PetscOptionsStringTo"))))
    BlameQuotedValue(message, command->argc, command->argv);
  if (code == PETSC_ERR_MEM && function && strstr(function, "Malloc")) message = "Out of memory";
  if (!blamedOption) (void)snprintf(cause, sizeof(cause), "%s", message);
  else if (!blamedValue || strstr(message, blamedValue)) (void)snprintf(cause, sizeof(cause), "%s: %s", blamedOption, message);
  else (void)snprintf(cause, sizeof(cause), "%s %s: %s", blamedOption, blamedValue, message);
  for (char *c = cause; *c; c++)
    if ((unsigned char)*c < ' ') *c = ' ';
  return code;
}

static void PrintError(void)
{
  (void)fflush(stdout);
  (void)fprintf(stderr, "%s: %s\n", current->name, cause[0] ? cause : "PETSc failed to start");
  (void)fflush(stderr);
}

/* The lowest rank that failed, or the number of ranks if none did. The others may be stuck in a collective call, so a failed rank does not wait for long. */
static int FirstFailedRank(MPI_Comm comm, int rank, int size, PetscBool failed)
{
  const double deadline = MPI_Wtime() + PATIENCE_SECONDS * (1 + (double)rank / size);
  int          first = failed ? rank : size, done = 0;
  MPI_Request  request;

  MPI_Iallreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm, &request);
  while (failed && !done) {
    MPI_Test(&request, &done, MPI_STATUS_IGNORE);
    if (!done && MPI_Wtime() > deadline) {
      PrintError();
      MPI_Abort(MPI_COMM_WORLD, STATUS_BAD_INPUT);
    }
  }
  MPI_Wait(&request, MPI_STATUS_IGNORE);
  return first;
}

static PetscErrorCode Run(CommandLine *command, ProgramStatus *status)
{
  PetscBool help;

  PetscCall(PetscPushErrorHandler(RecordError, command));
  PetscCall(PetscInitialize(&command->argc, &command->argv, NULL, current->help));
  /* PETSc would report a pager that quits as a crash. */
  (void)signal(SIGPIPE, SIG_DFL);
  PetscCall(ParaDiagInitializePackage());
  PetscCall(PetscOptionsHasHelp(NULL, &help));
  if (help) {
    if (current->listOptions) PetscCall(current->listOptions());
  } else {
    PetscCall(OptionsCheckArguments(command->argc, command->argv));
    PetscCall(current->run(status));
  }
  return PETSC_SUCCESS;
}

const char *ProgramHelp(void)
{
  return current->help;
}

int ProgramMain(int argc, char **argv, const Program *program)
{
  static char   helpOption[] = "-help";
  CommandLine   command      = {argc, argv};
  ProgramStatus status       = STATUS_SUCCESS;
  MPI_Comm      comm;
  int           rank, size, first;

  current = program;
  for (int i = 1; i < argc; i++)
    if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h")) argv[i] = helpOption;
  MPI_Init(&command.argc, &command.argv);
  MPI_Comm_dup(MPI_COMM_WORLD, &comm);
  MPI_Comm_rank(comm, &rank);
  MPI_Comm_size(comm, &size);
  first = FirstFailedRank(comm, rank, size, Run(&command, &status) ? PETSC_TRUE : PETSC_FALSE);
  if (first == size) first = FirstFailedRank(comm, rank, size, PetscFinalize() ? PETSC_TRUE : PETSC_FALSE);
  if (rank == first) PrintError();
  MPI_Comm_free(&comm);
  MPI_Finalize();
  if (first == size) return (int)status;
  /* An error abandons PETSc's objects, which is no leak worth a sanitizer's report. */
  (void)fflush(NULL);
  _Exit(STATUS_BAD_INPUT);
}
