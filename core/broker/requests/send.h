/* Between the files of sending. */
#pragma once

#include "core/broker/requests/request.h"
#include "core/message/message.h"

_Static_assert(sizeof(struct message_facts) <= sizeof(((struct nixie_outgoing *)0)->internal),
               "it fits");

static inline struct message_facts *facts_of(struct nixie_outgoing *message)
{
    return (struct message_facts *)message->internal;
}

/* Sees that a topic has room for every copy of a send, and that its rules pass where it asks for
 * that. Returns VISIT_NEXT if so, VISIT_AGAIN between slices, or VISIT_DONE with an error. For a
 * transaction, the request's tally is then the size of the copies. */
enum visit send_count_copies(struct partition *topic, struct nixie_request *request);
