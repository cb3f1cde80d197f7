/* What -ksp_view says of PCPARADIAG. */
#include "pc/pcparadiag.h"

static PetscErrorCode ViewFirstGroup(const Circulant *circulant, PetscViewer viewer)
{
  Pencil      pencil = circulant->pencil;
  PetscViewer group  = viewer;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (circulant->groups > 1) PetscCall(PetscViewerGetSubViewer(viewer, pencil->comm, &group));
  if (circulant->group == 0 && pencil->tasks) PetscCall(PencilView(pencil, group));
  if (circulant->groups > 1) PetscCall(PetscViewerRestoreSubViewer(viewer, pencil->comm, &group));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewInner(const char title[], KSP ksp, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s:\n", title));
  PetscCall(KSPView(ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewCirculant(PC pc, const Circulant *circulant, PetscViewer viewer)
{
  PetscInt factorizations;

  PetscFunctionBegin;
  PetscCall(PCParaDiagGetFactorizations(pc, &factorizations));
  PetscCall(PetscViewerASCIIPrintf(viewer, "algorithm %s, alpha %g", PCParaDiagAlgorithms[circulant->algorithm], creal(circulant->alpha)));
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_FALSE));
  if (cimag(circulant->alpha) != 0) PetscCall(PetscViewerASCIIPrintf(viewer, "%+gi", cimag(circulant->alpha)));
  PetscCall(PetscViewerASCIIPrintf(viewer, "\n"));
  PetscCall(PetscViewerASCIIUseTabs(viewer, PETSC_TRUE));
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "%" PetscInt_FMT " time slices, transforms of length %" PetscInt_FMT ", %" PetscInt_FMT " frequencies in %" PetscInt_FMT " groups\n",
      circulant->system->slices, circulant->roots.period, circulant->roots.count, circulant->groups));
  PetscCall(PetscViewerASCIIPrintf(viewer, "block solver %s, %s\n", PCParaDiagBlockSolvers[circulant->pencil->settings.solver], circulant->solverReason));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%" PetscInt_FMT " factorizations so far; the first group has\n", factorizations));
  PetscCall(ViewFirstGroup(circulant, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCView_ParaDiag(PC pc, PetscViewer viewer)
{
  PC_ParaDiag *paradiag;
  PetscBool    ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCParaDiagGet(pc, &paradiag));
  PetscCall(PetscViewerASCIIPushTab(viewer));
  if (paradiag->circulant.transform.fourier) PetscCall(ViewCirculant(pc, &paradiag->circulant, viewer));
  if (paradiag->failureMessage[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "failed: %s\n", paradiag->failureMessage));
  if (paradiag->boundary.rhs) PetscCall(ViewInner("boundary solve", paradiag->boundary.ksp, viewer));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "boundary solve %s\n", paradiag->choices.boundarySolve ? "on" : "off"));
  if (paradiag->boundary.rational.terms)
    PetscCall(PetscViewerASCIIPrintf(viewer, "rational preconditioner: %" PetscInt_FMT " terms, fitted to %.1e\n", paradiag->boundary.rational.terms,
                                     paradiag->boundary.rational.error));
  if (paradiag->boundary.gramian.ksp) PetscCall(ViewInner("Gramian preconditioner", paradiag->boundary.gramian.ksp, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
