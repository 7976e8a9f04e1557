/* Gives back the room of dead bodies that share a file with living ones.
 *
 * A file that is at least half dead has its living bodies copied out, so no more is written than
 * was deleted. While room is short, holes are punched where the dead ones lie, which needs none. */
#pragma once

#include "storage/bodies.h"
#include "storage/room.h"

enum step_result { STEP_DONE, STEP_AGAIN, STEP_LATER, STEP_FAILED };

/* Does a bounded part of the work, within the room that is free. */
enum step_result reclaim_step(struct bodies *bodies, struct room *room,
                              const struct storage_log *log, struct storage_error *error);
