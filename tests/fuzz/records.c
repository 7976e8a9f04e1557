/* Stored records: whatever the rows hold, restoring and verifying either pass or say what is wrong.
 * An input is a list of changes to a small disk that has a row of every family. */
#include <stdlib.h>

#include "core/base/number.h"
#include "core/base/pack.h"
#include "tests/broker/host.h"
#include "tests/fuzz/fuzz.h"

enum { LOCKS_MAX = 8 };

static struct host host = {.options = {.shard_count = 3,
                                       .seed = 1,
                                       .cache_bytes = MIB,
                                       .transaction_timeout_ms = MINUTE_MS},
                           .now = {.wall_ms = HOST_EPOCH_MS}};

static struct {
    struct nixie_link_info info;
    struct nixie_lock locks[LOCKS_MAX];
    size_t count;
} held;

static struct nixie_address address_of(const char *path)
{
    struct nixie_address address;
    struct nixie_error error;
    ASSERT(nixie_address_parse(nixie_text(path), &address, &error));
    return address;
}

static void on_done(struct nixie_request *request)
{
    ASSERT(request->error.status == NIXIE_OK);
    nixie_request_release(&host.port, request);
}

/* Keeps every row of a transfer that is written on the way, as if a crash had cut it short. */
static void call(const char *path, struct nixie_request request, struct disk *transfers)
{
    const struct nixie_address address = address_of(path);
    request.address = &address;
    request.done = on_done;
    nixie_submit(&host.port, &request);
    host.commits_held = transfers != NULL;
    host_settle(&host);
    for (uint32_t station = 0; transfers != NULL && station < host.worker;) {
        const struct post *post = host.stations[station].unwritten.first;
        if (post == NULL) {
            station++;
            continue;
        }
        const struct commit *commit = CONTAINER_OF(post, struct commit, post);
        for (const struct row *row = commit->rows; row < commit->rows + commit->row_count; row++) {
            if (row->value != NULL && row->key.family == FAMILY_TRANSFERS) {
                disk_write(transfers, row);
            }
        }
        host_write(&host, station);
        host_settle(&host);
        station = 0;
    }
    host.commits_held = false;
}

static void create(const char *path, enum nixie_kind kind, const char *name, const char *value)
{
    struct nixie_settings *settings = nixie_settings_create();
    struct nixie_error error;
    ASSERT(nixie_settings_set(settings, name, value, &error));
    const struct nixie_rule rule = {.name = "r",
                                    .type = NIXIE_FILTER_SQL,
                                    .filter.text = BYTES("sys.SessionId LIKE 's%'"),
                                    .action.text = BYTES("SET n = 1")};
    call(
        path,
        (struct nixie_request){.op = NIXIE_OP_PUT_ENTITY,
                               .entity = {.kinds = kind,
                                          .settings = settings,
                                          .first_rule = kind == NIXIE_SUBSCRIPTION ? &rule : NULL}},
        NULL);
    nixie_settings_destroy(settings);
}

static void send_one(const char *path, uint64_t scheduled_ms, struct nixie_transaction *transaction,
                     struct disk *transfers)
{
    const struct nixie_content content = {
        .body = BYTES("body"),
        .fields = {[NIXIE_MESSAGE_ID] = BYTES("id"), [NIXIE_SESSION_ID] = BYTES("s")},
        .scheduled_ms = scheduled_ms};
    uint8_t encoded[256];
    struct nixie_outgoing message = {
        .encoded = bytes_of(encoded, nixie_content_encode(&content, encoded, sizeof encoded))};
    call(path,
         (struct nixie_request){.op = NIXIE_OP_SEND,
                                .transaction = transaction,
                                .send = {.messages = &message, .count = 1}},
         transfers);
}

static void on_opened(void *context, const struct nixie_link_info *info)
{
    (void)context;
    held.info = *info;
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    (void)context;
    for (size_t index = 0; index < batch->count; index++) {
        held.locks[held.count++] = batch->messages[index].lock;
    }
    nixie_batch_release(&host.port, batch);
}

static void settle_next(enum nixie_outcome outcome, struct nixie_transaction *transaction)
{
    const struct nixie_amendment amendment = {.reason = BYTES("bad"), .retry_after_ms = HOUR_MS};
    struct nixie_settlement settlement = {held.locks[--held.count], &amendment, outcome, 0, 0};
    call("sessions",
         (struct nixie_request){
             .op = NIXIE_OP_SETTLE, .transaction = transaction, .settle = {&settlement, 1}},
         NULL);
}

static void use_a_session(struct disk *transfers)
{
    static const struct nixie_link_handler handler = {.opened = on_opened, .messages = on_messages};
    const struct nixie_address address = address_of("sessions");
    for (int count = 0; count < LOCKS_MAX; count++) {
        send_one("sessions", 0, NULL, NULL);
    }
    struct nixie_link *link = nixie_link_open(
        &host.port,
        &(struct nixie_link_options){
            .address = &address, .role = NIXIE_PEEK_LOCK, .session = true, .handler = &handler});
    nixie_link_credit(link, LOCKS_MAX);
    host_settle(&host);
    call("sessions",
         (struct nixie_request){.op = NIXIE_OP_SET_SESSION_STATE,
                                .session = {BYTES("s"), held.info.session_lock, BYTES("state"), 0}},
         NULL);
    const enum nixie_outcome outcomes[] = {NIXIE_DEFER, NIXIE_DEAD_LETTER, NIXIE_DEAD_LETTER,
                                           NIXIE_DEAD_LETTER, NIXIE_ABANDON};
    for (size_t index = 0; index < COUNT_OF(outcomes); index++) {
        settle_next(outcomes[index], NULL);
    }
    struct nixie_transaction transaction;
    nixie_transaction_begin(&host.port, &transaction);
    settle_next(NIXIE_COMPLETE, &transaction);
    for (int count = 0; count < 6; count++) {
        send_one(count % 2 == 0 ? "t" : "forwarding", 0, &transaction, NULL);
    }
    call("t", (struct nixie_request){.op = NIXIE_OP_COMMIT, .transaction = &transaction},
         transfers);
    nixie_link_close(link, false);
}

