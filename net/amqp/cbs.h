/* The $cbs node, where a client puts the tokens that give its connection rights. */
#pragma once

#include "net/amqp/call.h"

void amqp_cbs_take(struct amqp_call *call);
