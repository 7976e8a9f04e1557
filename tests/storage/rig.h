/* A data folder in a temporary place, and short ways to fill, read and damage it. */
#pragma once

#include "storage/support.h"

#include <criterion/criterion.h>

struct rig {
    struct path home;               /* Removed when the test ends. */
    struct path data;               /* The folder that rig_open opens, inside `home`. */
    struct storage_options options; /* All but the path. */
    struct storage *storage;
};

extern struct rig rig;

void rig_begin(void);
void rig_end(void);

void rig_open(void);
void rig_close(void);
void rig_reopen(void);

/* Closes the storage, and points the rig at a copy of its files from just before, which is what a
 * killed process leaves. Nothing may be due for retiring. */
void rig_crash(void);

/* Asserts that opening fails for that cause, with `words` in its text, and changes no file. */
void rig_expect_refusal(enum storage_cause cause, const char *words);

/* Values are made from their key, their size and a version, so that none has to be kept. */
void rig_fill(struct row_key key, uint64_t version, uint8_t *out, size_t size);
void rig_write(struct row_key key, size_t size);
void rig_put(struct row_key key, size_t size); /* The same, and a sync. */
void rig_delete(struct row_key key);
bool rig_holds(struct row_key key, size_t size);
size_t rig_count(enum row_family family); /* SIZE_MAX if the scan fails. */

/* The last file, by name, of the database's folder that matches the pattern. */
struct path rig_file(const char *pattern);
uint64_t rig_bytes(const char *pattern);
void rig_flip(const char *path, uint64_t offset);

/* Waits, a minute at the most, for something that background threads bring about. */
#define RIG_AWAIT(condition)                                                                       \
    for (const uint64_t began_ms = storage_now_ms(); !(condition); rig_pause())                    \
    cr_assert_lt(storage_now_ms() - began_ms, 60000, "never came about: " #condition)

void rig_pause(void);
