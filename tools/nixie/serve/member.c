/* The node runs throughout. A broker and its front ends run on it while it leads:
 *
 *   following --elected--> serving --handover or stop: drain, close, transfer--> following
 *       ^                     \--deposed: start the program anew--\
 *       \---------------------------------------------------------/ */
#include "tools/nixie/serve/member.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "net/cluster/mesh.h"
#include "net/cluster/status_server.h"
#include "net/log.h"
#include "tools/nixie/serve/profile.h"
#include "tools/nixie/serve/restart.h"
#include "tools/nixie/serve/root_key.h"

enum { FOLLOWING_LOOK_MS = 10, SERVING_LOOK_MS = 50 };

struct cluster_member {
    struct server server;
    const struct member_options *options;
    char address[PEER_ADDRESS_BYTES];
    char names[MORE_NAMES_MAX][HOST_BYTES];
    struct secret *secret;
    struct node *node;
    struct door *door;
    struct mesh *mesh;
    struct status_server *status_server;
    uint64_t certified_ms, certified_members;
    atomic_bool announced, stopping;
};

static void restart(void *context, const char *why)
{
    struct cluster_member *member = context;
    if (member->stopping) {
        _exit(EXIT_SUCCESS); /* All that it acknowledged is on a majority's disks. */
    }
    restart_now(member->server.options, member->options, why, member->announced);
}

static void log_for_node(void *context, enum nixie_log_level level, const char *line)
{
    (void)context;
    log_event(level, "cluster", "%s", line);
}

static void announce(struct cluster_member *member)
{
    if (!member->announced) {
        server_announce(&member->server);
        member->announced = true;
    }
}

/* ---- What followers are told ----------------------------------------------------------------- */

static uint64_t hash_members(const struct node_status *status)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < status->replica.member_count; i++) {
        hash = bytes_hash(nixie_text(status->replica.members[i].member.address), hash);
    }
    return hash;
}

/* A client's TLS ends at the leader, whichever node it named, so the certificate names them all. */
static bool certify(struct cluster_member *member, struct nixie_error *error)
{
    struct node_status status;
    node_status(member->node, &status);
    member->certified_ms = clock_monotonic_ms();
    member->certified_members = hash_members(&status);
    profile_gather_names(&member->server, &status);
    const bool is_given = member->server.options->certificate_path != NULL;
    if (!is_given && !server_renew_tls(&member->server, error)) {
        return false;
    }
    door_set_tls(member->door, member->server.tls);
    return true;
}

static void publish_profile(struct cluster_member *member)
{
    struct buffer profile = {0};
    if (member->server.nixie != NULL) {
        profile_write(&member->server, &profile);
    }
    mesh_publish_profile(member->mesh, buffer_bytes(&profile));
    buffer_free(&profile);
}

static void follow_profile(struct cluster_member *member)
{
    struct server *server = &member->server;
    struct buffer profile;
    struct nixie_error error;
    if (!mesh_take_profile(member->mesh, &profile)) {
        return;
    }
    if (!profile_adopt(server, buffer_bytes(&profile), &error) || !certify(member, &error) ||
        (server->key.primary[0] != '\0' && !server_publish(server, &error))) {
        log_event(NIXIE_LOG_WARNING, "cluster", "%s", error.text);
    }
    buffer_free(&profile);
}

static void follow(struct cluster_member *member)
{
    follow_profile(member);
    if (!member->announced && member->server.connection_string.size > 0) {
        struct node_status status;
        node_status(member->node, &status);
        if (status.is_member) {
            announce(member);
        }
    }
}

/* ---- Leading --------------------------------------------------------------------------------- */

