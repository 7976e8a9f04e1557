#include <inttypes.h>
#include <unistd.h>

#include "core/base/number.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/cli/text_reader.h"
#include "tools/nixie/commands/commands.h"

/* A batch counts as one message against the entity's limit on size. */
enum { BATCH_MESSAGES = 1000, BATCH_BYTES = 200 << 10 };

struct sender {
    const struct invocation *invocation;
    struct json_object *batch;
    size_t batch_bytes;
    uint64_t sent, first_number, last_number;
    struct progress progress;
    bool refused; /* The cause has been printed. */
};

static bool flush(struct sender *sender)
{
    if (json_length(sender->batch) == 0) {
        return true;
    }
    OWNED_JSON body = json_object_new_object();
    json_put(body, "messages", sender->batch);
    sender->batch = json_object_new_array();
    sender->batch_bytes = 0;
    OWNED_JSON reply = client_call(
        sender->invocation,
        (struct client_request){"POST", "send", sender->invocation->operands[0], .body = body});
    JSON_EACH (number, json_at(reply, "sequence_numbers")) {
        sender->last_number = json_object_get_uint64(number);
        sender->first_number = sender->sent++ == 0 ? sender->last_number : sender->first_number;
    }
    progress_show(&sender->progress, sender->sent);
    sender->refused = reply == NULL;
    return !sender->refused;
}

static bool flush_before_wait(void *sender)
{
    return flush(sender);
}

static bool add(struct sender *sender, struct json_object *message)
{
    const size_t size = json_compact(message).size;
    if ((sender->batch_bytes + size > BATCH_BYTES ||
         json_length(sender->batch) == BATCH_MESSAGES) &&
        !flush(sender)) {
        return false;
    }
    json_object_array_add(sender->batch, json_object_get(message));
    sender->batch_bytes += size;
    return true;
}

static bool add_lines(struct sender *sender, struct json_object *model)
{
    struct text_reader *reader = text_reader_create(stdin, NIXIE_MESSAGE_BYTES_MAX);
    text_reader_follow(reader, flush_before_wait, sender);
    struct nixie_bytes line;
    struct nixie_error error;
    bool going = true;
    while (going) {
        going = text_reader_next(reader, &line, &error) ||
                (!sender->refused && COMPLAIN("%s", error.text));
        if (!going || line.data == NULL) {
            break;
        }
        OWNED_JSON message = NULL;
        json_object_deep_copy(model, &message, NULL);
        json_put(message, "body", json_of_bytes(line));
        going = line.size == 0 || add(sender, message);
    }
    text_reader_destroy(reader);
    return going;
}

static bool add_copies(struct sender *sender, struct json_object *message)
{
    const struct invocation *invocation = sender->invocation;
    const char *text = invocation->operands[1];
    if (text != NULL) {
        json_put(message, "body_base64", json_of_base64(nixie_text(text)));
    } else if (!put_body_file(message, option_text(invocation, "file", "-"))) {
        return false;
    }
    sender->progress.total = option_number(invocation, "count", 1);
    for (uint64_t i = 0; i < sender->progress.total; i++) {
        if (!add(sender, message)) {
            return false;
        }
    }
    return true;
}

static bool describe(const struct invocation *invocation, struct json_object *message)
{
    static const char *const texts[][2] = {
        {"message_id", "message-id"},
        {"correlation_id", "correlation-id"},
        {"subject", "subject"},
        {"content_type", "content-type"},
        {"to", "to"},
        {"reply_to", "reply-to"},
        {"session_id", "session-id"},
        {"reply_to_session_id", "reply-to-session-id"},
        {"partition_key", "partition-key"},
    };
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        put_option_text(message, texts[i][0], invocation, texts[i][1]);
    }
    if (option_number(invocation, "ttl", NIXIE_NEVER) != NIXIE_NEVER) {
        put_option_number(message, "ttl_ms", invocation, "ttl");
    }
    put_option_time(message, "scheduled_time", invocation, "at");
    return put_property_options(message, invocation);
}

