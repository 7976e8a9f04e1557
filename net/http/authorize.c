#include <strings.h>

#include "core/base/error.h"
#include "net/clock.h"
#include "net/http/exchange.h"

struct key_search {
    struct nixie_bytes root, name;
    struct nixie_key *copy;
    bool found;
};

static void copy_key(struct nixie_port *port, void *context)
{
    struct key_search *search = context;
    const struct nixie_key *key = nixie_port_find_key(port, search->root, search->name);
    if (key != NULL) {
        *search->copy = *key;
        search->found = true;
    }
}

static const struct nixie_key *find_key(void *context, struct nixie_bytes root,
                                        struct nixie_bytes name)
{
    struct exchange *exchange = context;
    struct key_search search = {.root = root, .name = name, .copy = &exchange->key};
    nixie_shard_call(exchange->request.nixie, 0, copy_key, &search);
    return search.found ? search.copy : NULL;
}

struct entity_search {
    struct nixie_bytes path;
    bool found;
};

static void look_for_entity(struct nixie_port *port, void *context)
{
    struct entity_search *search = context;
    search->found = nixie_port_has_entity(port, search->path);
}

static bool has_entity(void *context, struct nixie_bytes path)
{
    const struct exchange *exchange = context;
    struct entity_search search = {.path = path};
    nixie_shard_call(exchange->request.nixie, 0, look_for_entity, &search);
    return search.found;
}

struct key_source http_keys(struct http_request *request)
{
    struct exchange *exchange = exchange_of(request);
    return (struct key_source){find_key, has_entity, exchange, exchange->shared->host_names};
}

bool http_authenticate(struct http_request *request, const struct nixie_address *address,
                       struct nixie_error *error)
{
    const char *header = http_header(request, MHD_HTTP_HEADER_AUTHORIZATION);
    if (header == NULL) {
        return FAIL(error, NIXIE_UNAUTHORIZED,
                    "MissingToken: The request has no Authorization header.");
    }
    if (strncasecmp(header, "Basic ", strlen("Basic ")) != 0) {
        struct resource_path path;
        return grant_from_token(nixie_text(header), resource_of_address(address, &path),
                                http_keys(request), clock_unix_ms(), &request->grant, error);
    }
    char *secret = NULL;
    char *name = MHD_basic_auth_get_username_password(exchange_of(request)->connection, &secret);
    const bool valid = grant_from_key(nixie_text(name), nixie_text(secret), http_keys(request),
                                      &request->grant, error);
    MHD_free(name);
    MHD_free(secret);
    return valid;
}

bool http_permits(const struct http_request *request, const struct nixie_address *address,
                  unsigned rights, struct nixie_error *error)
{
    struct resource_path path;
    if (grant_allows(&request->grant, resource_of_address(address, &path), rights,
                     clock_unix_ms())) {
        return true;
    }
    const enum nixie_right right = rights & NIXIE_RIGHT_MANAGE   ? NIXIE_RIGHT_MANAGE
                                   : rights & NIXIE_RIGHT_LISTEN ? NIXIE_RIGHT_LISTEN
                                                                 : NIXIE_RIGHT_SEND;
    const char *quote = address != NULL ? "'" : "";
    return FAIL(error, NIXIE_UNAUTHORIZED, "This needs the %s right on %s%s%s.",
                grant_right_name(right), quote, address != NULL ? path.text : "the namespace",
                quote);
}

bool http_authorize(struct http_request *request, const struct nixie_address *address,
                    unsigned rights, struct nixie_error *error)
{
    return http_authenticate(request, address, error) &&
           http_permits(request, address, rights, error);
}
