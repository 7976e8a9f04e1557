/* Opening and closing, ports, and the way of a message through the real threads and disk. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "tests/runtime/rig.h"

static const struct setup any_setup = {NIXIE_IO_AUTO, 2};

enum { QUEUES = 6, MESSAGES = 60, BODY_BYTES = 20000 };

/* Takes numbered messages, and gives each one outcome. */
struct consumer {
    struct nixie_port *port;
    struct nixie_address address;
    enum nixie_outcome outcome;
    size_t received, wrong;
    bool closed;
};

static struct nixie_bytes numbered_body(uint8_t *body, size_t number)
{
    memset(body, (int)number, BODY_BYTES);
    return (struct nixie_bytes){body, BODY_BYTES};
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    struct consumer *consumer = context;
    struct nixie_settlement *settlements = calloc(batch->count, sizeof *settlements);
    for (size_t i = 0; i < batch->count; i++) {
        uint8_t expected[BODY_BYTES];
        const struct nixie_bytes body = nixie_message_body(&batch->messages[i]);
        numbered_body(expected, consumer->received++);
        consumer->wrong += body.size != BODY_BYTES || memcmp(body.data, expected, BODY_BYTES) != 0;
        settlements[i].lock = batch->messages[i].lock;
        settlements[i].outcome = consumer->outcome;
    }
    struct nixie_request request = {.op = NIXIE_OP_SETTLE,
                                    .address = &consumer->address,
                                    .settle = {settlements, batch->count}};
    nixie_batch_release(consumer->port, batch);
    consumer->wrong += nixie_call(consumer->port, &request) != NIXIE_OK;
    free(settlements);
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct consumer *consumer = context;
    consumer->closed = true;
    consumer->wrong += error->status != NIXIE_OK;
}

static bool consume(struct consumer consumer)
{
    static const struct nixie_link_handler handler = {.messages = on_messages, .closed = on_closed};
    const struct nixie_link_options options = {.address = &consumer.address,
                                               .role = NIXIE_PEEK_LOCK,
                                               .handler = &handler,
                                               .context = &consumer};
    struct nixie_link *link = nixie_link_open(consumer.port, &options);
    nixie_link_credit(link, MESSAGES);
    while (consumer.received < MESSAGES && !consumer.closed) {
        nixie_port_poll(consumer.port, NIXIE_NEVER);
    }
    if (!consumer.closed) {
        nixie_link_close(link, false);
    }
    while (!consumer.closed) {
        nixie_port_poll(consumer.port, NIXIE_NEVER);
    }
    return consumer.wrong == 0;
}

struct client {
    struct nixie *nixie;
    struct nixie_address queue;
    pthread_t thread;
    bool succeeded;
};

static void *send_and_dead_letter(void *argument)
{
    struct client *client = argument;
    struct nixie_port *port = nixie_port_open(client->nixie);
    uint8_t body[BODY_BYTES];
    size_t sent = 0;
    while (sent < MESSAGES && rig_send(port, &client->queue, numbered_body(body, sent)) == 0) {
        sent++;
    }
    const struct consumer consumer = {
        .port = port, .address = client->queue, .outcome = NIXIE_DEAD_LETTER};
    client->succeeded = sent == MESSAGES && consume(consumer);
    nixie_port_close(port);
    return NULL;
}

