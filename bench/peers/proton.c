/* nixie through Qpid Proton, on the queue q0 and with the key in $NIXIE_ROOT_KEY. Proton cannot
 * send Azure's batches, so each message is a transfer of its own. */
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <proton/connection_driver.h>
#include <proton/engine.h>
#include <proton/message.h>
#include <proton/sasl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench/peers/peer.h"
#include "core/base/memory.h"

enum { ENVELOPE_BYTES = 4096, FRAME_BYTES = 64 << 10 };

struct client {
    struct run *run;
    pn_connection_driver_t driver;
    pn_link_t *sender, *main, *dlq;
    pn_message_t *message;
    char *encoded;
    size_t capacity;
};

static void send_messages(struct client *client)
{
    struct traffic *traffic = client->run->traffic;
    for (size_t count;
         (count = traffic_room(traffic)) > 0 && (size_t)pn_link_credit(client->sender) >= count;) {
        while (count-- > 0) {
            const uint64_t id = traffic_next(traffic, client->run->body).id;
            size_t size = client->capacity;
            pn_message_clear(client->message);
            pn_message_set_inferred(client->message, true);
            pn_data_put_binary(pn_message_body(client->message),
                               pn_bytes(traffic->shape.size_bytes, (char *)client->run->body));
            pn_message_encode(client->message, client->encoded, &size);
            pn_delivery(client->sender, pn_dtag((const char *)&id, sizeof id));
            pn_link_send(client->sender, client->encoded, size);
            pn_link_advance(client->sender);
        }
    }
}

static void take_message(struct client *client, pn_link_t *link, pn_delivery_t *delivery)
{
    struct run *run = client->run;
    const ssize_t size = pn_link_recv(link, client->encoded, client->capacity);
    if (size <= 0 || pn_message_decode(client->message, client->encoded, (size_t)size) != 0) {
        give_up("Proton cannot decode a message.");
    }
    pn_data_t *data = pn_message_body(client->message);
    pn_data_next(data);
    const pn_bytes_t body = pn_data_get_binary(data);
    count_delivery(run, link == client->dlq ? &run->dlq : &run->main, body.start, body.size);
    pn_link_advance(link);
    if (link == client->main) {
        pn_condition_set_name(pn_disposition_condition(pn_delivery_local(delivery)), REASON);
    }
    pn_delivery_update(delivery, link == client->main ? PN_REJECTED : PN_ACCEPTED);
    run->traffic->unsettled++;
    if ((uint64_t)pn_link_credit(link) < 2 * run->traffic->shape.in_flight) {
        pn_link_flow(link, 2 * (int)run->traffic->shape.in_flight);
    }
}

static void take_answer(struct client *client, const pn_link_t *link, pn_delivery_t *delivery)
{
    struct traffic *traffic = client->run->traffic;
    pn_condition_t *fault = pn_disposition_condition(pn_delivery_remote(delivery));
    if (pn_condition_is_set(fault)) {
        give_up("nixie: %s", pn_condition_get_description(fault));
    }
    traffic->acknowledged += link == client->sender;
    traffic->unsettled -= link != client->sender;
    traffic->finished += link == client->dlq;
    pn_delivery_settle(delivery);
}

static void take_events(struct client *client)
{
    for (pn_event_t *event; (event = pn_connection_driver_next_event(&client->driver)) != NULL;) {
        const pn_event_type_t type = pn_event_type(event);
        if (type == PN_TRANSPORT_ERROR || type == PN_LINK_REMOTE_CLOSE ||
            type == PN_CONNECTION_REMOTE_CLOSE) {
            give_up("Proton: %s", pn_event_type_name(type));
        }
        pn_delivery_t *delivery = type == PN_DELIVERY ? pn_event_delivery(event) : NULL;
        if (delivery != NULL && pn_delivery_settled(delivery)) {
            take_answer(client, pn_delivery_link(delivery), delivery);
        } else if (delivery != NULL && pn_delivery_readable(delivery) &&
                   !pn_delivery_partial(delivery)) {
            take_message(client, pn_delivery_link(delivery), delivery);
        }
    }
}

static void exchange_bytes(pn_connection_driver_t *driver, int descriptor)
{
    pn_bytes_t output = pn_connection_driver_write_buffer(driver);
    for (ssize_t size; output.size > 0 && (size = send(descriptor, output.start, output.size,
                                                       MSG_DONTWAIT | MSG_NOSIGNAL)) > 0;) {
        pn_connection_driver_write_done(driver, (size_t)size);
        output = pn_connection_driver_write_buffer(driver);
    }
    poll(&(struct pollfd){descriptor, output.size > 0 ? POLLIN | POLLOUT : POLLIN, 0}, 1, 100);
    for (ssize_t size = 1; size > 0;) {
        const pn_rwbytes_t input = pn_connection_driver_read_buffer(driver);
        size = input.size > 0 ? recv(descriptor, input.start, input.size, MSG_DONTWAIT) : -1;
        if (size == 0) {
            give_up("nixie closed the connection.");
        }
        pn_connection_driver_read_done(driver, size > 0 ? (size_t)size : 0);
    }
}

static pn_link_t *open_receiver(const struct client *client, pn_session_t *session,
                                const char *path)
{
    pn_link_t *link = pn_receiver(session, path);
    pn_terminus_set_address(pn_link_source(link), path);
    pn_link_set_rcv_settle_mode(link, PN_RCV_SECOND);
    pn_link_open(link);
    pn_link_flow(link, 4 * (int)client->run->traffic->shape.in_flight);
    return link;
}

static void open_links(struct client *client)
{
    pn_connection_driver_init(&client->driver, NULL, NULL);
    pn_connection_t *connection = client->driver.connection;
    pn_connection_set_container(connection, "proton");
    pn_connection_set_user(connection, "RootManageSharedAccessKey");
    pn_connection_set_password(connection, getenv("NIXIE_ROOT_KEY"));
    pn_transport_set_max_frame(client->driver.transport, FRAME_BYTES);
    pn_sasl_allowed_mechs(pn_sasl(client->driver.transport), "PLAIN");
    pn_sasl_set_allow_insecure_mechs(pn_sasl(client->driver.transport), true);
    pn_connection_open(connection);
    pn_session_t *session = pn_session(connection);
    pn_session_open(session);
    client->sender = pn_sender(session, "sender");
    pn_terminus_set_address(pn_link_target(client->sender), "q0");
    pn_link_open(client->sender);
    client->main = open_receiver(client, session, "q0");
    client->dlq = open_receiver(client, session, "q0/$DeadLetterQueue");
}

void run_proton(struct run *run)
{
    const struct sockaddr_in address = {.sin_family = AF_INET,
                                        .sin_port = htons((uint16_t)run->port),
                                        .sin_addr = {htonl(INADDR_LOOPBACK)}};
    const int descriptor = socket(AF_INET, SOCK_STREAM, 0);
    if (connect(descriptor, (const struct sockaddr *)&address, sizeof address) != 0) {
        give_up("Cannot connect to nixie: %s", strerror(errno));
    }
    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    struct client client = {.run = run,
                            .message = pn_message(),
                            .capacity = run->traffic->shape.size_bytes + ENVELOPE_BYTES};
    client.encoded = memory_allocate(client.capacity);
    open_links(&client);
    for (traffic_start(run->traffic); traffic_is_going(run->traffic); take_events(&client)) {
        send_messages(&client);
        take_events(&client);
        exchange_bytes(&client.driver, descriptor);
        traffic_tick(run->traffic);
    }
    pn_connection_driver_destroy(&client.driver);
    pn_message_free(client.message);
    free(client.encoded);
    close(descriptor);
}
