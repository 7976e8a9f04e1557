#include "tools/nixie/cli/connection.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/file.h"

enum { CONNECT_TIMEOUT_S = 10 };

const struct command_option connection_options[] = {
    {"connection-string", OPTION_TEXT, "TEXT",
     .help = "The broker and the key. Default: $NIXIE_CONNECTION_STRING, or else the broker of "
             "the data folder ($NIXIE_DATA or ./nixie-data)."},
    {"ca-file", OPTION_PATH, "FILE",
     .help = "The authority to trust over TLS. Default: the system's, and tls/ca.pem in the data "
             "folder."},
    {0},
};

static const char *variable(const char *name)
{
    const char *value = getenv(name);
    return value != NULL && *value != '\0' ? value : NULL;
}

const char *default_data_path(void)
{
    const char *path = variable("NIXIE_DATA");
    return path != NULL ? path : "./nixie-data";
}

static enum exit_code find_authority(const char *given, struct connection *connection)
{
    connection->ca_is_default = given == NULL;
    snprintf(connection->ca_path, sizeof connection->ca_path, "%s%s",
             given != NULL ? given : default_data_path(), given != NULL ? "" : "/tls/ca.pem");
    if (access(connection->ca_path, R_OK) != 0) {
        connection->ca_path[0] = '\0';
        if (given != NULL) {
            return command_fail("cannot read %s: %s", given, strerror(errno));
        }
    }
    return EXIT_OK;
}

enum exit_code connection_find(const struct invocation *invocation, struct connection *connection)
{
    const char *text = option_text(invocation, "connection-string", NULL);
    const char *source = "--connection-string";
    if (text == NULL) {
        text = variable("NIXIE_CONNECTION_STRING");
        source = "NIXIE_CONNECTION_STRING";
    }
    char path[PATH_MAX];
    char line[2 * TOKEN_BYTES_MAX];
    if (text == NULL) {
        snprintf(path, sizeof path, "%s/connection-string", default_data_path());
        if (!file_read_line(path, line, sizeof line)) {
            return command_fail("found no broker (%s: %s). Start one with 'nixie serve', or give "
                                "--connection-string or NIXIE_CONNECTION_STRING.",
                                path, strerror(errno));
        }
        text = line;
        source = path;
    }
    struct nixie_error error;
    if (!connection_string_parse(text, &connection->string, &error)) {
        return option_given(invocation, "connection-string")
                   ? command_misused(invocation, "%s: %s", source, error.text)
                   : command_fail("%s: %s", source, error.text);
    }
    return find_authority(option_text(invocation, "ca-file", NULL), connection);
}

void connection_configure(const struct connection *connection, CURL *curl)
{
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "nixie/" NIXIE_VERSION);
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_TIMEOUT_S);
    curl_easy_setopt(curl, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(curl, CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1);
    curl_easy_setopt(curl, CURLOPT_PROXY, ""); /* Straight to the broker, as AMQP clients go. */
    if (connection->ca_path[0] != '\0') {
        curl_easy_setopt(curl, CURLOPT_CAINFO, connection->ca_path);
    }
    if (!connection->ca_is_default) {
        curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
    }
}
