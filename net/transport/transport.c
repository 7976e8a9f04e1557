#include "net/transport/transport.h"

#include <openssl/ssl.h>
#include <stdio.h>

#include <unistd.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "net/log.h"
#include "net/transport/peer.h"

enum { SPARE_STAGES_MAX = 128, COMPLAINTS_PER_SECOND = 10, STOP_MS = 15000 };

struct transport {
    struct transport_options options;
    struct nixie_watch *watches[LISTENERS_MAX]; /* On the first shard, which accepts for all. */
    uint32_t last_chosen;
    uint32_t home_count;
    struct transport_shard *homes[NIXIE_SHARDS_MAX];
};

void transport_complain(struct transport_shard *home, const char *event, int descriptor,
                        const char *problem)
{
    const uint64_t now_ms = nixie_port_time(home->port).monotonic_ms;
    if (now_ms >= home->complaints_since_ms + SECOND_MS) {
        home->complaints_since_ms = now_ms;
        home->complaint_count = 0;
    }
    if (++home->complaint_count > COMPLAINTS_PER_SECOND) {
        return;
    }
    char address[HOST_BYTES];
    char host[HOST_BYTES];
    uint16_t port = 0;
    const char *more =
        home->complaint_count == COMPLAINTS_PER_SECOND ? " (no more of these this second)" : "";
    socket_peer_text(descriptor, address, sizeof address);
    if (address_split(address, host, &port)) {
        log_event(NIXIE_LOG_WARNING, event, "%s port %u: %s%s", host, port, problem, more);
    } else {
        log_event(NIXIE_LOG_WARNING, event, "%s%s", problem, more);
    }
}

/* Chooses the shard with the fewest clients, and takes equals in turn. */
static uint32_t choose_home(struct transport *transport, size_t *total)
{
    const uint32_t first = transport->last_chosen + 1;
    size_t fewest = SIZE_MAX;
    for (uint32_t step = 0; step < transport->home_count; step++) {
        const uint32_t i = (first + step) % transport->home_count;
        const size_t count = atomic_load(&transport->homes[i]->peer_count);
        *total += count;
        if (count < fewest) {
            fewest = count;
            transport->last_chosen = i;
        }
    }
    return transport->last_chosen;
}

static void take_client(struct transport *transport, int result, uint64_t follower)
{
    struct transport_shard *here = transport->homes[0];
    if (result < 0) {
        transport_complain(here, "accept_failed", -1, strerror(-result));
        return;
    }
    size_t total = 0;
    const uint32_t shard = choose_home(transport, &total);
    if (total >= transport->options.connections_max || result >= here->descriptor_ceiling) {
        transport_complain(here, "connection_refused", result,
                           result >= here->descriptor_ceiling
                               ? "too many files are open; raise the limit (ulimit -n)"
                               : "too many connections are open; raise --max-connections");
        close(result);
        return;
    }
    struct peer *peer = peer_create(transport->homes[shard], result);
    peer->follower = follower;
    nixie_task_submit(here->port, shard, &peer->arrival);
}

static void on_accepted(void *context, int result)
{
    take_client(context, result, 0);
}

struct adoption {
    struct transport *transport;
    int descriptor;
    uint64_t follower;
};

static void adopt(struct nixie_port *port, void *context)
{
    (void)port;
    const struct adoption *adoption = context;
    take_client(adoption->transport, adoption->descriptor, adoption->follower);
}

void transport_adopt(struct transport *transport, int descriptor, uint64_t follower)
{
    nixie_shard_call(transport->options.nixie, 0, adopt,
                     &(struct adoption){transport, descriptor, follower});
}

struct dismissal {
    struct transport_shard *home;
    uint64_t follower;
};

static void dismiss(struct nixie_port *port, void *context)
{
    (void)port;
    const struct dismissal *dismissal = context;
    LIST_EACH (node, &dismissal->home->peers) {
        struct peer *peer = CONTAINER_OF(node, struct peer, node);
        if (peer->follower == dismissal->follower) {
            peer_shut_down(peer);
        }
    }
}

void transport_dismiss(struct transport *transport, uint64_t follower)
{
    for (uint32_t i = 0; i < transport->home_count; i++) {
        nixie_shard_call(transport->options.nixie, i, dismiss,
                         &(struct dismissal){transport->homes[i], follower});
    }
}

static void start_accepting(struct nixie_port *port, void *context)
{
    struct transport *transport = context;
    const struct listeners *listeners = transport->options.listeners;
    for (size_t i = 0; i < listeners->count; i++) {
        transport->watches[i] =
            nixie_watch_accept(port, listeners->each[i].descriptor, on_accepted, transport);
    }
}

