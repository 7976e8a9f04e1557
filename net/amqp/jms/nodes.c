#include "net/amqp/jms/nodes.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "core/base/error.h"
#include "net/amqp/access.h"
#include "net/amqp/jms/selector.h"
#include "net/amqp/jms/temporary.h"
#include "net/amqp/work.h"

enum { READABLE_CHARACTERS_MAX = AMQP_JMS_NAME_BYTES - sizeof ".jms-0123456789abcdef" };

struct claiming {
    struct amqp_work work;
    void (*open)(struct amqp_link *link);
    struct nixie_settings *root_settings, *settings;
    struct buffer selector;
    char name[AMQP_JMS_NAME_BYTES];
    struct nixie_address wanted, fallback, found;
};

/* ---- What the link is for ---- */

static bool is_called(const struct amqp_link *link, const char *capability)
{
    const struct amqp_terminus *ours =
        link->role == AMQP_ROLE_RECEIVER ? &link->attach.target : &link->attach.source;
    return amqp_has_capability(ours->capabilities, nixie_text(capability));
}

static bool is_called_topic(const struct amqp_link *link)
{
    return is_called(link, "topic") || is_called(link, "temporary-topic");
}

static void set_node(struct amqp_link *link, const char *path)
{
    struct nixie_error error;
    const bool parsed = amqp_node_parse(nixie_text(path), &link->node, &error);
    ASSERT(parsed);
}

bool amqp_jms_needs_no_address(struct amqp_link *link)
{
    if (link->role == AMQP_ROLE_SENDER) {
        /* Others attach with no source to resume a link, and must lose nothing by it. */
        if (link->connection->jms.is_jms && link->attach.source.type == AMQP_TERMINUS_NONE) {
            link->jms.purpose = AMQP_JMS_UNSUBSCRIBE;
        }
    } else if (link->attach.target.dynamic &&
               (is_called(link, "temporary-queue") || is_called(link, "temporary-topic"))) {
        char name[AMQP_JMS_NAME_BYTES];
        amqp_jms_draw_name(name);
        set_node(link, name);
        link->jms.purpose = AMQP_JMS_MAKE_TEMPORARY;
    }
    return link->jms.purpose != AMQP_JMS_PLAIN;
}

static bool may_manage(const struct amqp_link *link, struct nixie_error *error)
{
    return amqp_access_check(link->connection, &link->node, NIXIE_RIGHT_MANAGE, error);
}

static bool creates_root(const struct amqp_link *link)
{
    struct nixie_error error;
    return link->connection->jms.expects_creation && !amqp_jms_is_temporary(&link->node) &&
           (is_called(link, "queue") || is_called(link, "topic")) && may_manage(link, &error);
}

static enum amqp_jms_purpose purpose_by_address(const struct amqp_link *link)
{
    const struct nixie_address *address = &link->node.address;
    if (address->root_size < address->path_size || address->place != NIXIE_MAIN ||
        link->has_session) {
        return AMQP_JMS_PLAIN;
    }
    if (link->role == AMQP_ROLE_SENDER && is_called_topic(link)) {
        return AMQP_JMS_SUBSCRIBE;
    }
    return creates_root(link) ? AMQP_JMS_CREATE : AMQP_JMS_PLAIN;
}

/* ---- The names of subscriptions ---- */

/* A link is named NAME, or NAME|SUFFIX, where the suffix tells a connection's consumers apart. */
static struct nixie_bytes jms_name_of(const struct amqp_link *link)
{
    const struct nixie_bytes name = link->attach.name;
    const uint8_t *bar = memchr(name.data, '|', name.size);
    return bar != NULL ? bytes_of(name.data, (size_t)(bar - name.data)) : name;
}

/* Whether it belongs to no client id. A link that unsubscribes has only its name to say so. */
static bool is_global(const struct amqp_link *link)
{
    const struct nixie_bytes name = link->attach.name;
    const struct nixie_bytes suffix = BYTES("|global");
    const size_t start = jms_name_of(link).size;
    return is_called(link, "global") ||
           (name.size - start >= suffix.size &&
            bytes_equal(bytes_of(name.data + start, suffix.size), suffix));
}

/* JMS allows any text, and tells letter cases and client ids apart. Durable names are stored, so
 * this must never change. */
static uint64_t identity_of(const struct amqp_link *link)
{
    return bytes_hash(jms_name_of(link), is_global(link) ? 0 : link->connection->jms.id_hash);
}

static void write_durable_name(const struct amqp_link *link, char name[AMQP_JMS_NAME_BYTES])
{
    const struct nixie_bytes given = jms_name_of(link);
    const size_t size = min_u64(given.size, READABLE_CHARACTERS_MAX);
    for (size_t at = 0; at < size; at++) {
        const uint8_t byte = given.data[at];
        name[at] =
            (char)((byte < 0x80 && isalnum(byte)) || byte == '.' || byte == '-' ? byte : '_');
    }
    (void)snprintf(name + size, AMQP_JMS_NAME_BYTES - size, ".jms-%016" PRIx64, identity_of(link));
}

