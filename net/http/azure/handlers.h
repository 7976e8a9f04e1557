/* The handlers of azure.c's routes. Each runs once its caller has been authorised. */
#pragma once

#include "net/http/azure/call.h"

/* admin.c */
void admin_get_namespace(struct http_request *request);
void admin_list_entities(struct http_request *request);
void admin_get_entity(struct http_request *request);
void admin_put_entity(struct http_request *request);
void admin_delete_entity(struct http_request *request);
void admin_list_rules(struct http_request *request);
void admin_get_rule(struct http_request *request);
void admin_put_rule(struct http_request *request);
void admin_delete_rule(struct http_request *request);

/* rest.c */
void rest_send(struct http_request *request);
void rest_receive(struct http_request *request);
void rest_settle(struct http_request *request);
