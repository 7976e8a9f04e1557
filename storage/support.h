/* Errors, memory and files, for storage alone: core/base lies above it. */
#pragma once

#include "storage/storage.h"

#include <inttypes.h>
#include <limits.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)

struct path {
    char text[PATH_MAX];
};

/* These are always false, so that a check can end with them. The second reports errno. */
#define STORAGE_FAIL(error, cause, ...) (storage_error_set(error, cause, __VA_ARGS__), false)
#define STORAGE_FAIL_CALL(error, verb, path) (storage_error_from_errno(error, verb, path), false)

__attribute__((format(printf, 3, 4))) void
storage_error_set(struct storage_error *error, enum storage_cause cause, const char *format, ...);
void storage_error_from_errno(struct storage_error *error, const char *verb, const char *path);

__attribute__((format(printf, 3, 4))) void
storage_log(const struct storage_log *log, enum storage_level level, const char *format, ...);

/* Whether it says that a file or its bytes are lost, so that trying again will not help. */
bool errno_means_damage(int number);

/* These stop the process if memory runs out. The first gives zeroed memory. */
__attribute__((returns_nonnull)) void *storage_allocate(size_t size);
__attribute__((returns_nonnull)) void *storage_reserve(void *array, size_t *capacity, size_t needed,
                                                       size_t element_size);

uint64_t storage_now_ms(void); /* Monotonic, and coarse. */

/* A result that would be too long is empty, which no system call accepts. */
struct path path_join(const char *folder, const char *name);

/* These leave the cause in errno. Reading past the end of the file is ENODATA. */
bool file_read_at(int file, void *out, size_t size, uint64_t offset);
bool file_write_at(int file, const void *data, size_t size, uint64_t offset);
bool file_copy_range(int from, int to, uint64_t begin, uint64_t end);

/* Frees the whole blocks between the two offsets, if the file system can. They read as zeros. */
void file_punch(int file, uint64_t begin, uint64_t end);

struct file_range {
    int file;
    const char *path;
    uint64_t offset, size;
    bool lossy; /* What the disk has lost of it is to be read as zeros. */
};

/* The bytes that a read wants of a row: all of them, checked, or else a part. */
struct row_span {
    size_t offset, size;
    bool whole;
};

static inline bool row_span_fits(struct row_span span, size_t row_size)
{
    return span.whole ? span.size == row_size
                      : span.size <= row_size && span.offset <= row_size - span.size;
}

/* Says so in `error`, and returns ROW_MISSING. */
enum row_result row_is_missing(const char *folder, struct row_key key, struct row_span span,
                               struct storage_error *error);

/* Reads a span of the value that begins at `offset`. A bad sector costs only its own bytes. */
enum row_result file_read_span(int file, const char *path, uint64_t offset, uint64_t checksum,
                               struct row_span span, uint8_t *out, struct storage_error *error);

uint64_t disk_free_bytes(const char *path);
