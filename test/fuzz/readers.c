/* For libFuzzer: any bytes give finite entries inside the stated size, or one line that names the file. A lone number must agree with strtod(). */
#include <unistd.h>
#include "io/reader.h"

#define Require(condition) \
  do { \
    if (!(condition)) { \
      (void)fprintf(stderr, "Broken: %s\n", #condition); \
      abort(); \
    } \
  } while (0)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool CheckEntry(Reader *reader, PetscInt row, PetscInt column, PetscScalar value)
{
  int64_t *count = reader->context;

  Require(row >= 0 && row < reader->rows && column >= 0 && column < reader->columns);
  Require(isfinite(PetscRealPart(value)) && isfinite(PetscImaginaryPart(value)));
  ++*count;
  return true;
}

static void CheckFile(const char path[], ReaderPurpose purpose)
{
  int64_t count  = 0;
  Reader  reader = {.path = path, .purpose = purpose, .wantedRows = 3, .sink = CheckEntry, .context = &count};
  bool    read   = ReaderOpen(&reader);

  /* Whatever a header promises, and memory is reserved for, the file is long enough to hold. */
  Require(!read || reader.entries <= reader.bytes || (reader.table.firstLine && reader.rows + reader.columns <= reader.bytes + 1));
  read = read && reader.scan(&reader);
  Require(read == !reader.fault.code);
  if (read) Require(count >= reader.entries && count <= 2 * reader.entries);
  else Require(!strncmp(reader.fault.message, path, strlen(path)) && !strpbrk(reader.fault.message, "\r\n\x1b"));
  ReaderClose(&reader);
}

static void CheckNumber(const uint8_t *data, size_t size)
{
  char   text[64] = "", *end;
  size_t length;
  Reader reader = {.path = ""};
  double expected, re, im;

  memcpy(text, data, PetscMin(size, sizeof(text) - 1));
  length       = strspn(text, "0123456789+-.eE");
  text[length] = 0;
  expected     = strtod(text, &end);
  if (!length || *end) return;
  Require(NumberRead(&reader, (Field){text, length}, &re, &im) == (isfinite(expected) != 0));
  Require(re == expected && im == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
  static FILE *file;
  char         path[32];

  if (!file) file = tmpfile();
  Require(file && pwrite(fileno(file), data, size, 0) == (ssize_t)size && !ftruncate(fileno(file), (off_t)size));
  (void)snprintf(path, sizeof(path), "/dev/fd/%d", fileno(file));
  CheckFile(path, size % 2 ? READER_TRAJECTORY : READER_INDICES);
  CheckNumber(data, size);
  return 0;
}