/* Only when the cluster is new: later, one node with stale inputs would undo what was changed. */
static bool provision(struct cluster_member *member, struct nixie_error *error)
{
    struct server *server = &member->server;
    if (!root_key_read(server->port, &server->key, error)) {
        return false;
    }
    if (node_is_founding(member->node) || server->key.primary[0] == '\0') {
        return server_provision(server, error);
    }
    if (server->config != NULL) {
        log_event(NIXIE_LOG_INFO, "config",
                  "a cluster takes --config only when it is founded; use 'nixie config apply' for "
                  "changes");
    }
    if (server->options->root_key != NULL &&
        strcmp(server->options->root_key, server->key.primary) != 0) {
        log_event(NIXIE_LOG_WARNING, "root_key",
                  "NIXIE_ROOT_KEY is not the cluster's root key, and counts only when a cluster is "
                  "founded");
    }
    return true;
}

static bool lead_if_elected(struct cluster_member *member, struct nixie_error *error)
{
    static const struct listeners none;
    struct server *server = &member->server;
    const uint64_t began_ms = clock_monotonic_ms();
    server->nixie = node_start_broker(member->node, error);
    if (server->nixie == NULL) {
        return error->status == NIXIE_OK;
    }
    server->port = nixie_port_open(server->nixie);
    if (!certify(member, error) || !provision(member, error) || !server_publish(server, error) ||
        !server_open_front(server, &none, error)) {
        return false;
    }
    door_set_transport(member->door, server->transport);
    publish_profile(member);
    node_serve(member->node, true);
    log_event(NIXIE_LOG_INFO, "cluster", "serving as the leader, after a start of %" PRIu64 " ms",
              clock_monotonic_ms() - began_ms);
    announce(member);
    return true;
}

/* New clients wait at every node's door meanwhile. */
static void step_down(struct cluster_member *member, uint64_t successor)
{
    struct server *server = &member->server;
    door_set_transport(member->door, NULL);
    node_serve(member->node, false);
    server_close_front(server);
    node_stop_broker(member->node);
    server->nixie = NULL;
    publish_profile(member);
    if (!node_hand_over(member->node, successor) && successor != 0) {
        log_event(NIXIE_LOG_WARNING, "cluster",
                  "%016" PRIx64 " did not take the lead, so this node goes on", successor);
    }
}

static void lead(struct cluster_member *member)
{
    struct node_status status;
    struct nixie_error error;
    node_status(member->node, &status);
    if (hash_members(&status) != member->certified_members ||
        clock_monotonic_ms() - member->certified_ms > REISSUE_S * SECOND_MS) {
        if (!certify(member, &error)) {
            log_event(NIXIE_LOG_WARNING, "tls_reload_failed", "%s", error.text);
        }
        publish_profile(member);
    }
    const uint64_t successor = node_take_handover(member->node);
    if (successor != 0) {
        step_down(member, successor);
    }
}

/* ---- Starting and stopping ------------------------------------------------------------------- */

static void reload(struct cluster_member *member)
{
    struct nixie_error error;
    if (secret_reload(member->secret, &error)) {
        log_event(NIXIE_LOG_INFO, "cluster", "read the cluster's secret again");
    } else {
        log_event(NIXIE_LOG_WARNING, "cluster", "%s; keeping the former secret", error.text);
    }
    if (member->server.tls != NULL) {
        server_reload_tls(&member->server);
        door_set_tls(member->door, member->server.tls);
    }
}

