/* The rig's helpers for sending, receiving and settling. */
#include <inttypes.h>

#include "core/base/buffer.h"
#include "tests/broker/rig.h"

enum { SEND_BATCH = 100 };

struct nixie_bytes rig_encode(struct letter letter)
{
    const struct nixie_property properties[] = {letter.property, letter.other_property};
    const struct nixie_content content = {
        .body = nixie_text(letter.body),
        .fields = {[NIXIE_MESSAGE_ID] = nixie_text(letter.id),
                   [NIXIE_SESSION_ID] = nixie_text(letter.session),
                   [NIXIE_PARTITION_KEY] = nixie_text(letter.partition_key),
                   [NIXIE_SUBJECT] = nixie_text(letter.subject)},
        .properties = properties,
        .property_count = (size_t)(properties[0].name.size > 0) + (properties[1].name.size > 0),
        .ttl_ms = letter.ttl_ms,
        .scheduled_ms = letter.scheduled_ms,
    };
    const size_t size = nixie_content_encode(&content, NULL, 0);
    void *encoded = rig_allocate(size);
    return bytes_of(encoded, nixie_content_encode(&content, encoded, size));
}

struct nixie_request rig_send_request(const struct letter *letters, size_t count)
{
    struct nixie_outgoing *messages = rig_allocate(count * sizeof *messages);
    for (size_t index = 0; index < count; index++) {
        messages[index].encoded = rig_encode(letters[index]);
    }
    return (struct nixie_request){
        .op = NIXIE_OP_SEND,
        .transaction = letters->transaction,
        .send = {.messages = messages, .count = count, .via = rig_address(letters->via)}};
}

enum nixie_status rig_try_send(const char *path, const struct letter *letters, size_t count)
{
    const struct nixie_request *request = rig_call(path, rig_send_request(letters, count));
    rig.sequence_number = request->send.messages[count - 1].sequence_number;
    return request->error.status;
}

void rig_send_many(const char *path, struct letter letter, size_t count)
{
    struct letter *letters = rig_allocate(SEND_BATCH * sizeof *letters);
    for (size_t index = 0; index < SEND_BATCH; index++) {
        letters[index] = letter;
    }
    for (size_t sent = 0; sent < count; sent += SEND_BATCH) {
        OK(rig_try_send(path, letters, min_u64(SEND_BATCH, count - sent)));
    }
}

size_t rig_fill(const char *path, struct letter letter)
{
    size_t count = 0;
    for (size_t size = 64 * KIB; size > 0; size /= 2) {
        letter.body = rig_repeat("f", size);
        while (rig_try_send(path, &letter, 1) == NIXIE_OK) {
            cr_assert_lt(++count, 1000, "%s never became full", path);
        }
        EQ(rig.error.status, NIXIE_FULL);
    }
    return count;
}

static struct nixie_bytes keep(struct nixie_bytes bytes)
{
    return bytes.data != NULL ? bytes_of(rig_string(bytes), bytes.size) : bytes;
}

static struct seen *copy_message(const char *path, const struct nixie_message *message)
{
    const struct nixie_note *original = message->note;
    struct nixie_note *note = rig_allocate(sizeof *note);
    *note = (struct nixie_note){.session_id = keep(original->session_id),
                                .reason = keep(original->reason),
                                .description = keep(original->description),
                                .source = keep(original->source),
                                .sender_queue = keep(original->sender_queue),
                                .edits = keep(original->edits),
                                .last_error = keep(original->last_error),
                                .redrive_count = original->redrive_count};
    struct seen *seen = rig_allocate(sizeof *seen);
    *seen = (struct seen){.message = *message,
                          .path = path,
                          .body = rig_string(nixie_message_body(message)),
                          .reason = rig_string(note->reason),
                          .description = rig_string(note->description)};
    seen->message.stored = keep(message->stored);
    seen->message.note = note;
    return seen;
}

struct seen *rig_copy_batch(const char *path, const struct nixie_batch *batch)
{
    struct seen *first = NULL;
    for (size_t left = batch != NULL ? batch->count : 0; left > 0; left--) {
        struct seen *seen = copy_message(path, &batch->messages[left - 1]);
        seen->next = first;
        first = seen;
    }
    return first;
}

const char *rig_bodies(const struct seen *first)
{
    struct buffer text = {0};
    for (const struct seen *seen = first; seen != NULL; seen = seen->next) {
        buffer_printf(&text, "%s%s", seen != first ? " " : "", seen->body);
    }
    const char *bodies = rig_string(buffer_bytes(&text));
    buffer_free(&text);
    return bodies;
}

