#include "net/cluster/status_server.h"

#include <fcntl.h>
#include <microhttpd.h>
#include <stdlib.h>

#include "core/base/error.h"
#include "net/http/api/cluster.h"

enum { CONNECTIONS_MAX = 64, IDLE_S = 10 };

struct status_server {
    struct MHD_Daemon *daemons[LISTENERS_MAX];
    size_t count;
};

static unsigned write_health(struct buffer *out, bool healthy)
{
    buffer_printf(out, "{\"status\":\"%s\"}", healthy ? "healthy" : "unavailable");
    return healthy ? MHD_HTTP_OK : MHD_HTTP_SERVICE_UNAVAILABLE;
}

static unsigned write_page(struct buffer *out, const char *path, const struct node_status *status)
{
    const struct replica_status *replica = &status->replica;
    if (strcmp(path, "/health") == 0) {
        return write_health(out, replica->leader_serves);
    }
    if (strcmp(path, "/health/leader") == 0) {
        return write_health(out, replica->leader_serves && replica->leader == replica->id);
    }
    if (strcmp(path, "/metrics") == 0) {
        cluster_write_metrics(out, status);
        return MHD_HTTP_OK;
    }
    if (strcmp(path, "/cluster") != 0) {
        buffer_printf(out, "{\"error\":\"not_found\",\"message\":\"This port has /health, "
                           "/health/leader, /cluster and /metrics.\"}");
        return MHD_HTTP_NOT_FOUND;
    }
    struct json_object *object = json_object_new_object();
    cluster_put_status(object, status);
    const struct nixie_bytes text = json_compact(object);
    buffer_append(out, text.data, text.size);
    json_object_put(object);
    return MHD_HTTP_OK;
}

static enum MHD_Result answer(void *node, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size,
                              void **state) /* NOLINT(readability-non-const-parameter) */
{
    (void)method, (void)version, (void)upload, (void)upload_size, (void)state;
    struct node_status status;
    struct buffer out = {0};
    node_status(node, &status);
    const unsigned code = write_page(&out, path, &status);
    struct MHD_Response *response =
        MHD_create_response_from_buffer(out.size, out.data, MHD_RESPMEM_MUST_COPY);
    buffer_free(&out);
    if (response == NULL) {
        return MHD_NO;
    }
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                            strcmp(path, "/metrics") == 0
                                ? "text/plain; version=0.0.4; charset=utf-8"
                                : "application/json");
    const enum MHD_Result result = MHD_queue_response(connection, code, response);
    MHD_destroy_response(response);
    return result;
}

struct status_server *status_server_start(struct node *node, const struct listeners *listeners,
                                          struct nixie_error *error)
{
    struct status_server *server = NEW(struct status_server);
    for (; server->count < listeners->count; server->count++) {
        /* It closes the descriptor that it is given. */
        const int descriptor = fcntl(listeners->each[server->count].descriptor, F_DUPFD_CLOEXEC, 0);
        server->daemons[server->count] =
            MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, NULL, NULL, answer,
                             node, MHD_OPTION_LISTEN_SOCKET, descriptor,
                             MHD_OPTION_CONNECTION_LIMIT, (unsigned)CONNECTIONS_MAX,
                             MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)IDLE_S, MHD_OPTION_END);
        if (server->daemons[server->count] == NULL) {
            error_set(error, NIXIE_SYSTEM, "cannot start the server for --status-listen");
            status_server_stop(server);
            return NULL;
        }
    }
    return server;
}

void status_server_stop(struct status_server *server)
{
    while (server->count > 0) {
        MHD_stop_daemon(server->daemons[--server->count]);
    }
    free(server);
}
