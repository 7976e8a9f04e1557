#include "net/amqp/access.h"

#include "core/base/error.h"
#include "net/amqp/jms/temporary.h"

static const struct nixie_key *find_key(void *port, struct nixie_bytes root,
                                        struct nixie_bytes name)
{
    return nixie_port_find_key(port, root, name);
}

static bool has_entity(void *port, struct nixie_bytes path)
{
    return nixie_port_has_entity(port, path);
}

struct key_source amqp_access_keys(const struct amqp_connection *connection)
{
    return (struct key_source){find_key, has_entity, connection->engine->port,
                               connection->engine->host_names};
}

static bool same_path(const struct resource_path *a, const struct resource_path *b)
{
    return bytes_equal_folded(resource_path_bytes(a), resource_path_bytes(b));
}

static bool replaces(const struct grant *grant, const struct grant *old)
{
    return same_path(&grant->scope, &old->scope) && same_path(&grant->key_root, &old->key_root) &&
           strcmp(grant->key_name, old->key_name) == 0;
}

bool amqp_access_add(struct amqp_connection *connection, const struct grant *grant,
                     struct nixie_error *error)
{
    size_t index = 0;
    while (index < connection->grant_count && !replaces(grant, &connection->grants[index])) {
        index++;
    }
    if (index == AMQP_GRANTS_MAX) {
        return FAIL(error, NIXIE_FULL, "A connection may hold %d tokens.", AMQP_GRANTS_MAX);
    }
    if (index == connection->grant_capacity) {
        /* A grant is large, and most connections have one. */
        connection->grant_capacity = max_u64(1, 2 * index);
        connection->grants =
            memory_resize(connection->grants, connection->grant_capacity * sizeof *grant);
    }
    connection->grants[index] = *grant;
    connection->grant_count = max_u64(connection->grant_count, index + 1);
    connection->grants_expire_ms = min_u64(connection->grants_expire_ms, grant->expires_ms);
    connection->stranger = false;
    connection->authenticate_by_ms = NIXIE_NEVER;
    amqp_connection_schedule(connection);
    return true;
}

static bool allows(const struct amqp_connection *connection, struct resource resource,
                   enum nixie_right right)
{
    /* The newest first: an SDK puts a token just before it needs it. */
    for (size_t index = connection->grant_count; index-- > 0;) {
        if (grant_allows(&connection->grants[index], resource, right,
                         connection->engine->now.unix_ms)) {
            return true;
        }
    }
    return false;
}

bool amqp_access_check(const struct amqp_connection *connection, const struct amqp_node *node,
                       enum nixie_right right, struct nixie_error *error)
{
    return allows(connection, amqp_node_resource(node), right) ||
           FAIL(error, NIXIE_UNAUTHORIZED,
                "Unauthorized access. '%s' claim(s) are required to perform this operation. The "
                "connection has no valid token with that right on '%s'.",
                grant_right_name(right), node->path.text);
}

bool amqp_access_check_link(const struct amqp_link *link, struct nixie_error *error)
{
    const struct amqp_connection *connection = link->connection;
    if (link->node.type == AMQP_NODE_MANAGEMENT) {
        /* Each operation then needs its own right. */
        return allows(connection, amqp_node_resource(&link->node), NIXIE_RIGHT_SEND) ||
               amqp_access_check(connection, &link->node, NIXIE_RIGHT_LISTEN, error);
    }
    if (link->node.type != AMQP_NODE_ENTITY) {
        return true;
    }
    if (amqp_jms_is_temporary(&link->node) && link->destination == NULL) {
        return amqp_jms_check_temporary(link, error);
    }
    if (link->role == AMQP_ROLE_SENDER) {
        return amqp_access_check(connection, &link->node, NIXIE_RIGHT_LISTEN, error);
    }
    return amqp_access_check(connection, &link->node, NIXIE_RIGHT_SEND, error) &&
           (link->destination == NULL ||
            amqp_access_check(connection, link->destination, NIXIE_RIGHT_SEND, error));
}

bool amqp_access_may_send_to(void *link, const struct nixie_address *queue)
{
    struct resource_path path;
    return allows(((struct amqp_link *)link)->connection, resource_of_address(queue, &path),
                  NIXIE_RIGHT_SEND);
}

/* To check every link against every grant, whenever one expires, would stall the shard. */
static void doubt_if_covered(struct amqp_link *link, const void *grant)
{
    const struct nixie_bytes scope = resource_path_bytes(&((const struct grant *)grant)->scope);
    link->is_doubted |= link->destination != NULL || amqp_jms_is_temporary(&link->node) ||
                        resource_covers(scope, resource_path_bytes(&link->node.path));
}

static void detach_unless_allowed(struct amqp_link *link, const void *context)
{
    (void)context;
    const bool is_doubted = link->is_doubted;
    link->is_doubted = false;
    struct nixie_error error;
    if (is_doubted && !amqp_access_check_link(link, &error)) {
        const struct amqp_fault fault = amqp_fault_with(
            error.status, "%s Its token has expired, or its key has changed.", error.text);
        amqp_link_detach(link, &fault);
    }
}

void amqp_access_review(struct amqp_connection *connection, bool keys_changed)
{
    const struct amqp_time now = connection->engine->now;
    bool reduced = false;
    size_t kept = 0;
    connection->grants_expire_ms = NIXIE_NEVER;
    for (size_t index = 0; index < connection->grant_count; index++) {
        struct grant *grant = &connection->grants[index];
        const unsigned rights = grant->rights;
        const bool valid = now.unix_ms < grant->expires_ms &&
                           (!keys_changed || grant_refresh(grant, amqp_access_keys(connection)));
        if (!valid || grant->rights != rights) {
            reduced = true;
            amqp_links_each(connection, doubt_if_covered, grant);
        }
        if (valid) {
            connection->grants_expire_ms = min_u64(connection->grants_expire_ms, grant->expires_ms);
            connection->grants[kept++] = *grant;
        }
    }
    connection->grant_count = kept;
    if (!reduced) {
        return;
    }
    amqp_links_each(connection, detach_unless_allowed, NULL);
    if (kept == 0) {
        connection->authenticate_by_ms = now.monotonic_ms + AMQP_AUTHENTICATE_MS;
        amqp_connection_schedule(connection);
    }
}
