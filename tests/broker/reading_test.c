/* What a cold backlog costs to read, in the order of the disk and out of it. */
#include <inttypes.h>

#include "tests/broker/rig.h"

enum { STREAMS = 500, COUNT = 4 * STREAMS };

static void send_interleaved(const char *path, bool scheduled)
{
    struct letter *letters = rig_allocate(COUNT * sizeof *letters);
    for (int index = 0; index < COUNT; index++) {
        letters[index] = (struct letter){
            .body = rig_format("%01000d", index),
            .session = rig_format("%d", index % STREAMS),
            .scheduled_ms = scheduled ? rig_now() + (1 + index % STREAMS) * SECOND_MS : 0};
    }
    OK(rig_try_send(path, letters, COUNT));
    rig_restart(0);
    rig.host.disk.body_reads = rig.host.disk.body_read_bytes = 0;
}

static void expect_stream(struct receiver *receiver, int stream)
{
    for (int index = stream; index < COUNT; index += STREAMS) {
        TEXT(rig_next(receiver)->body, rig_format("%01000d", index));
    }
}

RULE(reading, by_session_reads_little_more_than_the_messages)
{
    rig_queue("q", "RequiresSession=true");
    send_interleaved("q", false);
    for (int stream = 0; stream < STREAMS; stream++) {
        struct receiver *receiver = rig_accept("q", rig_format("%d", stream), 10);
        expect_stream(receiver, stream);
        rig_close(receiver, false);
    }
    cr_assert_leq(rig.host.disk.body_read_bytes, 2 * KIB * COUNT);
}

static void read_by_schedule(const char *entity, const char *path)
{
    send_interleaved(entity, true);
    struct receiver *receiver =
        rig_open(path, (struct nixie_link_options){.role = NIXIE_RECEIVE_AND_DELETE}, COUNT);
    for (int stream = 0; stream < STREAMS; stream++) {
        rig_advance(SECOND_MS);
        expect_stream(receiver, stream);
    }
    /* Repacking reads each extent once, too. */
    cr_assert_leq(rig.host.disk.body_read_bytes, 4 * KIB * COUNT);
}

RULE(reading, by_schedule_reads_little_more_than_the_messages)
{
    rig_queue("q", "");
    read_by_schedule("q", "q");
}

RULE(reading, by_a_topics_schedule_reads_little_more_than_the_messages)
{
    rig_topic("t", "");
    rig_subscription(SUB("s"), "");
    read_by_schedule("t", SUB("s"));
}

RULE(reading, a_plain_backlog_is_read_ahead_in_large_pieces)
{
    rig.host.options.cache_bytes = 128 * MIB;
    rig_queue("q", "");
    send_interleaved("q", false);
    struct receiver *receiver =
        rig_open("q", (struct nixie_link_options){.role = NIXIE_RECEIVE_AND_DELETE}, 0);
    for (int index = 0; index < COUNT; index++) {
        rig_credit(receiver, 1);
        TEXT(rig_next(receiver)->body, rig_format("%01000d", index));
    }
    cr_assert_leq(rig.host.disk.body_reads, 12, "%" PRIu64 " reads", rig.host.disk.body_reads);
}
