#include "proto/files/text_file.h"

#include "proto/base/text.h"
#include "proto/files/signature.h"

#include <errno.h>
#include <iconv.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct ka_text_file {
    FILE *stream;
    char *name;
    size_t line, max_line_size;
    size_t unit; /* bytes in a code unit; 0 until the first bytes have been seen */
    bool big_endian, follow, after_cr, line_given;
    bool guessed, warned;   /* some line was taken for Windows-1252; the user has been told */
    unsigned char ahead[4]; /* read from the stream, and not yet used */
    size_t ahead_size;
    bool has_converter;
    iconv_t converter;
    ka_buffer raw, converted;
};

static void (*warn)(const char *message);

void ka_text_file_warn_with(void (*print)(const char *message))
{
    warn = print;
}

const char *ka_file_name(const char *path)
{
    return strcmp(path, "-") == 0 ? "standard input" : path;
}

FILE *ka_file_open(const char *path, ka_error *error)
{
    FILE *stream = strcmp(path, "-") == 0 ? fdopen(dup(STDIN_FILENO), "r") : fopen(path, "re");
    struct stat about;
    int cause = errno;
    if (stream && fstat(fileno(stream), &about) == 0 && S_ISDIR(about.st_mode)) {
        fclose(stream);
        stream = NULL;
        cause = EISDIR;
    }
    if (!stream)
        ka_fail(error, "%s: %s", ka_file_name(path), strerror(cause));
    return stream;
}

ka_text_file *ka_text_file_new(FILE *stream, const char *name)
{
    ka_text_file *file = ka_allocate(1, sizeof *file);
    file->stream = stream;
    file->name = ka_copy_text(name);
    file->max_line_size = KA_MAX_LINE_SIZE;
    ka_buffer_text(&file->raw, "");
    return file;
}

ka_text_file *ka_text_file_open(const char *path, ka_error *error)
{
    FILE *stream = ka_file_open(path, error);
    return stream ? ka_text_file_new(stream, ka_file_name(path)) : NULL;
}

void ka_text_file_destroy(ka_text_file *file)
{
    if (!file)
        return;
    fclose(file->stream);
    if (file->has_converter)
        iconv_close(file->converter);
    ka_buffer_free(&file->raw);
    ka_buffer_free(&file->converted);
    free(file->name);
    free(file);
}

void ka_text_file_follow(ka_text_file *file)
{
    file->follow = true;
}

size_t ka_text_file_line(const ka_text_file *file)
{
    return file->line;
}

const char *ka_text_file_name(const ka_text_file *file)
{
    return file->name;
}

bool ka_text_file_blame(const ka_text_file *file, ka_error *error)
{
    return ka_fail_within(error, "%s:%zu", file->name, file->line);
}

void ka_text_file_keep(ka_text_file *file, const char *text)
{
    const char *at = text;
    while (*at && (unsigned char)*at < 0x80)
        at++;
    if (!*at || !file->guessed || file->warned || !warn)
        return;
    ka_error note;
    ka_fail(&note,
            "%s is not UTF-8, so it is read as Windows-1252, which gives \"%.80s\"; if that is wrong, save "
            "it as UTF-8",
            file->name, text);
    warn(note.message);
    file->warned = true;
}

static bool look_ahead(ka_text_file *file, size_t size)
{
    for (int byte; file->ahead_size < size && (byte = getc_unlocked(file->stream)) != EOF;)
        file->ahead[file->ahead_size++] = (unsigned char)byte;
    return file->ahead_size >= size;
}

static bool is_foreign(const ka_text_file *file, const char *start, size_t size, ka_error *error)
{
    enum { OPENING_LINES = 32 };
    bool opening = file->line == 0 || (file->line < OPENING_LINES && size > 0 && *start == '#');
    const char *advice = opening ? ka_signature_advice(start, size) : NULL;
    return advice &&
           !ka_fail(error, "%s: not %s but %s", file->name, file->unit ? "a table" : "text", advice);
}

/* Without a mark, wide text shows by the zeros in its first characters, which are nearly always ASCII. */
static bool find_encoding(ka_text_file *file, ka_error *error)
{
    const unsigned char *b = file->ahead;
    if (is_foreign(file, (const char *)b, file->ahead_size, error))
        return false;
    bool mark_le = b[0] == 0xff && b[1] == 0xfe, mark_be = b[0] == 0xfe && b[1] == 0xff;
    bool zero_le = file->ahead_size >= 2 && b[0] && !b[1], zero_be = !b[0] && b[1];
    if (file->ahead_size == 4 && !b[0] && !b[1] && b[3]) {
        file->unit = 4;
        file->big_endian = true;
    } else if (file->ahead_size == 4 && (mark_le || zero_le) && !b[2] && !b[3]) {
        file->unit = 4;
    } else {
        file->unit = mark_le || mark_be || zero_le || zero_be ? 2 : 1;
        file->big_endian = mark_be || zero_be;
    }
    return true;
}

