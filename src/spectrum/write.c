/* A ParaDiagSpectrum as a table and as a picture. */
#include "spectrum/spectrum.h"
#include <paradiagio.h>
#include <locale.h>

/* The picture, in pixels: a square plot, so that circles stay circles */
enum {
  LEFT   = 84,
  TOP    = 64,
  SIDE   = 420,
  WIDTH  = LEFT + SIDE + 36,
  HEIGHT = TOP + SIDE + 56
};

#define COMPUTED_STYLE "fill=\"#d55e00\""
#define ANALYTIC_STYLE "fill=\"none\" stroke=\"#0072b2\""
#define DISK_STYLE     "fill=\"#e3f1ea\" stroke=\"#009e73\""

/* The part of the complex plane that is shown */
typedef struct {
  double left, bottom, span;
} Window;

/* A failed write stays in the stream's error indicator, for its owner to find. */
__attribute__((format(printf, 2, 3))) static void Print(FILE *stream, const char format[], ...)
{
  va_list arguments;

  va_start(arguments, format);
  (void)vfprintf(stream, format, arguments);
  va_end(arguments);
}

static double PixelX(const Window *window, double re)
{
  return LEFT + SIDE * (re - window->left) / window->span;
}

static double PixelY(const Window *window, double im)
{
  return TOP + SIDE - SIDE * (im - window->bottom) / window->span;
}

static Window ChooseWindow(ParaDiagSpectrum spectrum, PetscBool halfDisk)
{
  const PetscComplex *const sets[] = {spectrum->computed, spectrum->analytic};
  double                    left = halfDisk ? 0.5 : 1, right = 1, height = halfDisk ? 0.5 : 0, span;

  for (size_t s = 0; s < PETSC_STATIC_ARRAY_LENGTH(sets); s++) {
    for (PetscInt k = 0; sets[s] && k < spectrum->count; k++) {
      left   = fmin(left, creal(sets[s][k]));
      right  = fmax(right, creal(sets[s][k]));
      height = fmax(height, fabs(cimag(sets[s][k])));
    }
  }
  span = 1.12 * fmax(fmax(right - left, 2 * height), 1e-6);
  return (Window){(left + right - span) / 2, -span / 2, span};
}

