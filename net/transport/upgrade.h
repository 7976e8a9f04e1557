/* The HTTP request that opens a WebSocket (RFC 6455, section 4), and its answer. No I/O. */
#pragma once

#include "core/base/buffer.h"

enum { UPGRADE_BYTES_MAX = 16 << 10 };

enum upgrade_state { UPGRADE_INCOMPLETE, UPGRADE_ACCEPTED, UPGRADE_REFUSED };

struct upgrade;

struct upgrade *upgrade_create(void);
void upgrade_destroy(struct upgrade *upgrade);

/* Takes the request's bytes, cut anywhere, off the front of `bytes`. Once it is accepted or refused
 * the response is appended to `answer`; a refusal also sets `problem`, to a constant. */
enum upgrade_state upgrade_receive(struct upgrade *upgrade, struct nixie_bytes *bytes,
                                   struct buffer *answer, const char **problem);