/* The next code unit, with its bytes as saved. Returns false at the end. */
static inline bool next_unit(ka_text_file *file, uint32_t *code, unsigned char bytes[4])
{
    if (file->unit == 1 && file->ahead_size <= 1) {
        int byte = file->ahead_size ? file->ahead[0] : getc_unlocked(file->stream);
        file->ahead_size = 0;
        *code = bytes[0] = (unsigned char)byte;
        return byte != EOF;
    }
    if (!look_ahead(file, file->unit))
        return false;
    memcpy(bytes, file->ahead, 4);
    file->ahead_size -= file->unit;
    memmove(file->ahead, file->ahead + file->unit, file->ahead_size);
    *code = 0;
    for (size_t i = 0; i < file->unit; i++)
        *code = *code << 8 | bytes[file->big_endian ? i : file->unit - 1 - i];
    return true;
}

static ka_read_status fail_here(ka_text_file *file, ka_error *error, const char *cause)
{
    ka_fail(error, "%s:%zu: %s", file->name, file->line + 1, cause);
    return KA_READ_FAILED;
}

/* Add the ordinary ASCII characters that come next, as far as there is room, and leave the byte after them
 * ahead.
 */
static void gather_plain(ka_text_file *file)
{
    ka_buffer *raw = &file->raw;
    FILE *stream = file->stream;
    char *at = raw->data + raw->size;
    const char *end =
        raw->data + (raw->capacity - 1 < file->max_line_size ? raw->capacity - 1 : file->max_line_size);
    int byte;
    while ((byte = getc_unlocked(stream)) >= ' ' && byte < 0x80 && at < end)
        *at++ = (char)byte;
    raw->size = (size_t)(at - raw->data);
    file->ahead[0] = (unsigned char)byte;
    file->ahead_size = byte != EOF;
}

/* Gather a line's bytes in `raw`. `*ascii` stays true only if they need no decoding. */
static ka_read_status gather(ka_text_file *file, bool *ascii, ka_error *error)
{
    ka_buffer *raw = &file->raw;
    unsigned char bytes[4];
    for (uint32_t code; next_unit(file, &code, bytes);) {
        bool second_half = code == '\n' && file->after_cr;
        file->after_cr = code == '\r';
        if (second_half)
            continue;
        if (code == '\n' || code == '\r')
            return KA_READ_OK;
        if (code == 0)
            return fail_here(file, error, "not text: it holds a NUL byte");
        if (raw->size >= file->max_line_size) {
            ka_fail_as(error, "too_large", "%s:%zu: a line of more than %zu bytes", file->name,
                       file->line + 1, file->max_line_size);
            return KA_READ_FAILED;
        }
        *ascii &= code < 0x80;
        if (file->unit == 1 && raw->size + 1 < raw->capacity)
            raw->data[raw->size++] = (char)code;
        else
            ka_buffer_add(raw, bytes, file->unit);
        if (file->unit == 1 && !file->ahead_size)
            gather_plain(file);
    }
    if (ferror(file->stream))
        return fail_here(file, error, strerror(errno));
    if (file->follow)
        return KA_READ_END;
    if (file->ahead_size)
        return fail_here(file, error, "the file ends in the middle of a character");
    return raw->size ? KA_READ_OK : KA_READ_END;
}

static bool is_utf8(const char *text, size_t size)
{
    for (size_t at = 0, length; at < size; at += length) {
        length = ka_utf8_length(text + at, size - at);
        if (length == 0)
            return false;
    }
    return true;
}

