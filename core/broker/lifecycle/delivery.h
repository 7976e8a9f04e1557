/* Hands ready messages to the receivers that have credit, taking turns among them. */
#pragma once

#include "core/broker/lifecycle/attachment.h"

/* Returns false if it stopped early, to let other work have its turn. */
bool delivery_serve(struct partition *partition);

/* Gives one receiver all that it can take now. Returns false if that needs another turn, for
 * expired messages that stand in the way or a body that must be measured. */
bool delivery_drain(struct attachment *attachment);

/* No less than the size of the message as it is delivered. */
uint64_t delivery_bytes_bound(const struct partition *partition, const struct record *record);

/* Adds a message to a batch, under a lock or else deleting it. `holder` may be NULL. */
void delivery_add(struct batch *batch, const struct record_ref *ref, struct attachment *holder,
                  bool and_delete);
