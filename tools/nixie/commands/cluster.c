/* nixie cluster: three of its commands work on a stopped node's folder, and three ask the leader.
 */
#include <inttypes.h>
#include <stdlib.h>

#include "core/node/node.h"
#include "net/clock.h"
#include "tools/nixie/cli/grid.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/commands/commands.h"

enum { HANDOVER_MS = 60000, LOOK_MS = 50, CLOCKS_APART_MS = 1000 };

static const char *data_path(const struct invocation *invocation)
{
    return option_text(invocation, "data", default_data_path());
}

static enum exit_code init(const struct invocation *invocation)
{
    struct nixie_error error;
    uint64_t cluster = 0;
    if (!node_found(data_path(invocation), &cluster, &error)) {
        return command_fail("%s", error.text);
    }
    char id[20];
    (void)snprintf(id, sizeof id, "%016" PRIx64, cluster);
    OWNED_JSON summary = json_object_new_object();
    json_put_text(summary, "cluster", id);
    return report(invocation, summary,
                  "Founded the cluster %s. Serve %s with --peer-listen and --cluster-secret, and "
                  "then two empty folders with --join too.",
                  id, data_path(invocation));
}

static enum exit_code rejoin(const struct invocation *invocation)
{
    struct nixie_error error;
    char name[32];
    if (!node_set_aside(data_path(invocation), name, &error)) {
        return command_fail("%s", error.text);
    }
    OWNED_JSON summary = json_object_new_object();
    json_put_text(summary, "set_aside", name);
    return report(
        invocation, summary,
        "Moved this node's data to %s/%s. Serve it with --join, and it copies all from the leader. "
        "Delete that folder once 'nixie cluster status' shows it as a follower.",
        data_path(invocation), name);
}

static enum exit_code leave(const struct invocation *invocation)
{
    struct nixie_error error;
    if (!option_given(invocation, "force")) {
        return command_misused(invocation,
                               "this is for a cluster that has lost its majority for good, and may "
                               "lose what only those nodes had: add --force. To take one node out "
                               "of a working cluster, use 'nixie cluster remove'");
    }
    if (!node_leave(data_path(invocation), &error)) {
        return command_fail("%s", error.text);
    }
    OWNED_JSON summary = json_object_new_object();
    json_put_text(summary, "data", data_path(invocation));
    return report(invocation, summary,
                  "%s is now a single node's folder. Never start the other nodes' folders again.",
                  data_path(invocation));
}

static void add_state(struct grid *grid, struct json_object *member)
{
    const int64_t ahead_ms = json_object_get_int64(json_at(member, "clock_ahead_ms"));
    struct buffer text = {0};
    if (!json_object_get_boolean(json_at(member, "reachable"))) {
        buffer_printf(&text, "unreachable");
        if (json_at(member, "silent_ms") != NULL) {
            buffer_printf(&text, " for %s",
                          age_text(json_count_at(member, "silent_ms") / 1000).text);
        }
    } else if (json_object_get_boolean(json_at(member, "receiving_snapshot"))) {
        buffer_printf(&text, "receiving a snapshot");
    } else if (json_object_get_boolean(json_at(member, "disk_full"))) {
        buffer_printf(&text, "its disk is full");
    } else if (llabs(ahead_ms) >= CLOCKS_APART_MS) {
        buffer_printf(&text, "its clock is %s %s", age_text((uint64_t)llabs(ahead_ms) / 1000).text,
                      ahead_ms > 0 ? "ahead" : "behind");
    }
    grid_add(grid, text.size > 0 ? STYLE_WARNING : STYLE_PLAIN,
             text.size > 0 ? buffer_bytes(&text) : BYTES("ok"));
    buffer_free(&text);
}

static enum exit_code status(const struct invocation *invocation)
{
    static const struct grid_column columns[] = {{.title = "ID"},    {.title = "PEER"},
                                                 {.title = "ROLE"},  {"LAG", .to_right = true},
                                                 {.title = "STATE"}, {0}};
    OWNED_JSON reply = client_call(invocation, (struct client_request){"GET", .route = "cluster"});
    if (json_at(reply, "cluster") == NULL || option_given(invocation, "json")) {
        return report(invocation, reply, "This broker is a single node, and no cluster.");
    }
    struct grid grid = {.columns = columns};
    JSON_EACH (member, json_at(reply, "members")) {
        grid_add_text(&grid, json_text_at(member, "id"));
        grid_add_text(&grid, json_text_at(member, "peer"));
        grid_add_text(&grid, json_text_at(member, "role"));
        grid_add_count(&grid, STYLE_PLAIN, json_count_at(member, "lag_entries"));
        add_state(&grid, member);
    }
    grid_print(&grid);
    const uint64_t spare = json_count_at(reply, "spare_voters");
    return report(invocation, reply, "The cluster %s is in term %" PRIu64 ", and %s %s.",
                  json_text_at(reply, "cluster"), json_count_at(reply, "term"),
                  spare > 0 ? "can lose" : "would stop with the loss of",
                  spare > 0 ? counted(spare, "node").text : "a voter");
}

