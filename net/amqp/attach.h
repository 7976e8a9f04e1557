/* Opening a link: what the client asks for, whether it may have it, and our answer. */
#pragma once

#include "net/amqp/channel.h"

void amqp_attach_take(struct amqp_channel *channel, struct amqp_reader *fields);
