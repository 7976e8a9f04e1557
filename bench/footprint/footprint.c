/* Fills a queue with messages of one kind, or starts on such a folder and empties it, and prints
 * as JSON what that cost in time, memory and disk traffic. It embeds the broker, since no protocol
 * can give each of millions of messages a text of its own as quickly. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "bench/footprint/client.h"
#include "core/base/bytes.h"
#include "core/base/memory.h"
#include "core/base/number.h"

enum { BATCH = 2000, STREAMS = 500, TRACE_BYTES = 2048, ROOM_BYTES = TRACE_BYTES + 256 };

enum text { TEXT_NONE, TEXT_REASON, TEXT_DESCRIPTION, TEXT_PROPERTY };

static const struct kind {
    const char *name;
    const char *setting, *value;
    size_t body_bytes;
    enum nixie_outcome outcome;
    enum text text;
    bool settled, distinct, scheduled, sessions, ids;
} kinds[] = {
    {"active", .body_bytes = 256},
    {"shared-reason", .body_bytes = 256, .settled = true, .outcome = NIXIE_DEAD_LETTER,
     .text = TEXT_REASON},
    {"shared-description", .body_bytes = 256, .settled = true, .outcome = NIXIE_DEAD_LETTER,
     .text = TEXT_DESCRIPTION},
    {"reasons", .body_bytes = 256, .settled = true, .outcome = NIXIE_DEAD_LETTER,
     .text = TEXT_REASON, .distinct = true},
    {"descriptions", .body_bytes = 256, .settled = true, .outcome = NIXIE_DEAD_LETTER,
     .text = TEXT_DESCRIPTION, .distinct = true},
    {"properties", "MaxDeliveryCount", "1", 256, .settled = true, .outcome = NIXIE_ABANDON,
     .text = TEXT_PROPERTY, .distinct = true},
    {"deferred", .body_bytes = 256, .settled = true, .outcome = NIXIE_DEFER},
    {"scheduled", .body_bytes = KIB, .scheduled = true},
    {"sessions", "RequiresSession", "true", KIB, .sessions = true},
    {"ids", "RequiresDuplicateDetection", "true", 24, .settled = true, .outcome = NIXIE_COMPLETE,
     .ids = true},
};

struct run {
    struct client client;
    const struct kind *kind;
    size_t count;
    uint64_t due_ms; /* Of the first scheduled message. */
    double settling_s;
};

static char rooms[BATCH][ROOM_BYTES];

