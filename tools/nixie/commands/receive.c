#include <errno.h>
#include <signal.h>
#include <unistd.h>

#include "core/base/number.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/view.h"
#include "tools/nixie/commands/commands.h"

/* Few enough that their locks last while a slow reader takes them. */
enum { BATCH_MESSAGES = 100 };

/* Each request renews a session's lock, so a long wait is made of short ones. */
enum { WAIT_DEFAULT_MS = 2000, WAIT_STEP_MS = 2000 };

struct reception {
    const struct invocation *invocation;
    struct place place;
    struct json_object *wish;       /* The body of the next request. */
    struct json_object *settlement; /* All but its lock tokens. */
    struct view view;
};

static bool settle(struct reception *reception, struct json_object *settlement,
                   struct json_object *messages)
{
    struct json_object *tokens = json_object_new_array();
    JSON_EACH (message, messages) {
        json_object_array_add(tokens, json_object_get(json_at(message, "lock_token")));
    }
    json_object_object_add(settlement, "lock_tokens", tokens);
    OWNED_JSON reply = client_call(
        reception->invocation,
        (struct client_request){"POST", "settle", reception->place.text, .body = settlement});
    size_t failures = 0;
    const char *cause = NULL;
    JSON_EACH (result, json_at(reply, "results")) {
        if (strcmp(json_text_at(result, "status"), "ok") != 0) {
            cause = json_text_at(result, "status");
            failures++;
        }
    }
    if (failures > 0) {
        command_fail("%s could not be settled (%s), and will come again.",
                     counted(failures, "message").text, cause);
    }
    return reply != NULL && failures == 0;
}

/* A message is settled only once it has been written, and if that is to a file, synced. */
static bool deliver(struct reception *reception, struct json_object *messages)
{
    if (view_show(&reception->view, messages) &&
        (fdatasync(STDOUT_FILENO) == 0 || errno == EINVAL || errno == EROFS ||
         COMPLAIN("cannot sync the output: %s", strerror(errno)))) {
        return settle(reception, reception->settlement, messages);
    }
    OWNED_JSON release = json_object_new_object();
    json_put_text(release, "outcome", "release");
    settle(reception, release, messages);
    return false;
}

/* From then on, requests name the session by its lock. */
static void note_session(struct reception *reception, struct json_object *reply)
{
    if (json_at(reply, "session_lock") != NULL) {
        json_object_object_del(reception->wish, "session_id");
        json_object_object_del(reception->wish, "next_session");
        json_object_object_add(reception->wish, "session_lock",
                               json_object_get(json_at(reply, "session_lock")));
    }
}

static bool release_session(struct reception *reception)
{
    if (json_at(reception->wish, "session_lock") == NULL) {
        return true;
    }
    OWNED_JSON query = json_object_new_object();
    json_put_text(query, "session_lock", json_text_at(reception->wish, "session_lock"));
    struct nixie_error error;
    OWNED_JSON reply = client_try(
        reception->invocation,
        (struct client_request){"DELETE", "session", reception->place.text, .query = query},
        &error);
    return reply != NULL || error.status == NIXIE_SESSION_LOCK_LOST || COMPLAIN("%s", error.text);
}

static bool receive(struct reception *reception)
{
    const struct invocation *invocation = reception->invocation;
    const bool follows = option_given(invocation, "follow");
    const uint64_t count = option_number(invocation, "count", follows ? UINT64_MAX : 1);
    const uint64_t wait_ms =
        option_number(invocation, "wait", follows ? NIXIE_NEVER : WAIT_DEFAULT_MS);
    for (uint64_t left_ms = wait_ms; reception->view.count < count;) {
        const uint64_t step_ms = min_u64(left_ms, WAIT_STEP_MS);
        const uint64_t wanted = min_u64(count - reception->view.count, BATCH_MESSAGES);
        json_object_object_add(reception->wish, "count", json_object_new_uint64(wanted));
        json_object_object_add(reception->wish, "wait_ms", json_object_new_uint64(step_ms));
        OWNED_JSON reply = client_call(
            invocation, (struct client_request){"POST", "receive", reception->place.text,
                                                .body = reception->wish});
        note_session(reception, reply);
        struct json_object *messages = json_at(reply, "messages");
        if (reply == NULL || (json_length(messages) > 0 && !deliver(reception, messages))) {
            return false;
        }
        left_ms = json_length(messages) > 0 ? wait_ms : left_ms - step_ms;
        if ((left_ms == 0 && json_length(messages) == 0) ||
            option_given(invocation, "sequence-number")) {
            break;
        }
    }
    return true;
}