EACH_SETUP(library, dead_letters_of_many_threads_survive_a_change_of_shard_count)
{
    struct rig rig;
    rig_start(&rig, setup);
    cr_assert_eq(nixie_io_in_use(rig.nixie), setup->io);
    struct client clients[QUEUES];
    for (size_t i = 0; i < QUEUES; i++) {
        const char name[] = {'q', (char)('0' + i), '\0'};
        clients[i] = (struct client){.nixie = rig.nixie, .queue = rig_create_queue(&rig, name)};
        pthread_create(&clients[i].thread, NULL, send_and_dead_letter, &clients[i]);
    }
    for (size_t i = 0; i < QUEUES; i++) {
        pthread_join(clients[i].thread, NULL);
        cr_assert(clients[i].succeeded);
    }
    rig_close(&rig);

    struct nixie_check_report report;
    struct nixie_error error;
    cr_assert(nixie_check(rig.data_path, &report, &error), "%s", error.text);
    cr_assert_eq(report.entities, QUEUES);
    cr_assert_eq(report.messages, (uint64_t)QUEUES * MESSAGES);

    /* No body is in memory now, so the workers read each one. */
    rig.options.shard_count = 5 - setup->shard_count;
    rig_open(&rig);
    cr_assert_eq(nixie_shard_count(rig.nixie), 5 - setup->shard_count);
    for (size_t i = 0; i < QUEUES; i++) {
        cr_assert_eq(rig_stats(&rig, &clients[i].queue).dead_letter, MESSAGES);
        struct consumer consumer = {.port = rig.port, .address = clients[i].queue};
        consumer.address.place = NIXIE_DLQ;
        cr_assert(consume(consumer));
        cr_assert_eq(rig_stats(&rig, &clients[i].queue).dead_letter, 0);
    }
    rig_destroy(&rig);
}

static void *open_and_close_ports(void *argument)
{
    struct client *client = argument;
    client->succeeded = true;
    for (int i = 0; i < 2500; i++) {
        struct nixie_port *port = nixie_port_open(client->nixie);
        struct nixie_request request = {.op = NIXIE_OP_PEEK, .address = &client->queue};
        request.peek.count_max = 1;
        client->succeeded &= nixie_call(port, &request) == NIXIE_OK && request.peek.batch != NULL;
        nixie_request_release(port, &request);
        nixie_port_close(port);
    }
    return NULL;
}

Test(library, ten_thousand_ports_come_and_go, .timeout = 120)
{
    struct rig rig;
    rig_start(&rig, &any_setup);
    const struct nixie_address queue = rig_create_queue(&rig, "q");
    cr_assert_eq(rig_send(rig.port, &queue, nixie_text("x")), NIXIE_OK);
    struct client clients[4];
    for (size_t i = 0; i < 4; i++) {
        clients[i] = (struct client){.nixie = rig.nixie, .queue = queue};
        pthread_create(&clients[i].thread, NULL, open_and_close_ports, &clients[i]);
    }
    for (size_t i = 0; i < 4; i++) {
        pthread_join(clients[i].thread, NULL);
        cr_assert(clients[i].succeeded);
    }
    rig_destroy(&rig);
}

Test(library, a_port_past_the_limit_is_refused_until_one_closes, .timeout = 120)
{
    enum { LIMIT = 8192 };
    static struct nixie_port *ports[LIMIT];
    struct rig rig;
    rig_start(&rig, &any_setup);
    size_t count = 0;
    while (count < LIMIT && (ports[count] = nixie_port_open(rig.nixie)) != NULL) {
        count++;
    }
    cr_assert_eq(count, LIMIT - 1); /* The rig has one. */
    nixie_port_close(ports[0]);
    cr_assert_not_null(ports[0] = nixie_port_open(rig.nixie));
    while (count > 0) {
        nixie_port_close(ports[--count]);
    }
    rig_destroy(&rig);
}

Test(library, a_backup_opens_with_all_that_was_acknowledged, .timeout = 120)
{
    struct rig rig;
    rig_start(&rig, &any_setup);
    const struct nixie_address queue = rig_create_queue(&rig, "q");
    cr_assert_eq(rig_send(rig.port, &queue, nixie_text("before")), NIXIE_OK);
    char copy[100];
    (void)snprintf(copy, sizeof copy, "%s/copy", rig.folder);
    struct nixie_error error;
    cr_assert(nixie_backup(rig.nixie, copy, &error), "%s", error.text);
    cr_assert_not(nixie_backup(rig.nixie, copy, &error));
    cr_assert_eq(error.status, NIXIE_EXISTS);
    cr_assert_eq(rig_send(rig.port, &queue, nixie_text("after")), NIXIE_OK);
    rig_close(&rig);

    rig.options.data_path = copy;
    rig_open(&rig);
    cr_assert_eq(rig_stats(&rig, &queue).active, 1);
    rig_destroy(&rig);
}

