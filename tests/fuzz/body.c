/* Decoding a body, and patching its JSON. A NUL parts the body from the patch. */
#include "core/message/body_text.h"
#include "core/message/merge_patch.h"
#include "tests/fuzz/fuzz.h"

void fuzz_make_seeds(void)
{
    fuzz_seed(BYTES("{\"a\": {\"\\u00e9\": [1.5e3, true]}, \"b\": \"\\n\"}\0{\"a\": {\"é\": null}, "
                    "\"c\": {}}"));
    fuzz_seed(BYTES("@\x06string\x08"
                    "3http://schemas.microsoft.com/2003/10/Serialization/\x99\x02hi"));
    struct body_text coder = {.codings = BODY_GZIP | BODY_UTF16_BE | BODY_ORDER_MARK};
    fuzz_seed(body_text_encode(&coder, BYTES("é😀")));
    coder.codings = BODY_UTF16_LE;
    fuzz_seed(body_text_encode(&coder, BYTES("ab😀")));
    body_text_free(&coder);
}

static void try_decoding(struct nixie_bytes input)
{
    struct body_text decoded = {0};
    body_text_decode(&decoded, input, 1 << 16);
    if (!decoded.is_cut && !(decoded.codings & BODY_DATA_CONTRACT)) {
        struct body_text coder = {.codings = decoded.codings};
        struct body_text again = {0};
        body_text_decode(&again, body_text_encode(&coder, decoded.text), SIZE_MAX);
        ASSERT(again.codings == decoded.codings && bytes_equal(again.text, decoded.text));
        body_text_free(&again);
        body_text_free(&coder);
    }
    body_text_free(&decoded);
}

void fuzz_one(struct nixie_bytes input)
{
    try_decoding(input);
    const uint8_t *parting = input.size > 0 ? memchr(input.data, '\0', input.size) : NULL;
    if (parting == NULL) {
        return;
    }
    const struct nixie_bytes target = bytes_of(input.data, (size_t)(parting - input.data));
    const struct nixie_bytes patch = bytes_of(parting + 1, input.size - target.size - 1);
    if (text_is_json_object(target) && text_is_json_object(patch)) {
        struct buffer once = {0};
        struct buffer twice = {0};
        merge_patch_apply(target, patch, &once);
        ASSERT(text_is_json_object(buffer_bytes(&once)));
        merge_patch_apply(buffer_bytes(&once), patch, &twice);
        ASSERT(bytes_equal(buffer_bytes(&once), buffer_bytes(&twice)));
        buffer_free(&once);
        buffer_free(&twice);
    }
}
