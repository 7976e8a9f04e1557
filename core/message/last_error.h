/* Finds the text of an error among the properties that an abandon changes. No SDK has a field for
 * one, so applications and their frameworks each put it under a name of their own. Pure. */
#pragma once

#include "core/include/nixie.h"

/* The longest text in the AMQP map whose name has "error", "exception", "failure" or "stacktrace"
 * in it, in any letter case, cut to NIXIE_REASON_BYTES_MAX; or absent. The map has been merged into
 * `edits`, and the result points into those. */
struct nixie_bytes last_error_among(struct nixie_bytes map, struct nixie_bytes edits);
