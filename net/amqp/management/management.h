/* An entity's $management node: each operation becomes one request to the broker. */
#pragma once

#include "net/amqp/call.h"

void amqp_management_take(struct amqp_call *call);
