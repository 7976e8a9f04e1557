/* A subscription's rule, compiled. It never changes, so threads may share it. */
#pragma once

#include "core/base/buffer.h"
#include "core/include/nixie.h"

struct rule;

/* Copies all it needs. Returns NULL, with the cause, for a bad name, filter or action. */
struct rule *rule_compile(const struct nixie_rule *description, struct nixie_error *error);

struct rule *rule_retain(struct rule *rule);
void rule_release(struct rule *rule);

/* Valid as long as the rule is. */
const struct nixie_rule *rule_describe(const struct rule *rule);

/* The stored form. */
void rule_pack(const struct rule *rule, struct buffer *out);
struct rule *rule_unpack(struct nixie_bytes packed, struct nixie_error *error);
