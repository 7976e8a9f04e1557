#include "net/file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "core/base/error.h"

static bool write_all(int descriptor, struct nixie_bytes content)
{
    for (size_t done = 0; done < content.size;) {
        const ssize_t written = write(descriptor, content.data + done, content.size - done);
        if (written < 0) {
            return false;
        }
        done += (size_t)written;
    }
    return true;
}

bool file_replace(const char *path, struct nixie_bytes content, mode_t mode,
                  struct nixie_error *error)
{
    char draft[PATH_MAX + 8];
    (void)snprintf(draft, sizeof draft, "%s.new", path);
    unlink(draft);
    const int file = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, mode);
    const bool replaced =
        file >= 0 && write_all(file, content) && fsync(file) == 0 && rename(draft, path) == 0;
    if (!replaced) {
        error_set(error, NIXIE_SYSTEM, "cannot write %s: %s", path, strerror(errno));
        unlink(draft);
    }
    if (file >= 0) {
        close(file);
    }
    const int folder = replaced ? open(dirname(draft), O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (folder >= 0) {
        fsync(folder);
        close(folder);
    }
    return replaced;
}

bool file_read_line(const char *path, char *line, size_t capacity)
{
    *line = '\0';
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return false;
    }
    if (fgets(line, (int)capacity, file) == NULL) {
        *line = '\0';
    }
    (void)fclose(file);
    line[strcspn(line, "\r\n")] = '\0';
    return true;
}
