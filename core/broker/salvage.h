/* Makes a broker of rows that storage has salvaged, and that need not add up. */
#pragma once

#include "core/base/buffer.h"
#include "core/broker/broker.h"

/* Restores all that makes sense, and stages the end of the rest: the host commits that, the
 * controller's first. Each loss goes to the options' `log`, as a warning. */
struct broker *broker_salvage(struct broker_options options, const struct row_source *source,
                              struct instant now, struct nixie_error *error);

/* Says in a user's words what the rows from `first` to `last`, of one family, are about. */
void broker_describe_rows(const struct broker *broker, struct row_key first, struct row_key last,
                          struct buffer *out);
