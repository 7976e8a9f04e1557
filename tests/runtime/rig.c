#include "tests/runtime/rig.h"

#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

void rig_prepare(struct rig *rig, const struct setup *setup)
{
    *rig = (struct rig){.folder = "/tmp/nixie-shard-XXXXXX"};
    cr_assert_not_null(mkdtemp(rig->folder));
    (void)snprintf(rig->data_path, sizeof rig->data_path, "%s/data", rig->folder);
    rig->options = (struct nixie_options){
        .data_path = rig->data_path, .io = setup->io, .shard_count = setup->shard_count};
}

void rig_open(struct rig *rig)
{
    struct nixie_error error;
    rig->nixie = nixie_open(&rig->options, &error);
    if (rig->nixie == NULL && strstr(error.text, "io_uring is not available") != NULL) {
        rig_destroy(rig);
        cr_skip_test("%s", error.text);
    }
    cr_assert_not_null(rig->nixie, "%s", error.text);
    rig->port = nixie_port_open(rig->nixie);
}

void rig_start(struct rig *rig, const struct setup *setup)
{
    rig_prepare(rig, setup);
    rig_open(rig);
}

void rig_close(struct rig *rig)
{
    nixie_port_close(rig->port);
    nixie_close(rig->nixie);
    rig->port = NULL;
    rig->nixie = NULL;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

void rig_destroy(struct rig *rig)
{
    rig_close(rig);
    nftw(rig->folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

struct nixie_address rig_create_queue(struct rig *rig, const char *name)
{
    struct nixie_address address;
    struct nixie_request request = {
        .op = NIXIE_OP_PUT_ENTITY, .address = &address, .entity.kinds = NIXIE_QUEUE};
    cr_assert(nixie_address_parse(nixie_text(name), &address, &request.error));
    cr_assert_eq(nixie_call(rig->port, &request), NIXIE_OK, "%s", request.error.text);
    nixie_request_release(rig->port, &request);
    return address;
}

enum nixie_status rig_send(struct nixie_port *port, const struct nixie_address *queue,
                           struct nixie_bytes body)
{
    const struct nixie_content content = {.body = body};
    const size_t size = nixie_content_encode(&content, NULL, 0);
    uint8_t *encoded = malloc(size);
    struct nixie_outgoing message = {
        .encoded = {encoded, nixie_content_encode(&content, encoded, size)}};
    struct nixie_request request = {
        .op = NIXIE_OP_SEND, .address = queue, .send = {.messages = &message, .count = 1}};
    nixie_call(port, &request);
    free(encoded);
    return request.error.status;
}

struct nixie_stats rig_stats(struct rig *rig, const struct nixie_address *queue)
{
    struct nixie_request request = {.op = NIXIE_OP_GET_ENTITY, .address = queue};
    cr_assert_eq(nixie_call(rig->port, &request), NIXIE_OK, "%s", request.error.text);
    struct nixie_stats stats = request.entity.entities[0].stats;
    stats.reasons = NULL;
    nixie_request_release(rig->port, &request);
    return stats;
}

void rig_pause(void)
{
    usleep(500);
}