static bool copy_row(void *disk, const struct row *row)
{
    disk_write(disk, row);
    return true;
}

static void make_disk(void)
{
    struct disk transfers = {0};
    host_start(&host);
    create("sessions", NIXIE_QUEUE, "RequiresSession", "true");
    create("unique", NIXIE_QUEUE, "RequiresDuplicateDetection", "true");
    create("closed", NIXIE_QUEUE, "Status", "Disabled");
    create("forwarding", NIXIE_QUEUE, "ForwardTo", "closed");
    create("t", NIXIE_TOPIC, "DefaultMessageTimeToLive", "P1D");
    create("t/Subscriptions/s", NIXIE_SUBSCRIPTION, "PoisonHandling", "true");
    send_one("unique", HOST_EPOCH_MS + HOUR_MS, NULL, NULL);
    use_a_session(&transfers);
    const struct nixie_address destination = address_of("unique");
    const struct nixie_job_plan plan = {.type = NIXIE_JOB_REDRIVE,
                                        .selection.where = BYTES("1 = 1"),
                                        .rate_per_second = 1,
                                        .destination = &destination,
                                        .action = BYTES("SET n = 2")};
    call("sessions/$DeadLetterQueue",
         (struct nixie_request){.op = NIXIE_OP_START_JOB, .job.plan = &plan}, &transfers);
    host_stop(&host);

    const struct row_source source = disk_source(&transfers);
    source.scan(source.self, FAMILY_TRANSFERS, copy_row, &host.disk);
    disk_free(&transfers);
    for (int family = 0; family < FAMILY_COUNT; family++) {
        ASSERT(host.disk.families[family].count > 0 || family == FAMILY_DAMAGED ||
               family == FAMILY_CLUSTER);
    }
}

static bool is_whole(void)
{
    const struct row_source source = disk_source(&host.disk);
    struct nixie_error error = {0};
    struct nixie_check_report report;
    struct broker *broker = broker_restore(&host.options, &source, host.now, &error);
    const bool whole = broker != NULL && broker_verify(broker, &source, &report, &error);
    ASSERT(whole || (error.status != NIXIE_OK && error.text[0] != '\0'));
    if (broker != NULL) {
        broker_destroy(broker);
    }
    return whole;
}

static void make_disk_once(void)
{
    if (host.commit_count == 0) {
        make_disk();
        ASSERT(is_whole());
    }
}

/* A change that puts a row back as it is, for the fuzzer to alter. */
static bool seed_row(void *context, const struct row *row)
{
    (void)context;
    struct buffer change = {0};
    pack_number(&change, row->key.family);
    pack_number(&change, row->key.owner);
    pack_number(&change, row->key.number);
    pack_bytes(&change, bytes_of(row->value, row->size));
    fuzz_seed(buffer_bytes(&change));
    buffer_free(&change);
    return true;
}

void fuzz_make_seeds(void)
{
    make_disk_once();
    const struct row_source source = disk_source(&host.disk);
    for (enum row_family family = 0; family < FAMILY_COUNT; family++) {
        source.scan(source.self, family, seed_row, NULL);
    }
}

/* Every seed takes the same path, so libFuzzer would keep only one. This tells them apart. */
static void count_as_new(const struct row *row)
{
    __attribute__((section("__libfuzzer_extra_counters"), used)) static uint8_t counters[1024];
    const struct row_source source = disk_source(&host.disk);
    uint8_t value[256];
    if (row->size <= sizeof value &&
        source.read(source.self, row->key, value, row->size) == ROW_READ) {
        const uint64_t key[] = {row->key.family, row->key.owner, row->key.number};
        counters[bytes_hash(bytes_of(key, sizeof key), 0) % sizeof counters] = 1;
    }
}

void fuzz_one(struct nixie_bytes input)
{
    make_disk_once();
    disk_mark(&host.disk);
    for (struct unpacker in = unpacker_of(input); in.at != in.end;) {
        struct row row = {.key.family = (enum row_family)(unpack_number(&in) % FAMILY_COUNT)};
        row.key.owner = unpack_number(&in);
        row.key.number = unpack_number(&in);
        const struct nixie_bytes rest = bytes_of(in.at, (size_t)(in.end - in.at));
        struct nixie_bytes value = unpack_bytes(&in);
        if (in.failed) {
            value = rest; /* Its length has been altered. */
        }
        row.value = value.data;
        row.size = value.size;
        if (host.disk.undo == NULL) {
            count_as_new(&row);
        }
        disk_write(&host.disk, &row);
    }
    is_whole();
    disk_rewind(&host.disk);
}
