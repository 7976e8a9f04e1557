#include "tools/nixie/cli/options.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "core/base/number.h"

const struct command_option json_options[] = {
    {"json", OPTION_FLAG, .help = "Print JSON, for programs."},
    {0},
};

const struct command_option yes_options[] = {
    {"yes", OPTION_FLAG, .letter = 'y', .help = "Do not ask first."},
    {0},
};

const struct command_option transfer_options[] = {
    {"transfer", OPTION_FLAG, .help = "Use the transfer dead-letter queue."},
    {0},
};

const struct command_option sequence_number_options[] = {
    {"sequence-number", OPTION_NUMBER, "N", .min = 1, .max = INT64_MAX, .repeats = true,
     .help = "Only the message with this number. May be repeated."},
    {0},
};

const struct command_option selection_options[] = {
    {"group", OPTION_TEXT, "ID",
     .help = "Only dead letters of this group: see 'nixie dlq groups'."},
    {"reason", OPTION_TEXT, "TEXT", .repeats = true,
     .help = "Only dead letters with exactly this reason; '' for those that have none. Repeat it "
             "for any of several."},
    {"description", OPTION_TEXT, "TEXT",
     .help = "Only those whose description, or last abandon's error, contains this."},
    {"message-id", OPTION_TEXT, "ID", .help = "Only those with this message id."},
    {"forwarded", OPTION_FLAG,
     .help = "Only other entities' dead letters that were forwarded into this queue."},
    {"since", OPTION_TIME, "TIME", .past = true,
     .help = "Only those that died, or outside a DLQ arrived, at or after this time: "
             "2030-01-31T12:00Z, or 2h for two hours ago."},
    {"before", OPTION_TIME, "TIME", .past = true, .help = "The same, before this time."},
    {"where", OPTION_TEXT, "SQL", .help = "Only those that match this SQL filter."},
    {"text", OPTION_TEXT, "TEXT", .help = "Only those whose body contains this."},
    {0},
};

const struct command_option property_options[] = {
    {"property", OPTION_TEXT, "NAME=TEXT", .letter = 'p', .repeats = true,
     .help = "Set an application property. NAME:=JSON gives a number, a boolean or any other "
             "type. May be repeated."},
    {0},
};

bool read_place(const struct invocation *invocation, enum nixie_place fallback, struct place *place)
{
    static const char *const flags[] = {NULL, "dlq", "transfer", "retry"};

    struct nixie_address *address = &place->address;
    struct nixie_error error;
    if (!nixie_address_parse(nixie_text(invocation->operands[0]), address, &error)) {
        command_misused(invocation, "%s", error.text);
        return false;
    }
    for (enum nixie_place flagged = NIXIE_DLQ; flagged <= NIXIE_RETRY; flagged++) {
        if (option_given(invocation, flags[flagged])) {
            if (address->place != NIXIE_MAIN && address->place != flagged) {
                command_misused(invocation, "--%s names a second place", flags[flagged]);
                return false;
            }
            address->place = flagged;
        }
    }
    if (address->place == NIXIE_MAIN && !option_given(invocation, "forwarded")) {
        address->place = fallback;
    }
    snprintf(place->text, sizeof place->text, "%s%s", address->path,
             nixie_place_suffix(address->place));
    /* One slash may have stood before the DLQ's name, which is then no loss. */
    const char *operand = invocation->operands[0];
    const size_t size = strlen(operand);
    return (address->place == NIXIE_DLQ && size >= 2 && operand[size - 2] != '/') ||
           check_name_is_whole(invocation, operand);
}

bool check_name_is_whole(const struct invocation *invocation, const char *name)
{
    const bool whole = name[0] == '\0' || name[strlen(name) - 1] != '/';
    if (!whole) {
        command_misused(
            invocation,
            "'%s' ends in '/', as if the shell had taken $DeadLetterQueue for a variable. "
            "Put the name in single quotes, or leave the '/' out",
            name);
    }
    return whole;
}

void put_option_text(struct json_object *object, const char *name,
                     const struct invocation *invocation, const char *option)
{
    if (option_given(invocation, option)) {
        json_put(object, name, json_object_new_string(option_text(invocation, option, NULL)));
    }
}

void put_option_number(struct json_object *object, const char *name,
                       const struct invocation *invocation, const char *option)
{
    if (option_given(invocation, option)) {
        json_put_count(object, name, option_number(invocation, option, 0));
    }
}

