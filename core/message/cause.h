/* A dead letter's reason or description that was given as a value other than text. The broker
 * counts and searches by a text that stands for the value, and keeps the value among the edits. */
#pragma once

#include "core/message/reader.h"

enum cause_form {
    CAUSE_AS_GIVEN,
    CAUSE_AS_TEXT, /* For Go's SDK, which panics on any other type. */
};

struct cause_text {
    char text[48];
};

/* "42", "true", a time or a uuid; for a value that has no short form, its type: "(list)". */
struct cause_text cause_text_of(const struct amqp_item *value);

/* What `edits` keep under EDIT_REASON or EDIT_DESCRIPTION, if `text` stands for it. Otherwise the
 * message has died again since, and the result is that text as a string. */
struct amqp_item cause_value(struct nixie_bytes edits, unsigned target, struct nixie_bytes text);
