#include "tools/nixie/serve/emulator.h"

#include <errno.h>
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/base/bytes.h"
#include "core/base/error.h"
#include "net/log.h"

#define MOUNTED_CONFIG "/ServiceBus_Emulator/ConfigFiles/Config.json"
#define AMQP_PORT "5672"
#define HTTP_PORT "5300"

#define SUBSCRIPTION(number, rules)                                                                \
    "{'Name': 'subscription." #number "', 'Rules': [" rules "],"                                   \
    " 'Properties': {'DefaultMessageTimeToLive': 'PT1H', 'MaxDeliveryCount': 3}},"

/* Fixtures that mount no file rely on the entities that the emulator's image comes with. */
/* clang-format off */
static const char sample[] =
    "{'Queues': [{'Name': 'queue.1', 'Properties': {'DefaultMessageTimeToLive': 'PT1H',"
    "    'DuplicateDetectionHistoryTimeWindow': 'PT20S', 'MaxDeliveryCount': 3}}],"
    " 'Topics': [{'Name': 'topic.1', 'Properties': {'DefaultMessageTimeToLive': 'PT1H',"
    "    'DuplicateDetectionHistoryTimeWindow': 'PT20S'}, 'Subscriptions': ["
    SUBSCRIPTION(1, "{'Name': 'app-prop-filter-1', 'Properties':"
                    " {'CorrelationFilter': {'ContentType': 'application/json'}}}")
    SUBSCRIPTION(2, "{'Name': 'user-prop-filter-1', 'Properties':"
                    " {'CorrelationFilter': {'Properties': {'prop1': 'value1'}}}}")
    SUBSCRIPTION(3, "")
    SUBSCRIPTION(4, "{'Name': 'sql-filter-1', 'Properties': {'SqlFilter':"
                    " {'SqlExpression': \"sys.MessageId = '123456' AND userProp1 = 'value1'\"},"
                    " 'Action': {'SqlExpression': \"SET sys.To = 'Entity'\"}}}")
    "]}]}";
/* clang-format on */

/* A compose file passes a variable that nobody set as an empty one. */
static const char *variable(const char *name, const char *fallback)
{
    const char *value = getenv(name);
    return value != NULL && value[0] != '\0' ? value : fallback;
}

bool emulator_listen(struct listeners *listeners, struct nixie_error *error)
{
    const char *port = variable("EMULATOR_HTTP_PORT", HTTP_PORT);
    if (port[strspn(port, "0123456789")] != '\0' || strtoul(port, NULL, 10) > UINT16_MAX) {
        return FAIL(error, NIXIE_INVALID, "EMULATOR_HTTP_PORT must be a port, not '%.40s'", port);
    }
    char address[sizeof ":65535"];
    (void)snprintf(address, sizeof address, ":%u", (uint16_t)strtoul(port, NULL, 10));
    return listeners_add(listeners, ":" AMQP_PORT, error) &&
           (strcmp(address, ":" AMQP_PORT) == 0 || listeners_add(listeners, address, error));
}

static bool is_missing(const char *path)
{
    return access(path, F_OK) != 0 && errno == ENOENT;
}

static void choose_config(struct config_source *config)
{
    config->path = variable("CONFIG_PATH", NULL);
    if (is_missing(MOUNTED_CONFIG)) {
        if (config->path == NULL) {
            config->path = "the emulator's sample";
            config->text = nixie_text(sample);
        }
        return;
    }
    /* Microsoft's .env file has the variable for the host's side of the mount. */
    if (config->path != NULL && is_missing(config->path)) {
        log_event(NIXIE_LOG_WARNING, "config",
                  "CONFIG_PATH names %s, which is not here; reading %s", config->path,
                  MOUNTED_CONFIG);
        config->path = NULL;
    }
    config->path = config->path != NULL ? config->path : MOUNTED_CONFIG;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

bool emulator_run(struct server_options *options, bool keeps_data, struct nixie_error *error)
{
    options->development = true;
    options->ready_line = "Emulator Service is Successfully Up!";
    if (options->config.path == NULL) {
        choose_config(&options->config);
    }
    if (keeps_data) {
        return server_run(options, error);
    }
    char folder[PATH_MAX];
    (void)snprintf(folder, sizeof folder, "%s/nixie-emulator-XXXXXX", variable("TMPDIR", "/tmp"));
    if (mkdtemp(folder) == NULL) {
        return FAIL(error, NIXIE_SYSTEM, "cannot make a data folder in %s: %s",
                    variable("TMPDIR", "/tmp"), strerror(errno));
    }
    struct server_options passing = *options;
    passing.broker.data_path = folder;
    const bool served = server_run(&passing, error);
    if (nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS) != 0) {
        log_event(NIXIE_LOG_WARNING, "emulator", "cannot remove %s: %s", folder, strerror(errno));
    } else if (served) {
        log_event(NIXIE_LOG_INFO, "emulator", "removed %s; give --data to keep messages", folder);
    }
    return served;
}
