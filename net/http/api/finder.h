/* One page of a search, or of a count, which may go through several places in turn. A page ends
 * early when it has taken long or grown large, so that a client can show progress and stop. */
#pragma once

#include "net/http/api/call.h"

struct finder {
    struct api_call *call;
    struct api_selection wanted;
    struct nixie_bytes session_id;
    bool newest_first, decodes, names_entity;
    uint64_t body_bytes_max;

    struct nixie_address address;
    struct nixie_position at; /* In sequence order the next to look at; else the last looked at. */
    bool place_is_done;

    struct json_object *messages; /* NULL to count only. */
    uint64_t left, bytes, deadline_ms;
    uint64_t match_count, filter_failures;
};

/* Reads the query, but for the cursor. Call finder_end afterwards, even after a failure. */
bool finder_begin(struct finder *finder, struct api_call *call, bool counts);

/* Goes on in `address` until that is done or the page is full. */
bool finder_fill(struct finder *finder);
bool finder_is_full(const struct finder *finder);

/* A cursor names a place and a position in it. Without one in the query, this changes nothing. */
bool finder_read_cursor(struct finder *finder, struct nixie_address *place);
void finder_put_cursor(const struct finder *finder);

void finder_end(struct finder *finder);

/* With `decodes`, it also has the body as text, if that takes decoding. */
struct json_object *finder_message_to_json(const struct nixie_message *message,
                                           size_t body_bytes_max, bool decodes);
