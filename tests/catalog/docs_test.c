/* Runs from the top of the tree. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "core/base/buffer.h"

static void describe(const struct nixie_setting *setting, struct buffer *row)
{
    char value[NIXIE_SETTING_BYTES];
    struct nixie_settings *defaults = nixie_settings_create();
    nixie_settings_get(defaults, setting, value, sizeof value);
    nixie_settings_destroy(defaults);
    const char *quote = value[0] != '\0' ? "`" : "";
    buffer_printf(row, "| `%s` | %s%s%s%s | %s%s%s |", setting->name,
                  setting->kinds & NIXIE_QUEUE ? "Q" : "", setting->kinds & NIXIE_TOPIC ? "T" : "",
                  setting->kinds & NIXIE_SUBSCRIPTION ? "S" : "", setting->fixed ? ", fixed" : "",
                  quote, value[0] != '\0' ? value : "none", quote);
}

/* The manual covers in one sentence the settings of retry cycles, of which a DLQ has none. */
static size_t skip_inert(size_t index)
{
    for (const struct nixie_setting *setting; (setting = nixie_setting_at(index)) != NULL;
         index++) {
        if (!setting->inert || strncmp(setting->name, "DeadLetterPoisonHandling.", 25) != 0) {
            break;
        }
    }
    return index;
}

Test(docs, the_manual_has_a_true_row_for_each_setting_and_no_other)
{
    FILE *manual = fopen("docs/configuration.md", "re");
    cr_assert_not_null(manual);
    char line[1024];
    bool in_settings = false;
    size_t count = 0;
    while (fgets(line, sizeof line, manual) != NULL) {
        in_settings =
            strncmp(line, "## ", 3) == 0 ? strcmp(line, "## Settings\n") == 0 : in_settings;
        if (in_settings && strncmp(line, "| `", 3) == 0) {
            count = skip_inert(count);
            const struct nixie_setting *setting = nixie_setting_at(count++);
            cr_assert_not_null(setting, "%s", line);
            struct buffer row = {0};
            describe(setting, &row);
            cr_assert(strncmp(line, (char *)row.data, row.size) == 0, "%s%s", line, row.data);
            cr_assert(strstr(line, setting->help), "%s%s", line, setting->help);
            buffer_free(&row);
        }
    }
    cr_assert_null(nixie_setting_at(skip_inert(count)),
                   "the settings after the first %zu have no row", count);
    cr_assert_eq(fclose(manual), 0);
}
