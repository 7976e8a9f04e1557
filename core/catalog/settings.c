#include "core/catalog/settings.h"

#include <stdlib.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/memory.h"
#include "core/catalog/setting_value.h"

#define SETTING_EACH(row)                                                                          \
    for (const struct setting_row *(row) = setting_table; (row) < setting_table + setting_count;   \
         (row)++)

static const struct setting_row *row_of(const struct nixie_setting *setting)
{
    return (const struct setting_row *)setting;
}

static uint64_t bit_of(const struct setting_row *row)
{
    return UINT64_C(1) << (row - setting_table);
}

static bool is_member(const struct setting_row *row)
{
    return row < setting_table + setting_count && strchr(row->setting.name, '.') != NULL;
}

static union setting_value load(const struct nixie_settings *settings,
                                const struct setting_row *row)
{
    union setting_value value;
    memcpy(&value, (const char *)settings + row->offset_bytes, sizeof value);
    return value;
}

static bool is_default(const struct nixie_settings *settings, const struct setting_row *row)
{
    return load(settings, row).number == setting_default(row).number;
}

/* Takes the value over. */
static void store(struct nixie_settings *settings, const struct setting_row *row,
                  union setting_value value)
{
    if (setting_holds_text(row)) {
        free(load(settings, row).text);
    }
    memcpy((char *)settings + row->offset_bytes, &value, sizeof value);
    settings->was_set |= bit_of(row);
}

const struct nixie_setting *nixie_setting_at(size_t index)
{
    return index < setting_count ? &setting_table[index].setting : NULL;
}

const struct nixie_setting *nixie_setting_find(const char *name)
{
    const struct nixie_bytes wanted = nixie_text(name);
    SETTING_EACH (row) {
        if (bytes_equal_folded(wanted, nixie_text(row->setting.name))) {
            return &row->setting;
        }
    }
    return NULL;
}

void settings_init(struct nixie_settings *settings)
{
    *settings = (struct nixie_settings){0};
    SETTING_EACH (row) {
        store(settings, row, setting_default(row));
    }
    settings->was_set = 0;
}

void settings_free(struct nixie_settings *settings)
{
    SETTING_EACH (row) {
        if (setting_holds_text(row)) {
            store(settings, row, setting_default(row));
        }
    }
}

struct nixie_settings *nixie_settings_create(void)
{
    struct nixie_settings *settings = NEW(struct nixie_settings);
    settings_init(settings);
    return settings;
}

void nixie_settings_destroy(struct nixie_settings *settings)
{
    if (settings != NULL) {
        settings_free(settings);
        free(settings);
    }
}

bool nixie_settings_set(struct nixie_settings *settings, const char *name, const char *value,
                        struct nixie_error *error)
{
    const struct setting_row *row = row_of(nixie_setting_find(name));
    if (row == NULL) {
        return FAIL(error, NIXIE_INVALID, "There is no setting named '%.*s'.",
                    BYTES_FORMAT(nixie_text(name)));
    }
    union setting_value parsed = setting_default(row);
    if (value != NULL && !setting_parse(row, value, &parsed, error)) {
        return false;
    }
    store(settings, row, parsed);

    if (row->setting.type == NIXIE_SETTING_GROUP && !parsed.number) {
        for (row++; is_member(row); row++) {
            store(settings, row, setting_default(row));
        }
    } else if (value != NULL && is_member(row)) {
        while (is_member(row)) {
            row--;
        }
        store(settings, row, (union setting_value){.number = true});
    }
    return true;
}

size_t nixie_settings_get(const struct nixie_settings *settings,
                          const struct nixie_setting *setting, char *out, size_t capacity)
{
    return setting_format(row_of(setting), load(settings, row_of(setting)), out, capacity);
}

bool nixie_settings_is_set(const struct nixie_settings *settings,
                           const struct nixie_setting *setting)
{
    return (settings->was_set & bit_of(row_of(setting))) != 0;
}

const struct nixie_address *nixie_settings_target(const struct nixie_settings *settings,
                                                  const struct nixie_setting *setting)
{
    if (setting->type != NIXIE_SETTING_ENTITY) {
        return NULL;
    }
    const struct setting_text *text = load(settings, row_of(setting)).text;
    return text != NULL ? &text->target : NULL;
}

void settings_merge(struct nixie_settings *settings, const struct nixie_settings *changes)
{
    SETTING_EACH (row) {
        if (changes->was_set & bit_of(row)) {
            union setting_value value = load(changes, row);
            if (setting_holds_text(row) && value.text != NULL) {
                value.text = memory_copy(value.text, sizeof *value.text + strlen(value.text->text));
            }
            store(settings, row, value);
        }
    }
}

void settings_forget_defaults(struct nixie_settings *settings)
{
    SETTING_EACH (row) {
        if (is_default(settings, row)) {
            settings->was_set &= ~bit_of(row);
        }
    }
}

const struct nixie_setting *settings_fixed_difference(const struct nixie_settings *a,
                                                      const struct nixie_settings *b)
{
    SETTING_EACH (row) {
        if (row->setting.fixed && load(a, row).number != load(b, row).number) {
            return &row->setting;
        }
    }
    return NULL;
}

const char *nixie_kind_name(enum nixie_kind kind)
{
    if (kind == NIXIE_SUBSCRIPTION) {
        return "subscription";
    }
    return kind == NIXIE_TOPIC ? "topic" : "queue";
}

static bool check_policies(const struct nixie_settings *settings, struct nixie_error *error)
{
    const struct poison_policy *poison = &settings->poison;
    if (poison->cycle_max_delay_ms < poison->cycle_delay_ms) {
        return FAIL(error, NIXIE_INVALID,
                    "PoisonHandling.RetryCycleMaxDelay (%s) must be at least RetryCycleDelay (%s).",
                    duration_format_ms(poison->cycle_max_delay_ms).text,
                    duration_format_ms(poison->cycle_delay_ms).text);
    }
    if (settings->dead_letter_poison.disposal == DISPOSAL_MOVE) {
        return FAIL(error, NIXIE_INVALID,
                    "DeadLetterPoisonHandling.ReceiveErrorHandling cannot be Move, since the "
                    "message is in the dead-letter queue already. Use Fault, Drop or Reject.");
    }
    return true;
}

bool nixie_settings_check(const struct nixie_settings *settings, enum nixie_kind kind,
                          struct nixie_error *error)
{
    SETTING_EACH (row) {
        if (!(row->setting.kinds & kind) && !is_default(settings, row)) {
            return FAIL(error, NIXIE_INVALID, "%s is not a setting of a %s.", row->setting.name,
                        nixie_kind_name(kind));
        }
    }
    if (kind == NIXIE_TOPIC && settings->status == STATUS_RECEIVE_DISABLED) {
        return FAIL(error, NIXIE_INVALID,
                    "Status cannot be ReceiveDisabled, since nobody receives from a topic.");
    }
    if (kind == NIXIE_SUBSCRIPTION && settings->status == STATUS_SEND_DISABLED) {
        return FAIL(error, NIXIE_INVALID,
                    "Status cannot be SendDisabled, since nobody sends to a subscription.");
    }

    return check_policies(settings, error);
}
