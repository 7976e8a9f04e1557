#include "bench/footprint/client.h"

#include <stdio.h>
#include <stdlib.h>

/* Small, so that memory shows what the messages cost, and reads what the disk is asked for. */
enum { CACHE_BYTES = 8 << 20 };

static void require(bool succeeded, const struct nixie_error *error)
{
    if (!succeeded) {
        (void)fprintf(stderr, "footprint: %s\n", error->text);
        exit(EXIT_FAILURE);
    }
}

void client_open(struct client *client, const char *folder)
{
    struct nixie_error error;
    const struct nixie_options options = {
        .data_path = folder, .shard_count = 1, .cache_bytes = CACHE_BYTES};
    *client = (struct client){.nixie = nixie_open(&options, &error)};
    require(client->nixie != NULL, &error);
    require(nixie_address_parse(nixie_text("q"), &client->queue, &error), &error);
    client->port = nixie_port_open(client->nixie);
}

void client_close(struct client *client)
{
    nixie_port_close(client->port);
    nixie_close(client->nixie);
}

void client_call(struct client *client, struct nixie_request request)
{
    request.address = &client->queue;
    require(nixie_call(client->port, &request) == NIXIE_OK, &request.error);
    nixie_request_release(client->port, &request);
}

void client_create_queue(struct client *client, const char *setting, const char *value)
{
    struct nixie_error error;
    struct nixie_settings *settings = nixie_settings_create();
    require(nixie_settings_set(settings, "MaxSizeInMegabytes", "81920", &error) &&
                (setting == NULL || nixie_settings_set(settings, setting, value, &error)),
            &error);
    client_call(client, (struct nixie_request){
                            .op = NIXIE_OP_PUT_ENTITY,
                            .entity = {NIXIE_QUEUE, NIXIE_CREATE_OR_UPDATE, .settings = settings}});
    nixie_settings_destroy(settings);
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    struct client *client = context;
    for (size_t i = 0; client->locks != NULL && i < batch->count; i++) {
        client->locks[client->received + i] = batch->messages[i].lock;
    }
    client->received += batch->count;
    nixie_batch_release(client->port, batch);
}

static void on_closed(void *context, const struct nixie_error *error)
{
    require(error->status == NIXIE_OK, error);
    ((struct client *)context)->link_closed = true;
}

void client_listen(struct client *client, enum nixie_place place, struct nixie_link_options options)
{
    static const struct nixie_link_handler handler = {.messages = on_messages, .closed = on_closed};
    struct nixie_address address = client->queue;
    address.place = place;
    options.address = &address;
    options.handler = &handler;
    options.context = client;
    client->link_closed = false;
    client->link = nixie_link_open(client->port, &options);
}

void client_receive(struct client *client, size_t count, struct nixie_lock *locks)
{
    client->locks = locks;
    client->received = 0;
    nixie_link_credit(client->link, (uint32_t)count);
    while (client->received < count) {
        nixie_port_poll(client->port, NIXIE_NEVER);
    }
}

void client_hang_up(struct client *client)
{
    nixie_link_close(client->link, false);
    while (!client->link_closed) {
        nixie_port_poll(client->port, NIXIE_NEVER);
    }
}
