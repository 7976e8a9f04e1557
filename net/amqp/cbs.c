#include "net/amqp/cbs.h"

#include "core/base/error.h"
#include "net/amqp/access.h"

/* A client that signs "host/queue" gives that as the audience too. */
static struct nixie_bytes audience_of(const struct amqp_connection *connection,
                                      struct nixie_bytes name, struct nixie_bytes text,
                                      struct resource_path *path)
{
    struct sas_token token;
    struct nixie_error error;
    if (memmem(name.data, name.size, "://", 3) != NULL || !token_parse(text, &token, &error) ||
        !token.is_bare || !resource_path_set(path, name)) {
        return name;
    }
    grant_drop_host(path, amqp_access_keys(connection));
    return resource_path_bytes(path);
}

/* The request's `type` and `expiration` are not read: Python calls every token a JWT, and only the
 * expiry that is signed can be trusted. */
static bool put_token(struct amqp_connection *connection, const struct amqp_request *request,
                      struct nixie_error *error)
{
    const struct amqp_item name = amqp_find(&request->properties, BYTES("name"));
    const bool has_token = amqp_is_text(&request->body) || request->body.type == AMQP_BINARY;
    struct amqp_node audience;
    if (!amqp_is_text(&name) || !has_token) {
        return FAIL(error, NIXIE_INVALID, "A put-token needs a 'name', and a token as its body.");
    }
    /* An audience need not be an entity: the namespace is one too. */
    struct resource_path path;
    const struct nixie_bytes uri = audience_of(connection, name.bytes, request->body.bytes, &path);
    if (!amqp_node_parse(uri, &audience, error)) {
        audience.address = (struct nixie_address){0};
        if (!resource_path_parse(uri, &audience.path)) {
            return false;
        }
    }
    const struct resource resource = amqp_node_resource(&audience);
    struct grant grant;
    if (!grant_from_token(request->body.bytes, resource, amqp_access_keys(connection),
                          connection->engine->now.unix_ms, &grant, error) ||
        !amqp_access_add(connection, &grant, error)) {
        return false;
    }
    /* Go's SDK knows a missing entity only by this answer. The token counts all the same. */
    return resource.root.size == 0 ||
           nixie_port_has_entity(connection->engine->port, resource.root) ||
           FAIL(error, NIXIE_NOT_FOUND, "The messaging entity '%.*s' could not be found.",
                BYTES_FORMAT(resource.root));
}

void amqp_cbs_take(struct amqp_call *call)
{
    const struct amqp_item operation = amqp_find(&call->message.properties, BYTES("operation"));
    struct nixie_error error;
    if (!amqp_text_is(&operation, BYTES("put-token"))) {
        amqp_call_fail(call, amqp_fault(AMQP_NOT_IMPLEMENTED, "$cbs takes only 'put-token'."));
    } else if (put_token(call->work.link->connection, &call->message, &error)) {
        amqp_call_succeed(call, AMQP_STATUS_ACCEPTED, NULL);
    } else {
        amqp_call_fail(call, amqp_fault_of(&error, NULL));
    }
}
