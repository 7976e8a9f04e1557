#include <criterion/criterion.h>

#include "net/auth/connection_string.h"
#include "net/auth/grant.h"

#define EXPIRES_MS UINT64_C(2000000000000)
#define RESOURCE(path, root) ((struct resource){BYTES(path), BYTES(root)})
#define VECTOR                                                                                     \
    "SharedAccessSignature sr=sb%3A%2F%2Flocalhost%2Fq1"                                           \
    "&sig=xE7oJx4hcQ48HrLD%2FXxMVOcahE4X9N0C6Lk7OI6xCPU%3D&se=2000000000&skn=root"

static struct nixie_key root_key = {"root", "SAS_KEY_VALUE", "second", NIXIE_RIGHT_MANAGE, 0, 0};
static const struct nixie_key own_key = {"own", "own-secret", "", NIXIE_RIGHT_SEND, 0, 0};

static const struct nixie_key *find(void *context, struct nixie_bytes root, struct nixie_bytes name)
{
    (void)context;
    const struct nixie_key *key = root.size == 0                  ? &root_key
                                  : bytes_equal(root, BYTES("a")) ? &own_key
                                                                  : NULL;
    return key != NULL && bytes_equal(name, nixie_text(key->name)) ? key : NULL;
}

static bool has_entity(void *context, struct nixie_bytes path)
{
    (void)context;
    return bytes_equal(path, BYTES("a")) || bytes_equal(path, BYTES("orders.v1"));
}

static const struct key_source keys = {find, has_entity, NULL,
                                       "localhost 10.0.0.1 A.example.net bus a"};
static struct grant grant;
static struct nixie_error error;

static bool verify(const char *uri, const char *name, const char *key, struct resource resource)
{
    struct buffer token = {0};
    token_sign(nixie_text(uri), name, key, EXPIRES_MS, &token);
    const bool valid = grant_from_token(buffer_bytes(&token), resource, keys, 0, &grant, &error);
    buffer_free(&token);
    return valid;
}

Test(token, signing_gives_the_known_vector)
{
    struct buffer token = {0};
    token_sign(BYTES("sb://localhost/q1"), "root", "SAS_KEY_VALUE", EXPIRES_MS, &token);
    cr_assert_str_eq((char *)token.data, VECTOR);
    buffer_free(&token);
}

Test(token, lasts_until_its_expiry_and_no_longer)
{
    const struct resource queue = RESOURCE("q1", "q1");
    cr_assert(grant_from_token(BYTES(VECTOR), queue, keys, EXPIRES_MS - 1, &grant, &error));
    cr_assert(grant_allows(&grant, queue, NIXIE_RIGHT_SEND | NIXIE_RIGHT_LISTEN, EXPIRES_MS - 1));
    cr_assert_not(grant_allows(&grant, queue, NIXIE_RIGHT_SEND, EXPIRES_MS));
    cr_assert_not(grant_from_token(BYTES(VECTOR), queue, keys, EXPIRES_MS, &grant, &error));
    cr_assert_not_null(strstr(error.text, "expired"));
}

Test(token, takes_its_fields_in_any_order)
{
    const struct nixie_bytes text =
        BYTES("SharedAccessSignature skn=r%6fot&se=2000000000&sig=xE7oJx4hcQ48HrLD%2fXxMVOcahE4X9N0"
              "C6Lk7OI6xCPU%3d&sr=sb%3A%2F%2Flocalhost%2Fq1");
    cr_assert(grant_from_token(text, RESOURCE("Q1", "Q1"), keys, 0, &grant, &error));
}

Test(token, is_refused_with_any_byte_changed_or_cut_off)
{
    for (size_t at = 0; at < sizeof VECTOR - 1; at++) {
        char text[] = VECTOR;
        text[at] ^= 1;
        cr_assert_not(
            grant_from_token(nixie_text(text), RESOURCE("q1", "q1"), keys, 0, &grant, &error), "%s",
            text);
        cr_assert_not(
            grant_from_token(bytes_of(VECTOR, at), RESOURCE("q1", "q1"), keys, 0, &grant, &error));
        cr_assert_eq(error.status, NIXIE_UNAUTHORIZED);
        cr_assert_null(strstr(error.text, "xE7oJx4h"));
    }
}

Test(token, may_be_only_so_long)
{
    char text[TOKEN_BYTES_MAX + 1];
    memset(text, '&', sizeof text);
    memcpy(text, VECTOR, sizeof VECTOR - 1);
    struct sas_token token;
    cr_assert(token_parse(bytes_of(text, TOKEN_BYTES_MAX), &token, &error));
    cr_assert_not(token_parse(bytes_of(text, sizeof text), &token, &error));
}

Test(token, cannot_be_widened_by_a_second_field)
{
    cr_assert_not(grant_from_token(BYTES(VECTOR "&sr=sb%3A%2F%2Flocalhost"), RESOURCE("q2", "q2"),
                                   keys, 0, &grant, &error));
}

Test(token, covers_whole_segments_beneath_its_scope)
{
    cr_assert(verify("amqps://host:1/Q/", "root", "second", RESOURCE("q/$management", "q")));
    cr_assert(verify("sb://host/q", "root", "second", RESOURCE("q;poison", "q")));
    cr_assert(verify("sb://host", "root", "second", RESOURCE("any", "any")));
    cr_assert_not(verify("sb://host/q", "root", "second", RESOURCE("q2", "q2")));
    cr_assert_not(verify("sb://host/q/$management", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("sb://host/q", "root", "second", RESOURCE("", "")));
}

Test(token, with_no_scheme_may_begin_with_a_host)
{
    const char *const hosts[] = {"localhost", "bus:5671", "[::1]:80", "10.0.0.1", "a.example.net"};
    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        cr_assert(verify(hosts[i], "root", "second", RESOURCE("q", "q")), "%s", hosts[i]);
        cr_assert(grant_allows(&grant, RESOURCE("", ""), NIXIE_RIGHT_MANAGE, 0));
    }
    cr_assert(verify("bus/q", "root", "second", RESOURCE("q/$management", "q")));
    cr_assert_not(grant_allows(&grant, RESOURCE("q2", "q2"), NIXIE_RIGHT_SEND, 0));
    cr_assert_not(verify("localhost/q", "root", "second", RESOURCE("q2", "q2")));
}

