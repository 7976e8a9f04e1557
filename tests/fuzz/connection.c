/* The AMQP engine over a real broker. An input is a series of steps, each a kind, a two-byte size
 * and that many bytes, so that a mutation inside a frame does not break the framing. Whatever they
 * do, each frame that comes back is sound, a second client is served, and nothing is left held. */
#include "core/base/number.h"
#include "tests/fuzz/fuzz.h"
#include "tests/net/amqp/say.h"

enum step { STEP_FRAME, STEP_RAW, STEP_WAIT, STEP_DEAF, STEP_SLOW_DISK, STEP_DELETE, STEP_COUNT };

/* In the first byte, and in each step's kind. */
enum { GREETS = 1, SMALL_FRAMES = 2, SECOND_CHANNEL = 0x40, NO_TURN = 0x80 };

static struct host host;
static struct buffer seed;

static void create(const char *path, unsigned kind, const char *setting)
{
    struct nixie_settings *settings = nixie_settings_create();
    struct nixie_request request = {.op = NIXIE_OP_PUT_ENTITY,
                                    .entity = {.kinds = kind, .settings = settings}};
    ASSERT(setting == NULL || nixie_settings_set(settings, setting, "true", &request.error));
    ASSERT(stage_call(path, request) == NIXIE_OK);
    nixie_settings_destroy(settings);
}

static void start(void)
{
    host = (struct host){
        .options = {.shard_count = 1, .cache_bytes = MIB, .transaction_timeout_ms = MINUTE_MS},
        .now = {.wall_ms = HOST_EPOCH_MS}};
    host_start(&host);
    stage_start(&host);
    create("q", NIXIE_QUEUE, NULL);
    create("s", NIXIE_QUEUE, "RequiresSession");
    create("t", NIXIE_TOPIC, NULL);
    create("t/Subscriptions/s", NIXIE_SUBSCRIPTION, NULL);
}

static void stop(void)
{
    stage_stop();
    host_stop(&host);
    disk_free(&host.disk);
}

/* ---- Seeds ---- */

static void record(struct nixie_bytes frame)
{
    const size_t size = frame.size - AMQP_FRAME_HEADER_BYTES;
    buffer_append(&seed, (uint8_t[]){STEP_FRAME, (uint8_t)(size >> 8), (uint8_t)size}, 3);
    buffer_append(&seed, frame.data + AMQP_FRAME_HEADER_BYTES, size);
}

static void move_messages(struct client *client, const char *session)
{
    const char *queue = session != NULL ? "s" : "q";
    struct amqp_attach receiver = say_receiver(0, queue);
    if (session != NULL) {
        receiver.source.filter = MAP(WORDS("com.microsoft:session-filter", session));
    }
    say_attach(client, receiver);
    say_attach(client, say_sender(1, queue));
    const struct nixie_bytes message = say_message(session != NULL ? "a" : "b", session);
    say_delivery(client, (struct amqp_transfer){.handle = 1}, message);
    say_frame(client, (struct amqp_transfer){.handle = 1, .more = true}, bytes_of(message.data, 4));
    say_frame(client, (struct amqp_transfer){.handle = 1},
              bytes_of(message.data + 4, message.size - 4));
    say_delivery(client, (struct amqp_transfer){.handle = 1, .format = AMQP_FORMAT_BATCH},
                 BYTES("\0\x53\x75\xa0\4\0\x53\x77\x40"));
    say_credit(client, 0, 0, 5, session != NULL);
    say_settle(client, 0, 0,
               (struct amqp_state){AMQP_MODIFIED, .undeliverable_here = true,
                                   .annotations = MAP(COUNT("tries", 1))});
}

static void seed_messages(struct client *client)
{
    move_messages(client, NULL);
    say_settle(client, 1, 2,
               (struct amqp_state){AMQP_REJECTED, .error = {BYTES("com.microsoft:dead-letter"),
                                                            .info = MAP(WORDS("a", "b"))}});
    SAY(client, detach, 0, &(struct amqp_detach){.closed = true});
    SAY(client, end, 0, NULL);
    SAY(client, close, NULL);
}

