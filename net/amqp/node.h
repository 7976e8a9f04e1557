/* What the address of a link, or the audience of a token, names. Pure functions. */
#pragma once

#include "net/auth/grant.h"

enum amqp_node_type {
    AMQP_NODE_ENTITY,
    AMQP_NODE_MANAGEMENT, /* q/$management */
    AMQP_NODE_CBS,        /* $cbs */
    AMQP_NODE_COORDINATOR,
};

struct amqp_node {
    enum amqp_node_type type;
    struct nixie_address address; /* Of an entity, or of the one that is managed; else zero. */
    struct resource_path path;    /* All of it, which a token must cover. */
};

/* Takes each SDK's form: a bare path, one with a leading slash, or a whole URI. */
bool amqp_node_parse(struct nixie_bytes text, struct amqp_node *node, struct nixie_error *error);

static inline struct resource amqp_node_resource(const struct amqp_node *node)
{
    return (struct resource){.path = resource_path_bytes(&node->path),
                             .root = bytes_of(node->address.path, node->address.root_size)};
}
