/* What a node without a leader tells a client: in the client's own protocol, an error that is worth
 * retrying. It blocks, for a few seconds at the most, and leaves the socket open. */
#pragma once

#include <openssl/types.h>

#include "net/transport/sniff.h"

/* `tls` may be NULL. `reason` is ASCII, with nothing that JSON or XML would have to escape. */
void refusal_tell(int descriptor, enum protocol protocol, SSL_CTX *tls, const char *reason);
