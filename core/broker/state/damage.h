/* Messages whose body or detail fails its checksum. Each is set aside in a store that no receiver,
 * peek or job sees, under the number that it had, until it reads whole again or is given up. */
#pragma once

#include "core/broker/state/backlog.h"

struct partition;

/* Takes over the references of a record that was taken from `home`. */
void damage_set_aside(struct partition *partition, enum store home, uint64_t sequence,
                      struct record record);

/* Returns one that is set aside to the store that it came from. */
void damage_put_back(struct partition *partition, const struct record_ref *ref);

/* Names one that is set aside in the log, unless very many have just been. */
void damage_log(struct partition *partition, enum store home, uint64_t sequence);

/* "in its DLQ", and so on. */
const char *damage_place_text(enum store home);