static enum exit_code read_options(struct reception *reception)
{
    static const char *const outcomes[] = {"complete", "abandon", "release", "defer",
                                           "dead_letter"};
    const struct invocation *invocation = reception->invocation;
    const enum nixie_outcome outcome = option_number(invocation, "settle", NIXIE_COMPLETE);
    if (outcome != NIXIE_DEAD_LETTER &&
        (option_given(invocation, "reason") || option_given(invocation, "description"))) {
        return command_misused(invocation, "--reason and --description need --settle dead-letter");
    }
    if (outcome != NIXIE_ABANDON && option_given(invocation, "retry-after")) {
        return command_misused(invocation, "--retry-after needs --settle abandon");
    }
    if ((outcome == NIXIE_COMPLETE || outcome == NIXIE_RELEASE) &&
        option_given(invocation, "property")) {
        return command_misused(invocation,
                               "--property needs --settle abandon, defer or dead-letter");
    }
    json_put_text(reception->settlement, "outcome", outcomes[outcome]);
    put_option_text(reception->settlement, "reason", invocation, "reason");
    put_option_text(reception->settlement, "description", invocation, "description");
    put_option_number(reception->settlement, "retry_after_ms", invocation, "retry-after");
    put_option_text(reception->wish, "session_id", invocation, "session-id");
    put_option_text(reception->wish, "next_session", invocation, "next-session");
    put_sequence_numbers(reception->wish, invocation);
    return read_place(invocation, NIXIE_MAIN, &reception->place) &&
                   put_property_options(reception->settlement, invocation)
               ? EXIT_OK
               : EXIT_USAGE;
}

static enum exit_code run(const struct invocation *invocation)
{
    OWNED_JSON wish = json_object_new_object();
    OWNED_JSON settlement = json_object_new_object();
    struct reception reception = {invocation, .wish = wish, .settlement = settlement,
                                  .view = view_begin(invocation, VIEW_FULL)};
    if (read_options(&reception) != EXIT_OK) {
        return EXIT_USAGE;
    }
    signal(SIGPIPE, SIG_IGN); /* So that what a closed pipe did not take is given back. */
    const bool received = receive(&reception);
    const bool released = release_session(&reception);
    if (received || reception.view.count > 0) {
        view_end(&reception.view);
    }
    if (received && reception.view.count == 0 && reception.view.format != VIEW_JSON) {
        remark("No message came from %s.", reception.place.text);
    }
    return received && released ? EXIT_OK : EXIT_FAILED;
}

static const struct command_option options[] = {
    {"count", OPTION_NUMBER, "N", .min = 1, .letter = 'n',
     .help = "Receive up to this many. Default: 1."},
    {"wait", OPTION_DURATION, "DURATION",
     .help = "Stop once none has come for this long. Default: 2s."},
    {"follow", OPTION_FLAG, .help = "Have no default for those two: go on until interrupted."},
    {"settle", OPTION_CHOICE, "HOW",
     .choices = CHOICES("complete", "abandon", "release", "defer", "dead-letter"),
     .help = "What becomes of each message: complete (the default), abandon (a failed attempt), "
             "release (no attempt), defer or dead-letter."},
    {"reason", OPTION_TEXT, "TEXT", .help = "Why it is dead-lettered."},
    {"description", OPTION_TEXT, "TEXT", .help = "More about that."},
    {"retry-after", OPTION_DURATION, "DURATION",
     .help = "Let an abandoned message wait this long."},
    {"session-id", OPTION_TEXT, "ID", .help = "Receive from this session."},
    {"next-session", OPTION_FLAG, .help = "Receive from the next session that has messages."},
    {"dlq", OPTION_FLAG, .help = "Use the dead-letter queue."},
    {0},
};

const struct command receive_command = {
    .name = "receive",
    .summary = "Receive messages, print them and settle them",
    .description = "A message is settled only after it has been printed, so none is lost if the "
                   "output fails. --sequence-number receives messages that were deferred.",
    .operands = "ENTITY",
    .example = "nixie receive orders\n"
               "nixie receive orders --count 100 --format body\n"
               "nixie receive orders --settle dead-letter --reason BadPrice",
    .options = CLIENT_OPTIONS(options, transfer_options, sequence_number_options, property_options,
                              view_options),
    .run = run,
};
