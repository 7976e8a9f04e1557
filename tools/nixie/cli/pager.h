/* Reading the messages that a selection picks, a page at a time. */
#pragma once

#include "tools/nixie/cli/options.h"

struct pager {
    const struct invocation *invocation;
    const struct place *place; /* NULL for the dead letters of all entities. */
    struct json_object *query; /* Add to it before the first page. */
    uint64_t left;             /* How many may still be read. */
    uint64_t next;             /* The sequence number to go on from; 0 at the end. */
    bool by_cursor;            /* Then `next` says only whether there is more. */
    struct json_object *page;
    bool failed;
    uint64_t filter_failures;
    struct json_object *filter_error;
};

/* Takes the selection, --from, --newest and --session-id from the options. */
struct pager pager_begin(const struct invocation *invocation, const struct place *place,
                         uint64_t limit);

/* Sets `pager->page` to an array, which may be empty. False at the end or on failure. */
bool pager_next(struct pager *pager);

/* Counts all that the selection matches, in place of reading it. Where that takes long, it stops
 * early unless `patient`, and leaves `next` above 0. */
uint64_t pager_count(struct pager *pager, bool patient);

/* Remarks on the messages on which the filter failed. */
void pager_end(struct pager *pager);
