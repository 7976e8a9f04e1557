/* Compiled SQL filters and actions. Once compiled they never change, so threads may share them.
 * `random` is the state from which newid() draws. */
#pragma once

#include "core/base/buffer.h"
#include "core/include/nixie.h"

struct filter;
struct action;

enum verdict { VERDICT_NO, VERDICT_YES, VERDICT_FAILED };

/* Return NULL, with the line and column in `error`, for text that is not valid. */
struct filter *filter_compile(const struct nixie_sql *sql, struct nixie_error *error);
struct action *action_compile(const struct nixie_sql *sql, struct nixie_error *error);

/* For an operator's search. Unlike a rule's, its wildcards match line breaks, and it fails where a
 * comparison is unknown for want of the property on its right: that was most likely meant as text.
 */
struct filter *filter_compile_selection(struct nixie_bytes text, struct nixie_error *error);

/* Both take NULL. */
void filter_destroy(struct filter *filter);
void action_destroy(struct action *action);

enum verdict filter_test(const struct filter *filter, const struct nixie_message *message,
                         uint64_t *random, struct nixie_error *error);

/* Empties `edits`, and puts there the message's edits with the action's on top: after a failure,
 * those of the steps before it. `rule_name`, if present, becomes the property RuleName first. */
bool action_apply(const struct action *action, const struct nixie_message *message,
                  struct nixie_bytes rule_name, uint64_t *random, struct buffer *edits,
                  struct nixie_error *error);
