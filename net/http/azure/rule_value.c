#include "net/http/azure/rule_value.h"

#include <float.h>
#include <stdio.h>
#include <stdlib.h>

#include "core/base/memory.h"
#include "core/message/value.h"
#include "net/typed_value.h"

enum admin_sdk admin_sdk_of(const char *user_agent)
{
    static const char *const marks[] = {[SDK_GO] = "azsdk-go-",
                                        [SDK_JAVASCRIPT] = "azsdk-js-",
                                        [SDK_JAVA] = "azsdk-java-",
                                        [SDK_PYTHON] = "azsdk-python-"};
    for (size_t sdk = SDK_GO; user_agent != NULL && sdk < COUNT_OF(marks); sdk++) {
        if (strstr(user_agent, marks[sdk]) != NULL) {
            return (enum admin_sdk)sdk;
        }
    }
    return SDK_EXACT;
}

static bool is_whole_number(enum nixie_value_type type)
{
    return type == NIXIE_VALUE_INT || type == NIXIE_VALUE_LONG;
}

const char *rule_value_format(const struct nixie_value *value, enum admin_sdk sdk,
                              struct buffer *out)
{
    const size_t start = out->size;
    const char *name = typed_value_format(value, out);
    const enum nixie_value_type type = value_without_time_text(value).type;
    const bool reads_few = sdk == SDK_GO || sdk == SDK_JAVASCRIPT;
    if (type == NIXIE_VALUE_ENCODED || type == NIXIE_VALUE_NULL ||
        (type == NIXIE_VALUE_DURATION && reads_few)) {
        return "string";
    }
    if (is_whole_number(type)) {
        return reads_few ? "int" : value->integer != (int32_t)value->integer ? "long" : name;
    }
    if (type == NIXIE_VALUE_TIME && reads_few &&
        strpbrk(strchr((const char *)out->data + start, 'T'), "Z+-") == NULL) {
        buffer_printf(out, "Z");
    }
    return name;
}

static double fraction_of_second(const struct nixie_value *time)
{
    struct buffer text = {0};
    typed_value_format(time, &text);
    const char *point = strchr((const char *)text.data, '.');
    const double fraction = point != NULL ? strtod(point, NULL) : 0;
    buffer_free(&text);
    return fraction;
}

static bool is_same_time(const struct nixie_value *given, const struct nixie_value *stored,
                         enum admin_sdk sdk)
{
    const int64_t given_ms = value_without_time_text(given).integer;
    const int64_t stored_ms = value_without_time_text(stored).integer;
    if (sdk == SDK_PYTHON) {
        return given_ms % 1000 == 0 && given_ms <= stored_ms && stored_ms < given_ms + 1000;
    }
    return given_ms == stored_ms &&
           (sdk == SDK_JAVASCRIPT || fraction_of_second(given) == fraction_of_second(stored));
}

static bool is_same_text(struct nixie_bytes given, const struct nixie_value *stored,
                         enum admin_sdk sdk)
{
    struct buffer shown = {0};
    const bool is_string = strcmp(rule_value_format(stored, sdk, &shown), "string") == 0;
    const bool same = (is_string || sdk == SDK_JAVA) && bytes_equal(given, buffer_bytes(&shown));
    buffer_free(&shown);
    return same;
}

static double to_six_decimals(double real)
{
    char text[DBL_MAX_10_EXP + 16];
    (void)snprintf(text, sizeof text, "%f", real);
    return strtod(text, NULL);
}

static bool is_unchanged(const struct nixie_value *given, const struct nixie_value *stored,
                         enum admin_sdk sdk)
{
    const enum nixie_value_type type = value_without_time_text(given).type;
    if (type == NIXIE_VALUE_STRING) {
        return is_same_text(given->bytes, stored, sdk);
    }
    if (sdk == SDK_EXACT) {
        return false;
    }
    if (is_whole_number(stored->type)) {
        return is_whole_number(type) ? given->integer == stored->integer
                                     : sdk == SDK_JAVASCRIPT && type == NIXIE_VALUE_DOUBLE &&
                                           given->real == (double)stored->integer;
    }
    if (type != value_without_time_text(stored).type) {
        return false;
    }
    return type == NIXIE_VALUE_TIME ? is_same_time(given, stored, sdk)
                                    : sdk == SDK_GO && type == NIXIE_VALUE_DOUBLE &&
                                          given->real == to_six_decimals(stored->real);
}

static void put_back(struct nixie_value *given, const struct nixie_value *stored)
{
    if (given->type == NIXIE_VALUE_ENCODED) {
        free((void *)given->bytes.data);
    }
    *given = *stored;
    if (stored->type == NIXIE_VALUE_ENCODED) {
        given->bytes.data = memory_copy(stored->bytes.data, stored->bytes.size);
    }
}

static void keep_values(const struct nixie_property *given, size_t given_count,
                        const struct nixie_property *stored, size_t stored_count,
                        enum admin_sdk sdk)
{
    for (size_t i = 0; i < given_count; i++) {
        size_t at = 0;
        while (at < stored_count && !bytes_equal(given[i].name, stored[at].name)) {
            at++;
        }
        if (at < stored_count && is_unchanged(&given[i].value, &stored[at].value, sdk)) {
            put_back((struct nixie_value *)&given[i].value, &stored[at].value);
        }
    }
}

void rule_keep_unchanged(struct nixie_rule *given, const struct nixie_rule *stored,
                         enum admin_sdk sdk)
{
    keep_values(given->properties, given->property_count, stored->properties,
                stored->property_count, sdk);
    keep_values(given->filter.parameters, given->filter.parameter_count, stored->filter.parameters,
                stored->filter.parameter_count, sdk);
    keep_values(given->action.parameters, given->action.parameter_count, stored->action.parameters,
                stored->action.parameter_count, sdk);

    /* JavaScript has no true or false filter: it reads one as SQL. */
    if (sdk == SDK_JAVASCRIPT && given->type == NIXIE_FILTER_SQL &&
        ((stored->type == NIXIE_FILTER_TRUE && bytes_equal(given->filter.text, BYTES("1=1"))) ||
         (stored->type == NIXIE_FILTER_FALSE && bytes_equal(given->filter.text, BYTES("1=0"))))) {
        given->type = stored->type;
    }
}