Test(library, a_failed_open_names_its_cause_and_changes_nothing, .timeout = 120)
{
    struct rig rig;
    struct nixie_error error;
    rig_prepare(&rig, &(struct setup){NIXIE_IO_AUTO, NIXIE_SHARDS_MAX + 1});
    cr_assert_null(nixie_open(&rig.options, &error));
    cr_assert_eq(error.status, NIXIE_OUT_OF_RANGE);
    cr_assert_null(nixie_open(&(struct nixie_options){0}, &error));
    cr_assert_eq(error.status, NIXIE_INVALID);
    cr_assert_not(nixie_check(rig.data_path, &(struct nixie_check_report){0}, &error));
    cr_assert_neq(access(rig.data_path, F_OK), 0);

    rig.options.shard_count = NIXIE_SHARDS_MAX;
    rig_open(&rig);
    rig.options.shard_count = 1;
    cr_assert_null(nixie_open(&rig.options, &error));
    cr_assert_eq(error.status, NIXIE_BUSY);
    cr_assert_not_null(strstr(error.text, rig.data_path), "%s", error.text);
    rig_create_queue(&rig, "still-works");
    rig_destroy(&rig);
}

static void count_warning(void *context, enum nixie_log_level level, const char *line)
{
    atomic_fetch_add((atomic_int *)context,
                     level == NIXIE_LOG_WARNING && strstr(line, "refusing sends") != NULL);
}

Test(library, a_disk_below_its_reserve_refuses_sends_and_nothing_else, .timeout = 120)
{
    struct rig rig;
    atomic_int warnings = 0;
    rig_prepare(&rig, &any_setup);
    rig.options.disk_reserve_bytes = UINT64_MAX;
    rig.options.log = count_warning;
    rig.options.log_context = &warnings;
    rig_open(&rig);
    const struct nixie_address queue = rig_create_queue(&rig, "q");
    cr_assert_eq(rig_send(rig.port, &queue, nixie_text("x")), NIXIE_DISK_FULL);
    struct nixie_disk_metrics disk;
    nixie_disk_metrics(rig.nixie, &disk);
    cr_assert(disk.full && disk.free_bytes > 0);
    cr_assert_eq(warnings, 1);
    rig_destroy(&rig);
}

Test(library, metrics_count_each_commit_once, .timeout = 120)
{
    struct rig rig;
    rig_start(&rig, &(struct setup){NIXIE_IO_AUTO, 1});
    const struct nixie_address queue = rig_create_queue(&rig, "q");
    uint8_t body[BODY_BYTES];
    for (size_t i = 0; i < 10; i++) {
        cr_assert_eq(rig_send(rig.port, &queue, numbered_body(body, i)), NIXIE_OK);
    }
    struct nixie_shard_metrics shard;
    uint64_t in_buckets;
    do {
        nixie_shard_metrics(rig.nixie, 0, &shard);
        in_buckets = 0;
        for (size_t i = 0; i < NIXIE_SYNC_BUCKETS; i++) {
            in_buckets += shard.sync_buckets[i];
        }
    } while (in_buckets != shard.commits_total);
    cr_assert(shard.commits_total >= 10 && shard.commits_total < 20);
    cr_assert_geq(shard.commit_bytes_total, (uint64_t)10 * BODY_BYTES);
    cr_assert(shard.sync_us_total > 0 && shard.busy_us_total > 0 && shard.turns_total > 0);
    struct nixie_disk_metrics disk;
    nixie_disk_metrics(rig.nixie, &disk);
    cr_assert_geq(disk.syncs_total, 10);
    rig_destroy(&rig);
}
