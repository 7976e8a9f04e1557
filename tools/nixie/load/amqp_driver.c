/* Moves messages over any number of AMQP connections, from one thread. */
#include <stdlib.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "tools/nixie/load/amqp_client.h"

enum { EVENTS_MAX = 256, OPENING_WAIT_MS = 100 };

struct clients {
    struct load_driver driver;
    int poller;
    struct list busy; /* Those that may have output. */
    size_t count;
    struct client all[];
};

static struct clients *clients_of(struct load_driver *driver)
{
    return CONTAINER_OF(driver, struct clients, driver);
}

static struct client *wake(struct load_driver *driver, size_t index)
{
    struct clients *clients = clients_of(driver);
    list_append_once(&clients->busy, &clients->all[index].in_busy);
    return &clients->all[index];
}

static void open_link(struct load_driver *driver, struct driver_link *link)
{
    client_attach(wake(driver, link->connection), link);
}

static void close_link(struct load_driver *driver, struct driver_link *link)
{
    client_detach(wake(driver, link->connection), link->state);
}

static void send_consignment(struct load_driver *driver, struct consignment *consignment)
{
    client_send(wake(driver, consignment->link->connection), consignment);
}

static void flush(struct clients *clients, struct client *client)
{
    struct nixie_error error;
    if (!stream_write(&client->stream, &error)) {
        (void)TRAFFIC_FAIL(clients->driver.traffic, "%s", error.text);
    }
    const uint32_t events = EPOLLIN | (client->stream.is_blocked ? EPOLLOUT : 0);
    if (events != client->watched_events) {
        epoll_ctl(clients->poller, client->watched_events == 0 ? EPOLL_CTL_ADD : EPOLL_CTL_MOD,
                  client->stream.descriptor,
                  &(struct epoll_event){events, {.u64 = (uint64_t)(client - clients->all)}});
        client->watched_events = events;
    }
}

static void take_input(struct traffic *traffic, struct client *client)
{
    struct nixie_error error;
    do {
        if (!stream_read(&client->stream, &error)) {
            (void)TRAFFIC_FAIL(traffic, "%s", error.text);
            return;
        }
        traffic_tick(traffic);
        client_take_input(client);
    } while (client->stream.has_more && traffic->error.status == NIXIE_OK);
}

static void poll_clients(struct load_driver *driver, int wait_ms)
{
    struct clients *clients = clients_of(driver);
    while (!list_is_empty(&clients->busy)) {
        flush(clients, CONTAINER_OF(list_pop(&clients->busy), struct client, in_busy));
    }
    struct epoll_event events[EVENTS_MAX];
    const int count = epoll_wait(clients->poller, events, EVENTS_MAX, wait_ms);
    for (int i = 0; i < count; i++) {
        struct client *client = wake(driver, events[i].data.u64);
        if (events[i].events != EPOLLOUT) {
            take_input(driver->traffic, client);
        }
    }
    traffic_tick(driver->traffic);
}

static void destroy(struct load_driver *driver)
{
    struct clients *clients = clients_of(driver);
    for (size_t i = 0; i < clients->count; i++) {
        struct nixie_error ignored;
        if (driver->traffic->error.status == NIXIE_OK) {
            client_close(&clients->all[i]);
            stream_write(&clients->all[i].stream, &ignored);
        }
        client_free(&clients->all[i]);
    }
    close(clients->poller);
    free(clients);
}

static void add_client(struct clients *clients, const struct connection *connection)
{
    struct load_driver *driver = &clients->driver;
    const size_t index = clients->count++;
    struct client *client = wake(driver, index);
    client->driver = driver;
    if (!stream_open(&client->stream, connection, &driver->traffic->error)) {
        return;
    }
    client_start(client, connection->string.host);
    const struct client_link *request = client->links[HANDLE_TOKEN_REQUEST];
    while (!client->is_authorized && traffic_is_going(driver->traffic)) {
        if (request->credit > 0 && request->delivery_count == 0) {
            client_put_token(wake(driver, index), &connection->string);
        }
        poll_clients(driver, OPENING_WAIT_MS);
    }
    traffic_start(driver->traffic);
}

struct load_driver *driver_open_amqp(const struct connection *connection, struct traffic *traffic)
{
    const size_t count = traffic->shape.connections;
    struct clients *clients = memory_zeroed(1, sizeof *clients + count * sizeof *clients->all);
    clients->driver = (struct load_driver){.traffic = traffic,
                                           .open = open_link,
                                           .close = close_link,
                                           .send = send_consignment,
                                           .poll = poll_clients,
                                           .destroy = destroy};
    clients->poller = epoll_create1(EPOLL_CLOEXEC);
    ASSERT(clients->poller >= 0);
    list_init(&clients->busy);
    while (clients->count < count && traffic->error.status == NIXIE_OK) {
        add_client(clients, connection);
    }
    return &clients->driver;
}
