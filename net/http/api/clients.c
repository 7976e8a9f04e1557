/* Who is connected, and what each receiver holds. */
#include <stdlib.h>

#include "core/base/number.h"
#include "net/amqp/connection.h"
#include "net/http/api/call.h"
#include "net/http/exchange.h"

enum { CONNECTIONS_PAGE = 1000 };

static struct json_object *text_or_null(const char *text)
{
    return text != NULL && *text != '\0' ? json_of_bytes(nixie_text(text)) : NULL;
}

static struct json_object *make_receiver(const struct api_call *call, size_t index)
{
    static const char *const places[] = {[NIXIE_MAIN] = "main",
                                         [NIXIE_DLQ] = "dlq",
                                         [NIXIE_TRANSFER_DLQ] = "transfer_dlq",
                                         [NIXIE_RETRY] = "main"};
    static const char *const modes[] = {[NIXIE_PEEK_LOCK] = "peek_lock",
                                        [NIXIE_RECEIVE_AND_DELETE] = "receive_and_delete",
                                        [NIXIE_BROWSE] = "browse"};
    const struct nixie_receiver *receiver = call->asked.receivers.receivers[index];
    struct json_object *object = json_object_new_object();
    json_put_text(object, "entity", receiver->path);
    json_put_text(object, "place", places[receiver->place]);
    json_put_text(object, "mode", modes[receiver->role]);
    json_put(object, "client", text_or_null(receiver->client));
    json_put(object, "session_id", json_of_bytes(receiver->session_id));
    json_put_count(object, "credit", receiver->credit);
    json_put_count(object, "locked", receiver->locked);
    struct json_object *numbers = json_put_array(object, "locked_sequence_numbers");
    for (size_t i = 0; i < min_u64(receiver->locked, NIXIE_RECEIVER_LOCKS_SHOWN); i++) {
        json_object_array_add(numbers,
                              json_object_new_uint64(receiver->locked_sequence_numbers[i]));
    }
    return object;
}

bool api_list_receivers(struct api_call *call)
{
    if (!api_ask(call,
                 (struct nixie_request){.op = NIXIE_OP_LIST_RECEIVERS, .address = call->address})) {
        return false;
    }
    json_put_flag(call->reply, "more", call->asked.receivers.more);
    api_reply_list(call, "receivers", call->asked.receivers.count, make_receiver);
    return true;
}

struct connection_page {
    const struct amqp_engine *const *engine;
    size_t skip, count;
    struct amqp_connection_report
        reports[CONNECTIONS_PAGE + 1]; /* The last only shows that there are more. */
};

static void report_on_shard(struct nixie_port *port, void *context)
{
    (void)port;
    struct connection_page *page = context;
    if (*page->engine != NULL) {
        page->count += amqp_engine_report(*page->engine, &page->skip, page->reports + page->count,
                                          COUNT_OF(page->reports) - page->count);
    }
}

static struct json_object *make_connection(const struct amqp_connection_report *report,
                                           const struct nixie_receivers *receivers)
{
    const struct amqp_client *client = &report->client;
    uint64_t count = 0;
    uint64_t locked = 0;
    for (size_t i = 0; i < receivers->count; i++) {
        const struct nixie_receiver *receiver = receivers->receivers[i];
        if (receiver->client != NULL && strcmp(receiver->client, client->address) == 0) {
            count++;
            locked += receiver->locked;
        }
    }
    struct json_object *object = json_object_new_object();
    json_put_text(object, "client", client->address);
    json_put(object, "container_id", json_of_bytes(nixie_text(client->container_id)));
    json_put(object, "product", json_of_bytes(nixie_text(client->product)));
    json_put(object, "key_name", text_or_null(report->key_name));
    json_put_flag(object, "tls", client->tls);
    json_put_flag(object, "websocket", client->websocket);
    json_put(object, "opened_time", json_of_time(client->opened_ms));
    json_put_count(object, "links", report->link_count);
    json_put_count(object, "receivers", count);
    json_put_count(object, "locked", locked);
    return object;
}

bool api_list_connections(struct api_call *call)
{
    uint64_t skip = 0;
    if (!json_read_count(call->query, "skip", 0, UINT32_MAX, &skip, &call->error) ||
        !api_ask(call, (struct nixie_request){.op = NIXIE_OP_LIST_RECEIVERS})) {
        return false;
    }
    struct connection_page *page = NEW(struct connection_page);
    page->skip = skip;
    for (uint32_t shard = 0; shard < nixie_shard_count(call->request->nixie); shard++) {
        page->engine = &exchange_of(call->request)->shared->engines[shard];
        nixie_shard_call(call->request->nixie, shard, report_on_shard, page);
    }
    json_put_flag(call->reply, "more", page->count > CONNECTIONS_PAGE);
    struct json_object *all = json_put_array(call->reply, "connections");
    for (size_t i = 0; i < min_u64(page->count, CONNECTIONS_PAGE); i++) {
        json_object_array_add(all, make_connection(&page->reports[i], &call->asked.receivers));
    }
    free(page);
    return true;
}