static struct json_object *post_member(const struct invocation *invocation, const char *route)
{
    OWNED_JSON body = json_object_new_object();
    if (invocation->operands[0] != NULL) {
        json_put_text(body, "member", invocation->operands[0]);
    }
    return client_call(invocation, (struct client_request){"POST", route, .body = body});
}

static enum exit_code hand_over(const struct invocation *invocation)
{
    OWNED_JSON before = client_call(invocation, (struct client_request){"GET", .route = "cluster"});
    OWNED_JSON reply = before != NULL ? post_member(invocation, "cluster/handover") : NULL;
    if (reply == NULL) {
        return EXIT_FAILED;
    }
    for (const uint64_t deadline_ms = clock_monotonic_ms() + HANDOVER_MS;
         clock_monotonic_ms() < deadline_ms;) {
        clock_sleep_ms(LOOK_MS);
        struct nixie_error error;
        OWNED_JSON now =
            client_try(invocation, (struct client_request){"GET", .route = "cluster"}, &error);
        if (now != NULL &&
            strcmp(json_text_at(now, "leader"), json_text_at(reply, "member")) == 0) {
            return report(invocation, now, "%s now leads.", json_text_at(now, "leader"));
        }
        if (json_count_at(now, "term") > json_count_at(before, "term")) {
            return command_fail("%s was elected instead", json_text_at(now, "leader"));
        }
    }
    return command_fail("%s has not taken the lead: see the leader's log",
                        json_text_at(reply, "member"));
}

static enum exit_code remove_member(const struct invocation *invocation)
{
    if (!confirm(invocation,
                 "Remove %s from the cluster? To come back, it must copy all data anew.",
                 invocation->operands[0])) {
        return EXIT_FAILED;
    }
    OWNED_JSON reply = post_member(invocation, "cluster/remove");
    return report(invocation, reply, "Removed %s.", json_text_at(reply, "member"));
}

static const struct command_option folder_options[] = {
    {"data", OPTION_PATH, "DIR", .help = "The data folder. Default: $NIXIE_DATA or ./nixie-data."},
    {0},
};

static const struct command_option force_options[] = {
    {"force", OPTION_FLAG, .help = "Accept that what only the lost nodes had is lost."},
    {0},
};

const struct command cluster_command = {
    .name = "cluster",
    .summary = "Found, watch and repair a cluster of three or five nodes",
    .description = "A cluster acknowledges what a majority of its nodes has synced, and any node "
                   "serves any client.",
    .example = "nixie cluster status",
    .subcommands = SUBCOMMANDS(
        &(const struct command){.name = "init",
                                .summary = "Make a folder the first node of a new cluster",
                                .description =
                                    "The folder is empty, or a stopped single node's, whose "
                                    "messages it keeps. Do this once, on one node.",
                                .options = OPTION_LISTS(folder_options, json_options),
                                .example = "nixie cluster init --data /var/lib/nixie",
                                .run = init},
        &(const struct command){.name = "status",
                                .summary = "Show the members, and how far each lags",
                                .options = PLAIN_CLIENT_OPTIONS,
                                .example = "nixie cluster status",
                                .run = status},
        &(const struct command){.name = "handover",
                                .summary = "Pass the lead to another member",
                                .description =
                                    "MEMBER is an id or a peer address. Default: whoever is "
                                    "furthest on. Stopping a leader does this too.",
                                .operands = "[MEMBER]",
                                .options = PLAIN_CLIENT_OPTIONS,
                                .example = "nixie cluster handover node2:5680",
                                .run = hand_over},
        &(const struct command){.name = "remove",
                                .summary = "Take a member out of the cluster",
                                .description =
                                    "MEMBER is an id or a peer address. An empty node that joins "
                                    "with a lost member's address replaces it without this.",
                                .operands = "MEMBER",
                                .options = CLIENT_OPTIONS(yes_options),
                                .example = "nixie cluster remove node3:5680",
                                .run = remove_member},
        &(const struct command){.name = "rejoin",
                                .summary = "Set a stopped node's data aside, so that it joins anew",
                                .description =
                                    "For a node that is damaged, was removed, or runs on an old "
                                    "image of its disk. The others must have a quorum.",
                                .options = OPTION_LISTS(folder_options, json_options),
                                .example = "nixie cluster rejoin --data /var/lib/nixie",
                                .run = rejoin},
        &(const struct command){.name = "leave",
                                .summary = "Make the last node of a lost cluster a single node",
                                .description = "The node must be stopped. It keeps all of its log, "
                                               "whether that was acknowledged or not.",
                                .options =
                                    OPTION_LISTS(folder_options, force_options, json_options),
                                .example = "nixie cluster leave --force --data /var/lib/nixie",
                                .run = leave}),
};