size_t rig_count(const struct seen *first)
{
    size_t count = 0;
    for (const struct seen *seen = first; seen != NULL; seen = seen->next) {
        count++;
    }
    return count;
}

static void on_opened(void *context, const struct nixie_link_info *info)
{
    struct receiver *receiver = context;
    receiver->opened = true;
    receiver->info = *info;
    receiver->info.session_id = keep(info->session_id);
}

static void on_messages(void *context, struct nixie_batch *batch)
{
    struct receiver *receiver = context;
    cr_assert(receiver->opened, "messages came before the link was open");
    for (size_t index = 0; index < batch->count; index++) {
        struct seen *seen = copy_message(receiver->path, &batch->messages[index]);
        *(receiver->first != NULL ? &receiver->last->next : &receiver->first) = seen;
        receiver->last = seen;
    }
    if (receiver->hoarding) {
        cr_assert_lt(receiver->hoard_count, COUNT_OF(receiver->hoard));
        receiver->hoard[receiver->hoard_count++] = batch;
    } else {
        nixie_batch_release(&rig.host.port, batch);
    }
}

void rig_stop_hoarding(struct receiver *receiver)
{
    receiver->hoarding = false;
    while (receiver->hoard_count > 0) {
        nixie_batch_release(&rig.host.port, receiver->hoard[--receiver->hoard_count]);
    }
    host_settle(&rig.host);
}

static void on_drained(void *context)
{
    ((struct receiver *)context)->drained = true;
}

static void on_closed(void *context, const struct nixie_error *error)
{
    struct receiver *receiver = context;
    cr_assert_not_null(receiver->link, "a link was closed twice");
    receiver->link = NULL;
    receiver->error = rig.error = *error;
}

static void close_if_open(void *thing)
{
    struct receiver *receiver = thing;
    rig_close(receiver, false);
    cr_assert_null(receiver->link, "a link never closed");
}

static struct receiver *open_link(const char *path, struct nixie_link_options options,
                                  uint32_t credit)
{
    static const struct nixie_link_handler handler = {on_opened, on_messages, on_drained,
                                                      on_closed};
    struct receiver *receiver = rig_allocate(sizeof *receiver);
    receiver->path = path;
    options.address = rig_address(path);
    options.handler = &handler;
    options.context = receiver;
    receiver->link = nixie_link_open(&rig.host.port, &options);
    rig_on_stop(close_if_open, receiver);
    if (credit > 0) {
        nixie_link_credit(receiver->link, credit);
    }
    return receiver;
}

struct receiver *rig_open(const char *path, struct nixie_link_options options, uint32_t credit)
{
    struct receiver *receiver = open_link(path, options, credit);
    host_settle(&rig.host);
    return receiver;
}

struct receiver *rig_open_draining(const char *path)
{
    struct receiver *receiver =
        open_link(path, (struct nixie_link_options){.role = NIXIE_PEEK_LOCK}, 10);
    nixie_link_drain(receiver->link);
    host_settle(&rig.host);
    return receiver;
}

struct receiver *rig_listen(const char *path, uint32_t credit)
{
    return rig_open(path, (struct nixie_link_options){.role = NIXIE_PEEK_LOCK}, credit);
}

struct receiver *rig_accept(const char *path, const char *session, uint32_t credit)
{
    return rig_open(path,
                    (struct nixie_link_options){.role = NIXIE_PEEK_LOCK,
                                                .session = true,
                                                .session_id = nixie_text(session),
                                                .session_wait_ms = session ? 0 : MINUTE_MS},
                    credit);
}

void rig_credit(struct receiver *receiver, uint32_t credit)
{
    cr_assert_not_null(receiver->link, "the link is closed: %s", receiver->error.text);
    nixie_link_credit(receiver->link, credit);
    host_settle(&rig.host);
}

void rig_close(struct receiver *receiver, bool lost)
{
    if (receiver->link != NULL && !receiver->closing) {
        receiver->closing = true;
        nixie_link_close(receiver->link, lost);
        host_settle(&rig.host);
    }
}

struct seen *rig_next(struct receiver *receiver)
{
    struct seen *seen = receiver->first;
    cr_assert_not_null(seen, "nothing came from %s %s", receiver->path,
                       receiver->error.status != NIXIE_OK ? receiver->error.text : "");
    receiver->first = seen->next;
    seen->next = NULL;
    return seen;
}

const char *rig_taken(struct receiver *receiver)
{
    const char *bodies = rig_bodies(receiver->first);
    receiver->first = NULL;
    return bodies;
}

static struct receiver *receive_now(const char *path, enum nixie_role role, uint32_t count)
{
    struct receiver *receiver = rig_open(path, (struct nixie_link_options){.role = role}, count);
    OK(receiver->error.status);
    rig_close(receiver, false);
    return receiver;
}

