#include "core/broker/registrar.h"

#include "core/broker/operations/operations.h"

/* A visit to every shard in turn. All take the same way, so shards see changes in one order. */
struct round {
    struct post post;
    uint64_t idle_id;
    struct catalog_change *changes;
    struct nixie_request *request; /* NULL if the broker began it. */
};

bool registrar_read_row(const struct row *row, struct realm_row *values)
{
    struct unpacker in = unpacker_of(bytes_of(row->value, row->size));
    values->secret = unpack_number(&in);
    values->last_job = unpack_at_most(&in, UINT64_MAX / 4);
    values->skew_ms = (int64_t)unpack_zigzag(unpack_at_most(&in, 2 * YEAR_10000_MS));
    return unpack_is_whole(&in);
}

void registrar_save(struct broker *registrar)
{
    struct buffer *out = journal_value(&registrar->journal);
    pack_number(out, registrar->realm->secret);
    pack_number(out, registrar->realm->last_job);
    pack_number(out, pack_zigzag((uint64_t)registrar->skew_ms));
    journal_put(&registrar->journal, (struct row_key){FAMILY_REALM, 0, 0});
}

void registrar_stage(void *context, const struct row *row)
{
    struct realm *realm = context;
    struct journal *journal = &realm->brokers[realm_registrar(realm)]->journal;
    if (row->value == NULL) {
        journal_delete(journal, row->key);
        return;
    }
    buffer_append(journal_value(journal), row->value, row->size);
    journal_put(journal, row->key);
}

static size_t listed_count(const struct nixie_request *request)
{
    const bool lists = request != NULL && request->op >= NIXIE_OP_PUT_ENTITY &&
                       request->op <= NIXIE_OP_LIST_ENTITIES;
    return lists && request->entity.entities != NULL ? request->entity.count : 0;
}

static void end_round(struct post *post, struct broker *registrar)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    struct nixie_request *request = round->request;
    for (size_t i = 0; i < listed_count(request); i++) {
        struct nixie_entity *entity = &request->entity.entities[i];
        const struct usage *usage = catalog_result_definition(entity)->usage;
        entity->accessed_ms = usage->was_used ? broker_wall_ms(registrar, usage->used_ms) : 0;
        reasons_finish_report(&entity->stats);
    }
    if (request != NULL) {
        port_post(&registrar->port, &errand_of(request)->post, errand_of(request)->port->mailbox,
                  request_return);
    }
    catalog_changes_free(round->changes);
    free(round);
}

static void visit_shard(struct post *post, struct broker *broker)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    directory_apply(broker, round->changes, false);
    for (size_t i = 0; i < listed_count(round->request); i++) {
        struct nixie_entity *listed = &round->request->entity.entities[i];
        const struct entity *entity =
            directory_find_id(broker, catalog_result_definition(listed)->id);
        for (uint32_t local = entity != NULL ? entity->local : 0; local != 0; local &= local - 1) {
            partition_add_stats(entity->partitions[__builtin_ctz(local)], &listed->stats);
        }
    }
    const uint32_t next = broker->mailbox + 1;
    port_post(&broker->port, post, next,
              next == realm_registrar(broker->realm) ? end_round : visit_shard);
}

static void execute(struct post *post, struct broker *registrar)
{
    struct nixie_request *request = request_of(post);
    struct catalog_change *changes =
        catalog_execute(registrar->realm->catalog, request, broker_wall_now_ms(registrar));
    if (changes == NULL && listed_count(request) == 0) {
        request_finish(registrar, request);
        return;
    }
    struct round *round = NEW(struct round);
    round->changes = changes;
    round->request = request;
    broker_post_durable(registrar, &round->post, 0, visit_shard);
}

static void delete_idle(struct post *post, struct broker *registrar)
{
    struct round *round = CONTAINER_OF(post, struct round, post);
    round->changes = catalog_delete(registrar->realm->catalog, round->idle_id);
    broker_post_durable(registrar, post, 0, visit_shard);
}

void registrar_ask_to_delete(struct broker *broker, uint64_t entity_id)
{
    struct round *round = NEW(struct round);
    round->idle_id = entity_id;
    port_post(&broker->port, &round->post, realm_registrar(broker->realm), delete_idle);
}

static void start(struct nixie_port *port, struct nixie_request *request)
{
    port_post(port, &errand_of(request)->post, realm_registrar(port->realm), execute);
}

static void release(struct nixie_port *port, struct nixie_request *request)
{
    (void)port;
    for (size_t i = 0; i < listed_count(request); i++) {
        reasons_free_report(&request->entity.entities[i].stats);
    }
    catalog_release_results(request);
}

const struct operation catalog_operation = {.start = start, .release = release};
