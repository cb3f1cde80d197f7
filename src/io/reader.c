/* Opening a file: its kind, its encoding and its format, all told from the contents. */
#include <errno.h>
#include <iconv.h>
#include <sys/stat.h>
#include "io/reader.h"

typedef struct {
  const char *bytes;
  size_t      length;
  const char *meaning;
} Signature;

static const Signature byteOrderMarks[] = {
    {"\xff\xfe\0\0", 4, "UTF-32LE"}, {"\0\0\xfe\xff", 4, "UTF-32BE"}, {"\xff\xfe", 2, "UTF-16LE"}, {"\xfe\xff", 2, "UTF-16BE"}, {NULL, 0, NULL},
};

static const Signature foreignFormats[] = {
    {"\x1f\x8b", 2, "is compressed with gzip; unpack it first"},
    {"\xfd"
     "7zXZ",
     5, "is compressed with xz; unpack it first"},
    {"BZh9", 4, "is compressed with bzip2; unpack it first"},
    {"PK\x03\x04", 4, "is a zip archive or a spreadsheet; unpack it, or save it as CSV"},
    {"\x89HDF", 4, "is an HDF5 file, which is written but not read; use Matrix Market, CSV or PETSc binary"},
    {"\x93NUMPY", 6, "is a NumPy file; write it with numpy.savetxt or scipy.io.mmwrite"},
    {"MATLAB 5.0", 10, "is a MATLAB file; write it as Matrix Market or CSV"},
    {"MATLAB 7.3", 10, "is a MATLAB file; write it as Matrix Market or CSV"},
    {NULL, 0, NULL},
};

static const char *Recognise(const Signature signatures[], const unsigned char head[], size_t length)
{
  for (const Signature *s = signatures; s->bytes; s++) {
    if (length >= s->length && !memcmp(head, s->bytes, s->length)) return s->meaning;
  }
  return NULL;
}

static const char *WideEncoding(const unsigned char head[], size_t length)
{
  const char *marked = Recognise(byteOrderMarks, head, length);

  if (marked || length < 4) return marked;
  if (head[0] && !head[1] && head[2] && !head[3]) return "UTF-16LE";
  if (!head[0] && head[1] && !head[2] && head[3]) return "UTF-16BE";
  return NULL;
}

bool ReaderFailToRead(Reader *reader)
{
  return FaultSet(&reader->fault, PETSC_ERR_FILE_READ, reader->path, 0, "cannot be read: %s", errno ? strerror(errno) : "it changed while it was read");
}

static bool CopyBytes(Reader *reader, FILE *copy)
{
  char   block[1 << 14];
  size_t length;

  while ((length = fread(block, 1, sizeof(block), reader->file))) {
    if (fwrite(block, 1, length, copy) != length) return ReaderFailToRead(reader);
  }
  return true;
}

static bool CopyDecoded(Reader *reader, const char encoding[], FILE *copy)
{
  iconv_t decoder = iconv_open("UTF-8", encoding);
  char    wide[1 << 13], narrow[2 * sizeof(wide)];
  size_t  left = 0, length;

  if ((intptr_t)decoder == -1) return ReaderFailInFile(reader, "is in %s, which this system cannot convert; save it as UTF-8", encoding);
  while (!reader->fault.code && (length = fread(wide + left, 1, sizeof(wide) - left, reader->file))) {
    char  *in = wide, *out = narrow;
    size_t room = sizeof(narrow);

    left += length;
    /* EINVAL is a character that the next block completes. */
    if (iconv(decoder, &in, &left, &out, &room) == (size_t)-1 && errno != EINVAL) break;
    if (fwrite(narrow, 1, (size_t)(out - narrow), copy) != (size_t)(out - narrow)) ReaderFailToRead(reader);
    memmove(wide, in, left);
  }
  iconv_close(decoder);
  if (left) ReaderFailInFile(reader, "starts as %s text, but is damaged or truncated", encoding);
  return !reader->fault.code;
}

/* Goes on with a temporary copy: of a pipe, which cannot be read twice, or of wide text as UTF-8. */
static bool UseCopy(Reader *reader, const char encoding[])
{
  FILE *copy = tmpfile();

  if (!copy) return ReaderFailInFile(reader, "needs a temporary copy, which cannot be made: %s", strerror(errno));
  if (encoding) CopyDecoded(reader, encoding, copy);
  else CopyBytes(reader, copy);
  if (ferror(reader->file) || fflush(copy)) ReaderFailToRead(reader);
  (void)fclose(reader->file);
  reader->file  = copy;
  reader->bytes = ftello(copy);
  return !reader->fault.code && TextRewind(reader);
}

