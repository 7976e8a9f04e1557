/* The value of one setting, and its text. */
#pragma once

#include "core/catalog/setting_table.h"

/* Has the size and the layout of every field that the table names. */
union setting_value {
    uint64_t number;
    double real;
    struct setting_text *text; /* Owned by whoever holds the value. */
};

static inline bool setting_holds_text(const struct setting_row *row)
{
    return row->setting.type == NIXIE_SETTING_TEXT || row->setting.type == NIXIE_SETTING_ENTITY;
}

union setting_value setting_default(const struct setting_row *row);

bool setting_parse(const struct setting_row *row, const char *text, union setting_value *value,
                   struct nixie_error *error);

/* Writes as snprintf does. */
size_t setting_format(const struct setting_row *row, union setting_value value, char *out,
                      size_t capacity);
