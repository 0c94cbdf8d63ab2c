#include "clients/cli/files/stream.h"

#include "proto/files/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
    char *path;
    off_t offset;
    FILE *pipe; /* NULL for a regular file */
    const ka_stream_idle *idle;
} source;

bool ka_stream_is_regular(const char *path)
{
    struct stat about;
    return strcmp(path, "-") != 0 && stat(path, &about) == 0 && S_ISREG(about.st_mode);
}

static ssize_t read_pipe(const source *from, char *bytes, size_t size)
{
    struct pollfd ready = {.fd = fileno(from->pipe), .events = POLLIN};
    for (int wait_ms = 0; poll(&ready, 1, wait_ms) <= 0; wait_ms = 50) {
        if (!from->idle->call(from->idle->context)) {
            errno = EINTR;
            return -1;
        }
    }
    return read(ready.fd, bytes, size);
}

static ssize_t read_source(void *cookie, char *bytes, size_t size)
{
    source *from = cookie;
    if (from->pipe)
        return read_pipe(from, bytes, size);
    int descriptor = open(from->path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return -1;
    ssize_t got = pread(descriptor, bytes, size, from->offset);
    from->offset += got > 0 ? got : 0;
    close(descriptor);
    return got;
}

static int close_source(void *cookie)
{
    source *from = cookie;
    if (from->pipe)
        fclose(from->pipe);
    free(from->path);
    free(from);
    return 0;
}

FILE *ka_stream_open(const char *path, const ka_stream_idle *idle, ka_error *error)
{
    FILE *opened = ka_file_open(path, error);
    if (!opened)
        return NULL;
    source *from = ka_allocate(1, sizeof *from);
    *from = (source){.path = ka_copy_text(path), .idle = idle};
    if (ka_stream_is_regular(path))
        fclose(opened);
    else
        from->pipe = opened;
    FILE *stream =
        fopencookie(from, "r", (cookie_io_functions_t){.read = read_source, .close = close_source});
    if (!stream) {
        ka_fail(error, "%s: %s", ka_file_name(path), strerror(errno));
        close_source(from);
    }
    return stream;
}
