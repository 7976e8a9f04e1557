#include <inttypes.h>

#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

static enum exit_code run(const struct invocation *invocation)
{
    static const char *const verbs[][2] = {
        {"Delete", "Deleted"}, {"Dead-letter", "Dead-lettered"}, {"Reactivate", "Reactivated"}};
    const uint64_t number = option_number(invocation, "sequence-number", 0);
    const enum nixie_removal removal = option_number(invocation, "to", NIXIE_REMOVE_DELETE);
    struct place place;
    if (number == 0) {
        return command_misused(invocation, "--sequence-number is missing");
    }
    if (removal != NIXIE_REMOVE_TO_DLQ &&
        (option_given(invocation, "reason") || option_given(invocation, "description"))) {
        return command_misused(invocation, "--reason and --description need --to dlq");
    }
    if (!read_place(invocation, NIXIE_MAIN, &place)) {
        return EXIT_USAGE;
    }
    if (!confirm(invocation, "%s message %" PRIu64 " of %s?", verbs[removal][0], number,
                 place.text)) {
        return EXIT_FAILED;
    }
    OWNED_JSON body = json_object_new_object();
    json_put_count(body, "sequence_number", number);
    put_option_text(body, "to", invocation, "to");
    put_option_text(body, "reason", invocation, "reason");
    put_option_text(body, "description", invocation, "description");
    OWNED_JSON reply = client_call(
        invocation, (struct client_request){"POST", "remove", place.text, .body = body});
    return report(invocation, reply, "%s message %" PRIu64 " of %s.", verbs[removal][1], number,
                  place.text);
}

static const struct command_option options[] = {
    {"sequence-number", OPTION_NUMBER, "N", .min = 1, .max = INT64_MAX, .help = "The message."},
    {"to", OPTION_CHOICE, .choices = CHOICES("nowhere", "dlq", "active"),
     .help = "Delete it (the default), dead-letter it, or make a deferred one active."},
    {"reason", OPTION_TEXT, "TEXT", .help = "Why it is dead-lettered."},
    {"description", OPTION_TEXT, "TEXT", .help = "More about that."},
    {"dlq", OPTION_FLAG, .help = "It is in the dead-letter queue."},
    {"retry", OPTION_FLAG, .help = "It is in the retry subqueue."},
    {0},
};

const struct command remove_command = {
    .name = "remove",
    .summary = "Delete or move one message, and end a fault that it caused",
    .description = "The message must not be locked.",
    .operands = "ENTITY",
    .example = "nixie remove orders --sequence-number 42\n"
               "nixie remove orders --sequence-number 42 --to dlq --reason Poison --yes",
    .options = CLIENT_OPTIONS(options, transfer_options, yes_options),
    .run = run,
};
