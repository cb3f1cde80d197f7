/*
   PETSc's binary format, from a build with either index size and either scalar type. MatLoad() and VecLoad() cannot serve here: they take the file's
   word for its sizes, assume the types of their own build, and fail on one rank only.

   All numbers are big-endian. A Vec is: class, rows, values. A Mat is: class, rows, columns, entries, row lengths, column indices, values; or, with
   entries = -1, just its values row by row.
*/
#include <errno.h>
#include <unistd.h>
#include "io/reader.h"

/* Reads on from one place in the file; a sparse matrix needs three at once. */
typedef struct {
  Reader       *reader;
  int64_t       offset;
  size_t        begin, end;
  unsigned char buffer[1 << 14];
} Cursor;

static uint64_t BigEndian(const unsigned char bytes[], int count)
{
  uint64_t word = 0;

  for (int i = 0; i < count; i++) word = word << 8 | bytes[i];
  return word;
}

/* Gives 0 once the reader has a fault. */
static uint64_t NextWord(Cursor *cursor, int bytes)
{
  if (cursor->end - cursor->begin < (size_t)bytes) {
    ssize_t length;

    errno  = 0;
    length = pread(fileno(cursor->reader->file), cursor->buffer, sizeof(cursor->buffer), cursor->offset);
    if (length < bytes) return ReaderFailToRead(cursor->reader);
    cursor->begin = 0;
    cursor->end   = (size_t)length;
  }
  cursor->begin += (size_t)bytes;
  cursor->offset += bytes;
  return BigEndian(cursor->buffer + cursor->begin - bytes, bytes);
}

static int64_t NextIndex(Cursor *cursor)
{
  return cursor->reader->binary.indexBytes == 4 ? (int32_t)NextWord(cursor, 4) : (int64_t)NextWord(cursor, 8);
}

static bool EmitNext(Cursor *values, int64_t row, int64_t column)
{
  Reader *reader = values->reader;
  union {
    uint64_t word;
    double   value;
  } re = {NextWord(values, 8)}, im = {reader->binary.scalarBytes == 16 ? NextWord(values, 8) : 0};

  return !reader->fault.code && ReaderEmit(reader, row, column, re.value, im.value);
}

/* PETSc numbers all the classes that it saves from one base. */
static bool IsClass(int64_t word)
{
  return word >= PETSC_SMALLEST_CLASSID && word < PETSC_SMALLEST_CLASSID + 32;
}

bool BinaryDetect(const unsigned char head[], size_t length, int *indexBytes)
{
  for (*indexBytes = 4; *indexBytes <= 8; *indexBytes += 4) {
    if (length >= (size_t)*indexBytes && IsClass((int64_t)BigEndian(head, *indexBytes))) return true;
  }
  return false;
}

/* The file does not name its scalar type. The right one makes the values end where the file does, or where another object starts. */
static bool FindScalarBytes(Reader *reader, double header, double count)
{
  const double bytes = (double)reader->bytes;

  for (int width = 8; width <= 16; width += 8) {
    const double end = header + count * width;

    reader->binary.scalarBytes = width;
    if (end == bytes) return true;
    if (end + reader->binary.indexBytes <= bytes && IsClass(NextIndex(&(Cursor){.reader = reader, .offset = (int64_t)end}))) return true;
  }
  return ReaderFailInFile(reader, "the header promises %.0f values, which take %.0f bytes if real and %.0f if complex, but the file has %.0f; it is %s", count,
                          header + 8 * count, header + 16 * count, bytes,
                          bytes == header + 4 * count ? "truncated or in single precision" : "truncated or damaged");
}

static bool ScanVectors(Reader *reader)
{
  Cursor values = {.reader = reader};

  for (int64_t column = 0; column < reader->columns; column++) {
    const int64_t classid = NextIndex(&values), rows = NextIndex(&values);

    if (classid != VEC_FILE_CLASSID || rows != reader->rows)
      return ReaderFailInFile(reader, "object %" PRId64 " is not a Vec of the first one's length", column + 1);
    for (int64_t row = 0; row < rows; row++) {
      if (!EmitNext(&values, row, column)) return false;
    }
  }
  return true;
}

