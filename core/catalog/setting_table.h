/* The one description of every setting. Its names and defaults are part of the disk format. */
#pragma once

#include "core/catalog/settings.h"

/* The field is a double for a real, a setting_text pointer for text or an entity, and otherwise a
 * uint64_t. The three numbers are whole for a real too; for text, `max` counts characters. */
struct setting_row {
    struct nixie_setting setting;
    size_t offset_bytes;
    uint64_t initial, min, max;
};

/* The members of a group come straight after it. */
extern const struct setting_row setting_table[];
extern const size_t setting_count;
