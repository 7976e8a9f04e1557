/* What the handlers of all routes use. */
#include "net/http/api/call.h"

#include <microhttpd.h>
#include <stdlib.h>

#define JSON_TYPE "application/json"

void api_reply_json(struct http_request *request, unsigned status, struct json_object *value)
{
    const struct nixie_bytes text = json_compact(value);
    request->out.size = 0;
    buffer_append(&request->out, text.data, text.size);
    buffer_append_byte(&request->out, '\n');
    http_reply(request, status, JSON_TYPE);
}

void api_reply_list(struct api_call *call, const char *name, size_t count, api_element_maker *make)
{
    struct buffer *out = &call->request->out;
    json_put_array(call->reply, name);
    const struct nixie_bytes frame = json_compact(call->reply);
    buffer_append(out, frame.data, frame.size - strlen("]}"));
    for (size_t i = 0; i < count; i++) {
        struct json_object *element = make(call, i);
        const struct nixie_bytes text = json_compact(element);
        buffer_append(out, ",\n", i > 0 ? 2 : 0);
        buffer_append(out, text.data, text.size);
        json_object_put(element);
    }
    buffer_printf(out, "]}\n");
    http_reply(call->request, MHD_HTTP_OK, JSON_TYPE);
}

bool api_ask(struct api_call *call, struct nixie_request request)
{
    struct nixie_port *port = http_port(call->request);
    nixie_request_release(port, &call->asked);
    call->asked = request;
    if (nixie_call(port, &call->asked) != NIXIE_OK) {
        call->error = call->asked.error;
        return false;
    }
    return true;
}

enum nixie_put_mode api_put_mode(const struct api_call *call)
{
    const char *method = call->route->method;
    return strcmp(method, "POST") == 0    ? NIXIE_CREATE
           : strcmp(method, "PATCH") == 0 ? NIXIE_UPDATE
                                          : NIXIE_CREATE_OR_UPDATE;
}

bool api_may_put_into(struct api_call *call, const struct nixie_address *entity)
{
    struct nixie_address whole = *entity;
    whole.place = NIXIE_MAIN;
    /* Senders cannot get past a subscription's rules, so doing that takes more than Send. */
    return http_permits(call->request, &whole,
                        whole.root_size < whole.path_size ? NIXIE_RIGHT_MANAGE : NIXIE_RIGHT_SEND,
                        &call->error);
}

bool api_require(struct api_call *call, const char *name, const char **value)
{
    *value = json_text_at(call->query, name);
    return **value != '\0' || FAIL(&call->error, NIXIE_INVALID, "The query must give '%s'.", name);
}