static bool ScanDense(Reader *reader)
{
  Cursor values = {.reader = reader, .offset = 4 * (int64_t)reader->binary.indexBytes};

  for (int64_t entry = 0; entry < reader->entries; entry++) {
    if (!EmitNext(&values, entry / reader->columns, entry % reader->columns)) return false;
  }
  return true;
}

static bool ScanSparse(Reader *reader)
{
  const int64_t width   = reader->binary.indexBytes;
  Cursor        lengths = {.reader = reader, .offset = 4 * width};
  Cursor        columns = {.reader = reader, .offset = lengths.offset + reader->rows * width};
  Cursor        values  = {.reader = reader, .offset = columns.offset + reader->entries * width};
  int64_t       left    = reader->entries;

  for (int64_t row = 0; row < reader->rows; row++) {
    const int64_t length = NextIndex(&lengths);

    if (length < 0 || length > left)
      return ReaderFailInFile(reader, "row %" PRId64 " has the length %" PRId64 ", but %" PRId64 " entries are left", row + 1, length, left);
    left -= length;
    for (int64_t k = 0; k < length; k++) {
      const int64_t column = NextIndex(&columns);

      if (column < 0 || column >= reader->columns) {
        return ReaderFailInFile(reader, "row %" PRId64 " has the column index %" PRId64 ", out of the range 0 to %" PRId64, row + 1, column,
                                reader->columns - 1);
      }
      if (!EmitNext(&values, row, column)) return false;
    }
  }
  if (left) return ReaderFailInFile(reader, "the rows hold %" PRId64 " entries, but the header promises %" PRId64, reader->entries - left, reader->entries);
  return !reader->fault.code;
}

static bool OpenVectors(Reader *reader, Cursor *header)
{
  const int64_t headerBytes = 2 * (int64_t)reader->binary.indexBytes;
  int64_t       vectorBytes;

  reader->rows    = NextIndex(header);
  reader->columns = 1;
  reader->scan    = ScanVectors;
  if (!ReaderCheckSize(reader) || !FindScalarBytes(reader, (double)headerBytes, (double)reader->rows)) return false;
  vectorBytes = headerBytes + reader->rows * reader->binary.scalarBytes;
  if (reader->bytes % vectorBytes) return ReaderFailInFile(reader, "is truncated, or holds more than Vecs of the length %" PRId64, reader->rows);
  reader->columns = reader->bytes / vectorBytes;
  reader->entries = reader->rows * reader->columns;
  return ReaderCheckSize(reader);
}

static bool OpenMatrix(Reader *reader, Cursor *header)
{
  const double width = reader->binary.indexBytes;

  reader->rows    = NextIndex(header);
  reader->columns = NextIndex(header);
  reader->entries = NextIndex(header);
  reader->sparse  = reader->entries != MATRIX_BINARY_FORMAT_DENSE;
  reader->scan    = reader->sparse ? ScanSparse : ScanDense;
  if (!ReaderCheckSize(reader)) return false;
  if (reader->sparse) {
    if (reader->entries < 0) return ReaderFailInFile(reader, "the number of entries, %" PRId64 ", is negative", reader->entries);
    return FindScalarBytes(reader, width * (4 + (double)reader->rows + (double)reader->entries), (double)reader->entries);
  }
  if (!FindScalarBytes(reader, 4 * width, (double)reader->rows * (double)reader->columns)) return false;
  reader->entries = reader->rows * reader->columns;
  return true;
}

bool BinaryOpen(Reader *reader)
{
  Cursor        header  = {.reader = reader};
  const int64_t classid = NextIndex(&header), width = reader->binary.indexBytes;

  if (classid == IS_FILE_CLASSID) return ReaderFailInFile(reader, "holds a PETSc IS, which counts from 0; write indices as text, counted from 1");
  if (classid != MAT_FILE_CLASSID && classid != VEC_FILE_CLASSID) return ReaderFailInFile(reader, "starts with a PETSc object that is neither a Mat nor a Vec");
  if (reader->bytes < (classid == MAT_FILE_CLASSID ? 4 : 2) * width) return ReaderFailInFile(reader, "is truncated inside its header");
  return classid == MAT_FILE_CLASSID ? OpenMatrix(reader, &header) : OpenVectors(reader, &header);
}
