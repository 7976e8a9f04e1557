/*   OPEN --close--> CLOSING --all sent--> output ended --peer's end--> DEAD --> closed, freed
 *     \----------------\------an error, or the end of the linger-------^                     */
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "core/base/number.h"
#include "core/runtime/driver.h"

enum { DEFAULT_LINGER_MS = 5000 };

static void begin_closing(struct nixie_socket *socket)
{
    if (!socket->closing) {
        socket->closing = true;
        socket->loop->ending_count++;
    }
    socket_mark_changed(socket);
}

void socket_fail(struct nixie_socket *socket, int error)
{
    if (!socket->dead && socket->error == 0) {
        socket->error = error;
    }
    socket->dead = true;
    begin_closing(socket);
}

static void end_linger(void *context)
{
    struct nixie_socket *socket = context;
    socket_fail(socket, socket->output.size_bytes > 0 ? ETIMEDOUT : 0);
}

struct nixie_socket *nixie_socket_open(struct nixie_port *port, int descriptor,
                                       const struct nixie_socket_handler *handler, void *context)
{
    struct nixie_socket *socket = NEW(struct nixie_socket);
    socket->loop = loop_of(port);
    socket->descriptor = descriptor;
    socket->handler = handler;
    socket->context = context;
    socket->linger = (struct nixie_timer){.fire = end_linger, .context = socket};
    socket->linger_until_ms = NIXIE_NEVER;
    socket->message.msg_iov = socket->vectors;
    socket->loop->socket_count++;
    socket_mark_changed(socket);
    return socket;
}

uint8_t *nixie_socket_reserve(struct nixie_socket *socket, size_t size, size_t *room_bytes)
{
    socket_mark_changed(socket);
    return output_reserve(&socket->output, &socket->loop->chunks, size, room_bytes);
}

void nixie_socket_commit(struct nixie_socket *socket, size_t size)
{
    output_commit(&socket->output, socket->closing ? 0 : size);
}

void nixie_socket_write(struct nixie_socket *socket, struct nixie_bytes bytes)
{
    for (size_t done = 0; done < bytes.size && !socket->closing;) {
        size_t size;
        uint8_t *room = nixie_socket_reserve(socket, 1, &size);
        size = min_u64(size, bytes.size - done);
        memcpy(room, bytes.data + done, size);
        nixie_socket_commit(socket, size);
        done += size;
    }
}

size_t nixie_socket_unsent_bytes(const struct nixie_socket *socket)
{
    return socket->output.size_bytes;
}

void nixie_socket_pause(struct nixie_socket *socket, bool paused)
{
    if (socket->paused != paused) {
        socket->paused = paused;
        socket_mark_changed(socket);
    }
}

static void limit_life(struct nixie_socket *socket, uint64_t linger_ms)
{
    const uint64_t until_ms = add_saturating(socket->loop->now.monotonic_ms, linger_ms);
    if (until_ms < socket->linger_until_ms) {
        socket->linger_until_ms = until_ms;
        loop_set_timer(socket->loop, &socket->linger, until_ms);
    }
}

void nixie_socket_close(struct nixie_socket *socket, uint64_t linger_ms)
{
    limit_life(socket, linger_ms);
    begin_closing(socket);
}

void socket_received(struct nixie_socket *socket, const uint8_t *data, ssize_t result)
{
    if (result < 0) {
        socket_fail(socket, (int)-result);
        return;
    }
    if (result == 0) {
        socket->input_ended = true;
        socket_mark_changed(socket);
    }
    if (socket->closing) {
        return;
    }
    if (result > 0) {
        socket->handler->received(socket->context, (struct nixie_bytes){data, (size_t)result});
    } else if (socket->handler->ended != NULL) {
        socket->handler->ended(socket->context);
    } else {
        nixie_socket_close(socket, DEFAULT_LINGER_MS);
    }
}

void socket_sent(struct nixie_socket *socket, ssize_t result)
{
    socket_mark_changed(socket);
    if (result < 0) {
        /* A peer that hangs up may have said why, so the input is read to its end first. */
        socket->error = socket->dead ? socket->error : (int)-result;
        limit_life(socket, DEFAULT_LINGER_MS);
        return;
    }
    output_consume(&socket->output, &socket->loop->chunks, (size_t)result);
    if (!socket->closing && socket->handler->sent != NULL) {
        socket->loop->called_back = true;
        socket->handler->sent(socket->context);
    }
}

static void destroy(struct nixie_socket *socket)
{
    struct loop *loop = socket->loop;
    close(socket->descriptor);
    if (socket->handler->closed != NULL) {
        loop->called_back = true;
        socket->handler->closed(socket->context, socket->error);
    }
    list_remove(&socket->changed);
    loop_set_timer(loop, &socket->linger, NIXIE_NEVER);
    output_consume(&socket->output, &loop->chunks, socket->output.size_bytes);
    loop->socket_count--;
    loop->ending_count--;
    free(socket);
}

static void advance_output(struct nixie_socket *socket)
{
    if (socket->error != 0) {
        if (socket->closing || socket->input_ended) {
            socket_fail(socket, socket->error);
        }
        return;
    }
    if (socket->output.size_bytes > 0) {
        socket->message.msg_iovlen =
            output_gather(&socket->output, socket->vectors, SEND_VECTORS_MAX);
        socket->loop->driver->send(socket);
        return;
    }
    output_consume(&socket->output, &socket->loop->chunks, 0); /* Room that went unused. */
    if (socket->closing && socket->input_ended) {
        socket->dead = true;
    } else if (socket->closing && !socket->output_ended) {
        socket->output_ended = true;
        shutdown(socket->descriptor, SHUT_WR);
    }
}

void sockets_flush(struct loop *loop)
{
    /* Those that change meanwhile wait for the next turn, so that one fast reader whose `sent`
     * keeps writing cannot hold the thread. */
    struct list end = {0};
    list_append(&loop->changed_sockets, &end);
    for (struct list *node; (node = list_pop(&loop->changed_sockets)) != &end;) {
        struct nixie_socket *socket = CONTAINER_OF(node, struct nixie_socket, changed);
        if (!socket->dead && !socket->sending) {
            advance_output(socket);
        }
        if (!loop->driver->update_socket(socket) && socket->dead) {
            destroy(socket);
        }
    }
    loop->called_back |= !list_is_empty(&loop->changed_sockets);
}
