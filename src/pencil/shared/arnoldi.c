/*
   The full orthogonalization method (FOM) for shifted systems.

   With P the block at the pole and C another member of the pencil, a task's block is kappa P + delta C. Arnoldi's method from v_1 = b / |b| gives

     C P^-1 V = V H + h v e_m*

   with a Hessenberg matrix H of order m, and the next vector v. For every task, then,

     (kappa I + delta H) y = |b| e_1,      x = P^-1 V y,      b - (kappa P + delta C) x = -delta h y_m v

   so that one basis serves them all, and their residuals are known in any norm without forming x. The columns of P^-1 V are called the images.

   V. Simoncini, Restarted full orthogonalization method for shifted linear systems, BIT Numerical Mathematics 43 (2003), 459-466.
*/
#include "pencil/shared/arnoldi.h"

#define RESIDUAL_FLOOR 1e-16 /* no residual need be smaller than this times its right-hand side */

/* image = P^-1 v, and next += C image */
typedef void ArnoldiOperatorFn(const Arnoldi *arnoldi, const LanePair v[], LanePair image[], LanePair next[]);

/* In two phases the control passes an error in the adjoint on to the state, so the adjoint keeps the weight that the balance gave it. */
static void GetWeightedNorms(const Arnoldi *arnoldi, const LanePair v[], double norm[])
{
  const OrderedBlock *block    = &((Shared *)arnoldi->pencil->data)->block;
  double              norm2[2] = {0, 0};

  for (PetscInt phase = 0; phase < block->phases; phase++) PairAddNorm2(arnoldi->size, block->weight, v + phase * arnoldi->size, norm2);
  for (int lane = 0; lane < 2; lane++) norm[lane] = sqrt(norm2[lane]);
}

static void LoadInputs(Arnoldi *arnoldi)
{
  Pencil              pencil = arnoldi->pencil;
  const Shared       *shared = pencil->data;
  const OrderedBlock *block  = &shared->block;

  memset(shared->basis, 0, (size_t)arnoldi->length * sizeof(LanePair));
  for (int lane = 0; lane < arnoldi->sweep->inputs; lane++) {
    for (PetscInt field = 0; field < pencil->fields; field++) {
      const Complex  *input   = arnoldi->sweep->input + (size_t)(lane * pencil->fields + field) * pencil->rows;
      const PetscInt *place   = BlockPlaces(block, field);
      const double    balance = BlockBalanceOf(block, field);
      LanePair       *v       = shared->basis + BlockPhaseOf(block, field) * arnoldi->size;

      for (PetscInt i = 0; i < pencil->rows; i++) v[place[i]].lane[lane] = balance * block->scale[i] * input[i];
    }
  }
  GetWeightedNorms(arnoldi, shared->basis, arnoldi->inputWeighted);
  PairNormalize(arnoldi->length, shared->basis, arnoldi->inputNorm);
}

