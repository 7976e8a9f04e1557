/* A rule's values as each SDK's admin client can read them, and as it writes them back. One value
 * that an SDK cannot read would keep it from listing any of the rules. */
#pragma once

#include "core/base/buffer.h"

enum admin_sdk {
    SDK_EXACT,      /* .NET, or one that is not known: it keeps every type of XML Schema. */
    SDK_GO,         /* Reads no long, duration or time without a zone. Writes six decimals. */
    SDK_JAVASCRIPT, /* Reads as Go does. Writes every number as a double, and times in ms. */
    SDK_JAVA,       /* Writes every value as a string. */
    SDK_PYTHON,     /* Writes times in whole seconds. */
};

/* Takes NULL. */
enum admin_sdk admin_sdk_of(const char *user_agent);

/* Appends the text, keeps a NUL after it, and returns the name of the type. */
const char *rule_value_format(const struct nixie_value *value, enum admin_sdk sdk,
                              struct buffer *out);

/* Wherever `given` has just what the SDK makes of `stored` by reading and saving it, puts back what
 * was stored. `given` is from rule_xml_read, and may borrow from `stored` afterwards. */
void rule_keep_unchanged(struct nixie_rule *given, const struct nixie_rule *stored,
                         enum admin_sdk sdk);
