#include "net/amqp/node.h"

#include "core/base/error.h"

static bool drop_suffix(struct nixie_bytes *path, struct nixie_bytes suffix)
{
    if (path->size < suffix.size ||
        !bytes_equal_folded(bytes_of(path->data + path->size - suffix.size, suffix.size), suffix)) {
        return false;
    }
    path->size -= suffix.size;
    return true;
}

bool amqp_node_parse(struct nixie_bytes text, struct amqp_node *node, struct nixie_error *error)
{
    *node = (struct amqp_node){0};
    if (!resource_path_parse(text, &node->path)) {
        return FAIL(error, NIXIE_INVALID, "The address is too long, or badly percent-encoded.");
    }
    struct nixie_bytes path = resource_path_bytes(&node->path);
    if (bytes_equal_folded(path, BYTES("$cbs"))) {
        node->type = AMQP_NODE_CBS;
        return true;
    }
    if (drop_suffix(&path, BYTES("/$management"))) {
        node->type = AMQP_NODE_MANAGEMENT;
    }
    return nixie_address_parse(path, &node->address, error);
}
