/* The client's side of one AMQP connection with one session, free of I/O: it reads its stream's
 * input and appends to its output. Neighbouring deliveries with one reaction are settled together,
 * unless the shape is `as_sdk`. */
#pragma once

#include "net/amqp/wire/state.h"
#include "tools/nixie/load/driver.h"
#include "tools/nixie/load/stream.h"

enum { CLIENT_FRAME_BYTES = 64 << 10, CLIENT_WINDOW = INT32_MAX };

/* The links that every connection has first. */
enum { HANDLE_TOKEN_REQUEST, HANDLE_TOKEN_REPLY, HANDLE_COORDINATOR, HANDLE_FIRST_FREE };

struct client_link {
    struct driver_link *link; /* NULL for the connection's own. */
    struct list waiting;      /* Consignments that lack credit. */
    uint32_t handle, delivery_count, credit;
    bool is_closing;
};

/* What an unanswered delivery was for. */
struct pending {
    void *owner; /* A link for one received, a consignment for one sent; NULL once answered. */
    struct ticket ticket;
};

/* Deliveries in the order of their ids. */
struct pendings {
    struct pending *slots;
    uint32_t first_id, next_id, capacity;
};

struct client {
    struct load_driver *driver;
    struct stream stream;
    struct client_link **links; /* By handle. The broker answers with the same handles. */
    size_t link_count, link_capacity;
    uint32_t frames_sent, frames_received, frames_allowed, frame_bytes_max;
    struct pendings sent, received;
    struct buffer partial; /* A delivery that has more frames to come. */
    struct {
        uint32_t first, count;
        enum reaction reaction;
        uint64_t ticket_id; /* Of the first. */
    } range;                /* Verdicts that have yet to be written. */
    bool has_header, is_authorized;
    uint32_t watched_events;
    struct list in_busy;
};

/* Writes the greeting. Once the links for the token have credit, call client_put_token. */
void client_start(struct client *client, const char *host);
void client_put_token(struct client *client, const struct connection_string *string);

void client_attach(struct client *client, struct driver_link *link);
void client_detach(struct client *client, struct client_link *link);
void client_send(struct client *client, struct consignment *consignment);
void client_close(struct client *client);
void client_free(struct client *client);

/* Takes the whole frames of the input. */
void client_take_input(struct client *client);

/* ---- Between the two halves, amqp_output.c and amqp_input.c ---- */

void client_grant(struct client *client, struct client_link *link, uint32_t credit);
void client_send_waiting(struct client *client, struct client_link *link);
void client_send_declared(struct client *client, struct consignment *consignment,
                          struct nixie_bytes transaction_id);
void client_write_range(struct client *client);

void pendings_grow(struct pendings *pendings);

static inline struct pending *pendings_at(const struct pendings *pendings, uint32_t id)
{
    return &pendings->slots[id & (pendings->capacity - 1)];
}

static inline uint32_t pendings_add(struct pendings *pendings, struct pending pending)
{
    if (pendings->next_id - pendings->first_id == pendings->capacity) {
        pendings_grow(pendings);
    }
    *pendings_at(pendings, pendings->next_id) = pending;
    return pendings->next_id++;
}
