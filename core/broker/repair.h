/* What verify.c does about a damaged message of a broker that has not run. Changes are staged. */
#pragma once

#include "core/broker/state/item_reader.h"
#include "core/broker/state/partition.h"

/* Gives the record a new copy of its body or detail. Returns false if the backup has none. */
bool repair_from_backup(struct partition *partition, const struct record_ref *ref,
                        enum item_kind kind, struct broker *backup, struct item_reader *reader);

/* Likewise for the state of a session. */
bool repair_state_from_backup(struct session *session, struct broker *backup,
                              struct item_reader *reader);

/* Takes the detail from a record, if that has no edits: they would change the message itself. */
bool repair_drop_detail(struct partition *partition, const struct record_ref *ref);