static bool run_until_told(struct cluster_member *member, struct nixie_error *error)
{
    struct server *server = &member->server;
    const sigset_t signals = server_awaited_signals();
    int number = 0;
    while (number != SIGTERM && number != SIGINT) {
        if (number == SIGHUP) {
            reload(member);
        } else if (number == SIGNAL_KEY_CHANGED && server->nixie != NULL) {
            server_publish_again(server);
            publish_profile(member);
        }
        if (server->nixie != NULL) {
            lead(member);
        } else {
            follow(member);
            if (!lead_if_elected(member, error)) {
                return false;
            }
        }
        const long look_ms = server->nixie != NULL ? SERVING_LOOK_MS : FOLLOWING_LOOK_MS;
        number = sigtimedwait(&signals, NULL, &(struct timespec){.tv_nsec = look_ms * 1000000});
    }
    log_event(NIXIE_LOG_INFO, "stopping", "on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
    return true;
}

static bool open_node(struct cluster_member *member, struct nixie_error *error)
{
    const struct member_options *options = member->options;
    const struct listener *first = &options->peer_listeners.each[0];
    if (options->address != NULL) {
        (void)snprintf(member->address, sizeof member->address, "%s", options->address);
    } else {
        (void)snprintf(member->address, sizeof member->address,
                       strchr(first->host, ':') != NULL ? "[%s]:%u" : "%s:%u", first->host,
                       first->port);
    }
    member->node = node_open(&(struct node_options){.broker = member->server.options->broker,
                                                    .address = member->address,
                                                    .election_ms = options->election_ms,
                                                    .joins = options->seed_count > 0,
                                                    .log = log_for_node,
                                                    .restart = restart,
                                                    .context = member},
                             error);
    if (member->node != NULL) {
        struct node_status status;
        node_status(member->node, &status);
        log_event(NIXIE_LOG_INFO, "cluster", "this is the node %016" PRIx64 " at %s%s",
                  status.replica.id, member->address,
                  status.is_member ? "" : ", which has yet to join");
    }
    return member->node != NULL;
}

static bool start(struct cluster_member *member, struct nixie_error *error)
{
    const struct member_options *options = member->options;
    const struct server_options *server_options = member->server.options;
    if (restart_reason() != NULL) {
        log_event(NIXIE_LOG_WARNING, "restart", "this node started anew, because %s",
                  restart_reason());
    }
    if (!server_read_inputs(&member->server, error) ||
        (member->secret = secret_load(options->secret_path, error)) == NULL ||
        !open_node(member, error)) {
        return false;
    }
    member->door =
        door_start(&(struct door_options){member->node, member->secret, &server_options->listeners,
                                          server_options->connections_max},
                   error);
    if (member->door == NULL) {
        return false;
    }
    /* So that it can tell clients over TLS if it never finds a leader. */
    if ((member->server.tls != NULL || profile_has_authority(&member->server)) &&
        !certify(member, error)) {
        return false;
    }
    member->mesh = mesh_start(&(struct mesh_options){member->node, member->secret, member->door,
                                                     &options->peer_listeners, options->seeds,
                                                     options->seed_count},
                              error);
    member->status_server =
        member->mesh != NULL ? status_server_start(member->node, &options->status_listeners, error)
                             : NULL;
    return member->status_server != NULL;
}

/* Takes apart as much as was started. */
static void stop(struct cluster_member *member)
{
    member->stopping = true;

    if (member->door != NULL) {
        door_close(member->door);
    }
    if (member->server.nixie != NULL) {
        step_down(member, 0);
    }
    /* Only now, since a balancer that finds it gone may cut the clients that were being answered.
     */
    if (member->status_server != NULL) {
        status_server_stop(member->status_server);
    }
    if (member->mesh != NULL) {
        node_interrupt(member->node);
        mesh_stop(member->mesh);
    }
    if (member->door != NULL) {
        door_stop(member->door);
    }
    if (member->node != NULL) {
        node_close(member->node);
    }
    secret_destroy(member->secret);
    server_free(&member->server);
}

bool member_run(const struct server_options *server_options, const struct member_options *options,
                struct nixie_error *error)
{
    struct cluster_member *member = NEW(struct cluster_member);
    member->server = (struct server){
        .options = server_options, .main_thread = pthread_self(), .more_names = member->names};
    member->options = options;
    member->announced = restart_had_announced();
    const bool served = start(member, error) && run_until_told(member, error);
    stop(member);
    free(member);
    if (served) {
        log_event(NIXIE_LOG_INFO, "stopped", "all that was acknowledged is on a majority's disks");
    }
    return served;
}
