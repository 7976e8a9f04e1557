/* Checks, repairs and salvages a data folder that no broker has open, on the caller's thread. */
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "core/broker/salvage.h"
#include "core/broker/verify.h"
#include "core/runtime/host.h"
#include "storage/salvage.h"

struct opened_folder {
    struct storage *storage;
    struct row_source source;
    struct broker *broker;
};

struct lost_rows {
    struct row_key first, last;
    struct storage_error cause;
};

struct repair_run {
    const struct nixie_repair_options *options;
    struct opened_folder folder, backup;
    struct buffer text;
    struct storage_error blamed;   /* The file that was last named. */
    struct nixie_error first_left; /* The first message that is still damaged. */
    struct nixie_error write_error;
    struct lost_rows *lost; /* They wait for the catalog, which has their entities' names. */
    size_t lost_count, lost_capacity;
};

static void tell(const struct repair_run *run, struct nixie_finding finding)
{
    if (run->options->found != NULL) {
        run->options->found(run->options->context, &finding);
    }
}

static void tell_loss(void *context, enum nixie_log_level level, const char *line)
{
    if (level == NIXIE_LOG_WARNING) {
        tell(context, (struct nixie_finding){.outcome = NIXIE_FOUND_LOST, .text = line});
    }
}

/* ---- Opening and committing ------------------------------------------------------------------ */

/* `salvage` is NULL unless the rows need not add up. */
static bool open_folder(struct opened_folder *folder, const char *path, bool read_only,
                        struct repair_run *salvage, struct nixie_error *error)
{
    struct broker_options options = {.shard_count = 1,
                                     .cache_bytes = 16 * MIB,
                                     .log = salvage != NULL ? tell_loss : NULL,
                                     .log_context = salvage};
    if (getrandom(&options.seed, sizeof options.seed, 0) != sizeof options.seed) {
        return FAIL(error, NIXIE_SYSTEM, "cannot get random bytes: %s", strerror(errno));
    }
    struct storage_error cause;
    folder->storage = storage_open(
        &(struct storage_options){.path = path, .read_only = read_only, .must_exist = true},
        &cause);
    if (folder->storage == NULL) {
        return host_fail_as_storage(error, &cause);
    }
    storage_stop_waiting(folder->storage);
    folder->source = storage_source(folder->storage);
    /* Only a start may judge the clock, or skip a backup's numbers. With none, no time passes. */
    const struct instant now = {0};
    folder->broker = salvage != NULL ? broker_salvage(options, &folder->source, now, error)
                                     : broker_restore(&options, &folder->source, now, error);
    if (folder->broker == NULL && storage_read_error(folder->storage, &cause)) {
        host_fail_as_storage(error, &cause);
    }
    return folder->broker != NULL;
}

static void close_folder(struct opened_folder *folder)
{
    if (folder->broker != NULL) {
        broker_destroy(folder->broker);
    }
    if (folder->storage != NULL) {
        storage_close(folder->storage);
    }
    *folder = (struct opened_folder){0};
}

/* The row with the clock stays as the last run left it, for the next to go on from. */
static bool write_commits(struct storage *storage, struct commit *const commits[static 2],
                          struct storage_error *cause)
{
    struct row *rows = NULL;
    size_t count = 0;
    size_t capacity = 0;
    for (size_t i = 0; i < 2; i++) {
        for (size_t at = 0; commits[i] != NULL && at < commits[i]->row_count; at++) {
            const struct row *row = &commits[i]->rows[at];
            if (row->key.family != FAMILY_BROKER || row->key.owner != 0 || row->value == NULL) {
                ARRAY_RESERVE(rows, capacity, count + 1);
                rows[count++] = *row;
            }
        }
    }
    const bool written = storage_write(storage, &(struct row_list){rows, count}, 1, cause);
    free(rows);
    return written;
}

/* Writes all that the controller and the one shard have staged. It is not yet synced. */
static bool write_staged(struct opened_folder *folder, struct nixie_error *error)
{
    struct shard *const shards[] = {broker_shard(folder->broker, 1),
                                    broker_shard(folder->broker, 0)};
    struct commit *const commits[] = {shard_seal(shards[0]), shard_seal(shards[1])};
    struct storage_error cause;
    if (!write_commits(folder->storage, commits, &cause)) {
        return host_fail_as_storage(error, &cause);
    }
    for (size_t i = 0; i < COUNT_OF(shards); i++) {
        struct nixie_port *port = shard_port(shards[i]);
        if (commits[i] != NULL) {
            shard_durable(shards[i], commits[i]);
        }
        /* A shard's posts to itself let go of what was written. Others are lost, as in a crash. */
        for (struct post *post; (post = posts_pop(&port->outbox)) != NULL;) {
            if (post->mailbox == port->mailbox) {
                post->run(post, shards[i]);
            }
        }
    }
    return true;
}

static bool commit_staged(struct opened_folder *folder, struct nixie_error *error)
{
    struct storage_error cause;
    return write_staged(folder, error) &&
           (storage_sync(folder->storage, &cause) || host_fail_as_storage(error, &cause));
}

/* ---- Salvaging ------------------------------------------------------------------------------- */

static void take_loss(void *context, const struct salvage_loss *loss)
{
    struct repair_run *run = context;
    if (!loss->has_rows) {
        tell_loss(run, NIXIE_LOG_WARNING, loss->text);
        return;
    }
    ARRAY_RESERVE(run->lost, run->lost_capacity, run->lost_count + 1);
    struct lost_rows *lost = &run->lost[run->lost_count++];
    *lost = (struct lost_rows){.first = loss->first, .last = loss->last};
    (void)snprintf(lost->cause.text, sizeof lost->cause.text, "%s", loss->text);
}

