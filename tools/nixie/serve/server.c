#include "tools/nixie/serve/server.h"

#include <errno.h>
#include <limits.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <signal.h>
#include <unistd.h>

#include "core/base/buffer.h"
#include "core/base/number.h"
#include "net/file.h"
#include "net/log.h"
#include "net/transport/certificates.h"
#include "net/transport/transport.h"
#include "tools/nixie/config/config.h"
#include "tools/nixie/serve/root_key.h"
#include "tools/nixie/serve/serving.h"

sigset_t server_awaited_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGNAL_KEY_CHANGED);
    return signals;
}

void server_block_signals(void)
{
    const sigset_t signals = server_awaited_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN); /* A write then fails, and the log says which. */
}

/* ---- TLS ------------------------------------------------------------------------------------- */

static void add_name(const char **names, size_t *count, const char *name)
{
    for (size_t i = 0; i < *count; i++) {
        if (strcasecmp(names[i], name) == 0) {
            return;
        }
    }
    if (host_is_well_formed(name)) {
        names[(*count)++] = name;
    }
}

static SSL_CTX *make_tls(const struct server *server, struct nixie_error *error)
{
    const struct server_options *options = server->options;
    if (options->certificate_path != NULL) {
        return certificates_load(options->certificate_path, options->key_path, error);
    }
    const char *names[4 + HOST_NAMES_MAX + MORE_NAMES_MAX + 2 * LISTENERS_MAX] = {
        "localhost", "127.0.0.1", "::1"};
    size_t count = 3;
    char machine[HOST_BYTES] = "";
    gethostname(machine, sizeof machine - 1);
    add_name(names, &count, machine);
    for (size_t i = 0; i < options->host_name_count; i++) {
        add_name(names, &count, options->host_names[i]);
    }
    for (size_t i = 0; i < options->listeners.count; i++) {
        const struct listener *listener = &options->listeners.each[i];
        if (!listener->wildcard) {
            add_name(names, &count, listener->host);
            add_name(names, &count, listener->address);
        }
    }
    for (size_t i = 0; i < server->more_name_count; i++) {
        add_name(names, &count, server->more_names[i]);
    }
    char folder[PATH_MAX];
    (void)snprintf(folder, sizeof folder, "%s/tls", options->broker.data_path);
    return certificates_issue(folder, names, count, error);
}

bool server_renew_tls(struct server *server, struct nixie_error *error)
{
    SSL_CTX *tls = make_tls(server, error);
    if (tls == NULL) {
        return false;
    }
    if (server->transport != NULL) {
        transport_set_tls(server->transport, tls);
    }
    SSL_CTX_free(server->tls);
    server->tls = tls;
    return true;
}

void server_reload_tls(struct server *server)
{
    struct nixie_error error;
    if (!server_renew_tls(server, &error)) {
        log_event(NIXIE_LOG_WARNING, "tls_reload_failed", "%s; keeping the former certificate",
                  error.text);
        return;
    }
    log_event(NIXIE_LOG_INFO, "tls_reloaded", "new connections get the new certificate");
}

/* ---- How clients find it --------------------------------------------------------------------- */

static void append_authority(struct buffer *out, const char *host, uint16_t port)
{
    const bool is_ipv6 = strchr(host, ':') != NULL;
    buffer_printf(out, "%s%s%s:%u", is_ipv6 ? "[" : "", host, is_ipv6 ? "]" : "", port);
}

static const char *reachable_host(const struct server_options *options)
{
    const struct listener *first = &options->listeners.each[0];
    if (options->host_name_count > 0) {
        return options->host_names[0];
    }
    if (!first->wildcard) {
        return first->host;
    }
    return strcmp(first->host, "::") == 0 ? "::1" : "127.0.0.1";
}

static bool listens_as_azure(const struct server_options *options, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (options->listeners.each[i].port == AZURE_AMQP_PORT) {
            return true;
        }
    }
    return false;
}

/* Azure's form has TLS and no port. Go takes a port for part of the certificate's name, and several
 * clients allow none. */
static void append_connection_string(struct buffer *out, const struct server *server,
                                     const struct nixie_key *key, bool as_azure)
{
    const char *endpoint = (const char *)server->endpoint.data;
    const size_t size = as_azure ? (size_t)(strrchr(endpoint, ':') - endpoint) : strlen(endpoint);
    buffer_printf(out, "Endpoint=sb://%.*s;SharedAccessKeyName=%s;SharedAccessKey=%s%s\n",
                  (int)size, endpoint, ROOT_KEY_NAME, key->primary,
                  as_azure || server->options->require_tls ? "" : ";UseDevelopmentEmulator=true");
}

