/*
   The readers: serial code that turns a file into its size and a stream of entries, in memory that does not grow with the number of lines.

   Functions that return bool return false once they have set the reader's fault.
*/
#ifndef PARADIAG_READER_H
#define PARADIAG_READER_H

#include "io/fault.h"

typedef struct Reader Reader;

/* Takes an entry that is finite and inside the matrix; row and column count from 0. */
typedef bool ReaderSink(Reader *reader, PetscInt row, PetscInt column, PetscScalar value);

typedef enum {
  READER_MATRIX,
  READER_TRAJECTORY,
  READER_INDICES
} ReaderPurpose;

typedef struct {
  char   *buffer; /* buffer[begin..end) is unread, and a NUL follows */
  size_t  capacity, begin, end;
  bool    ended;
  int64_t line;
  char    delimiter;   /* ',' or ';', or ' ' for any blanks */
  char    decimalMark; /* the one seen so far, or 0 */
  int64_t groupedLine; /* the first line with a number such as 1,234 */
  bool    commaProven; /* some comma could not have been a thousands separator */
} Text;

typedef struct {
  enum {
    MARKET_REAL,
    MARKET_INTEGER,
    MARKET_COMPLEX,
    MARKET_PATTERN
  } field;
  enum {
    MARKET_GENERAL,
    MARKET_SYMMETRIC,
    MARKET_SKEW,
    MARKET_HERMITIAN
  } symmetry;
  bool vector;
  int  side; /* the triangle that a symmetric file lists: 1 lower, -1 upper, 0 not yet known */
} Market;

typedef struct {
  int64_t firstLine; /* of the numbers */
  bool    headed;
  int64_t skipped; /* leading columns that are empty or number the rows */
  bool    numbered;
} Table;

typedef struct {
  int indexBytes, scalarBytes;
} Binary;

struct Reader {
  const char   *path;
  ReaderPurpose purpose;
  int64_t       wantedRows; /* 0 if unknown */
  ReaderSink   *sink;       /* NULL only checks the file */
  void         *context;

  /* Set by ReaderOpen() */
  int64_t rows, columns, entries;
  bool    sparse; /* entries that are not listed are zero */
  bool (*scan)(Reader *);

  Fault   fault;
  FILE   *file; /* seekable, and in UTF-8 or a one-byte encoding if it is text */
  int64_t bytes;
  Text    text;
  Market  market;
  Table   table;
  Binary  binary;
};

#define ReaderFail(reader, ...)       FaultSet(&(reader)->fault, PETSC_ERR_FILE_UNEXPECTED, (reader)->path, (reader)->text.line, __VA_ARGS__)
#define ReaderFailInFile(reader, ...) FaultSet(&(reader)->fault, PETSC_ERR_FILE_UNEXPECTED, (reader)->path, 0, __VA_ARGS__)

bool ReaderOpen(Reader *reader);
bool ReaderFailToRead(Reader *reader);
bool ReaderCheckSize(Reader *reader);
bool ReaderEmit(Reader *reader, int64_t row, int64_t column, double re, double im);
void ReaderClose(Reader *reader);

bool MarketOpen(Reader *reader, const char banner[]);
bool TableOpen(Reader *reader);
bool BinaryDetect(const unsigned char head[], size_t length, int *indexBytes);
bool BinaryOpen(Reader *reader);

/* A piece of a line, without its quotes and the blanks around it */
typedef struct {
  const char *text;
  size_t      length;
} Field;

#define FIELD_FORMAT       "\"%.*s%s\""
#define FIELD_ARGUMENTS(f) (int)PetscMin((f).length, 40), (f).text, (f).length > 40 ? "..." : ""

bool TextRewind(Reader *reader);
/* The next line, valid until the next call, or NULL at the end or after a fault. */
char *TextLine(Reader *reader);
/* The same, skipping comments and lines without content. */
char *TextDataLine(Reader *reader);
bool  TextIsComment(const char text[]);
char  TextDelimiter(const char line[]);
/* Takes the next field from *rest, which is NULL after the last. Returns false if there is none. */
bool TextField(const char **rest, char delimiter, Field *field);
bool FieldEquals(Field field, const char word[]);

/* Whether a field is meant as a value, a wrong or missing one included, and not as a word. */
bool NumberIsMeant(Field field);
bool NumberRead(Reader *reader, Field field, double *re, double *im);
bool NumberReadCount(Reader *reader, Field field, const char what[], int64_t *count);
/* After the last number: refuses a file whose commas could all be thousands separators. */
bool NumberCheckCommas(Reader *reader);

#endif
