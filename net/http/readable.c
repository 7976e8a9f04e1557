#include "net/http/readable.h"

#include <libxml/xmlsave.h>

#include "core/base/number.h"
#include "core/message/body_text.h"
#include "core/message/reader.h"
#include "net/http/azure/xml.h"

enum { XML_BYTES_MAX = 1 << 20 }; /* Its tree takes tens of times as much. */

static int append_output(void *context, const char *bytes, int size)
{
    buffer_append(context, bytes, (size_t)size);
    return size;
}

static bool indent_xml(struct nixie_bytes text, struct buffer *out)
{
    if (text.size == 0 || text.size > XML_BYTES_MAX || text.data[0] != '<') {
        return false;
    }
    /* Text that is UTF-8 by now may still declare what it was, which the parser would believe. */
    const bool declares = text.size > 5 && memcmp(text.data, "<?xml", 5) == 0;
    const uint8_t *end = declares ? memmem(text.data, text.size, "?>", 2) : NULL;
    const size_t declaration = end != NULL ? (size_t)(end + 2 - text.data) : 0;
    const size_t skipped = amqp_is_utf8(text) ? declaration : 0;
    struct nixie_error ignored;
    xmlDoc *document = xml_parse(bytes_of(text.data + skipped, text.size - skipped), &ignored);
    if (document == NULL) {
        return false;
    }
    buffer_append(out, text.data, declaration);
    buffer_append(out, "\n", declaration > 0);
    xmlSaveCtxt *saver =
        xmlSaveToIO(append_output, NULL, out, "UTF-8", XML_SAVE_FORMAT | XML_SAVE_NO_DECL);
    xmlSaveDoc(saver, document);
    xmlSaveClose(saver);
    xmlFreeDoc(document);
    return true;
}

static void add_step(struct readable *readable, bool taken, const char *name)
{
    if (taken) {
        readable->steps[readable->step_count++] = name;
    }
}

bool readable_make(struct readable *readable, struct nixie_bytes body, size_t size_max,
                   bool indents)
{
    size_max = min_u64(size_max, BODY_TEXT_BYTES_MAX);
    struct body_text decoded = {0};
    body_text_decode(&decoded, body, 2 * size_max); /* UTF-16 shrinks to as little as half. */
    struct buffer *text = &readable->text;
    text->size = readable->step_count = 0;
    const bool is_xml = indents && !decoded.is_cut && indent_xml(decoded.text, text);
    add_step(readable, decoded.codings & BODY_GZIP, "gzip");
    add_step(readable, decoded.codings & BODY_DATA_CONTRACT, "data-contract");
    add_step(readable, decoded.codings & (BODY_UTF16_LE | BODY_UTF16_BE), "utf-16");
    add_step(readable, is_xml, "xml");
    if (!is_xml && readable->step_count > 0) {
        buffer_append(text, decoded.text.data, decoded.text.size);
    }
    readable->is_cut = decoded.is_cut || text->size > size_max;
    text->size = bytes_prefix(buffer_bytes(text), size_max).size;
    body_text_free(&decoded);
    return readable->step_count > 0 && (text->size > 0 || !readable->is_cut) &&
           amqp_is_utf8(buffer_bytes(text)) && memchr(text->data, '\0', text->size) == NULL;
}
