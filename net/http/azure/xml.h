/* Reading and writing XML with libxml2. Requests use any prefixes, so reading goes by local names.
 * Any thread may call these. */
#pragma once

#include <libxml/tree.h>
#include <libxml/xmlwriter.h>

#include "core/base/buffer.h"

#define XML_EACH_CHILD(child, parent)                                                              \
    for (xmlNode * (child) = xmlFirstElementChild(parent); (child) != NULL;                        \
         (child) = xmlNextElementSibling(child))

/* Refuses a document type declaration, and with it every entity declaration. Free the result with
 * xmlFreeDoc; it is NULL on failure. */
xmlDoc *xml_parse(struct nixie_bytes text, struct nixie_error *error);

/* These take a NULL node, and give false or NULL for it. The document owns the texts. */
bool xml_is(const xmlNode *node, const char *name);
xmlNode *xml_child(xmlNode *parent, const char *name);
const char *xml_text(xmlNode *node); /* Also NULL if it is marked nil. */
const char *xml_trimmed_text(xmlNode *node);
const char *xml_type(const xmlNode *node); /* The attribute "type", without its prefix. */

/* Appends to `out` until xml_finish, which also ends the elements that are open. */
xmlTextWriter *xml_start(struct buffer *out);
void xml_finish(xmlTextWriter *writer);

void xml_open(xmlTextWriter *writer, const char *name);
void xml_close(xmlTextWriter *writer);

/* In these, what XML cannot hold becomes U+FFFD. */
void xml_attribute(xmlTextWriter *writer, const char *name, const char *value);
void xml_write(xmlTextWriter *writer, struct nixie_bytes text);
void xml_element(xmlTextWriter *writer, const char *name, const char *text);

void xml_number(xmlTextWriter *writer, const char *name, uint64_t number);
void xml_time(xmlTextWriter *writer, const char *name, uint64_t unix_ms); /* 0 is "never". */
