/* Routes about the cluster. They reach the leader, whichever node a client asked. */
#include "net/http/api/cluster.h"

#include <inttypes.h>
#include <stdio.h>

#include "net/http/api/call.h"
#include "net/log.h"

enum { ID_DIGITS = 16 };

/* As text, since JavaScript would round the number. */
static struct json_object *json_of_id(uint64_t id)
{
    char text[ID_DIGITS + 1];
    (void)snprintf(text, sizeof text, "%016" PRIx64, id);
    return id != 0 ? json_object_new_string(text) : NULL;
}

static const char *role_of(const struct replica_status *replica, const struct member *member)
{
    if (member->id == replica->leader) {
        return "leader";
    }
    return member->votes ? "follower" : "learner";
}

static struct json_object *json_of_member(const struct replica_status *replica,
                                          const struct member_status *status)
{
    const bool leads = replica->leader == replica->id;
    const bool is_known = leads || status->reachable;
    struct json_object *object = json_object_new_object();
    json_put(object, "id", json_of_id(status->member.id));
    json_put_text(object, "peer", status->member.address);
    json_put_text(object, "role", role_of(replica, &status->member));
    json_put(object, "reachable", is_known ? json_object_new_boolean(status->reachable) : NULL);
    json_put(object, "silent_ms",
             status->silent_ms != NIXIE_NEVER ? json_object_new_uint64(status->silent_ms) : NULL);
    json_put(object, "lag_entries", leads ? json_object_new_uint64(status->lag_entries) : NULL);
    json_put_flag(object, "receiving_snapshot", status->needs_snapshot);
    json_put_flag(object, "disk_full", status->low_on_disk);
    json_put(object, "clock_ahead_ms", json_object_new_int64(status->clock_ahead_ms));
    return object;
}

/* How many more voters could go before the quorum does. */
static uint64_t spare_voters(const struct replica_status *replica)
{
    size_t voters = 0;
    size_t reachable = 0;
    for (size_t i = 0; i < replica->member_count; i++) {
        voters += replica->members[i].member.votes;
        reachable += replica->members[i].member.votes && replica->members[i].reachable;
    }
    return reachable > voters / 2 ? reachable - voters / 2 - 1 : 0;
}

void cluster_put_status(struct json_object *object, const struct node_status *status)
{
    const struct replica_status *replica = &status->replica;
    json_put(object, "cluster", json_of_id(status->cluster));
    json_put(object, "node", json_of_id(replica->id));
    json_put(object, "leader", json_of_id(replica->leader));
    json_put_flag(object, "quorum", status->has_quorum);
    json_put(object, "spare_voters",
             replica->leader == replica->id ? json_object_new_uint64(spare_voters(replica)) : NULL);
    json_put_count(object, "term", replica->term);
    json_put_count(object, "applied_index", replica->applied);
    json_put_count(object, "kept_log_bytes", status->kept_log_bytes);
    struct json_object *members = json_put_array(object, "members");
    for (size_t i = 0; i < replica->member_count; i++) {
        json_object_array_add(members, json_of_member(replica, &replica->members[i]));
    }
}

/* ---- Metrics --------------------------------------------------------------------------------- */

static void declare(struct buffer *out, const char *name, const char *help)
{
    buffer_printf(out, "# HELP nixie_cluster_%s %s\n# TYPE nixie_cluster_%s %s\n", name, help, name,
                  strstr(name, "_total") != NULL ? "counter" : "gauge");
}

static void write_single(struct buffer *out, const char *name, const char *help, uint64_t value)
{
    declare(out, name, help);
    buffer_printf(out, "nixie_cluster_%s %" PRIu64 "\n", name, value);
}

static void write_members(struct buffer *out, const struct replica_status *replica)
{
    static const char *const families[][2] = {
        {"member_reachable", "1 while the member answers the leader."},
        {"member_votes", "0 for a learner."},
        {"member_lag_entries", "Committed entries that the member has yet to sync."},
        {"member_disk_full", "1 while the member's disk is below the reserve."},
        {"member_clock_ahead_seconds", "The member's wall clock less the leader's."},
    };
    for (size_t f = 0; f < COUNT_OF(families); f++) {
        declare(out, families[f][0], families[f][1]);
        for (const struct member_status *each = replica->members;
             each < replica->members + replica->member_count; each++) {
            const double values[] = {each->reachable, each->member.votes, (double)each->lag_entries,
                                     each->low_on_disk, (double)each->clock_ahead_ms / 1000};
            /* An address is a host name and a port, so it needs no escaping. */
            buffer_printf(out, "nixie_cluster_%s{member=\"%016" PRIx64 "\",peer=\"%s\"} %.15g\n",
                          families[f][0], each->member.id, each->member.address, values[f]);
        }
    }
}

