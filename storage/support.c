#include "storage/support.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/statvfs.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

void storage_error_set(struct storage_error *error, enum storage_cause cause, const char *format,
                       ...)
{
    va_list arguments;
    va_start(arguments, format);
    error->cause = cause;
    (void)vsnprintf(error->text, sizeof error->text, format, arguments);
    va_end(arguments);
    for (char *at = error->text; *at != '\0'; at++) {
        if ((unsigned char)*at < ' ') {
            *at = '?';
        }
    }
}

void storage_error_from_errno(struct storage_error *error, const char *verb, const char *path)
{
    char reason[128];
    storage_error_set(error, errno == ENOSPC || errno == EDQUOT ? STORAGE_FULL : STORAGE_SYSTEM,
                      "cannot %s %s: %s", verb, path, strerror_r(errno, reason, sizeof reason));
}

void storage_log(const struct storage_log *log, enum storage_level level, const char *format, ...)
{
    char line[1024];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (log->write != NULL) {
        log->write(log->context, level, line);
    }
}

bool errno_means_damage(int number)
{
    /* File systems that keep checksums of their own report a mismatch with the last two. */
    return number == ENOENT || number == ENODATA || number == EIO || number == EBADMSG ||
           number == EUCLEAN;
}

static void *checked(void *memory)
{
    if (memory == NULL) {
        (void)fputs("nixie: out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *storage_allocate(size_t size)
{
    return checked(calloc(1, size));
}

void *storage_reserve(void *array, size_t *capacity, size_t needed, size_t element_size)
{
    if (array != NULL && needed <= *capacity) {
        return array;
    }
    *capacity = needed > 2 * *capacity ? needed : 2 * *capacity + 1;
    return checked(reallocarray(array, *capacity, element_size));
}

uint64_t storage_now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

struct path path_join(const char *folder, const char *name)
{
    struct path path;
    if (snprintf(path.text, sizeof path.text, "%s/%s", folder, name) >= (int)sizeof path.text) {
        path.text[0] = '\0';
    }
    return path;
}

bool file_read_at(int file, void *out, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count = pread(file, (char *)out + done, size - done, (off_t)(offset + done));
        if (count > 0) {
            done += (size_t)count;
        } else if (count == 0) {
            errno = ENODATA;
            return false;
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

bool file_write_at(int file, const void *data, size_t size, uint64_t offset)
{
    for (size_t done = 0; done < size;) {
        const ssize_t count =
            pwrite(file, (const char *)data + done, size - done, (off_t)(offset + done));
        if (count >= 0) {
            done += (size_t)count;
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

bool file_copy_range(int from, int to, uint64_t begin, uint64_t end)
{
    uint8_t chunk[64 * KIB];
    for (uint64_t at = begin; at < end; at += sizeof chunk) {
        const size_t size = end - at < sizeof chunk ? end - at : sizeof chunk;
        if (!file_read_at(from, chunk, size, at) || !file_write_at(to, chunk, size, at)) {
            return false;
        }
    }
    return true;
}

void file_punch(int file, uint64_t begin, uint64_t end)
{
    /* A part of a block would be overwritten with zeros, which frees nothing. */
    const uint64_t block_bytes = 4 * KIB;
    begin += (0 - begin) % block_bytes;
    end -= end % block_bytes;
    if (begin < end) {
        (void)fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)begin,
                        (off_t)(end - begin));
    }
}

enum row_result row_is_missing(const char *folder, struct row_key key, struct row_span span,
                               struct storage_error *error)
{
    storage_error_set(error, STORAGE_DAMAGED,
                      "%s has no row %d/%" PRIu64 "/%" PRIu64 " of %zu bytes", folder,
                      (int)key.family, key.owner, key.number, span.offset + span.size);
    return ROW_MISSING;
}

static void read_around_damage(int file, uint8_t *out, size_t size, uint64_t offset)
{
    const size_t block_bytes = 4 * KIB;
    memset(out, 0, size);
    for (size_t done = 0; done < size;) {
        const size_t to_next_block = block_bytes - (offset + done) % block_bytes;
        const size_t count = size - done < to_next_block ? size - done : to_next_block;
        (void)file_read_at(file, out + done, count, offset + done);
        done += count;
    }
}

enum row_result file_read_span(int file, const char *path, uint64_t offset, uint64_t checksum,
                               struct row_span span, uint8_t *out, struct storage_error *error)
{
    offset += span.offset;
    if (!file_read_at(file, out, span.size, offset)) {
        const int problem = errno;
        storage_error_from_errno(error, "read", path);
        if (!errno_means_damage(problem)) {
            return ROW_FAILED;
        }
        error->cause = STORAGE_DAMAGED;
        read_around_damage(file, out, span.size, offset);
        return span.whole && XXH3_64bits(out, span.size) == checksum ? ROW_READ : ROW_DAMAGED;
    }
    if (span.whole && XXH3_64bits(out, span.size) != checksum) {
        storage_error_set(error, STORAGE_DAMAGED,
                          "%s is damaged in the %zu bytes from byte %" PRIu64, path, span.size,
                          offset);
        return ROW_DAMAGED;
    }
    return ROW_READ;
}

uint64_t disk_free_bytes(const char *path)
{
    struct statvfs disk;
    return statvfs(path, &disk) == 0 ? (uint64_t)disk.f_bavail * disk.f_frsize : 0;
}