static void seed_transaction(struct client *client)
{
    const struct amqp_state state = {AMQP_ACCEPTED, .transaction_id = BYTES("\0\0\0\0\0\0\0\1")};
    move_messages(client, NULL);
    struct amqp_attach via = say_sender(3, "q");
    via.properties = MAP(WORDS("com.microsoft:transfer-destination-address", "t"));
    say_attach(client, via);
    say_attach(client, say_sender(2, NULL));
    say_to_coordinator(client, 2, BYTES_ABSENT, false);
    say_delivery(client, (struct amqp_transfer){3, .state = say_state(state)},
                 say_message("c", NULL));
    say_settle(client, 1, 1, state);
    say_to_coordinator(client, 2, state.transaction_id, false);
}

static void seed_management(struct client *client)
{
    const struct nixie_property numbers = RAW("sequence-numbers", BYTES("\xe0\3\1\x55\1"));
    const struct nixie_property tokens = RAW("lock-tokens", BYTES("\xe0\22\1\x98sixteen bytes..."));
    const struct nixie_property count = COUNT("message-count", 2);
    move_messages(client, NULL);
    say_attach_pair(client, 2, "q/$management");
    say_operation(client, 2, "peek-message", MAP(COUNT("from-sequence-number", 1), count));
    say_operation(client, 2, "receive-by-sequence-number",
                  MAP(numbers, COUNT("receiver-settle-mode", 1)));
    say_operation(client, 2, "renew-lock", MAP(tokens));
    say_operation(client, 2, "update-disposition",
                  MAP(tokens, WORDS("disposition-status", "suspended")));
    say_operation(
        client, 2, "schedule-message",
        MAP(RAW("messages", BYTES("\xc0\23\1\xc1\20\2\xa1\7message\xa0\4\0\x53\x77\x40"))));
    say_operation(client, 2, "cancel-scheduled-message", MAP(numbers));
    say_operation(client, 2, "batch-delete-messages",
                  MAP(count, COUNT("enqueued-time-utc", INT64_MAX)));
}

static void seed_sessions(struct client *client)
{
    const struct nixie_property id = WORDS("session-id", "x");
    move_messages(client, "x");
    say_attach_pair(client, 2, "s/$management");
    say_operation(client, 2, "set-session-state", MAP(id, WORDS("session-state", "state")));
    say_operation(client, 2, "get-session-state", MAP(id));
    say_operation(client, 2, "renew-session-lock", MAP(id));
    say_operation(client, 2, "get-message-sessions",
                  MAP(COUNT("last-updated-time", 0), COUNT("top", 9)));
}

static void seed_rules(struct client *client)
{
    const struct nixie_bytes filter = MAP(WORDS("to", "x"), RAW("properties", MAP(COUNT("a", 1))));
    const struct nixie_bytes parts =
        MAP(RAW("correlation-filter", filter),
            RAW("sql-rule-action", MAP(WORDS("expression", "SET a=1"))));
    say_attach_pair(client, 0, "t/Subscriptions/s/$management");
    say_operation(client, 0, "add-rule",
                  MAP(WORDS("rule-name", "r"), RAW("rule-description", parts)));
    say_operation(client, 0, "enumerate-rules", MAP(COUNT("top", 9)));
    say_operation(client, 0, "remove-rule", MAP(WORDS("rule-name", "r")));
    say_attach_pair(client, 2, "$cbs");
    say_token(client, 2, "sb://h/q", BYTES("SharedAccessSignature sr=q&sig=x&se=1&skn=root"));
}

static void seed_jms(struct client *client)
{
    struct amqp_attach attach = say_receiver(0, "t");
    attach.source.capabilities = BYTES("\xe0\x0f\x02\xa3\x05topic\x06shared");
    attach.source.filter = MAP(WORDS("jms-selector", "a IS NULL"));
    for (attach.handle = 0; attach.handle < 3; attach.source.durable = ++attach.handle) {
        say_attach(client, attach);
    }
    attach.source.address = BYTES("q");
    attach.source.distribution_mode = BYTES("copy");
    say_attach(client, attach);
    say_credit(client, 3, 0, 1, true);
    attach = say_sender(4, "");
    attach.target.dynamic = true;
    attach.target.capabilities = BYTES("\xa3\x0ftemporary-topic");
    say_attach(client, attach);
    SAY(client, detach, 0, &(struct amqp_detach){.handle = 4, .closed = true});
}

