/* Messages as Azure's REST API has them: a body, the JSON header BrokerProperties, and a header
 * for each application property; or a JSON array of several. */
#pragma once

#include <json-c/json.h>

#include "net/http/request.h"

#define REST_DATE_FORMAT "%a, %d %b %Y %H:%M:%S GMT"

/* Headers that mean something to HTTP, a browser or a proxy are no properties, in either direction.
 */
bool rest_header_is_reserved(struct nixie_bytes name);

/* Its key in BrokerProperties; NULL for the content type, which is a header of its own. */
const char *rest_field_name(enum nixie_field field);

/* These append one message in AMQP's encoding: the request's own, or an item of a batch. */
bool rest_message_from_request(const struct http_request *request, struct buffer *out,
                               struct nixie_error *error);
bool rest_message_from_item(struct json_object *item, struct buffer *out,
                            struct nixie_error *error);

/* Replies with the message. Its lock is left out unless `locked`. */
void rest_message_reply(struct http_request *request, unsigned status,
                        const struct nixie_message *message, bool locked);

/* Says in the reply until when a lock now lasts. */
void rest_lock_reply(struct http_request *request, uint64_t locked_until_ms);
