/* Checks that print only when they fail, and let the test go on to its other cases. */
#ifndef PARADIAG_TEST_EXPECT_H
#define PARADIAG_TEST_EXPECT_H

#include "dense.h"

#define LENGTH(array) ((PetscInt)(sizeof(array) / sizeof((array)[0])))

#if defined(PETSC_USE_COMPLEX)
  #define COMPLEX_BUILD          PETSC_TRUE
  #define ScalarOrRealPart(a, b) PetscCMPLX(a, b)
#else
  #define COMPLEX_BUILD          PETSC_FALSE
  #define ScalarOrRealPart(a, b) (a)
#endif

/* All of main(): runs the test between PetscInitialize() and PetscFinalize(), and gives the exit status. */
int TestMain(int argc, char **argv, PetscErrorCode (*test)(void));

/* Names the case, and then a variant of it, for the messages of the checks that follow. */
void TestCase(const char format[], ...) __attribute__((format(printf, 1, 2)));
void TestVariant(const char format[], ...) __attribute__((format(printf, 1, 2)));

/* Whether to run case `index` of a list: -every k runs one in k, for runs on many ranks, and -case i only that one. */
PetscBool TestSelected(PetscInt index);
/* How many random cases to try: the usual number, or -count for a longer search */
PetscInt TestCount(PetscInt usual);

void        TestCheck(PetscBool passed, const char file[], int line, const char format[], ...) __attribute__((format(printf, 4, 5)));
void        TestCheckAtMost(PetscReal value, PetscReal bound, const char what[], const char file[], int line);
void        TestCatchErrors(void);
const char *TestCaught(PetscErrorCode code);
void        TestCheckError(const char message[], const char words[], const char call[], const char file[], int line);

#define Expect(condition)                   TestCheck((PetscBool) !!(condition), __FILE__, __LINE__, "expected %s", #condition)
#define ExpectThat(condition, ...)          TestCheck((PetscBool) !!(condition), __FILE__, __LINE__, __VA_ARGS__)
#define ExpectAtMost(value, bound)          TestCheckAtMost((PetscReal)(value), (PetscReal)(bound), #value, __FILE__, __LINE__)
#define ExpectClose(A, expected, tolerance) TestCheckAtMost(DenseError(A, expected), tolerance, "the error of " #A, __FILE__, __LINE__)
/* The message of the error that the call raises on this rank, or NULL */
#define ErrorOf(call) (TestCatchErrors(), TestCaught(call))
/* The call must fail, with these words in its message, in any letter case. */
#define ExpectError(call, words) TestCheckError(ErrorOf(call), words, #call, __FILE__, __LINE__)

#endif