static bool salvage(struct repair_run *run, struct nixie_error *error)
{
    const struct nixie_repair_options *options = run->options;
    struct storage_error cause;
    if (!storage_salvage(options->data_path, options->salvage_path, take_loss, run, &cause)) {
        return host_fail_as_storage(error, &cause);
    }
    const bool done = open_folder(&run->folder, options->salvage_path, false, run, error) &&
                      commit_staged(&run->folder, error);
    for (size_t i = 0; done && i < run->lost_count; i++) {
        run->text.size = 0;
        buffer_printf(&run->text, "missing or out of date: ");
        broker_describe_rows(run->folder.broker, run->lost[i].first, run->lost[i].last, &run->text);
        buffer_printf(&run->text, ", because %s", run->lost[i].cause.text);
        tell_loss(run, NIXIE_LOG_WARNING, (const char *)run->text.data);
    }
    close_folder(&run->folder);
    return done;
}

/* ---- Damaged messages ------------------------------------------------------------------------ */

/* The broker knows only that a row could not be read; storage knows which file is to blame. */
static void blame_file(struct repair_run *run)
{
    struct storage_error cause;
    if (storage_read_error(run->folder.storage, &cause) &&
        strcmp(cause.text, run->blamed.text) != 0) {
        run->blamed = cause;
        tell(run, (struct nixie_finding){.outcome = NIXIE_FOUND_BAD_FILE, .text = cause.text});
    }
}

static void take_message(void *context, const struct damaged_message *message)
{
    static const struct {
        enum nixie_finding_outcome outcome;
        const char *text;
    } ends[] = {
        [DAMAGE_LEFT] = {NIXIE_FOUND_DAMAGED, "is damaged"},
        [DAMAGE_RESTORED] = {NIXIE_FOUND_RESTORED, "is restored from the backup"},
        [DAMAGE_GIVEN_UP] = {NIXIE_FOUND_GIVEN_UP, "is damaged, so it is given up"},
        [DAMAGE_CAUSE_GIVEN_UP] = {NIXIE_FOUND_TEXT_GIVEN_UP,
                                   "is damaged, and the message stays without it"},
    };
    struct repair_run *run = context;
    blame_file(run);
    run->text.size = 0;
    if (message->session_id.data != NULL) {
        buffer_printf(&run->text, "the state of the session '%.*s' of '%s' %s",
                      BYTES_FORMAT(message->session_id), message->path,
                      ends[message->outcome].text);
    } else {
        buffer_printf(&run->text, "the %s of message %" PRIu64 " of '%s' (%s) %s", message->part,
                      message->sequence_number, message->path, message->place,
                      ends[message->outcome].text);
    }
    const char *text = (const char *)run->text.data;
    if (message->outcome == DAMAGE_LEFT && run->first_left.status == NIXIE_OK) {
        error_set(&run->first_left, NIXIE_SYSTEM, "%s%s%s", text,
                  run->blamed.text[0] != '\0' ? ": " : "", run->blamed.text);
    }
    /* Each repair is written at once, so that memory holds one body and not all. */
    if (message->outcome == DAMAGE_LEFT ||
        (run->write_error.status == NIXIE_OK && write_staged(&run->folder, &run->write_error))) {
        tell(run, (struct nixie_finding){ends[message->outcome].outcome, message->path,
                                         message->sequence_number, text});
    }
}

static bool survey(struct repair_run *run, const char *path, struct nixie_check_report *report,
                   struct nixie_error *error)
{
    const struct nixie_repair_options *options = run->options;
    const bool changes = options->backup_path != NULL || options->give_up;
    if ((options->backup_path != NULL &&
         !open_folder(&run->backup, options->backup_path, true, NULL, error)) ||
        !open_folder(&run->folder, path, !changes, NULL, error)) {
        return false;
    }
    struct damage_survey damage = {.visit = take_message,
                                   .context = run,
                                   .backup = run->backup.broker,
                                   .backup_source = &run->backup.source,
                                   .give_up = options->give_up};
    struct storage_error cause;
    if (!broker_survey(run->folder.broker, &run->folder.source, &damage, report, error)) {
        return error->status == NIXIE_SYSTEM && storage_read_error(run->folder.storage, &cause) &&
               host_fail_as_storage(error, &cause);
    }
    report->damaged = damage.left_count;
    if (run->write_error.status != NIXIE_OK) {
        *error = run->write_error;
        return false;
    }
    if (damage.found_count > damage.left_count && !commit_staged(&run->folder, error)) {
        return false;
    }
    *error = run->first_left;
    return true;
}

bool nixie_repair(const struct nixie_repair_options *options, struct nixie_check_report *report,
                  struct nixie_error *error)
{
    *report = (struct nixie_check_report){0};
    if (options->data_path == NULL || options->data_path[0] == '\0') {
        return FAIL(error, NIXIE_INVALID, "no data folder was given");
    }
    struct repair_run run = {.options = options};
    const bool done =
        options->salvage_path == NULL
            ? survey(&run, options->data_path, report, error)
            : salvage(&run, error) && survey(&run, options->salvage_path, report, error);
    close_folder(&run.folder);
    close_folder(&run.backup);
    buffer_free(&run.text);
    free(run.lost);
    return done;
}

bool nixie_check(const char *data_path, struct nixie_check_report *report,
                 struct nixie_error *error)
{
    return nixie_repair(&(struct nixie_repair_options){.data_path = data_path}, report, error) &&
           report->damaged == 0;
}
