/* Embeds the broker: sends an order, fails it until it is dead-lettered, and reads why it died.
 *
 *   cc embed.c $(pkg-config --cflags --libs nixie) -o embed && ./embed ./embed-data */
#include <nixie.h>
#include <stdio.h>
#include <stdlib.h>

struct receiver {
    struct nixie_batch *batch;
    bool closed;
};

static void check(bool succeeded, const struct nixie_error *error)
{
    if (!succeeded) {
        (void)fprintf(stderr, "embed: %s\n", error->text);
        exit(EXIT_FAILURE);
    }
}

/* Returns once the change is on disk. */
static void call(struct nixie_port *port, struct nixie_request request)
{
    check(nixie_call(port, &request) == NIXIE_OK, &request.error);
    nixie_request_release(port, &request);
}

static void create_queue(struct nixie_port *port, const struct nixie_address *queue)
{
    struct nixie_error error;
    struct nixie_settings *settings = nixie_settings_create();
    check(nixie_settings_set(settings, "MaxDeliveryCount", "3", &error), &error);
    call(port, (struct nixie_request){
                   .op = NIXIE_OP_PUT_ENTITY,
                   .address = queue,
                   .entity = {NIXIE_QUEUE, NIXIE_CREATE_OR_UPDATE, .settings = settings},
               });
    nixie_settings_destroy(settings);
}

static void send_text(struct nixie_port *port, const struct nixie_address *queue, const char *text)
{
    uint8_t encoded[256];
    const struct nixie_content content = {.body = nixie_text(text)};
    struct nixie_outgoing message = {
        .encoded = {encoded, nixie_content_encode(&content, encoded, sizeof encoded)}};
    call(port, (struct nixie_request){
                   .op = NIXIE_OP_SEND,
                   .address = queue,
                   .send = {.messages = &message, .count = 1},
               });
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    ((struct receiver *)context)->batch = batch;
}

static void on_closed(void *context, const struct nixie_error *error)
{
    check(error->status == NIXIE_OK, error);
    ((struct receiver *)context)->closed = true;
}

/* Takes one message under lock, prints it and settles it. */
static void receive(struct nixie_port *port, const struct nixie_address *address,
                    enum nixie_outcome outcome)
{
    static const struct nixie_link_handler handler = {.messages = on_messages, .closed = on_closed};
    struct receiver receiver = {0};
    const struct nixie_link_options options = {
        .address = address, .role = NIXIE_PEEK_LOCK, .handler = &handler, .context = &receiver};
    struct nixie_link *link = nixie_link_open(port, &options);
    nixie_link_credit(link, 1);
    while (receiver.batch == NULL) {
        nixie_port_poll(port, NIXIE_NEVER);
    }

    const struct nixie_message *message = &receiver.batch->messages[0];
    const struct nixie_bytes body = nixie_message_body(message);
    const struct nixie_bytes reason = message->note->reason;
    if (reason.data == NULL) {
        printf("%.*s: attempt %u\n", (int)body.size, body.data, message->delivery_count + 1);
    } else {
        printf("%.*s: dead, %.*s\n", (int)body.size, body.data, (int)reason.size, reason.data);
    }
    struct nixie_settlement settlement = {.lock = message->lock, .outcome = outcome};
    nixie_batch_release(port, receiver.batch);
    call(port, (struct nixie_request){
                   .op = NIXIE_OP_SETTLE, .address = address, .settle = {&settlement, 1}});

    nixie_link_close(link, false);
    while (!receiver.closed) {
        nixie_port_poll(port, NIXIE_NEVER);
    }
}

int main(int count, char **arguments)
{
    struct nixie_error error;
    const struct nixie_options options = {.data_path = count > 1 ? arguments[1] : "embed-data"};
    struct nixie *nixie = nixie_open(&options, &error);
    check(nixie != NULL, &error);
    struct nixie_port *port = nixie_port_open(nixie);

    struct nixie_address orders;
    check(nixie_address_parse(nixie_text("orders"), &orders, &error), &error);
    create_queue(port, &orders);
    send_text(port, &orders, "order-1");
    for (int attempt = 0; attempt < 3; attempt++) {
        receive(port, &orders, NIXIE_ABANDON);
    }
    orders.place = NIXIE_DLQ;
    receive(port, &orders, NIXIE_COMPLETE);

    nixie_port_close(port);
    nixie_close(nixie);
    return EXIT_SUCCESS;
}