struct seen *rig_try_receive(const char *path)
{
    return receive_now(path, NIXIE_PEEK_LOCK, 1)->first;
}

struct seen *rig_receive(const char *path)
{
    return rig_next(receive_now(path, NIXIE_PEEK_LOCK, 1));
}

const char *rig_drain(const char *path)
{
    return rig_taken(receive_now(path, NIXIE_RECEIVE_AND_DELETE, 1000000));
}

struct seen *rig_search(const char *path, const struct nixie_selection *selection)
{
    struct seen *first = NULL;
    struct seen **end = &first;
    struct nixie_peek peek = {.count_max = 250, .selection = selection};
    do {
        struct nixie_request *request = CALL(path, .op = NIXIE_OP_PEEK, .peek = peek);
        OK(request->error.status);
        for (*end = rig_copy_batch(path, request->peek.batch); *end != NULL;) {
            end = &(*end)->next;
        }
        peek.from_sequence_number = request->peek.next_sequence_number;
        if (request->peek.batch != NULL) {
            nixie_batch_release(&rig.host.port, request->peek.batch);
            request->peek.batch = NULL;
        }
    } while (peek.from_sequence_number != 0);
    return first;
}

struct seen *rig_first(const char *path)
{
    struct seen *first = rig_search(path, NULL);
    cr_assert_not_null(first, "%s is empty", path);
    return first;
}

const char *rig_peek(const char *path)
{
    return rig_bodies(rig_search(path, NULL));
}

const char *rig_property(const struct seen *seen, const char *name)
{
    struct nixie_value value;
    if (!nixie_message_property(&seen->message, nixie_text(name), &value)) {
        return "(none)";
    }
    return value.type == NIXIE_VALUE_STRING ? rig_string(value.bytes)
                                            : rig_format("%" PRId64, value.integer);
}

struct seen *rig_fetch(const char *path, uint64_t sequence_number)
{
    return rig_copy_batch(path, CALL(path, .op = NIXIE_OP_RECEIVE_DEFERRED,
                                     .numbered = {.sequence_numbers = &sequence_number, .count = 1})
                                    ->numbered.batch);
}

struct nixie_request rig_settle_request(const struct seen *seen, enum nixie_outcome outcome,
                                        struct nixie_amendment amendment)
{
    struct nixie_settlement *settlement = rig_allocate(sizeof *settlement);
    *settlement = (struct nixie_settlement){.lock = seen->message.lock, .outcome = outcome};
    if (amendment.reason.data != NULL || amendment.description.data != NULL ||
        amendment.properties.data != NULL || amendment.retry_after_ms != 0) {
        settlement->amendment =
            memcpy(rig_allocate(sizeof amendment), &amendment, sizeof amendment);
    }
    return (struct nixie_request){.op = NIXIE_OP_SETTLE, .settle = {settlement, 1}};
}

enum nixie_status rig_settle_in(struct nixie_transaction *transaction, const struct seen *seen,
                                enum nixie_outcome outcome)
{
    struct nixie_request request = rig_settle_request(seen, outcome, (struct nixie_amendment){0});
    request.transaction = transaction;
    return rig_call(seen->path, request)->error.status;
}

enum nixie_status rig_settle(const struct seen *seen, enum nixie_outcome outcome)
{
    return rig_settle_in(NULL, seen, outcome);
}

enum nixie_status rig_amend(const struct seen *seen, enum nixie_outcome outcome,
                            struct nixie_amendment amendment)
{
    return rig_call(seen->path, rig_settle_request(seen, outcome, amendment))->error.status;
}

struct nixie_bytes rig_map(struct nixie_property property)
{
    const size_t size = nixie_properties_encode(&property, 1, NULL, 0);
    void *map = rig_allocate(size);
    return bytes_of(map, nixie_properties_encode(&property, 1, map, size));
}

void rig_fail(const char *path, size_t count)
{
    for (size_t attempt = 0; attempt < count; attempt++) {
        OK(rig_settle(rig_receive(path), NIXIE_ABANDON));
    }
}

void rig_kill(const char *path, const char *reason)
{
    const struct seen *seen = rig_receive(path);
    OK(AMEND(seen, NIXIE_DEAD_LETTER, .reason = nixie_text(reason)));
}

enum nixie_status rig_remove(const char *path, uint64_t sequence_number, enum nixie_removal removal)
{
    return STATUS(path, .op = NIXIE_OP_REMOVE,
                  .remove = {.sequence_number = sequence_number, .removal = removal});
}
