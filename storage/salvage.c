#include "storage/salvage_parts.h"

#include "storage/backup.h"
#include "storage/folder.h"
#include "storage/membership.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

void salvage_tell(struct salvage *salvage, const char *format, ...)
{
    char text[sizeof salvage->last_told.text];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    if (strcmp(text, salvage->last_told.text) != 0) {
        memcpy(salvage->last_told.text, text, sizeof text);
        salvage->visit(salvage->context, &(struct salvage_loss){.text = text});
    }
}

void salvage_tell_rows(struct salvage *salvage, const char *text, struct row_key first,
                       struct row_key last)
{
    salvage->visit(salvage->context, &(struct salvage_loss){text, true, first, last});
}

static bool has_files(const char *folder, const char *prefix, const char *suffix)
{
    const struct file_numbers found = folder_numbers(folder, prefix, suffix);
    free(found.numbers);
    return found.count > 0;
}

static bool check_folders(struct salvage *salvage, const char *from, const char *into)
{
    struct storage_error *error = salvage->error;
    if (into[0] == '\0' || !folder_is_missing_or_empty(into)) {
        return STORAGE_FAIL(error, STORAGE_EXISTS,
                            "cannot salvage into '%s': it must be a new or empty folder", into);
    }
    if (membership_exists(from)) {
        return STORAGE_FAIL(error, STORAGE_FOREIGN,
                            "%s is a node of a cluster, and is rebuilt from the others", from);
    }
    if (folder_check_format(from, error)) {
        return true;
    }
    const char *folder = salvage->from.text;
    if (error->cause == STORAGE_NEWER_FORMAT ||
        (!has_files(folder, "journal-", "") && !has_files(folder, BODY_FILE_PREFIX, ""))) {
        return false;
    }
    salvage_tell(salvage, "%s/FORMAT is missing or damaged, which costs nothing", folder);
    return true;
}

static bool fill_draft(struct salvage *salvage)
{
    struct storage_error *error = salvage->error;
    const char *draft = salvage->draft.text;
    if (!database_open(&salvage->copy, draft, DATABASE_CREATE, error) ||
        !bodies_load(&salvage->bodies, &salvage->copy, error) || !salvage_tables(salvage) ||
        !salvage_blobs(salvage) || !salvage_journal(salvage) ||
        !database_commit(&salvage->copy, 1, error)) {
        return false;
    }
    struct segment *first =
        segment_create(draft, 1, sizeof(struct segment_header), (struct spare){0}, error);
    if (first != NULL) {
        segment_close(first);
    }
    /* Commits that are lost may have given out sequence numbers, as the original of a backup has.
     */
    return first != NULL && backup_write_id(draft, error);
}

bool storage_salvage(const char *from, const char *into, salvage_visitor *visit, void *context,
                     struct storage_error *error)
{
    const int lock = folder_lock(from, true, error);
    if (lock < 0) {
        return false;
    }
    struct salvage salvage = {.from = path_join(from, FOLDER_DATABASE),
                              .draft = path_join(into, FOLDER_DRAFT),
                              .visit = visit,
                              .context = context,
                              .error = error};
    bool ok = check_folders(&salvage, from, into) && folder_make(salvage.draft.text, error);
    if (ok) {
        ok = fill_draft(&salvage);
        bodies_free(&salvage.bodies);
        database_close(&salvage.copy);
        ok = ok && folder_publish(into, error);
        folder_remove(salvage.draft.text);
    }
    close(lock);
    return ok;
}
