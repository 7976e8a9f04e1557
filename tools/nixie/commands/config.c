/* nixie config export, diff and apply. */
#include "tools/nixie/commands/config.h"

#include "core/base/error.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"
#include "tools/nixie/config/admin_api.h"
#include "tools/nixie/config/json_api.h"
#include "tools/nixie/config/report.h"

enum { DIFF, APPLY };

const struct command_option template_options[] = {
    {"parameters", OPTION_TEXT, "NAME=VALUE|FILE", .repeats = true,
     .help = "For an ARM template: the value of a parameter, or a parameter file."},
    {0},
};

enum exit_code read_template_options(const struct invocation *invocation,
                                     struct config_source *source)
{
    for (size_t i = 0; i < invocation->argument_count; i++) {
        if (invocation->arguments[i].option != template_options) {
            continue;
        }
        if (source->parameter_count == CONFIG_PARAMETERS_MAX) {
            return command_misused(invocation, "--parameters: at most %d are allowed",
                                   CONFIG_PARAMETERS_MAX);
        }
        source->parameters[source->parameter_count++] = invocation->arguments[i].text;
    }
    return EXIT_OK;
}

static enum exit_code fail_with(const struct nixie_error *error)
{
    return error->status != NIXIE_OK ? command_fail("%s", error->text) : EXIT_FAILED;
}

/* ---- What the broker has ---- */

struct namespace
{
    struct json_object *document; /* In the file's own form. */
    enum nixie_tier tier;
};

/* A nixie is asked through its own API, which also has the settings that Azure lacks. Whatever does
 * not answer as one is asked through the admin API, unless it is to be changed. */
static bool read_namespace(const struct invocation *invocation, const struct config *wanted,
                           bool will_change, struct namespace *namespace, struct nixie_error *error)
{
    struct connection connection;
    error->status = NIXIE_OK;
    if (connection_find(invocation, &connection) != EXIT_OK) {
        return false;
    }
    if (connection.string.entity_path[0] != '\0') {
        return FAIL(error, NIXIE_INVALID,
                    "the connection string has an EntityPath; give one for the whole namespace.");
    }
    const bool is_other =
        option_given(invocation, "admin-api") || admin_api_is_azure(connection.string.host);
    if (is_other && will_change) {
        return FAIL(error, NIXIE_NOT_ALLOWED, "%s is Azure's, and a file is applied only to nixie.",
                    connection.string.host);
    }
    OWNED_JSON info =
        is_other ? NULL
                 : client_try(invocation, (struct client_request){"GET", .route = "info"}, error);
    namespace->tier = strcmp(json_text_at(info, "tier"), "standard") == 0 ? NIXIE_TIER_STANDARD
                                                                          : NIXIE_TIER_PREMIUM;

    struct outline outline = outline_begin();
    bool read = false;
    if (info != NULL) {
        read = json_api_read(invocation, wanted, &outline, error);
    } else if (is_other || (error->status == NIXIE_SYSTEM && !will_change)) {
        struct nixie_error cause;
        bool answered = false;
        read = admin_api_read(&connection, &outline, &answered, &cause);
        if (!read && (answered || is_other)) {
            *error = cause;
        }
    }
    namespace->document = outline_end(&outline, read);
    return read;
}

static enum exit_code run_export(const struct invocation *invocation)
{
    struct namespace namespace;
    struct nixie_error error;
    if (!read_namespace(invocation, NULL, false, &namespace, &error)) {
        return fail_with(&error);
    }
    terminal_print_json(stdout, json_indented(namespace.document));
    struct config *check = config_from_json(
        namespace.document,
        &(struct config_source){.path = "The export needs editing before nixie takes it"}, &error);
    if (check == NULL) {
        remark("%s", error.text);
    }
    config_destroy(check);
    return EXIT_OK;
}

/* ---- What the file would change ---- */