static bool address_subscription(const struct amqp_link *link, struct nixie_bytes name,
                                 struct nixie_address *address, struct nixie_error *error)
{
    struct buffer path = {0};
    buffer_printf(&path, "%s/Subscriptions/", link->node.address.path);
    buffer_append(&path, name.data, name.size);
    /* A name such as "s/$DeadLetterQueue" parses too, and is not that of a subscription. */
    const bool parsed = nixie_address_parse(buffer_bytes(&path), address, error) &&
                        address->path_size == path.size &&
                        address->root_size == link->node.address.root_size;
    buffer_free(&path);
    return parsed;
}

/* ---- Claims ---- */

static bool set_idleness(struct nixie_settings *settings, int64_t idle_s, struct nixie_error *error)
{
    char text[sizeof "PT9223372036854775807S"];
    (void)snprintf(text, sizeof text, "PT%" PRIu64 "S", (uint64_t)idle_s);
    return idle_s <= 0 || nixie_settings_set(settings, "AutoDeleteOnIdle", text, error);
}

/* Tells an operator whose it is. A name that no setting can hold goes untold. */
static void describe(struct nixie_settings *settings, const struct amqp_link *link)
{
    const char *client = link->connection->jms.id;
    struct nixie_error line;
    struct nixie_error error;
    if (link->jms.purpose == AMQP_JMS_MAKE_TEMPORARY) {
        error_set(&line, NIXIE_INVALID, "Made by the JMS client '%s'", client);
    } else if (is_global(link)) {
        error_set(&line, NIXIE_INVALID, "The JMS subscription '%.*s'",
                  BYTES_FORMAT(jms_name_of(link)));
    } else {
        error_set(&line, NIXIE_INVALID, "The JMS subscription '%.*s' of the client '%s'",
                  BYTES_FORMAT(jms_name_of(link)), client);
    }
    nixie_settings_set(settings, "UserMetadata", line.text, &error);
}

static bool plan_root(struct claiming *claiming, struct nixie_error *error)
{
    const struct amqp_link *link = claiming->work.link;
    const struct amqp_jms_client *client = &link->connection->jms;
    struct nixie_claim *claim = &claiming->work.request.claim;
    const bool is_temporary = link->jms.purpose == AMQP_JMS_MAKE_TEMPORARY;
    claim->root_kind = is_called_topic(link) ? NIXIE_TOPIC : NIXIE_QUEUE;
    if (!is_temporary && !creates_root(link)) {
        return true;
    }
    claim->root_settings = claiming->root_settings = nixie_settings_create();
    if (is_temporary) {
        describe(claiming->root_settings, link);
        return client->temporary_count < AMQP_TEMPORARIES_MAX ||
               FAIL(error, NIXIE_FULL, "A connection may have %d temporary queues and topics.",
                    AMQP_TEMPORARIES_MAX);
    }
    return set_idleness(
        claiming->root_settings,
        claim->root_kind == NIXIE_TOPIC ? client->topic_idle_s : client->queue_idle_s, error);
}

/* To listen is enough for a subscription that ends with its consumers. One that stays can fill its
 * topic, so it needs the right that any other does. */
static bool plan_subscription(struct claiming *claiming, struct nixie_error *error)
{
    const struct amqp_link *link = claiming->work.link;
    struct nixie_claim *claim = &claiming->work.request.claim;
    const bool is_durable = link->attach.source.durable != 0;
    claim->exclusive = !is_called(link, "shared");
    if (is_durable) {
        write_durable_name(link, claiming->name);
        if (address_subscription(link, jms_name_of(link), &claiming->fallback, error) &&
            !nixie_address_is_temporary(&claiming->fallback)) {
            claim->fallback = &claiming->fallback;
        }
    } else if (claim->exclusive) {
        amqp_jms_draw_name(claiming->name);
    } else {
        (void)snprintf(claiming->name, sizeof claiming->name, NIXIE_TEMPORARY_PREFIX "%016" PRIx64,
                       identity_of(link));
    }
    const bool addressed =
        address_subscription(link, nixie_text(claiming->name), &claiming->wanted, error);
    ASSERT(addressed);
    claiming->work.request.address = &claiming->wanted;
    amqp_jms_write_selector(link, &claiming->selector);
    claim->selector = buffer_bytes(&claiming->selector);
    if (is_durable && !may_manage(link, error)) {
        return true;
    }
    claim->settings = claiming->settings = nixie_settings_create();
    describe(claiming->settings, link);
    return !is_durable ||
           set_idleness(claiming->settings, link->connection->jms.subscription_idle_s, error);
}

/* The client detaches next, and may use the handle again at once, so that answer cannot wait for
 * the disk. The answer to its attach does. */