Test(token, for_an_entitys_bare_name_is_not_widened_by_reading_that_as_a_host)
{
    cr_assert(verify("orders.v1", "root", "second", RESOURCE("orders.v1", "orders.v1")));
    cr_assert_not(verify("orders.v1", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("deleted", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("deleted.v1", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("deleted/q", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("example.net", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("a", "root", "second", RESOURCE("q", "q")));
    cr_assert_not(verify("a/messages", "root", "second", RESOURCE("messages", "messages")));
    cr_assert_not(verify("/bus/q", "root", "second", RESOURCE("q", "q")));
}

Test(token, may_follow_the_word_bearer)
{
    const struct resource queue = RESOURCE("q1", "q1");
    cr_assert(grant_from_token(BYTES("Bearer " VECTOR), queue, keys, 0, &grant, &error));
    cr_assert_not(grant_from_token(BYTES("Bearer x.y.z"), queue, keys, 0, &grant, &error));
}

Test(token, of_an_entitys_key_opens_that_entity_alone)
{
    cr_assert_not(verify("sb://host", "own", "own-secret", RESOURCE("b", "b")));
    cr_assert(verify("sb://host", "own", "own-secret", RESOURCE("a", "a")));
    cr_assert(grant_allows(&grant, RESOURCE("a", "a"), NIXIE_RIGHT_SEND, 0));
    cr_assert_not(grant_allows(&grant, RESOURCE("a", "a"), NIXIE_RIGHT_LISTEN, 0));
    cr_assert_not(grant_allows(&grant, RESOURCE("a/b", "a/b"), NIXIE_RIGHT_SEND, 0));
    cr_assert_not(grant_allows(&grant, RESOURCE("", ""), NIXIE_RIGHT_SEND, 0));
}

Test(token, cannot_be_signed_with_a_secondary_key_that_is_unset)
{
    cr_assert_not(verify("sb://host", "own", "", RESOURCE("a", "a")));
}

Test(grant, follows_its_key_through_a_rotation_and_ends_with_it)
{
    cr_assert_not(grant_from_key(BYTES("root"), BYTES("secon"), keys, &grant, &error));
    cr_assert(grant_from_key(BYTES("root"), BYTES("second"), keys, &grant, &error));
    root_key = (struct nixie_key){"root", "second", "third", NIXIE_RIGHT_LISTEN, 0, 0};
    cr_assert(grant_refresh(&grant, keys));
    cr_assert_eq(grant.rights, NIXIE_RIGHT_LISTEN);
    root_key.primary[0] = 'x';
    cr_assert_not(grant_refresh(&grant, keys));
}

Test(connection_string, is_read_as_the_sdks_read_it)
{
    struct connection_string result;
    cr_assert(connection_string_parse(" endpoint=sb://[::1]:77/; SharedAccessKeyName=n;Other=1;"
                                      "SharedAccessKey=a+b==;EntityPath=q;",
                                      &result, &error));
    cr_assert_str_eq(result.host, "::1");
    cr_assert_str_eq(result.key, "a+b==");
    cr_assert_str_eq(result.entity_path, "q");
    cr_assert(result.tls && result.port == 77);

    cr_assert(connection_string_parse(
        "Endpoint=sb://h;UseDevelopmentEmulator=True;SharedAccessSignature=" VECTOR, &result,
        &error));
    cr_assert(!result.tls && result.port == 5672);
    cr_assert_str_eq(result.token, VECTOR);
}

Test(connection_string, that_is_malformed_is_refused_without_showing_its_key)
{
#define KEY ";SharedAccessKeyName=n;SharedAccessKey=hidden"
    static const char *const texts[] = {
        "",
        "hidden",
        KEY,
        "Endpoint=sb://h;SharedAccessKey=hidden",
        "Endpoint=sb://h:0" KEY,
        "Endpoint=sb://h:65536" KEY,
        "Endpoint=sb://[::1" KEY,
        "Endpoint=sb://h;UseDevelopmentEmulator=maybe" KEY,
    };
    for (size_t index = 0; index < COUNT_OF(texts); index++) {
        struct connection_string result;
        cr_assert_not(connection_string_parse(texts[index], &result, &error), "%s", texts[index]);
        cr_assert_null(strstr(error.text, "hidden"));
    }
}

Test(token, one_signed_with_the_emulator_flag_is_refused_with_the_reason)
{
    cr_assert(!verify("sb://h/", "root", "second" GRANT_EMULATOR_FLAG, RESOURCE("q", "q")));
    cr_assert(strstr(error.text, "for part of the key"), "%s", error.text);
    cr_assert(!verify("sb://h/a", "own", "own-secret" GRANT_EMULATOR_FLAG ";", RESOURCE("a", "a")));
    cr_assert(strstr(error.text, "for part of the key"), "%s", error.text);
    cr_assert(!verify("sb://h/a", "own", GRANT_EMULATOR_FLAG, RESOURCE("a", "a")));
    cr_assert(strstr(error.text, "was not signed"), "%s", error.text);
}