static bool publishes_as_azure(const struct server_options *options)
{
    return options->azure_ports || (options->require_tls && listens_as_azure(options, 1));
}

bool server_publish(struct server *server, struct nixie_error *error)
{
    struct buffer *text = &server->connection_string;
    text->size = 0;
    append_connection_string(text, server, &server->key, publishes_as_azure(server->options));
    char path[PATH_MAX];
    char present[2 * KIB];
    (void)snprintf(path, sizeof path, "%s/connection-string", server->options->broker.data_path);
    /* A start on a full disk, which is how one purges it, must not depend on this write. */
    file_read_line(path, present, sizeof present);
    return bytes_equal(nixie_text(present), bytes_of(text->data, text->size - 1)) ||
           file_replace(path, buffer_bytes(text), 0600, error);
}

void server_publish_again(struct server *server)
{
    struct nixie_error error;
    if (!root_key_read(server->port, &server->key, &error) ||
        (server->key.primary[0] != '\0' && !server_publish(server, &error))) {
        log_event(NIXIE_LOG_WARNING, "root_key", "%s", error.text);
    }
}

/* A hook, because a port has one watcher of keys and the AMQP engine is that. */
static uint64_t compare_root_key(void *context)
{
    struct server *server = context;
    const struct nixie_key *key =
        nixie_port_find_key(server->key_port, BYTES(""), BYTES(ROOT_KEY_NAME));
    if (key != NULL && strcmp(key->primary, server->key_seen.primary) != 0) {
        server->key_seen = *key;
        pthread_kill(server->main_thread, SIGNAL_KEY_CHANGED);
    }
    return NIXIE_NEVER;
}

static void watch_root_key(struct nixie_port *port, void *context)
{
    struct server *server = context;
    server->key_port = port;
    server->key_hook = (struct nixie_hook){.run = compare_root_key, .context = server};
    nixie_hook_add(port, &server->key_hook);
}

static void unwatch_root_key(struct nixie_port *port, void *context)
{
    (void)port;
    nixie_hook_remove(&((struct server *)context)->key_hook);
}

void server_announce(const struct server *server)
{
    const struct server_options *options = server->options;
    struct buffer addresses = {0};
    for (size_t i = 0; i < options->listeners.count; i++) {
        buffer_printf(&addresses, "%s", i > 0 ? ", " : "");
        append_authority(&addresses, options->listeners.each[i].address,
                         options->listeners.each[i].port);
    }
    if (options->development) {
        log_event(
            NIXIE_LOG_WARNING, "development_key",
            "this start uses the emulator's well-known key%s: whoever can connect can do anything",
            options->root_key != NULL ? " in place of NIXIE_ROOT_KEY" : "");
    }
    if (server->nixie != NULL) {
        const uint32_t shards = nixie_shard_count(server->nixie);
        log_event(NIXIE_LOG_INFO, "ready",
                  "nixie %s listens on %s, with %u shard%s on %s; data in %s", nixie_version(),
                  (const char *)addresses.data, shards, shards == 1 ? "" : "s",
                  nixie_io_in_use(server->nixie) == NIXIE_IO_URING ? "io_uring" : "epoll",
                  options->broker.data_path);
    } else {
        log_event(NIXIE_LOG_INFO, "ready",
                  "nixie %s listens on %s, and relays to the leader; data in %s", nixie_version(),
                  (const char *)addresses.data, options->broker.data_path);
    }
    buffer_free(&addresses);

    printf("Connection string: %sConsole: %s://%s/$console/\n",
           (const char *)server->connection_string.data, options->require_tls ? "https" : "http",
           (const char *)server->endpoint.data);
    if (!publishes_as_azure(options) && listens_as_azure(options, options->listeners.count)) {
        struct buffer other = {0};
        append_connection_string(&other, server, &server->key, true);
        printf("With TLS on Azure's port: %s", (const char *)other.data);
        buffer_free(&other);
    }
    if (options->ready_line != NULL) {
        puts(options->ready_line);
    }
    (void)fflush(stdout);
    clearerr(stdout); /* That nobody reads it is no failure of the broker. */
}

/* ---- Starting and stopping ------------------------------------------------------------------- */

static void log_config_warning(void *context, const char *line)
{
    (void)context;
    log_event(NIXIE_LOG_WARNING, "config", "%s", line);
}

bool server_read_inputs(struct server *server, struct nixie_error *error)
{
    const struct server_options *options = server->options;
    append_authority(&server->endpoint, reachable_host(options), options->listeners.each[0].port);
    if (!root_key_check(options->root_key, error)) {
        return false;
    }
    if (options->certificate_path != NULL && !server_renew_tls(server, error)) {
        return false;
    }
    if (options->config.path == NULL) {
        return true;
    }
    struct config_source source = options->config;
    source.warn = log_config_warning;
    server->config = config_load(&source, error);
    return server->config != NULL &&
           config_check_tier(server->config, (enum nixie_tier)options->broker.tier, error);
}