/* A unit that the encoding lacks becomes U+FFFD, which no reader takes for part of a number. */
static bool convert(ka_text_file *file)
{
    static const char *const encodings[][2] = {
        {"WINDOWS-1252", "WINDOWS-1252"}, {"UTF-16LE", "UTF-16BE"}, {"UTF-32LE", "UTF-32BE"}};
    if (!file->has_converter) {
        file->converter = iconv_open("UTF-8", encodings[file->unit / 2][file->big_endian]);
        file->has_converter = (intptr_t)file->converter != -1;
        if (!file->has_converter)
            return false;
    }
    file->converted.size = 0;
    ka_buffer_text(&file->converted, "");
    char *in = file->raw.data;
    for (size_t left = file->raw.size; left;) {
        char piece[512], *out = piece;
        size_t room = sizeof piece;
        bool stuck = iconv(file->converter, &in, &left, &out, &room) == (size_t)-1 && errno != E2BIG;
        ka_buffer_add(&file->converted, piece, sizeof piece - room);
        if (stuck) {
            ka_buffer_text(&file->converted, "\ufffd");
            in += file->unit;
            left -= file->unit;
        }
    }
    return true;
}

ka_read_status ka_text_file_next(ka_text_file *file, char **line, ka_error *error)
{
    if (file->follow)
        clearerr(file->stream);
    if (!file->unit && !look_ahead(file, 4) && file->follow)
        return KA_READ_END;
    if (!file->unit && !find_encoding(file, error))
        return KA_READ_FAILED;
    if (file->line_given)
        file->raw.size = 0;
    bool ascii = file->unit == 1 && file->raw.size == 0;
    ka_read_status status = gather(file, &ascii, error);
    file->line_given = status == KA_READ_OK;
    if (file->unit == 1 && is_foreign(file, file->raw.data, file->raw.size, error))
        return KA_READ_FAILED;
    if (status != KA_READ_OK)
        return status;

    ka_buffer *text = &file->raw;
    text->data[text->size] = '\0';
    if (!ascii && (file->unit > 1 || !is_utf8(text->data, text->size))) {
        if (file->unit == 1 && strncmp(text->data, "\ufeff", 3) == 0)
            memset(text->data, ' ', 3);
        if (!convert(file))
            return fail_here(file, error, "this system's iconv lacks the file's encoding; save it as UTF-8");
        text = &file->converted;
        file->guessed |= file->unit == 1;
    }
    if (text->size && text->data[text->size - 1] == '\x1a') /* the end mark that DOS's COPY adds */
        text->data[text->size - 1] = '\0';
    /* Files joined by cat have marks on later lines too. */
    for (*line = text->data; !ascii && strncmp(*line, "\ufeff", 3) == 0;)
        *line += 3;
    file->line++;
    return KA_READ_OK;
}

bool ka_text_file_rest(ka_text_file *file, size_t max_size, ka_buffer *text, ka_error *error)
{
    file->max_line_size = 4 * max_size;
    ka_buffer_text(text, "");
    char *line;
    ka_read_status status;
    while ((status = ka_text_file_next(file, &line, error)) == KA_READ_OK) {
        ka_buffer_text(text, line);
        if (text->size > max_size)
            break;
        ka_buffer_text(text, "\n");
    }
    if (status == KA_READ_OK || (status == KA_READ_FAILED && strcmp(error->code, "too_large") == 0))
        return ka_fail_as(error, "too_large", "%s: larger than the limit of %zu bytes", file->name, max_size);
    return status == KA_READ_END;
}

bool ka_text_file_read(const char *path, size_t max_size, ka_buffer *text, ka_error *error)
{
    ka_text_file *file = ka_text_file_open(path, error);
    bool read = file && ka_text_file_rest(file, max_size, text, error);
    ka_text_file_destroy(file);
    return read;
}

/* The length of the space that begins at `text`, or 0. */
static size_t space_at(const char *text)
{
    static const char *const wide[] = {"\u00a0", "\u2007", "\u2009", "\u200b",
                                       "\u200e", "\u202f", "\u3000", "\ufeff"};
    if ((unsigned char)*text < 0x80)
        return *text == ' ' || (*text >= '\t' && *text <= '\r');
    for (size_t i = 0; i < sizeof wide / sizeof *wide; i++) {
        if (strncmp(text, wide[i], strlen(wide[i])) == 0)
            return strlen(wide[i]);
    }
    return 0;
}

void ka_text_plain_spaces(char *text)
{
    char *out = text;
    for (const char *at = text; *at;) {
        size_t size = space_at(at);
        *out++ = size ? ' ' : *at;
        at += size ? size : 1;
    }
    *out = '\0';
}

char *ka_text_trim(char *text)
{
    for (size_t size = space_at(text); size; size = space_at(text))
        text += size;
    char *end = text;
    for (char *at = text; *at;) {
        size_t size = space_at(at);
        at += size ? size : 1;
        if (!size)
            end = at;
    }
    *end = '\0';
    return text;
}
