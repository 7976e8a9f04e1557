/* Has the extents read that a subqueue's receivers will want next, where they will want much of
 * each. Messages that lie scattered are left to be read alone, when they are delivered. */
#pragma once

#include "core/broker/state/partition.h"

void read_ahead(struct partition *partition, enum nixie_place place);