void fuzz_make_seeds(void)
{
    static void (*const scripts[])(struct client *) = {
        seed_messages, seed_transaction, seed_management, seed_sessions, seed_rules, seed_jms};
    struct client mute = {0};
    say_recorder = record;
    for (size_t index = 0; index < COUNT_OF(scripts); index++) {
        buffer_append_byte(&seed, GREETS);
        scripts[index](&mute);
        fuzz_seed(buffer_bytes(&seed));
        seed.size = 0;
    }
    buffer_append(&seed, "\0\1\0\10AMQP\0\1\0\0", 12);
    say_open(&mute, 512, 1000);
    say_begin_channel(&mute, 0, 9);
    seed_rules(&mute);
    fuzz_seed(buffer_bytes(&seed));
    fuzz_seed(BYTES("\0\1\0\54AMQP\3\1\0\0\0\0\0\44\2\1\0\0\0\x53\x41\xc0\27\2\xa3\5PLAIN\xa0\15"
                    "\0root\0unknown"));
    say_recorder = NULL;
    buffer_free(&seed);
    buffer_free(&mute.frame);
}

/* ---- Steps ---- */

static void take_step(struct client *client, uint8_t kind, struct nixie_bytes bytes)
{
    struct amqp_writer *writer = say_begin(client);
    switch ((kind & ~(SECOND_CHANNEL | NO_TURN)) % STEP_COUNT) {
    case STEP_FRAME:
        amqp_frame_begin(writer, AMQP_FRAME_AMQP, (kind & SECOND_CHANNEL) != 0);
        amqp_write_encoded(writer, bytes, 0);
        amqp_frame_end(writer, 0, 0);
        say_end(client);
        break;
    case STEP_RAW:
        client_write(client, bytes);
        break;
    case STEP_WAIT:
        host_advance(&host, bytes.size * 10 * SECOND_MS);
        break;
    case STEP_DEAF:
        client->deaf = !client->deaf;
        break;
    case STEP_SLOW_DISK:
        host.commits_held = !host.commits_held;
        break;
    default:
        host.commits_held = false;
        stage_call(bytes.size % 2 ? "q" : "s",
                   (struct nixie_request){.op = NIXIE_OP_DELETE_ENTITY});
    }
    if (!(kind & NO_TURN)) {
        stage_settle();
    }
}

static void serve_another_client(void)
{
    host.commits_held = false;
    struct client *client = client_create();
    say_hello(client);
    say_attach(client, say_sender(0, "t"));
    stage_settle();
    say_delivery(client, (struct amqp_transfer){0}, say_message("a", NULL));
    stage_settle();
    const struct heard *last = NULL;
    for (const struct heard *heard; (heard = client_read(client)) != NULL;) {
        last = heard;
    }
    ASSERT(last != NULL && last->state.outcome == AMQP_ACCEPTED);
}

void fuzz_one(struct nixie_bytes input)
{
    start();
    struct client *client = client_create();
    if (input.size > 0 && (input.data[0] & GREETS)) {
        say_sasl(client, "PLAIN", BYTES("\0root\0" ROOT_KEY));
        say_open(client, input.data[0] & SMALL_FRAMES ? 512 : 65536, 60000);
        say_begin_channel(client, 0, UINT32_MAX);
        say_begin_channel(client, 1, 1);
    }
    for (size_t at = 1; at + 3 <= input.size;) {
        const size_t size = min_u64(amqp_load(input.data + at + 1, 2), input.size - at - 3);
        take_step(client, input.data[at], bytes_of(input.data + at + 3, size));
        at += 3 + size;
    }
    serve_another_client();
    stop();
}
