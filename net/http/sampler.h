/* A thread that adds the counts of all entities to a history, every ten seconds. */
#pragma once

#include "net/http/history.h"

struct sampler;

/* NULL if there is no thread or port to be had. Stopping takes NULL, and needs the shards running.
 */
struct sampler *sampler_start(struct nixie *nixie);
void sampler_stop(struct sampler *sampler);

/* Any thread that may block. The history stays as it is between these two. */
const struct history *sampler_lock(struct sampler *sampler);
void sampler_unlock(struct sampler *sampler);
