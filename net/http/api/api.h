/* The JSON API under /$api/, and /metrics. openapi.json describes them. */
#pragma once

#include "net/http/request.h"

void api_admit(struct http_request *request);
