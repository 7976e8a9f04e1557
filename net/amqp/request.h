/* The parts of a message that is addressed to the engine itself. A pure function. */
#pragma once

#include "core/message/reader.h"

/* It points into the message. What is missing is null. */
struct amqp_request {
    struct amqp_item message_id;
    struct nixie_bytes reply_to;
    struct amqp_item properties; /* The application's: a map. */
    struct amqp_item body;       /* What the amqp-value section holds. */
};

/* False unless all of the message is well formed. */
bool amqp_request_parse(struct nixie_bytes message, struct amqp_request *request);
