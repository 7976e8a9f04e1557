/* The description against the table of routes. tests/json_api.py holds it against the answers. */
#include <criterion/criterion.h>
#include <ctype.h>
#include <stdio.h>

#include "net/http/api/call.h"

extern const uint8_t openapi_json[];
extern const size_t openapi_json_size;

static struct json_object *description;

static void load(void)
{
    struct nixie_error error;
    cr_assert(json_parse(bytes_of(openapi_json, openapi_json_size), &description, &error));
}

static void unload(void)
{
    json_object_put(description);
}

TestSuite(openapi, .init = load, .fini = unload);

static struct json_object *operation_of(const struct api_route *route)
{
    char method[8] = "";
    for (size_t i = 0; route->method[i] != '\0'; i++) {
        method[i] = (char)tolower(route->method[i]);
    }
    struct json_object *operation =
        json_at(json_at(json_at(description, "paths"), route->path), method);
    cr_assert_not_null(operation, "%s %s is not described", route->method, route->path);
    return operation;
}

Test(openapi, describes_every_route_with_its_right_and_no_other_but_health)
{
    int count = 0;
    for (const struct api_route *route = api_routes; route->path != NULL; route++, count++) {
        struct json_object *operation = operation_of(route);
        cr_expect_str_eq(json_text_at(operation, "x-right"),
                         route->rights != 0 ? grant_right_name(route->rights) : "any");
        cr_expect_eq(json_at(operation, "requestBody") != NULL, route->body_bytes_max > 0);
    }
    json_object_object_foreach (json_at(description, "paths"), path, operations) {
        count -= strcmp(path, "/health") != 0 ? json_object_object_length(operations) : 0;
    }
    cr_assert_eq(count, 0);
}

Test(openapi, names_the_parameters_of_every_route)
{
    static const char *const scopes[] = {[API_NAMESPACE] = "",
                                         [API_ENTITY] = "entity ",
                                         [API_EITHER] = "scope ",
                                         [API_PLACE] = "entity ",
                                         [API_ANY] = "scope "};
    for (const struct api_route *route = api_routes; route->path != NULL; route++) {
        struct buffer taken = {0};
        struct buffer described = {0};
        buffer_printf(&taken, "%s: %s", route->path, scopes[route->scope]);
        for (size_t i = 0; route->parameters != NULL && route->parameters[i] != NULL; i++) {
            buffer_printf(&taken, "%s ", route->parameters[i]);
        }
        buffer_printf(&described, "%s: ", route->path);
        JSON_EACH (parameter, json_at(operation_of(route), "parameters")) {
            buffer_printf(&described, "%s ", strrchr(json_text_at(parameter, "$ref"), '/') + 1);
        }
        cr_expect_str_eq((char *)described.data, (char *)taken.data);
        buffer_free(&taken);
        buffer_free(&described);
    }
}
