#include "tools/nixie/commands/clock.h"

#include <stdlib.h>

#include "tools/nixie/cli/client.h"
#include "tools/nixie/cli/options.h"
#include "tools/nixie/cli/output.h"
#include "tools/nixie/commands/commands.h"

void clock_remark(int64_t gap_s)
{
    const struct short_text gap = age_text((uint64_t)llabs(gap_s));
    if (gap_s < 0) {
        remark(
            "The broker's clock is in doubt: it went back by %s between two runs. Correct it, or "
            "if it is right now, run 'nixie clock --gap ignore'.",
            gap.text);
    } else {
        remark(
            "The broker's clock is in doubt: it moved on by %s between two runs, and that gap "
            "expires nothing. Correct it; or run 'nixie clock --gap count' if the broker was down "
            "so long, and 'nixie clock --gap ignore' if not.",
            gap.text);
    }
}

static enum exit_code run(const struct invocation *invocation)
{
    OWNED_JSON state = client_call(invocation, (struct client_request){"GET", .route = "clock"});
    const int64_t gap_s = json_object_get_int64(json_at(state, "gap_s"));
    if (!json_object_get_boolean(json_at(state, "doubted"))) {
        return report(invocation, state, "The clock is not in doubt. It says %s.",
                      time_text(json_at(state, "time")).text);
    }
    if (!option_given(invocation, "gap")) {
        clock_remark(gap_s);
        return report(invocation, state, "The clock says %s.",
                      time_text(json_at(state, "time")).text);
    }
    const bool counts = option_number(invocation, "gap", 0) == 0;
    const struct short_text gap = age_text((uint64_t)llabs(gap_s));
    if (counts && gap_s > 0 &&
        !confirm(invocation, "Age all that was stored before by %s, and drop what then expires?",
                 gap.text)) {
        return EXIT_FAILED;
    }
    OWNED_JSON body = json_object_new_object();
    put_option_text(body, "gap", invocation, "gap");
    OWNED_JSON reply =
        client_call(invocation, (struct client_request){"POST", "clock", .body = body});
    return report(invocation, reply, "%s the gap of %s.", counts ? "Counted" : "Ignored", gap.text);
}

static const struct command_option options[] = {
    {"gap", OPTION_CHOICE, .choices = CHOICES("count", "ignore"),
     .help = "Count the gap as time that did pass, or ignore it as a wrong clock's."},
    {0},
};

const struct command clock_command = {
    .name = "clock",
    .summary = "Show or settle a doubt about the broker's clock",
    .description = "A start doubts a clock that has gone back, or has moved on by more than "
                   "--max-downtime. Until that is settled, the gap expires no message and no dead "
                   "letter. A clock that comes right settles it by itself.",
    .example = "nixie clock\nnixie clock --gap count",
    .options = CLIENT_OPTIONS(options, yes_options),
    .run = run,
};
