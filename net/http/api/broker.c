/* Routes about the broker as a whole. */
#include <microhttpd.h>

#include "core/base/number.h"
#include "net/clock.h"
#include "net/http/api/call.h"
#include "net/log.h"

extern const uint8_t openapi_json[];
extern const size_t openapi_json_size;

bool api_get_openapi(struct api_call *call)
{
    buffer_append(&call->request->out, openapi_json, openapi_json_size);
    http_reply(call->request, MHD_HTTP_OK, "application/json");
    return true;
}

bool api_get_info(struct api_call *call)
{
    const struct http_request *request = call->request;
    struct nixie_disk_metrics disk = {0};
    nixie_disk_metrics(request->nixie, &disk);
    json_put_text(call->reply, "version", nixie_version());
    json_put(call->reply, "time", json_of_time(clock_unix_ms()));
    json_put_count(call->reply, "shards", nixie_shard_count(request->nixie));
    json_put_text(call->reply, "io",
                  nixie_io_in_use(request->nixie) == NIXIE_IO_URING ? "uring" : "epoll");
    json_put_text(call->reply, "tier",
                  nixie_tier_in_use(request->nixie) == NIXIE_TIER_STANDARD ? "standard"
                                                                           : "premium");
    json_put_count(call->reply, "disk_free_bytes", disk.free_bytes);
    json_put_flag(call->reply, "disk_full", disk.full);
    json_put_text(call->reply, "key_name", request->grant.key_name);
    json_put(call->reply, "rights", api_rights_to_json(request->grant.rights));
    return true;
}

static bool ask_clock(struct api_call *call, enum nixie_clock_action action)
{
    if (!api_ask(call, (struct nixie_request){.op = NIXIE_OP_CLOCK, .clock.action = action})) {
        return false;
    }
    json_put(call->reply, "time", json_of_time(clock_unix_ms()));
    json_put_flag(call->reply, "doubted", call->asked.clock.doubted);
    json_put(call->reply, "gap_s",
             json_object_new_int64(call->asked.clock.gap_ms / (int64_t)SECOND_MS));
    return true;
}

bool api_get_clock(struct api_call *call)
{
    return ask_clock(call, NIXIE_CLOCK_READ);
}

bool api_settle_clock(struct api_call *call)
{
    unsigned index = 0;
    return json_expect(call->body, "The body", JSON_NAMES("gap"), &call->error) &&
           (json_at(call->body, "gap") != NULL ||
            FAIL(&call->error, NIXIE_INVALID, "The body must give gap: count or ignore.")) &&
           json_read_choice(call->body, "gap", JSON_NAMES("count", "ignore"), &index,
                            &call->error) &&
           ask_clock(call, index == 0 ? NIXIE_CLOCK_COUNT : NIXIE_CLOCK_IGNORE);
}

bool api_back_up(struct api_call *call)
{
    struct nixie_bytes path = BYTES("");
    if (!json_expect(call->body, "The body", JSON_NAMES("path"), &call->error) ||
        !json_read_bytes(call->body, "path", &path, &call->error)) {
        return false;
    }
    const char *text = (const char *)path.data;
    if (text[0] != '/' || strlen(text) != path.size) {
        return FAIL(&call->error, NIXIE_INVALID,
                    "path must be the absolute path of a new folder on the broker's machine.");
    }
    if (!nixie_backup(call->request->nixie, text, &call->error)) {
        return false;
    }
    log_event(NIXIE_LOG_INFO, "backup", "Wrote a backup to %s for the key '%s'.", text,
              call->request->grant.key_name);
    json_put_text(call->reply, "path", text);
    return true;
}