static void DrawAxes(FILE *stream, const Window *window)
{
  const double decade = pow(10, floor(log10(window->span / 3))), leading = window->span / 3 / decade;
  const double step = decade * (leading >= 5 ? 5 : leading >= 2 ? 2 : 1);

  for (int k = (int)ceil(window->left / step); k * step <= window->left + window->span; k++) {
    const double x = PixelX(window, k * step);

    Print(stream, "<path d=\"M%.1f %dv%d\" stroke=\"#888\" opacity=\"0.3\"/><text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">%.*g</text>\n", x, TOP, SIDE, x,
          TOP + SIDE + 18, step < 1 ? 8 : 4, k * step);
  }
  for (int k = (int)ceil(window->bottom / step); k * step <= window->bottom + window->span; k++) {
    const double y = PixelY(window, k * step);

    Print(stream, "<path d=\"M%d %.1fh%d\" stroke=\"#888\" opacity=\"0.3\"/><text x=\"%d\" y=\"%.1f\" text-anchor=\"end\">%.4g</text>\n", LEFT, y, SIDE,
          LEFT - 6, y + 4, k * step);
  }
  Print(stream, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"none\" stroke=\"#444\"/>\n", LEFT, TOP, SIDE, SIDE);
  Print(stream, "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">real part</text>\n", LEFT + SIDE / 2, HEIGHT - 14);
  Print(stream, "<text transform=\"translate(20 %d) rotate(-90)\" text-anchor=\"middle\">imaginary part</text>\n", TOP + SIDE / 2);
}

static void DrawHalfDisk(FILE *stream, const char id[], double x, double y, double radius)
{
  Print(stream, "<path id=\"%s\" d=\"M%.2f %.2fa%.2f %.2f 0 0 1 0 %.2fz\" " DISK_STYLE "/>\n", id, x, y - radius, radius, radius, 2 * radius);
}

static void DrawPoints(FILE *stream, const Window *window, PetscInt count, const PetscComplex values[], const char name[], const char style[], double radius)
{
  Print(stream, "<g id=\"%s\" %s>\n", name, style);
  for (PetscInt k = 0; k < count; k++) {
    Print(stream, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%g\"/>\n", PixelX(window, creal(values[k])), PixelY(window, cimag(values[k])), radius);
  }
  Print(stream, "</g>\n");
}

static void DrawLegend(FILE *stream, PetscBool analytic, PetscBool halfDisk)
{
  const int y = TOP - 14, width = 110;
  int       x = LEFT + 6;

  Print(stream, "<circle cx=\"%d\" cy=\"%d\" r=\"2.5\" " COMPUTED_STYLE "/><text x=\"%d\" y=\"%d\">computed</text>\n", x, y, x + 12, y + 4);
  if (analytic) {
    x += width;
    Print(stream, "<circle cx=\"%d\" cy=\"%d\" r=\"5.5\" " ANALYTIC_STYLE "/><text x=\"%d\" y=\"%d\">analytic</text>\n", x, y, x + 12, y + 4);
  }
  if (halfDisk) {
    x += width;
    DrawHalfDisk(stream, "key", x - 3, y, 7);
    Print(stream, "<text x=\"%d\" y=\"%d\">half-disk</text>\n", x + 12, y + 4);
  }
}

static void PrintSVG(ParaDiagSpectrum spectrum, const char title[], PetscBool halfDisk, FILE *stream)
{
  const Window window = ChooseWindow(spectrum, halfDisk);

  Print(stream, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
  Print(stream, "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" viewBox=\"0 0 %d %d\" font-family=\"sans-serif\" font-size=\"13\">\n",
        WIDTH, HEIGHT, WIDTH, HEIGHT);
  Print(stream, "<title>%s</title>\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n", title);
  Print(stream, "<text x=\"%d\" y=\"24\" text-anchor=\"middle\" font-size=\"14\">%s</text>\n", WIDTH / 2, title);
  if (halfDisk) DrawHalfDisk(stream, "half-disk", PixelX(&window, 0.5), PixelY(&window, 0), 0.5 * SIDE / window.span);
  DrawAxes(stream, &window);
  DrawLegend(stream, spectrum->analytic ? PETSC_TRUE : PETSC_FALSE, halfDisk);
  if (spectrum->analytic) DrawPoints(stream, &window, spectrum->count, spectrum->analytic, "analytic", ANALYTIC_STYLE, 5.5);
  DrawPoints(stream, &window, spectrum->count, spectrum->computed, "computed", COMPUTED_STYLE, 2.5);
  Print(stream, "</svg>\n");
}

static void PrintCSV(ParaDiagSpectrum spectrum, FILE *stream)
{
  Print(stream, "computed_re,computed_im,analytic_re,analytic_im\n");
  for (PetscInt k = 0; k < spectrum->count; k++) {
    Print(stream, "%.17g,%.17g,", creal(spectrum->computed[k]), cimag(spectrum->computed[k]));
    if (spectrum->analytic) Print(stream, "%.17g,%.17g\n", creal(spectrum->analytic[k]), cimag(spectrum->analytic[k]));
    else Print(stream, ",\n");
  }
}

/* The host's locale may have a decimal comma. */
static PetscErrorCode UseDecimalPoint(locale_t *previous)
{
  locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);

  PetscFunctionBegin;
  PetscCheck(plain, PETSC_COMM_SELF, PETSC_ERR_SYS, "Cannot select the C locale");
  *previous = uselocale(plain);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagSpectrumWriteCSV - Writes the columns computed_re, computed_im, analytic_re and analytic_im; the last two are empty without a comparison

  Not Collective

  Input Parameters:
+ spectrum - the object, after `ParaDiagSpectrumCompute()`
- stream   - where to write, or `NULL` on a rank that does not. The caller checks for write errors, as `ParaDiagFilesCommit()` does.

  Level: advanced

.seealso: `ParaDiagSpectrumWriteSVG()`, `ParaDiagFilesGetStream()`
@*/
PetscErrorCode ParaDiagSpectrumWriteCSV(ParaDiagSpectrum spectrum, FILE *stream)
{
  locale_t previous = LC_GLOBAL_LOCALE;

  PetscFunctionBegin;
  PetscCall(SpectrumCheckComputed(spectrum));
  if (!stream) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UseDecimalPoint(&previous));
  PrintCSV(spectrum, stream);
  freelocale(uselocale(previous));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagSpectrumWriteSVG - Plots the computed and the analytic eigenvalues in the complex plane, with the half-disk for tracking

  Not Collective

  Input Parameters:
+ spectrum - the object, after `ParaDiagSpectrumCompute()`
. title    - any text
- stream   - as for `ParaDiagSpectrumWriteCSV()`

  Level: advanced

.seealso: `ParaDiagSpectrumWriteCSV()`
@*/
PetscErrorCode ParaDiagSpectrumWriteSVG(ParaDiagSpectrum spectrum, const char title[], FILE *stream)
{
  MatParaDiagObjective objective;
  locale_t             previous = LC_GLOBAL_LOCALE;
  char                *escaped;

  PetscFunctionBegin;
  PetscCall(SpectrumCheckComputed(spectrum));
  PetscCall(ParaDiagCheckPointer(title, "title"));
  if (!stream) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatParaDiagGetObjective(spectrum->A, &objective));
  PetscCall(ParaDiagEscapeXML(title, &escaped));
  PetscCall(UseDecimalPoint(&previous));
  PrintSVG(spectrum, escaped, objective == MAT_PARADIAG_TRACKING ? PETSC_TRUE : PETSC_FALSE, stream);
  freelocale(uselocale(previous));
  PetscCall(PetscFree(escaped));
  PetscFunctionReturn(PETSC_SUCCESS);
}
