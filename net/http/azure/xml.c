#include "net/http/azure/xml.h"

#include <inttypes.h>
#include <libxml/chvalid.h>
#include <libxml/parser.h>
#include <pthread.h>

#include "core/base/error.h"
#include "core/base/iso8601.h"
#include "core/base/number.h"
#include "core/message/reader.h"

#define WHITE_SPACE " \t\r\n"

static void initialize(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, xmlInitParser);
}

/* ---- Reading ---- */

static void refuse_document_type(void *context, const xmlChar *name, const xmlChar *public_id,
                                 const xmlChar *system_id)
{
    (void)name, (void)public_id, (void)system_id;
    xmlParserCtxt *parser = context;
    error_set(parser->_private, NIXIE_INVALID,
              "The XML has a DOCTYPE. Document type and entity declarations are not allowed.");
    xmlStopParser(parser);
}

/* libxml2 2.12 made the second argument const. */
#if LIBXML_VERSION >= 21200
static void keep_first_error(void *context, const xmlError *cause)
#else
static void keep_first_error(void *context, xmlError *cause)
#endif
{
    struct nixie_error *error = ((xmlParserCtxt *)context)->_private;
    if (error->status == NIXIE_OK && cause->level == XML_ERR_FATAL && cause->message != NULL) {
        error_set(error, NIXIE_INVALID, "The XML is malformed at line %d, column %d: %.*s.",
                  cause->line, cause->int2, (int)strcspn(cause->message, "\n"), cause->message);
    }
}

static void print_nothing(void *context, const char *format, ...)
{
    (void)context, (void)format;
}

xmlDoc *xml_parse(struct nixie_bytes text, struct nixie_error *error)
{
    if (text.size == 0) {
        error_set(error, NIXIE_INVALID, "The request has no XML in its body.");
        return NULL;
    }
    initialize();
    xmlSetGenericErrorFunc(NULL, print_nothing); /* Of this thread; decoders report there. */
    xmlParserCtxt *parser = xmlNewParserCtxt();
    ASSERT(parser != NULL && text.size <= INT32_MAX);
    error->status = NIXIE_OK;
    parser->_private = error;
    parser->sax->internalSubset = refuse_document_type;
    parser->sax->serror = keep_first_error;
    xmlDoc *document = xmlCtxtReadMemory(parser, (const char *)text.data, (int)text.size, NULL,
                                         NULL, XML_PARSE_NONET | XML_PARSE_NOCDATA);
    xmlFreeParserCtxt(parser);
    if (document != NULL && error->status == NIXIE_OK) {
        return document;
    }
    if (error->status == NIXIE_OK) {
        error_set(error, NIXIE_INVALID, "The XML is malformed.");
    }
    xmlFreeDoc(document);
    return NULL;
}

/* A prefix that was never declared stays part of the name. */
static const char *local_name(const xmlChar *name)
{
    const char *colon = strrchr((const char *)name, ':');
    return colon != NULL ? colon + 1 : (const char *)name;
}

bool xml_is(const xmlNode *node, const char *name)
{
    return node != NULL && strcmp(local_name(node->name), name) == 0;
}

xmlNode *xml_child(xmlNode *parent, const char *name)
{
    XML_EACH_CHILD (child, parent) {
        if (xml_is(child, name)) {
            return child;
        }
    }
    return NULL;
}

static const char *attribute(const xmlNode *node, const char *name)
{
    for (const xmlAttr *at = node != NULL ? node->properties : NULL; at != NULL; at = at->next) {
        if (strcmp(local_name(at->name), name) == 0 && at->children != NULL) {
            return local_name(at->children->content);
        }
    }
    return NULL;
}

const char *xml_type(const xmlNode *node)
{
    return attribute(node, "type");
}

/* Leaves the element with one text node at most, which then owns the result. */
static const char *gather_text(xmlNode *node, bool trim)
{
    const char *nil = attribute(node, "nil");
    if (node == NULL || (nil != NULL && strcmp(nil, "true") == 0)) {
        return NULL;
    }
    char *content = (char *)xmlNodeGetContent(node);
    ASSERT(content != NULL);
    const char *start = trim ? content + strspn(content, WHITE_SPACE) : content;
    size_t size = strlen(start);
    while (trim && size > 0 && strchr(WHITE_SPACE, start[size - 1]) != NULL) {
        size--;
    }
    xmlNodeSetContent(node, NULL);
    xmlNodeAddContentLen(node, (const xmlChar *)start, (int)size);
    xmlFree(content);
    return node->children != NULL ? (const char *)node->children->content : "";
}

const char *xml_text(xmlNode *node)
{
    return gather_text(node, false);
}

const char *xml_trimmed_text(xmlNode *node)
{
    return gather_text(node, true);
}

/* ---- Writing, which can fail only for lack of memory ---- */

static void check(int result)
{
    ASSERT(result >= 0);
}

static int append(void *out, const char *data, int size)
{
    buffer_append(out, data, (size_t)size);
    return size;
}

xmlTextWriter *xml_start(struct buffer *out)
{
    initialize();
    xmlTextWriter *writer = xmlNewTextWriter(xmlOutputBufferCreateIO(append, NULL, out, NULL));
    ASSERT(writer != NULL);
    return writer;
}

void xml_finish(xmlTextWriter *writer)
{
    check(xmlTextWriterEndDocument(writer));
    xmlFreeTextWriter(writer);
}

void xml_open(xmlTextWriter *writer, const char *name)
{
    check(xmlTextWriterStartElement(writer, (const xmlChar *)name));
}

void xml_close(xmlTextWriter *writer)
{
    check(xmlTextWriterEndElement(writer));
}

void xml_write(xmlTextWriter *writer, struct nixie_bytes text)
{
    struct buffer clean = {0};
    for (size_t at = 0; at < text.size;) {
        int size = (int)min_u64(text.size - at, 4);
        const int point = xmlGetUTF8Char(text.data + at, &size);
        if (xmlIsCharQ(point) && amqp_is_utf8(bytes_of(text.data + at, (size_t)size))) {
            buffer_append(&clean, text.data + at, (size_t)size);
        } else {
            buffer_printf(&clean, "\uFFFD");
        }
        at += size > 0 ? (size_t)size : 1;
    }
    buffer_append_byte(&clean, '\0');
    check(xmlTextWriterWriteString(writer, clean.data));
    buffer_free(&clean);
}

void xml_attribute(xmlTextWriter *writer, const char *name, const char *value)
{
    check(xmlTextWriterStartAttribute(writer, (const xmlChar *)name));
    xml_write(writer, nixie_text(value));
    check(xmlTextWriterEndAttribute(writer));
}

void xml_element(xmlTextWriter *writer, const char *name, const char *text)
{
    xml_open(writer, name);
    xml_write(writer, nixie_text(text));
    xml_close(writer);
}

void xml_number(xmlTextWriter *writer, const char *name, uint64_t number)
{
    char text[24];
    (void)snprintf(text, sizeof text, "%" PRIu64, number);
    xml_element(writer, name, text);
}

void xml_time(xmlTextWriter *writer, const char *name, uint64_t unix_ms)
{
    xml_element(writer, name,
                unix_ms > 0 ? time_format_ms((int64_t)unix_ms).text : "0001-01-01T00:00:00Z");
}