static bool OpenFile(Reader *reader)
{
  struct stat status;

  if (!*reader->path) return FaultSet(&reader->fault, PETSC_ERR_FILE_OPEN, "\"\"", 0, "the name of an input file is empty");
  reader->file = fopen(reader->path, "rb");
  if (!reader->file || fstat(fileno(reader->file), &status))
    return FaultSet(&reader->fault, PETSC_ERR_FILE_OPEN, reader->path, 0, "cannot be opened: %s", strerror(errno));
  reader->bytes = status.st_size;
  if (S_ISFIFO(status.st_mode)) return UseCopy(reader, NULL);
  return S_ISREG(status.st_mode) ||
         FaultSet(&reader->fault, PETSC_ERR_FILE_OPEN, reader->path, 0, "is a %s, not a file", S_ISDIR(status.st_mode) ? "directory" : "device");
}

/* The banner may follow blank lines and comments, and printf("%%MatrixMarket") leaves it one percent sign. */
static bool OpenText(Reader *reader)
{
  const char *line;

  while ((line = TextLine(reader))) {
    const char *start = line + strspn(line, " \t\""), *word = start + strspn(start, "% \t");
    Field       first = {word, strcspn(word, " \t")}, second;
    const char *rest  = word + first.length;

    if (FieldEquals(first, "matrixmarket") && TextField(&rest, ' ', &second)) {
      const bool marked = !strncmp(start, "%%", 2) && word == start + 2;

      if (marked || FieldEquals(second, "matrix") || FieldEquals(second, "vector")) return MarketOpen(reader, word + first.length);
    }
    if (*start && !TextIsComment(start)) break;
  }
  if (reader->fault.code) return false;
  if (reader->purpose == READER_MATRIX) {
    return FaultSet(&reader->fault, PETSC_ERR_FILE_UNEXPECTED, reader->path, 1,
                    "a matrix must be PETSc binary, or start with a line such as \"%%%%MatrixMarket matrix coordinate real general\"");
  }
  return TextRewind(reader) && TableOpen(reader);
}

bool ReaderOpen(Reader *reader)
{
  unsigned char head[16];
  size_t        length;
  const char   *foreign, *encoding;

  if (!OpenFile(reader)) return false;
  length = fread(head, 1, sizeof(head), reader->file);
  if (ferror(reader->file)) return ReaderFailToRead(reader);
  if (!length) return ReaderFailInFile(reader, "is empty");
  if (BinaryDetect(head, length, &reader->binary.indexBytes)) return BinaryOpen(reader);
  if ((foreign = Recognise(foreignFormats, head, length))) return ReaderFailInFile(reader, "%s", foreign);
  if (!TextRewind(reader)) return false;
  if ((encoding = WideEncoding(head, length)) && !UseCopy(reader, encoding)) return false;
  return OpenText(reader);
}

bool ReaderCheckSize(Reader *reader)
{
  if (reader->rows < 1 || reader->columns < 1)
    return ReaderFail(reader, "the size is %" PRId64 " x %" PRId64 ", but both must be at least 1", reader->rows, reader->columns);
  if (reader->rows >= PETSC_MAX_INT || reader->columns >= PETSC_MAX_INT) {
    return ReaderFail(reader, "the size %" PRId64 " x %" PRId64 " overflows this PETSc's %d-bit indices", reader->rows, reader->columns,
                      8 * (int)sizeof(PetscInt));
  }
  return true;
}

bool ReaderEmit(Reader *reader, int64_t row, int64_t column, double re, double im)
{
  if (!isfinite(re) || !isfinite(im)) return ReaderFail(reader, "the entry in row %" PRId64 ", column %" PRId64 " is not finite", row + 1, column + 1);
  if (im != 0 && !PetscDefined(USE_COMPLEX)) {
    return ReaderFail(reader, "the entry in row %" PRId64 ", column %" PRId64 " is complex, which needs a complex build of PETSc and paradiag", row + 1,
                      column + 1);
  }
  return !reader->sink || reader->sink(reader, (PetscInt)row, (PetscInt)column, ScalarFromComplex(__builtin_complex(re, im)));
}

void ReaderClose(Reader *reader)
{
  if (reader->file) (void)fclose(reader->file);
  free(reader->text.buffer);
  reader->file        = NULL;
  reader->text.buffer = NULL;
}