static double now_s(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static double proc_figure(const char *path, const char *name)
{
    char line[256];
    double figure = 0;
    FILE *file = fopen(path, "re");
    while (file != NULL && fgets(line, sizeof line, file) != NULL) {
        if (strncmp(line, name, strlen(name)) == 0) {
            figure = strtod(line + strlen(name), NULL);
        }
    }
    if (file == NULL || fclose(file) != 0) {
        perror(path);
        exit(EXIT_FAILURE);
    }
    return figure;
}

static double resident_bytes(void)
{
    return proc_figure("/proc/self/status", "VmRSS:") * KIB;
}

static void send_batch(struct run *run, size_t first, size_t count)
{
    static struct nixie_outgoing messages[BATCH];
    static const uint8_t body[KIB];
    for (size_t i = 0; i < count; i++) {
        char id[24];
        const size_t stream = (first + i) % STREAMS;
        (void)snprintf(id, sizeof id, "%zu", run->kind->ids ? first + i : stream);
        struct nixie_content content = {.body = bytes_of(body, run->kind->body_bytes),
                                        .scheduled_ms =
                                            run->kind->scheduled ? run->due_ms + stream : 0};
        if (run->kind->ids || run->kind->sessions) {
            content.fields[run->kind->ids ? NIXIE_MESSAGE_ID : NIXIE_SESSION_ID] = nixie_text(id);
        }
        messages[i].encoded =
            bytes_of(rooms[i], nixie_content_encode(&content, rooms[i], ROOM_BYTES));
    }
    client_call(&run->client,
                (struct nixie_request){.op = NIXIE_OP_SEND, .send = {messages, count}});
}

static struct nixie_bytes write_trace(size_t number, char *out)
{
    static const char frame[] =
        "\n   at Shop.Orders.OrderStore.Save(Order order) in Store.cs:line 42";
    size_t size = (size_t)snprintf(
        out, TRACE_BYTES, "System.TimeoutException: Order %zu was not saved in time.", number);
    for (; size < TRACE_BYTES; size += sizeof frame - 1) {
        memcpy(out + size, frame, sizeof frame - 1);
    }
    return bytes_of(out, TRACE_BYTES);
}

static struct nixie_amendment amendment_of(enum text text, size_t number, char *room)
{
    char trace[ROOM_BYTES];
    if (text == TEXT_REASON) {
        (void)snprintf(room, ROOM_BYTES, "Card %zu has expired", number);
        return (struct nixie_amendment){.reason = nixie_text(room)};
    }
    if (text == TEXT_DESCRIPTION) {
        return (struct nixie_amendment){.reason = BYTES("ProcessingError"),
                                        .description = write_trace(number, room)};
    }
    const struct nixie_property error = {
        BYTES("LastError"), {.type = NIXIE_VALUE_STRING, .bytes = write_trace(number, trace)}};
    return (struct nixie_amendment){
        .properties = bytes_of(room, nixie_properties_encode(&error, 1, room, ROOM_BYTES))};
}

static void settle_batch(struct run *run, size_t first, size_t count)
{
    static struct nixie_lock locks[BATCH];
    static struct nixie_amendment amendments[BATCH];
    static struct nixie_settlement settlements[BATCH];
    const struct kind *kind = run->kind;
    client_receive(&run->client, count, locks);
    for (size_t i = 0; i < count; i++) {
        settlements[i] = (struct nixie_settlement){.lock = locks[i], .outcome = kind->outcome};
        if (kind->text != TEXT_NONE) {
            const size_t own = kind->distinct ? i : 0;
            if (own == i) {
                amendments[i] = amendment_of(kind->text, kind->distinct ? first + i : 0, rooms[i]);
            }
            settlements[i].amendment = &amendments[own];
        }
    }
    const double began_s = now_s(CLOCK_MONOTONIC);
    client_call(&run->client,
                (struct nixie_request){.op = NIXIE_OP_SETTLE, .settle = {settlements, count}});
    run->settling_s += now_s(CLOCK_MONOTONIC) - began_s;
}

static void fill(struct run *run)
{
    enum { SLOWEST_SENDS_PER_MS = 100 };
    client_create_queue(&run->client, run->kind->setting, run->kind->value);
    run->due_ms = (uint64_t)(now_s(CLOCK_REALTIME) * SECOND_MS) + run->count / SLOWEST_SENDS_PER_MS;
    if (run->kind->settled) {
        client_listen(&run->client, NIXIE_MAIN,
                      (struct nixie_link_options){.role = NIXIE_PEEK_LOCK});
    }
    for (size_t first = 0; first < run->count; first += BATCH) {
        send_batch(run, first, BATCH);
        if (run->kind->settled) {
            settle_batch(run, first, BATCH);
        }
    }
    if (run->kind->settled) {
        client_hang_up(&run->client);
    }
}

/* Every batch is spread over the whole queue. */
static void take_deferred(struct run *run)
{
    static uint64_t numbers[BATCH];
    const size_t stride = run->count / BATCH;
    for (size_t first = 1; first <= stride; first++) {
        for (size_t i = 0; i < BATCH; i++) {
            numbers[i] = first + i * stride;
        }
        client_call(&run->client,
                    (struct nixie_request){.op = NIXIE_OP_RECEIVE_DEFERRED,
                                           .numbered = {numbers, BATCH, .and_delete = true}});
    }
}

static void take(struct run *run, struct nixie_bytes session_id, size_t count)
{
    const bool dead = run->kind->text != TEXT_NONE;
    client_listen(&run->client, dead ? NIXIE_DLQ : NIXIE_MAIN,
                  (struct nixie_link_options){.role = NIXIE_RECEIVE_AND_DELETE,
                                              .session = session_id.data != NULL,
                                              .session_id = session_id});
    client_receive(&run->client, count, NULL);
    client_hang_up(&run->client);
}

static void drain(struct run *run)
{
    if (run->kind->ids) {
        for (size_t first = 0; first < run->count; first += BATCH) {
            send_batch(run, first, BATCH);
        }
    } else if (run->kind->outcome == NIXIE_DEFER) {
        take_deferred(run);
    } else if (run->kind->sessions) {
        for (size_t stream = 0; stream < STREAMS; stream++) {
            char id[24];
            (void)snprintf(id, sizeof id, "%zu", stream);
            take(run, nixie_text(id), run->count / STREAMS);
        }
    } else {
        take(run, BYTES_ABSENT, run->count);
    }
}

int main(int argc, char **argv)
{
    struct run run = {.count = argc == 5 ? strtoull(argv[4], NULL, 10) : 0};
    for (size_t i = 0; argc == 5 && i < COUNT_OF(kinds); i++) {
        run.kind = strcmp(argv[3], kinds[i].name) == 0 ? &kinds[i] : run.kind;
    }
    const bool fills = run.kind != NULL && strcmp(argv[1], "fill") == 0;
    if (run.kind == NULL || run.count == 0 || run.count % BATCH != 0 ||
        (!fills && strcmp(argv[1], "drain") != 0)) {
        (void)fprintf(stderr, "usage: footprint fill|drain FOLDER KIND COUNT, a multiple of %d\n",
                      BATCH);
        return 2;
    }
    const double began_s = now_s(CLOCK_MONOTONIC);
    client_open(&run.client, argv[2]);
    const double ready_s = now_s(CLOCK_MONOTONIC) - began_s;
    const double ready_bytes = resident_bytes();
    const double start_read_bytes = proc_figure("/proc/self/io", "rchar:");
    (fills ? fill : drain)(&run);
    printf("{\"ready_s\": %f, \"ready_resident_bytes\": %.0f, \"start_read_bytes\": %.0f, "
           "\"work_s\": %f, \"settling_s\": %f, \"resident_bytes\": %.0f, \"peak_bytes\": %.0f, "
           "\"read_bytes\": %.0f, \"written_bytes\": %.0f, \"due_s\": %f}\n",
           ready_s, ready_bytes, start_read_bytes, now_s(CLOCK_MONOTONIC) - began_s - ready_s,
           run.settling_s, resident_bytes(), proc_figure("/proc/self/status", "VmHWM:") * KIB,
           proc_figure("/proc/self/io", "rchar:") - start_read_bytes,
           proc_figure("/proc/self/io", "wchar:"), (double)(run.due_ms + STREAMS) / SECOND_MS);
    client_close(&run.client);
    return 0;
}