static void stop_accepting(struct nixie_port *port, void *context)
{
    (void)port;
    struct transport *transport = context;
    for (size_t i = 0; i < transport->options.listeners->count; i++) {
        nixie_watch_cancel(transport->watches[i]);
    }
}

static struct amqp_time tell_time(void *context)
{
    const struct nixie_time now = nixie_port_time(context);
    return (struct amqp_time){.monotonic_ms = now.monotonic_ms, .unix_ms = now.unix_ms};
}

static uint64_t end_turn(void *context)
{
    struct transport_shard *home = context;
    const uint64_t due_ms = amqp_engine_flush(home->engine);
    LIST_EACH (node, &home->staging) {
        peer_flush(CONTAINER_OF(node, struct peer, staging));
    }
    return due_ms;
}

static void open_home(struct nixie_port *port, void *context)
{
    struct transport_shard *home = context;
    home->port = port;
    home->engine = amqp_engine_create(port, home->options->host_names, tell_time, port);
    home->descriptor_ceiling = descriptors_ceiling();
    home->stages = (struct pool){.block_bytes = STAGE_BYTES, .spare_max = SPARE_STAGES_MAX};
    home->hook = (struct nixie_hook){.run = end_turn, .context = home};
    list_init(&home->peers);
    list_init(&home->staging);
    nixie_hook_add(port, &home->hook);
    http_server_show_engine(home->options->http, home->number, home->engine);
}

struct transport *transport_start(const struct transport_options *options)
{
    struct transport *transport = NEW(struct transport);
    transport->options = *options;
    transport->home_count = nixie_shard_count(options->nixie);
    for (uint32_t i = 0; i < transport->home_count; i++) {
        transport->homes[i] = NEW(struct transport_shard);
        transport->homes[i]->options = &transport->options;
        transport->homes[i]->number = i;
        nixie_shard_call(options->nixie, i, open_home, transport->homes[i]);
    }
    transport_set_tls(transport, options->tls);
    nixie_shard_call(options->nixie, 0, start_accepting, transport);
    return transport;
}

static void swap_tls(struct nixie_port *port, void *context)
{
    (void)port;
    struct transport_shard *home = context;
    SSL_CTX_up_ref(home->options->tls);
    SSL_CTX_free(home->tls);
    home->tls = home->options->tls;
}

void transport_set_tls(struct transport *transport, SSL_CTX *tls)
{
    transport->options.tls = tls;
    for (uint32_t i = 0; i < transport->home_count; i++) {
        nixie_shard_call(transport->options.nixie, i, swap_tls, transport->homes[i]);
    }
}

static void shut_peers_down(struct nixie_port *port, void *context)
{
    (void)port;
    struct transport_shard *home = context;
    home->stopping = true;
    LIST_EACH (node, &home->peers) {
        peer_shut_down(CONTAINER_OF(node, struct peer, node));
    }
}

static void close_home_if_idle(struct nixie_port *port, void *context)
{
    (void)port;
    struct transport_shard *home = context;
    if (atomic_load(&home->peer_count) == 0 && amqp_engine_is_idle(home->engine)) {
        nixie_hook_remove(&home->hook);
        http_server_show_engine(home->options->http, home->number, NULL);
        amqp_engine_destroy(home->engine);
        home->engine = NULL;
    }
}

void transport_stop(struct transport *transport)
{
    struct nixie *nixie = transport->options.nixie;
    nixie_shard_call(nixie, 0, stop_accepting, transport);
    for (uint32_t i = 0; i < transport->home_count; i++) {
        nixie_shard_call(nixie, i, shut_peers_down, transport->homes[i]);
    }
    const uint64_t deadline_ms = clock_monotonic_ms() + STOP_MS;
    for (uint32_t i = 0; i < transport->home_count; i++) {
        struct transport_shard *home = transport->homes[i];
        while (nixie_shard_call(nixie, i, close_home_if_idle, home), home->engine) {
            if (clock_monotonic_ms() > deadline_ms) {
                /* Its callbacks may still come, so what they use cannot be freed. */
                log_event(NIXIE_LOG_WARNING, "stop_delayed",
                          "clients' requests are still unanswered after %d s", STOP_MS / 1000);
                return;
            }
            usleep(1000);
        }
        SSL_CTX_free(home->tls);
        pool_free(&home->stages);
        free(home);
    }
    free(transport);
}