static bool plan_unsubscribe(struct claiming *claiming, struct nixie_error *error)
{
    struct nixie_request *request = &claiming->work.request;
    write_durable_name(claiming->work.link, claiming->name);
    request->op = NIXIE_OP_UNSUBSCRIBE;
    request->address = NULL;
    request->claim.name = claiming->name;
    return may_manage(claiming->work.link, error);
}

static void destroy(struct claiming *claiming)
{
    nixie_settings_destroy(claiming->root_settings);
    nixie_settings_destroy(claiming->settings);
    buffer_free(&claiming->selector);
    amqp_work_destroy(&claiming->work);
}

static void refuse(const struct claiming *claiming, const struct nixie_error *error)
{
    struct amqp_link *link = claiming->work.link;
    const bool lacks_right = link->jms.purpose == AMQP_JMS_SUBSCRIBE &&
                             claiming->settings == NULL &&
                             (error->status == NIXIE_NOT_FOUND || error->status == NIXIE_EXISTS);
    const struct amqp_fault fault = amqp_fault_with(
        error->status, "%s%s", error->text,
        lacks_right ? " To create or replace a durable subscription takes the Manage right." : "");
    amqp_link_detach(link, &fault);
}

static void on_claimed(struct nixie_request *request)
{
    struct claiming *claiming = amqp_work_of(request);
    struct amqp_link *link = claiming->work.link;
    link->jms.claim_id = request->claim.id;
    if (link->phase == AMQP_LINK_ENDED) {
        amqp_jms_release(link);
    } else if (request->error.status != NIXIE_OK) {
        refuse(claiming, &request->error);
    } else {
        const struct nixie_address *found = &claiming->found;
        if (link->jms.purpose == AMQP_JMS_SUBSCRIBE && found->root_size == found->path_size) {
            link->jms.purpose = AMQP_JMS_PLAIN; /* It is a queue. */
        }
        set_node(link, found->path);
        claiming->open(link);
    }
    destroy(claiming);
}

void amqp_jms_claim(struct amqp_link *link, void (*open)(struct amqp_link *link))
{
    if (link->jms.purpose == AMQP_JMS_PLAIN) {
        link->jms.purpose = purpose_by_address(link);
    }
    const enum amqp_jms_purpose purpose = link->jms.purpose;
    if (purpose == AMQP_JMS_PLAIN) {
        open(link);
        return;
    }
    struct claiming *claiming =
        amqp_work_create(link, sizeof *claiming, NIXIE_OP_CLAIM, on_claimed);
    memset(&claiming->open, 0, sizeof *claiming - offsetof(struct claiming, open));
    claiming->open = open;
    claiming->work.request.claim.found = &claiming->found;
    struct nixie_error error;
    const bool planned = purpose == AMQP_JMS_UNSUBSCRIBE
                             ? plan_unsubscribe(claiming, &error)
                             : plan_root(claiming, &error) && (purpose != AMQP_JMS_SUBSCRIBE ||
                                                               plan_subscription(claiming, &error));
    if (!planned) {
        refuse(claiming, &error);
        destroy(claiming);
        return;
    }
    if (purpose == AMQP_JMS_MAKE_TEMPORARY) {
        list_append(&link->connection->jms.temporaries, &link->jms.in_temporaries);
        link->connection->jms.temporary_count++;
    }
    amqp_work_submit(&claiming->work);
}

void amqp_jms_complete_answer(const struct amqp_link *link, struct amqp_attach *answer)
{
    const struct amqp_attach *asked = &link->attach;
    if (link->jms.selector.data != NULL) {
        answer->source.filter = asked->source.filter;
    }
    if (link->jms.purpose == AMQP_JMS_MAKE_TEMPORARY) {
        answer->target = asked->target;
        answer->target.durable = 0;
        answer->target.address = resource_path_bytes(&link->node.path);
    } else if (link->jms.purpose == AMQP_JMS_SUBSCRIBE) {
        answer->source.capabilities = asked->source.capabilities;
        answer->source.durable = asked->source.durable;
    } else if (link->jms.purpose == AMQP_JMS_UNSUBSCRIBE) {
        answer->source.address = address_root(&link->node.address);
    }
}

static void on_released(struct nixie_request *request)
{
    amqp_work_destroy(amqp_work_of(request));
}

void amqp_jms_release(struct amqp_link *link)
{
    if (list_is_linked(&link->jms.in_temporaries)) {
        list_remove(&link->jms.in_temporaries);
        link->connection->jms.temporary_count--;
    }
    if (link->jms.claim_id == 0) {
        return;
    }
    struct amqp_work *work =
        amqp_work_create(link, sizeof *work, NIXIE_OP_RELEASE_CLAIM, on_released);
    work->request.address = NULL;
    work->request.claim.id = link->jms.claim_id;
    link->jms.claim_id = 0;
    amqp_work_submit(work);
}
