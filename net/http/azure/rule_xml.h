/* RuleDescription, and a subscription's DefaultRuleDescription. */
#pragma once

#include "net/http/azure/atom.h"

/* The rule borrows from the document, and its name may be NULL. Call rule_free_values afterwards,
 * even after a failure. */
bool rule_xml_read(xmlNode *element, struct nixie_rule *rule, struct nixie_error *error);

/* Writes a whole entry. */
void rule_xml_write(const struct atom *atom, const char *subscription,
                    const struct nixie_rule *rule);
