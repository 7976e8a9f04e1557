/* The readers of operation.h. */
#include <stdarg.h>
#include <stdio.h>

#include "core/base/error.h"
#include "net/amqp/management/operation.h"

void amqp_argument_fail(struct amqp_call *call, enum nixie_status status, const char *format, ...)
{
    struct nixie_error *error = &call->work.request.error;
    if (error->status != NIXIE_OK) {
        return;
    }
    char text[2 * sizeof error->text];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error_set(error, status, "%s", text);
}

/* Whether there is a value to use. */
static bool expect(struct amqp_call *call, const struct amqp_item *item, bool fits, const char *key,
                   enum amqp_need need)
{
    if (item->type == AMQP_NULL && need == AMQP_NEEDED) {
        amqp_argument_fail(call, NIXIE_INVALID, "The request has no '%s'.", key);
    } else if (item->type != AMQP_NULL && !fits) {
        amqp_argument_fail(call, NIXIE_INVALID, "The request's '%s' cannot be of type %s.", key,
                           amqp_type_name(item->type));
    }
    return fits;
}

struct nixie_bytes amqp_argument_bytes(struct amqp_call *call, const struct amqp_item *map,
                                       const char *key, enum amqp_need need)
{
    const struct amqp_item item = amqp_find(map, nixie_text(key));
    const bool fits = amqp_is_text(&item) || item.type == AMQP_BINARY;
    return expect(call, &item, fits, key, need) ? item.bytes : BYTES_ABSENT;
}

struct amqp_item amqp_argument_map(struct amqp_call *call, const struct amqp_item *map,
                                   const char *key, enum amqp_need need)
{
    const struct amqp_item item = amqp_find(map, nixie_text(key));
    return expect(call, &item, item.type == AMQP_MAP, key, need) ? item : AMQP_ITEM_ABSENT;
}

void amqp_argument_expect(struct amqp_call *call, const char *const *keys)
{
    bool failed = false;
    for (struct amqp_reader entries = amqp_enter(&call->message.body, &failed);
         amqp_more(&entries);) {
        const struct nixie_bytes key = amqp_read_bytes(&entries);
        amqp_read(&entries);
        const char *const *known = keys;
        while (*known != NULL && !bytes_equal(key, nixie_text(*known))) {
            known++;
        }
        if (*known == NULL) {
            amqp_argument_fail(call, NIXIE_INVALID, "The request's '%.*s' is unknown.",
                               BYTES_FORMAT(bytes_prefix(key, 80)));
        }
    }
}

uint64_t amqp_argument_number(struct amqp_call *call, const char *key, enum amqp_need need,
                              int64_t least)
{
    const struct amqp_item item = amqp_find(&call->message.body, nixie_text(key));
    int64_t value = least;
    if (expect(call, &item, amqp_is_integer(&item), key, need)) {
        value = amqp_integer(&item);
    }
    if (value < least) {
        amqp_argument_fail(call, NIXIE_OUT_OF_RANGE, "The request's '%s' must be at least %lld.",
                           key, (long long)least);
    }
    return value > 0 ? (uint64_t)value : 0;
}

struct amqp_reader amqp_argument_elements(struct amqp_call *call, const char *key,
                                          enum amqp_type type, bool *failed)
{
    const struct amqp_reader none = {.failed = failed};
    const struct amqp_item item = amqp_find(&call->message.body, nixie_text(key));
    if (!expect(call, &item, item.type == AMQP_LIST || item.type == AMQP_ARRAY, key, AMQP_NEEDED)) {
        return none;
    }
    const struct amqp_reader elements = amqp_enter(&item, failed);
    if (elements.remaining == 0 || elements.remaining > NIXIE_BATCH_MAX) {
        amqp_argument_fail(call, NIXIE_OUT_OF_RANGE,
                           "The request's '%s' has %u elements, not from 1 to %d.", key,
                           elements.remaining, NIXIE_BATCH_MAX);
        return none;
    }
    for (struct amqp_reader rest = elements; amqp_more(&rest);) {
        const struct amqp_item element = amqp_read(&rest);
        if (type == AMQP_LONG ? !amqp_is_integer(&element) : element.type != type) {
            amqp_argument_fail(call, NIXIE_INVALID, "The request's '%s' holds a %s, not a %s.", key,
                               amqp_type_name(element.type), amqp_type_name(type));
            return none;
        }
    }
    return elements;
}

static bool is_same_place(const struct nixie_address *a, const struct nixie_address *b)
{
    return a->path_hash == b->path_hash && a->place == b->place &&
           bytes_equal_folded(bytes_of(a->path, a->path_size), bytes_of(b->path, b->path_size));
}

/* The entity may ignore letter case. If it does not, it refuses the lock of another spelling. */
static const struct amqp_link *holder_of(const struct amqp_link *link, struct nixie_bytes id)
{
    const struct amqp_link *found = NULL;
    const uint64_t hash = bytes_hash_folded(id);
    TABLE_EACH_MATCH (node, &link->connection->links_by_name, hash) {
        const struct amqp_link *holder = CONTAINER_OF(node, struct amqp_link, by_name);
        if (holder->has_session && is_same_place(&holder->node.address, &link->node.address) &&
            (found == NULL ? bytes_equal_folded : bytes_equal)(holder->session_id, id)) {
            found = holder;
        }
    }
    return found;
}

static const struct amqp_link *holder_named(const struct amqp_link *link, struct nixie_bytes name)
{
    LIST_EACH (node, &link->connection->session_links) {
        const struct amqp_link *holder = CONTAINER_OF(node, struct amqp_link, in_role);
        if (bytes_equal(holder->attach.name, name) &&
            is_same_place(&holder->node.address, &link->node.address)) {
            return holder;
        }
    }
    return NULL;
}

struct nixie_session amqp_argument_session(struct amqp_call *call, enum amqp_need need)
{
    struct nixie_session session = {
        .id = amqp_argument_bytes(call, &call->message.body, "session-id", need)};
    /* Go gives no session id with a peek or a receive by sequence number. */
    const struct nixie_bytes link_name =
        amqp_argument_bytes(call, &call->message.properties, "associated-link-name", AMQP_OPTIONAL);
    const struct amqp_link *holder = session.id.data != NULL
                                         ? holder_of(call->work.link, session.id)
                                     : link_name.size > 0 ? holder_named(call->work.link, link_name)
                                                          : NULL;
    if (holder == NULL) {
        return session;
    }
    if (session.id.data == NULL) {
        /* The link may close while the request is under way. */
        const struct nixie_bytes id = holder->session_id;
        session.id =
            bytes_of(memcpy(amqp_call_allocate(call, id.size, 1), id.data, id.size), id.size);
    }
    session.lock = holder->session_lock;
    return session;
}
