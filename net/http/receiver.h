/* Receiving for a handler, which can block but has no standing link.
 *
 * Locks on messages outlive a link, so one that lasts for a request will do. A session's do not, so
 * its link waits between requests in a `struct held_sessions`, under the session's lock.
 *
 * Threads: a receiver belongs to the request that opened or resumed it. */
#pragma once

#include "net/http/request.h"

enum { HTTP_WAIT_MS_MAX = 60000, HTTP_SESSIONS_MAX = 256 };

struct http_receiver;

typedef void message_taker(void *context, const struct nixie_message *message);

/* Uses the address, the role and the session's members of `options`. NULL on failure. */
struct http_receiver *receiver_open(struct http_request *request, struct nixie_link_options options,
                                    struct nixie_error *error);

/* Waits up to `wait_ms` for the first messages, and gives `take` those that come with them. */
bool receiver_take(struct http_receiver *receiver, uint32_t count_max, uint64_t wait_ms,
                   message_taker *take, void *context, struct nixie_error *error);

const struct nixie_link_info *receiver_info(const struct http_receiver *receiver);

/* Each of these two ends the request's use of it. A session is held until its lock runs out. */
void receiver_close(struct http_receiver *receiver);
bool receiver_hold(struct http_receiver *receiver, struct nixie_error *error);

/* Takes up a session that is held, and renews its lock. NULL on failure. */
struct http_receiver *receiver_resume(struct http_request *request,
                                      const struct nixie_address *address,
                                      struct nixie_lock session_lock, struct nixie_error *error);

/* For the server. Destroying lets every session go. */
struct held_sessions *held_sessions_create(void);
void held_sessions_destroy(struct held_sessions *held);
