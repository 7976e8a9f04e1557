/* After a start, reads each message that was set aside once more. One that is whole again, since
 * its disk has recovered or its file was put back, returns to its place. The log names the rest. */
#pragma once

#include "core/broker/state/partition.h"

uint64_t recheck_due_ms(const struct partition *partition);
void recheck_work(struct partition *partition);
