/* Durations, times, addresses, settings and stored definitions: whatever is accepted must come back
 * the same from the form in which it is written. */
#include <stdlib.h>

#include "core/base/iso8601.h"
#include "core/catalog/definition.h"
#include "tests/fuzz/fuzz.h"

static void try_times(struct nixie_bytes text)
{
    int64_t first = 0;
    int64_t second = 0;
    if (duration_parse_ticks(text, &first)) {
        ASSERT(duration_parse_ticks(nixie_text(duration_format_ticks(first).text), &second));
        ASSERT(first == second);
    }
    if (time_parse_ms(text, &first)) {
        ASSERT(time_parse_ms(nixie_text(time_format_ms(first).text), &second) && first == second);
    }
}

static void try_address(struct nixie_bytes text)
{
    struct nixie_address first;
    struct nixie_address second;
    struct nixie_error error;
    if (nixie_address_parse(text, &first, &error)) {
        ASSERT(nixie_address_parse(nixie_text(first.path), &second, &error));
        ASSERT(strcmp(first.path, second.path) == 0 && second.place == NIXIE_MAIN);
        ASSERT(first.root_size == second.root_size && first.path_hash == second.path_hash);
    }
}

static void store_and_load(const struct definition *definition)
{
    struct buffer first = {0};
    struct buffer second = {0};
    definition_pack(definition, &first);
    struct definition *loaded = definition_unpack(buffer_bytes(&first));
    ASSERT(loaded != NULL);
    definition_pack(loaded, &second);
    ASSERT(bytes_equal(buffer_bytes(&first), buffer_bytes(&second)));
    definition_release(loaded);
    buffer_free(&first);
    buffer_free(&second);
}

/* Each line is a byte that picks a setting, and then its value. */
static void try_settings(struct nixie_bytes text)
{
    struct nixie_address address;
    struct nixie_error error;
    ASSERT(nixie_address_parse(BYTES("q"), &address, &error));
    struct nixie_settings *settings = nixie_settings_create();
    char *lines = memory_copy(text.data, text.size);
    for (char *rest = lines, *line = NULL; (line = strsep(&rest, "\n")) != NULL;) {
        const struct nixie_setting *setting = nixie_setting_at((uint8_t)line[0] % 64);
        if (line[0] != '\0' && setting != NULL &&
            !nixie_settings_set(settings, setting->name, line + 1, &error)) {
            ASSERT(strstr(error.text, setting->name) != NULL);
        }
    }
    if (nixie_settings_check(settings, NIXIE_QUEUE, &error)) {
        struct definition *definition = definition_create(NIXIE_QUEUE, &address);
        definition->partition_count = 1;
        definition_set_settings(definition, settings);
        store_and_load(definition);
        definition_release(definition);
    }
    free(lines);
    nixie_settings_destroy(settings);
}

void fuzz_one(struct nixie_bytes input)
{
    try_times(input);
    try_address(input);
    try_settings(input);
    struct definition *definition = definition_unpack(input);
    if (definition != NULL) {
        store_and_load(definition);
    }
    definition_release(definition);
}

void fuzz_make_seeds(void)
{
    static const char *const texts[] = {"-P1Y2M3DT4H5M6.789S",
                                        "1.02:03:04.5",
                                        "250ms",
                                        "2021-10-21T05:19:08.69+02:00",
                                        "a/t/Subscriptions/s/$Transfer/$DeadLetterQueue",
                                        "q;retry"};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        fuzz_seed(nixie_text(texts[i]));
    }
    struct definition *definition = definition_create(0, NULL);
    struct buffer seed = {0};
    const struct nixie_setting *setting = NULL;
    for (size_t i = 0; (setting = nixie_setting_at(i)) != NULL; i++) {
        char value[NIXIE_SETTING_BYTES];
        nixie_settings_get(&definition->settings, setting, value, sizeof value);
        buffer_printf(&seed, "%c%s\n", (int)(64 + i), value[0] != '\0' ? value : "sb://host/q?a");
    }
    fuzz_seed(buffer_bytes(&seed));
    seed.size = 0;
    definition_pack(definition, &seed);
    fuzz_seed(buffer_bytes(&seed));
    definition_release(definition);
    buffer_free(&seed);
}