static bool apply_config(struct server *server, struct nixie_error *error)
{
    struct config_report report;
    if (server->config == NULL) {
        return true;
    }
    if (!config_apply(server->config, server->port, &report, error)) {
        return false;
    }
    log_event(NIXIE_LOG_INFO, "config", "%s: %zu entities created, %zu updated, %zu unchanged",
              server->options->config.path, report.created, report.updated, report.unchanged);
    config_destroy(server->config);
    server->config = NULL;
    return true;
}

bool server_provision(struct server *server, struct nixie_error *error)
{
    const struct server_options *options = server->options;
    return apply_config(server, error) &&
           root_key_install(server->port, options->broker.data_path, options->root_key,
                            options->development, &server->key, error);
}

/* The names that a token may have for its host. The machine's own is not among them: nobody chose
 * it for the broker, and it may well be a queue's too. */
static const char *list_host_names(struct server *server)
{
    const struct server_options *options = server->options;
    struct buffer *names = &server->host_names;
    names->size = 0;
    buffer_printf(names, "localhost 127.0.0.1");
    for (size_t i = 0; i < options->host_name_count; i++) {
        buffer_printf(names, " %s", options->host_names[i]);
    }
    for (size_t i = 0; i < options->listeners.count; i++) {
        const struct listener *listener = &options->listeners.each[i];
        if (!listener->wildcard) {
            buffer_printf(names, " %s %s", listener->host, listener->address);
        }
    }
    for (size_t i = 0; i < server->more_name_count; i++) {
        buffer_printf(names, " %s", server->more_names[i]);
    }
    return (const char *)names->data;
}

bool server_open_front(struct server *server, const struct listeners *listeners,
                       struct nixie_error *error)
{
    const struct server_options *options = server->options;
    const char *host_names = list_host_names(server);
    server->http = http_server_start(server->nixie, host_names, error);
    if (server->http == NULL) {
        return false;
    }
    server->key_seen = server->key;
    nixie_shard_call(server->nixie, 0, watch_root_key, server);
    server->transport = transport_start(&(struct transport_options){
        .nixie = server->nixie,
        .http = server->http,
        .listeners = listeners,
        .tls = server->tls,
        .host_names = host_names,
        .require_tls = options->require_tls,
        .connections_max = options->connections_max,
    });
    return true;
}

void server_close_front(struct server *server)
{
    if (server->transport != NULL) {
        transport_stop(server->transport);
        nixie_shard_call(server->nixie, 0, unwatch_root_key, server);
    }
    if (server->http != NULL) {
        http_server_stop(server->http);
    }
    nixie_port_close(server->port);
    server->transport = NULL;
    server->http = NULL;
    server->port = NULL;
}

void server_free(struct server *server)
{
    SSL_CTX_free(server->tls);
    config_destroy(server->config);
    buffer_free(&server->endpoint);
    buffer_free(&server->host_names);
    buffer_free(&server->connection_string);
}

static bool start(struct server *server, struct nixie_error *error)
{
    if (!server_read_inputs(server, error) ||
        (server->nixie = nixie_open(&server->options->broker, error)) == NULL) {
        return false;
    }
    server->port = nixie_port_open(server->nixie);
    return (server->tls != NULL || server_renew_tls(server, error)) &&
           server_provision(server, error) && server_publish(server, error) &&
           server_open_front(server, &server->options->listeners, error);
}

static void serve_until_told(struct server *server)
{
    sigset_t signals = server_awaited_signals();
    int number = 0;
    while (number != SIGTERM && number != SIGINT) {
        number = sigtimedwait(&signals, NULL, &(struct timespec){.tv_sec = REISSUE_S});
        const bool is_old = number < 0 && errno == EAGAIN;
        if (number == SIGHUP || (is_old && server->options->certificate_path == NULL)) {
            server_reload_tls(server);
        } else if (number == SIGNAL_KEY_CHANGED) {
            server_publish_again(server);
        }
    }
    log_event(NIXIE_LOG_INFO, "stopping", "on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
}

bool server_run(const struct server_options *options, struct nixie_error *error)
{
    struct server server = {.options = options, .main_thread = pthread_self()};
    const bool started = start(&server, error);
    if (started) {
        server_announce(&server);
        serve_until_told(&server);
    }
    server_close_front(&server);
    nixie_close(server.nixie);
    server_free(&server);
    if (started) {
        log_event(NIXIE_LOG_INFO, "stopped", "all that was acknowledged is on disk");
    }
    return started;
}