static enum exit_code compare(const struct invocation *invocation, const struct config *wanted)
{
    const bool applies = invocation->command->variant == APPLY;
    struct namespace namespace;
    struct nixie_error error;
    struct config *existing = NULL;
    struct config_plan plan = {0};
    enum exit_code code = EXIT_OK;
    if (read_namespace(invocation, wanted, applies, &namespace, &error) &&
        (existing = config_from_json(
             namespace.document, &(struct config_source){.path = "the broker"}, &error)) != NULL &&
        config_check_tier(wanted, namespace.tier, &error) &&
        config_plan_make(wanted, existing, &plan, &error) &&
        (!applies || json_api_apply(invocation, wanted, &plan, &error))) {
        OWNED_JSON result = report_to_json(&plan, wanted, existing);
        if (!print_if_json(invocation, result)) {
            report_print(result, applies);
        }
        code = option_given(invocation, "check") && plan.step_count > 0 ? EXIT_FAILED : EXIT_OK;
    } else {
        code = fail_with(&error);
    }
    config_plan_free(&plan);
    config_destroy(existing);
    return code;
}

static void remark_warning(void *context, const char *line)
{
    (void)context;
    remark("%s", line);
}

static enum exit_code run_file(const struct invocation *invocation)
{
    /* A misspelt setting would otherwise return the real one to its default, on a live entity. */
    struct config_source source = {
        .path = invocation->operands[0], .is_strict = true, .warn = remark_warning};
    enum exit_code code = read_template_options(invocation, &source);
    if (code == EXIT_OK) {
        struct nixie_error error;
        struct config *wanted = config_load(&source, &error);
        code = wanted != NULL ? compare(invocation, wanted) : fail_with(&error);
        config_destroy(wanted);
    }
    return code;
}

static const struct command_option reading_options[] = {
    {"admin-api", OPTION_FLAG,
     .help = "Read through Azure's admin API, without first asking whether it is a nixie."},
    {0},
};

static const struct command_option diff_options[] = {
    {"check", OPTION_FLAG, .help = "Exit with 1 if anything would change."},
    {0},
};

#define FORMS                                                                                      \
    "FILE is a configuration file, the emulator's Config.json, an ARM template, or what 'az "      \
    "servicebus' lists; - is standard input."

static const struct command export_command = {
    .name = "export",
    .summary = "Print the entities and rules of a broker as a configuration file",
    .description = "Given the connection string of any other Service Bus namespace, it reads that "
                   "through the admin API, which takes the Manage right. Settings at their "
                   "defaults, keys and messages are left out.",
    .example = "nixie config export > nixie.json\n"
               "nixie config export --connection-string \"$AZURE\" > nixie.json",
    .options = OPTION_LISTS(reading_options, connection_options),
    .run = run_export,
};

static const struct command diff_command = {
    .name = "diff",
    .summary = "Show what applying a file would change",
    .description = FORMS,
    .operands = "FILE",
    .example = "nixie config diff nixie.json --check",
    .options = CLIENT_OPTIONS(diff_options, template_options, reading_options),
    .run = run_file,
    .variant = DIFF,
};

static const struct command apply_command = {
    .name = "apply",
    .summary = "Create and update entities to match a file",
    .description = FORMS
    " The whole file is checked first. A setting that it leaves out returns to its default, and a "
    "subscription whose rules it lists loses any others. No entity is deleted.",
    .operands = "FILE",
    .example = "nixie config apply nixie.json\n"
               "nixie config apply template.json --parameters environment=test",
    .options = CLIENT_OPTIONS(template_options),
    .run = run_file,
    .variant = APPLY,
};

const struct command config_command = {
    .name = "config",
    .summary = "Export entities, or compare them with a file and apply it",
    .example = "nixie config export > nixie.json\nnixie config diff nixie.json\nnixie config apply "
               "nixie.json",
    .subcommands = SUBCOMMANDS(&export_command, &diff_command, &apply_command),
};
