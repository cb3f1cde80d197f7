/* Text from users, such as a file name, made safe for XML and JSON. */
#include "io/fault.h"

static const char replacementCharacter[] = "\xef\xbf\xbd";

/* The length of the UTF-8 sequence at c, or 0 if it is malformed or encodes something that XML forbids. */
static size_t SequenceLength(const unsigned char *c)
{
  static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
  const size_t          length     = *c < 0x80 ? 1 : *c < 0xc0 ? 0 : *c < 0xe0 ? 2 : *c < 0xf0 ? 3 : *c < 0xf8 ? 4 : 0;
  uint32_t              code       = *c & 0xffU >> (length + 1);

  if (length < 2) return length;
  for (size_t i = 1; i < length; i++) {
    if ((c[i] & 0xc0) != 0x80) return 0;
    code = code << 6 | (c[i] & 0x3f);
  }
  return code < smallest[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff) || code == 0xfffe || code == 0xffff ? 0 : length;
}

static PetscErrorCode Escape(const char text[], bool xml, char *escaped[])
{
  enum {
    LONGEST = 6 /* \u001f */
  };
  char *out;

  PetscFunctionBegin;
  PetscCall(ParaDiagCheckPointer(text, "text"));
  PetscCall(ParaDiagCheckPointer(escaped, "escaped"));
  PetscCall(PetscCalloc1(LONGEST * strlen(text) + 1, escaped));
  out = *escaped;
  for (const unsigned char *c = (const unsigned char *)text; *c;) {
    const size_t length = SequenceLength(c);

    if (xml && strchr("<>&\"'\t\n\r", *c)) out += snprintf(out, LONGEST + 1, "&#%d;", *c);
    else if (!length || (xml && *c < ' ')) out += snprintf(out, LONGEST + 1, "%s", replacementCharacter);
    else if (!xml && (*c == '"' || *c == '\\')) out += snprintf(out, LONGEST + 1, "\\%c", *c);
    else if (*c < ' ') out += snprintf(out, LONGEST + 1, "\\u%04x", *c);
    else out += snprintf(out, LONGEST + 1, "%.*s", (int)length, (const char *)c);
    c += PetscMax(length, 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagEscapeXML - Turns any bytes into text that can stand in an XML element or attribute

  Not Collective

  Input Parameter:
. text - the bytes

  Output Parameter:
. escaped - valid UTF-8, with U+FFFD for whatever XML cannot hold; free it with `PetscFree()`

  Level: advanced

.seealso: `ParaDiagEscapeJSON()`, `ParaDiagFilesGetStream()`
@*/
PetscErrorCode ParaDiagEscapeXML(const char text[], char *escaped[])
{
  PetscFunctionBegin;
  PetscCall(Escape(text, true, escaped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@C
  ParaDiagEscapeJSON - Turns any bytes into the inside of a JSON string

  Not Collective

  Input Parameter:
. text - the bytes

  Output Parameter:
. escaped - valid UTF-8 without the enclosing quotes, with U+FFFD for malformed bytes; free it with `PetscFree()`

  Level: advanced

.seealso: `ParaDiagEscapeXML()`, `ParaDiagFilesGetStream()`
@*/
PetscErrorCode ParaDiagEscapeJSON(const char text[], char *escaped[])
{
  PetscFunctionBegin;
  PetscCall(Escape(text, false, escaped));
  PetscFunctionReturn(PETSC_SUCCESS);
}
