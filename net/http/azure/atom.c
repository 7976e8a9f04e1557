#include "net/http/azure/atom.h"

const char *const api_version_names[API_VERSION_COUNT] = {"2017-04", "2021-05", "2024-05"};

static void open_in_atom(const struct atom *atom, const char *name)
{
    xml_open(atom->writer, name);
    xml_attribute(atom->writer, "xmlns", "http://www.w3.org/2005/Atom");
}

static void write_title(const struct atom *atom, const char *title)
{
    xml_open(atom->writer, "title");
    xml_attribute(atom->writer, "type", "text");
    xml_write(atom->writer, nixie_text(title));
    xml_close(atom->writer);
}

static void write_link(const struct atom *atom, const char *relation, const struct buffer *url)
{
    xml_open(atom->writer, "link");
    xml_attribute(atom->writer, "rel", relation);
    xml_attribute(atom->writer, "href", (const char *)url->data);
    xml_close(atom->writer);
}

static void set_url(const struct atom *atom, const char *path, struct buffer *url)
{
    url->size = 0;
    buffer_printf(url, "%s/%s?api-version=%s", atom->origin, path,
                  api_version_names[atom->version]);
}

void atom_open_entry(const struct atom *atom, const struct atom_entry *entry)
{
    xmlTextWriter *writer = atom->writer;
    struct buffer url = {0};
    set_url(atom, entry->path, &url);
    open_in_atom(atom, "entry");
    xml_element(writer, "id", (const char *)url.data);
    write_title(atom, entry->title);
    xml_time(writer, "published", entry->created_ms);
    xml_time(writer, "updated", entry->updated_ms);
    if (entry->has_author) {
        xml_open(writer, "author");
        xml_element(writer, "name", ATOM_NAMESPACE_NAME);
        xml_close(writer);
    }
    write_link(atom, "self", &url);
    buffer_free(&url);

    xml_open(writer, "content");
    xml_attribute(writer, "type", "application/xml");
    xml_open(writer, entry->description);
    xml_attribute(writer, "xmlns",
                  "http://schemas.microsoft.com/netservices/2010/10/servicebus/connect");
    xml_attribute(writer, "xmlns:i", "http://www.w3.org/2001/XMLSchema-instance");
}

void atom_close_entry(const struct atom *atom)
{
    xml_close(atom->writer);
    xml_close(atom->writer);
    xml_close(atom->writer);
}

void atom_open_feed(const struct atom *atom, const struct atom_feed *feed)
{
    struct buffer url = {0};
    set_url(atom, feed->path, &url);
    open_in_atom(atom, "feed");
    write_title(atom, feed->title);
    xml_element(atom->writer, "id", (const char *)url.data);
    xml_time(atom->writer, "updated", feed->updated_ms);
    write_link(atom, "self", &url);
    if (feed->more) {
        buffer_printf(&url, "&$skip=%zu&$top=%zu", feed->skip + feed->top, feed->top);
        write_link(atom, "next", &url);
    }
    buffer_free(&url);
}

xmlNode *atom_description(xmlDoc *document)
{
    xmlNode *entry = xmlDocGetRootElement(document);
    return xml_is(entry, "entry") ? xmlFirstElementChild(xml_child(entry, "content")) : NULL;
}
