/* A catalog on a disk that is an array. */
#pragma once

#include <criterion/criterion.h>

#include "core/base/bytes.h"
#include "core/catalog/catalog.h"

struct rig {
    struct catalog *catalog;
    struct row *rows; /* Every change, in order. */
    size_t row_count, row_capacity;
    uint64_t now_ms;
    struct nixie_address address;
    struct nixie_request request;   /* The last one, with its results, */
    struct catalog_change *changes; /* and what it changed. */
};

extern struct rig rig;

void rig_open(void);
void rig_close(void);

/* Leaves the changes of the restore, or its error, as those of the last request. */
bool rig_restart(void);

/* Keeps only the last change of each row, and no deletion. Returns how many rows are left. */
size_t rig_compact(void);

/* `path` may be NULL. */
enum nixie_status rig_call(const char *path, struct nixie_request request);

/* `settings` is "Name=value Name=value". */
enum nixie_status rig_put(const char *path, unsigned kinds, enum nixie_put_mode mode,
                          const char *settings);
void rig_create(const char *path, enum nixie_kind kind, const char *settings);
enum nixie_status rig_delete(const char *path);
const struct definition *rig_get(const char *path);

/* These give text that lasts until the next call: "+q", "-q", "+t/Subscriptions/s:rule", ... */
const char *rig_changes(void);
const char *rig_setting(const char *path, const char *name);

#define ASSERT_REFUSED(call, status, part)                                                         \
    do {                                                                                           \
        const size_t rows_before = rig.row_count;                                                  \
        cr_assert_eq(call, status, "%s", rig.request.error.text);                                  \
        cr_assert_not_null(strstr(rig.request.error.text, part), "%s", rig.request.error.text);    \
        cr_assert(rig.changes == NULL && rig.row_count == rows_before, "it changed something");    \
    } while (0)

#define ASSERT_OK(call) cr_assert_eq(call, NIXIE_OK, "%s", rig.request.error.text)
