#include "net/amqp/cbs.h"

#include "core/base/error.h"
#include "net/amqp/access.h"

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
    if (!amqp_node_parse(name.bytes, &audience, error)) {
        audience.address = (struct nixie_address){0};
        if (!resource_path_parse(name.bytes, &audience.path)) {
            return false;
        }
    }
    struct grant grant;
    return grant_from_token(request->body.bytes, amqp_node_resource(&audience),
                            amqp_access_keys(connection), connection->engine->now.unix_ms, &grant,
                            error) &&
           amqp_access_add(connection, &grant, error);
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
