/* Azure's two HTTP APIs: management, in Atom XML, and the REST API for messages. They have every
 * path that nothing else claims, since any path may name an entity. */
#pragma once

#include "net/http/request.h"

void azure_admit(struct http_request *request);
