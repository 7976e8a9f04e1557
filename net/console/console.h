/* Serves the console's files, which are built into the program. They hold no data and need no key:
 * the page signs in to the JSON API as any other client does.
 *
 * Threads: any connection's. */
#pragma once

#include "net/http/request.h"

#define CONSOLE_PATH "/$console"

/* Answers a request for CONSOLE_PATH or a path below it. */
void console_admit(struct http_request *request);