void cluster_write_metrics(struct buffer *out, const struct node_status *status)
{
    const struct replica_status *replica = &status->replica;
    const bool leads = replica->leader == replica->id;
    write_single(out, "leader", "1 on the node that leads.", leads);
    write_single(out, "quorum", "0 while this node can find no leader.", status->has_quorum);
    write_single(out, "term", "It rises with every election.", replica->term);
    write_single(out, "applied_index", "The last entry that this node has applied.",
                 replica->applied);
    write_single(out, "kept_log_bytes", "Log that is kept for members that lag.",
                 status->kept_log_bytes);
    write_single(out, "snapshots_sent_total", "Copies of all data sent to members.",
                 status->snapshots_sent_total);
    if (leads) {
        write_single(out, "spare_voters", "How many more voters could be lost.",
                     spare_voters(replica));
        write_members(out, replica);
    }
}

/* ---- Routes ---------------------------------------------------------------------------------- */

bool api_get_cluster(struct api_call *call)
{
    struct node *node = node_of(call->request->nixie);
    if (node == NULL) {
        json_put(call->reply, "cluster", NULL);
        json_put_array(call->reply, "members");
        return true;
    }
    /* An answer from the broker proves that this node still leads. */
    struct node_status status;
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_CLOCK})) {
        return false;
    }
    node_status(node, &status);
    cluster_put_status(call->reply, &status);
    return true;
}

/* Takes an id or an address, or with `is_needed` false, nothing. */
static struct node *read_member(struct api_call *call, bool is_needed, uint64_t *id)
{
    struct node *node = node_of(call->request->nixie);
    struct nixie_bytes name = BYTES_ABSENT;
    if (!json_expect(call->body, "The body", JSON_NAMES("member"), &call->error) ||
        !json_read_bytes(call->body, "member", &name, &call->error)) {
        return NULL;
    }
    if (node == NULL) {
        error_set(&call->error, NIXIE_NOT_ALLOWED, "This broker is a single node, and no cluster.");
        return NULL;
    }
    if (name.data == NULL && is_needed) {
        error_set(&call->error, NIXIE_INVALID,
                  "The body must give member: an id or a peer address.");
        return NULL;
    }
    struct node_status status;
    node_status(node, &status);
    for (size_t i = 0; i < status.replica.member_count; i++) {
        const struct member *member = &status.replica.members[i].member;
        char text[ID_DIGITS + 1];
        (void)snprintf(text, sizeof text, "%016" PRIx64, member->id);
        if (name.size > 0 && (bytes_equal_folded(name, nixie_text(text)) ||
                              bytes_equal_folded(name, nixie_text(member->address)))) {
            *id = member->id;
        }
    }
    if (name.data != NULL && *id == 0) {
        error_set(&call->error, NIXIE_NOT_FOUND, "The cluster has no member '%.*s'.",
                  BYTES_FORMAT(bytes_prefix(name, PEER_ADDRESS_BYTES)));
        return NULL;
    }
    return node;
}

static bool reply_with_member(struct api_call *call, const char *doing, uint64_t id)
{
    log_event(NIXIE_LOG_INFO, "cluster", "%s %016" PRIx64 " for the key '%s'.", doing, id,
              call->request->grant.key_name);
    json_put(call->reply, "member", json_of_id(id));
    return true;
}

bool api_hand_over(struct api_call *call)
{
    uint64_t id = 0;
    struct node *node = read_member(call, false, &id);
    return node != NULL && node_ask_handover(node, &id, &call->error) &&
           reply_with_member(call, "Handing over to", id);
}

bool api_remove_member(struct api_call *call)
{
    uint64_t id = 0;
    struct node *node = read_member(call, true, &id);
    return node != NULL && node_remove(node, id, &call->error) &&
           reply_with_member(call, "Removed", id);
}