static enum exit_code summarize(const struct sender *sender)
{
    const struct invocation *invocation = sender->invocation;
    OWNED_JSON summary = json_object_new_object();
    json_put_count(summary, "sent", sender->sent);
    json_put_count(summary, "first_sequence_number", sender->first_number);
    json_put_count(summary, "last_sequence_number", sender->last_number);
    const char *verb = option_given(invocation, "at") ? "Scheduled" : "Sent";
    const char *to = option_given(invocation, "at") ? "for" : "to";
    return sender->sent == 1 && sender->last_number > 0
               ? report(invocation, summary, "%s message %" PRIu64 " %s %s.", verb,
                        sender->last_number, to, invocation->operands[0])
               : report(invocation, summary, "%s %s %s %s.", verb,
                        counted(sender->sent, "message").text, to, invocation->operands[0]);
}

static enum exit_code run(const struct invocation *invocation)
{
    const bool lines = option_given(invocation, "lines");
    const int sources =
        lines + option_given(invocation, "file") + (invocation->operands[1] != NULL);
    if (sources > 1 || (sources == 0 && isatty(STDIN_FILENO))) {
        return command_misused(invocation, "give one of BODY, --file and --lines");
    }
    if (lines && option_given(invocation, "count")) {
        return command_misused(invocation, "--count does not go with --lines");
    }
    OWNED_JSON message = json_object_new_object();
    if (!describe(invocation, message)) {
        return EXIT_USAGE;
    }
    struct sender sender = {invocation, json_object_new_array(), .progress.title = "Sending"};
    const bool sent =
        (lines ? add_lines(&sender, message) : add_copies(&sender, message)) && flush(&sender);
    json_object_put(sender.batch);
    progress_end(&sender.progress);
    if (!sent && sender.sent > 0) {
        remark("%s had been sent by then.", counted(sender.sent, "message").text);
    }
    return sent ? summarize(&sender) : EXIT_FAILED;
}

static const struct command_option options[] = {
    {"file", OPTION_PATH, "FILE", .letter = 'f', .help = "Take the body from this file."},
    {"lines", OPTION_FLAG,
     .help = "Send the lines of standard input as they come; not empty ones."},
    {"count", OPTION_NUMBER, "N", .min = 1, .letter = 'n', .help = "Send this many copies."},
    {"at", OPTION_TIME, "TIME", .help = "Schedule it: 2030-01-31T12:00Z, or +5m from now."},
    {"ttl", OPTION_DURATION, "DURATION", .removes = true, .help = "Let it expire after this long."},
    {"message-id", OPTION_TEXT, "ID",
     .help = "What duplicate detection compares. Default: random."},
    {"session-id", OPTION_TEXT, "ID", .help = "The session that it belongs to."},
    {"partition-key", OPTION_TEXT, "TEXT", .help = "Keeps messages in one partition."},
    {"subject", OPTION_TEXT, "TEXT", .help = "What it is about; also called its label."},
    {"content-type", OPTION_TEXT, "TYPE", .help = "The body's media type."},
    {"correlation-id", OPTION_TEXT, "ID", .help = "The message that it answers."},
    {"to", OPTION_TEXT, "TEXT", .help = "Whom it is for."},
    {"reply-to", OPTION_TEXT, "TEXT", .help = "Where answers should go."},
    {"reply-to-session-id", OPTION_TEXT, "ID", .help = "The session that answers should have."},
    {0},
};

const struct command send_command = {
    .name = "send",
    .summary = "Send a message to a queue or a topic",
    .description = "With no BODY and no --file, the body is all of standard input.",
    .operands = "ENTITY [BODY]",
    .example = "nixie send orders '{\"id\": 1}' -p region=eu -p total:=120\n"
               "nixie send orders reminder --at +10m --ttl 1h\n"
               "seq 1000 | nixie send orders --lines",
    .options = CLIENT_OPTIONS(options, property_options),
    .run = run,
};
