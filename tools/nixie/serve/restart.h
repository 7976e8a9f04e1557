/* A leader that is deposed has a broker whose memory is ahead of the log, with no undo. So it
 * starts the program anew, in the same process and with the same listening sockets, which drops
 * every client unanswered, as a crash would. */
#pragma once

#include "tools/nixie/serve/member.h"

/* Returns whether this is such a start, and has then filled in the three sets of listeners. */
bool restart_inherit(struct server_options *server, struct member_options *member);

/* NULL unless this is such a start. */
const char *restart_reason(void);

/* Whether the start before this one had printed its connection string. */
bool restart_had_announced(void);

/* Any thread. If it fails, the process exits. */
__attribute__((noreturn)) void restart_now(const struct server_options *server,
                                           const struct member_options *member, const char *why,
                                           bool has_announced);