void put_option_time(struct json_object *object, const char *name,
                     const struct invocation *invocation, const char *option)
{
    if (option_given(invocation, option)) {
        json_put(object, name, json_of_time(max_u64(option_number(invocation, option, 0), 1)));
    }
}

void put_sequence_numbers(struct json_object *object, const struct invocation *invocation)
{
    struct buffer list = {0};
    for (size_t i = 0; i < invocation->argument_count; i++) {
        if (invocation->arguments[i].option == sequence_number_options) {
            buffer_printf(&list, "%s%" PRIu64, list.size > 0 ? "," : "",
                          invocation->arguments[i].number);
        }
    }
    if (list.size > 0) {
        json_put(object, "sequence_numbers", json_of_bytes(buffer_bytes(&list)));
    }
    buffer_free(&list);
}

/* One is a string, which a broker of the last release takes too. */
static void put_reasons(struct json_object *object, const struct invocation *invocation)
{
    OWNED_JSON reasons = json_object_new_array();
    for (size_t i = 0; i < invocation->argument_count; i++) {
        if (strcmp(invocation->arguments[i].option->name, "reason") == 0) {
            json_object_array_add(reasons, json_object_new_string(invocation->arguments[i].text));
        }
    }
    if (json_length(reasons) > 0) {
        json_put(object, "reason",
                 json_object_get(json_length(reasons) > 1 ? reasons : json_element(reasons, 0)));
    }
}

void put_selection(struct json_object *object, const struct invocation *invocation)
{
    put_reasons(object, invocation);
    put_option_text(object, "group", invocation, "group");
    put_option_text(object, "description", invocation, "description");
    put_option_text(object, "message_id", invocation, "message-id");
    if (option_given(invocation, "forwarded")) {
        json_put_flag(object, "forwarded", true);
    }
    put_sequence_numbers(object, invocation);
    put_option_time(object, "since", invocation, "since");
    put_option_time(object, "before", invocation, "before");
    put_option_text(object, "where", invocation, "where");
    put_option_text(object, "text", invocation, "text");
}

static bool put_assignment(struct json_object *object, const struct argument *argument,
                           const struct invocation *invocation)
{
    const char *option = argument->option->name;
    const char *text = argument->text;
    const size_t size = strcspn(text, "=");
    const bool typed = size > 0 && text[size - 1] == ':';
    if (text[size] == '\0' || size == typed) {
        command_misused(invocation, "--%s takes NAME=TEXT or NAME:=JSON, not '%s'", option, text);
        return false;
    }
    struct json_object *value = NULL;
    struct nixie_error error;
    if (!typed) {
        value = json_object_new_string(text + size + 1);
    } else if (!json_parse(nixie_text(text + size + 1), &value, &error)) {
        command_misused(invocation, "--%s %s: %s", option, text, error.text);
        return false;
    }
    char *name = memory_copy(text, size - typed);
    json_object_object_add(object, name, value);
    free(name);
    return true;
}

bool put_assignments(struct json_object *object, const struct invocation *invocation,
                     const char *option)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        if (strcmp(invocation->arguments[i].option->name, option) == 0 &&
            !put_assignment(object, &invocation->arguments[i], invocation)) {
            return false;
        }
    }
    return true;
}

bool put_property_options(struct json_object *object, const struct invocation *invocation)
{
    if (option_given(invocation, "property")) {
        json_put(object, "properties", json_object_new_object());
    }
    return put_assignments(json_at(object, "properties"), invocation, "property");
}

bool put_body_file(struct json_object *object, const char *path)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "rbe");
    struct buffer body = {0};
    while (file != NULL && !feof(file) && !ferror(file) && body.size <= NIXIE_MESSAGE_BYTES_MAX) {
        body.size += fread(buffer_reserve(&body, MIB), 1, MIB, file);
    }
    const bool whole = file != NULL && feof(file) && body.size <= NIXIE_MESSAGE_BYTES_MAX;
    if (whole) {
        json_put(object, "body_base64", json_of_base64(buffer_bytes(&body)));
    } else if (file == NULL || ferror(file)) {
        command_fail("cannot read %s: %s", path, strerror(errno));
    } else {
        command_fail("%s is larger than a message can be: %d bytes.", path,
                     NIXIE_MESSAGE_BYTES_MAX);
    }
    if (file != NULL && file != stdin) {
        fclose(file);
    }
    buffer_free(&body);
    return whole;
}