PetscErrorCode ArnoldiStart(Pencil pencil, const Pole *pole, const Sweep *sweep, Arnoldi *arnoldi)
{
  const Shared       *shared = pencil->data;
  const OrderedBlock *block  = &shared->block;
  const Shift        *shift  = &pencil->shifts[pole->task];

  PetscFunctionBegin;
  arnoldi->pencil = pencil;
  arnoldi->sweep  = sweep;
  arnoldi->pole   = pole;
  arnoldi->size   = BlockSize(block);
  arnoldi->length = block->phases * arnoldi->size;
  arnoldi->stride = 2 * SharedPairStride(shared);
  arnoldi->steps  = 0;
  arnoldi->single = PETSC_FALSE;
  arnoldi->alongX = BlockHasLessOfX(block, shift);
  LoadInputs(arnoldi);
  if (!isfinite(arnoldi->inputNorm[0] + arnoldi->inputNorm[1])) PetscCall(PencilFail(pencil, PC_SUBPC_ERROR, NULL, "the right-hand side is not finite"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ApplyAtOnce(const Arnoldi *arnoldi, const LanePair v[], LanePair image[], LanePair next[])
{
  const Shared       *shared   = arnoldi->pencil->data;
  const SparsePencil *matrices = &shared->block.matrices;

  /* The place of the next image is still free. */
  if (arnoldi->single) shared->kernel->single->solvePair(shared->rounded, v, image + arnoldi->stride, image);
  else {
    memcpy(image, v, (size_t)arnoldi->length * sizeof(LanePair));
    shared->kernel->solvePair(arnoldi->pole->factor, image);
  }
  PairMultiplyAdd(arnoldi->alongX ? &matrices->X[AS_GIVEN] : &matrices->Y[AS_GIVEN], 1, image, next);
}

/* P = [A, cN N; 0, z A*], and C = diag(-A1, A0*) is its derivative in z. */
static void ApplyInTurn(const Arnoldi *arnoldi, const LanePair v[], LanePair image[], LanePair next[])
{
  const Shared  *shared       = arnoldi->pencil->data;
  const Sparse  *M            = shared->block.matrices.X;
  const Sparse  *K            = shared->block.matrices.Y;
  const PetscInt size         = arnoldi->size;
  const double   theta        = arnoldi->pencil->system->theta;
  LanePair      *adjointImage = image + size;
  LanePair      *adjointNext  = next + size;

  /* The adjoint's half is done in conjugates, with transposed matrices. */
  PairConjugate(size, arnoldi->pencil->shifts[arnoldi->pole->task].z, v + size, adjointImage);
  shared->kernel->solvePair(FactorTransposed(arnoldi->pole->factor), adjointImage);
  PairMultiplyAdd(&M[TRANSPOSED], 1, adjointImage, adjointNext);
  PairMultiplyAdd(&K[TRANSPOSED], theta, adjointImage, adjointNext);
  PairConjugate(size, 1, adjointNext, adjointNext);
  PairConjugate(size, 1, adjointImage, adjointImage);

  memcpy(image, v, (size_t)size * sizeof(LanePair));
  CouplingSubtractPair(&shared->block.coupling, shared->kernel, adjointImage, image);
  shared->kernel->solvePair(arnoldi->pole->factor, image);
  PairMultiplyAdd(&M[AS_GIVEN], -1, image, next);
  PairMultiplyAdd(&K[AS_GIVEN], 1 - theta, image, next);
}

static ArnoldiOperatorFn *const operators[] = {
    [PENCIL_SINGLE]     = ApplyAtOnce,
    [PENCIL_TRIANGULAR] = ApplyInTurn,
    [PENCIL_COUPLED]    = ApplyAtOnce,
};

void ArnoldiStep(Arnoldi *arnoldi)
{
  const Shared *shared = arnoldi->pencil->data;
  const int     k      = arnoldi->steps++;
  LanePair     *v      = shared->basis + k * arnoldi->stride;
  LanePair     *next   = v + arnoldi->stride;
  double        norm[2];

  memset(next, 0, (size_t)arnoldi->length * sizeof(LanePair));
  operators[shared->block.form](arnoldi, v, ArnoldiImage(arnoldi, k, 0), next);
  for (int j = 0; j <= k; j++) {
    const LanePair *u = shared->basis + j * arnoldi->stride;
    LanePair       *h = &arnoldi->H[k][j];

    PairDot(arnoldi->length, u, next, h);
    PairAddMultiple(arnoldi->length, &(LanePair){{-h->lane[0], -h->lane[1]}}, u, next);
  }
  PairNormalize(arnoldi->length, next, norm);
  arnoldi->H[k][k + 1] = (LanePair){{norm[0], norm[1]}};
  GetWeightedNorms(arnoldi, next, arnoldi->newestWeighted);
}

/* The task's block as kappa P + delta C */
static void Decompose(const Arnoldi *arnoldi, PetscInt task, Complex *kappa, Complex *delta)
{
  const Shift *shift = &arnoldi->pencil->shifts[task];
  const Shift *pole  = &arnoldi->pencil->shifts[arnoldi->pole->task];

  if (arnoldi->pencil->settings.form != PENCIL_SINGLE) {
    *kappa = 1;
    *delta = shift->z - pole->z;
  } else if (arnoldi->alongX) {
    *kappa = shift->b / pole->b;
    *delta = shift->a - *kappa * pole->a;
  } else {
    *kappa = shift->a / pole->a;
    *delta = shift->b - *kappa * pole->b;
  }
}

/* Row i of (kappa I + delta H) y, without its entry below the diagonal */
static Complex UpperRowProduct(const Arnoldi *arnoldi, int lane, Complex kappa, Complex delta, int i, const Complex y[])
{
  Complex sum = kappa * y[i];

  for (int j = i; j < arnoldi->steps; j++) sum += delta * arnoldi->H[j][i].lane[lane] * y[j];
  return sum;
}

static inline double CheapModulus(Complex z)
{
  return fabs(creal(z)) + fabs(cimag(z));
}

/*
   Solves (kappa I + delta H) y = e_1, and returns |delta h y_m|. By Hyman's method, y_m = 1 and each row from the last up gives the entry before its
   diagonal; the first row then gives the scale.
*/
static double SolveProjected(const Arnoldi *arnoldi, int lane, Complex kappa, Complex delta, Complex y[])
{
  const int last = arnoldi->steps - 1;
  Complex   firstRow, inverse;

  y[last] = 1;
  for (int i = last; i > 0; i--) {
    const Complex subdiagonal = delta * arnoldi->H[i - 1][i].lane[lane];
    const Complex rest        = UpperRowProduct(arnoldi, lane, kappa, delta, i, y);
    const double  size        = CheapModulus(rest) + CheapModulus(subdiagonal);
    /* Multiplying the later entries by the subdiagonal, instead of dividing the new one by it, allows it to be zero. */
    const Complex multiple = size > 0 ? subdiagonal / size : 0;

    for (int j = i; j <= last; j++) y[j] *= multiple;
    y[i - 1] = size > 0 ? -rest / size : 1;
  }
  firstRow = UpperRowProduct(arnoldi, lane, kappa, delta, 0, y);
  if (firstRow == 0) return PETSC_MAX_REAL;
  inverse = 1 / firstRow;
  for (int j = 0; j <= last; j++) y[j] *= inverse;
  return cabs(delta * arnoldi->H[last][last + 1].lane[lane] * y[last]);
}

double ArnoldiSolve(const Arnoldi *arnoldi, PetscInt task, TaskSolution *solution)
{
  const Sweep *sweep    = arnoldi->sweep;
  double       residual = 0, rhs = 0;
  Complex      kappa, delta, y[MAX_ARNOLDI_STEPS];

  Decompose(arnoldi, task, &kappa, &delta);
  memset(solution->ofImage, 0, (size_t)arnoldi->steps * sizeof(LanePair));
  for (int lane = 0; lane < sweep->inputs; lane++) {
    const Complex mix     = sweep->mix[task * sweep->inputs + lane];
    const Complex ofFirst = mix * arnoldi->inputNorm[lane]; /* the right-hand side as a multiple of v_1 */

    if (ofFirst == 0) continue;
    residual += cabs(ofFirst) * SolveProjected(arnoldi, lane, kappa, delta, y) * arnoldi->newestWeighted[lane];
    rhs += cabs(mix) * arnoldi->inputWeighted[lane];
    for (int k = 0; k < arnoldi->steps; k++) solution->ofImage[k].lane[lane] = ofFirst * y[k];
  }
  return residual <= RESIDUAL_FLOOR * rhs ? 0 : residual;
}
