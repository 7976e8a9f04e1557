/* JMS message selectors, which SQL holds as jms_selector('TEXT'). They share its tree and little
 * else: names are case-sensitive, a boolean alone is a condition, and a comparison of unlike types
 * is false instead of an error. */
#pragma once

#include "core/filter/evaluate.h"
#include "core/filter/parser.h"

/* Reads what follows the function's name. */
uint16_t jms_parse_call(struct parser *parser);

/* Fails only at a limit of the evaluation. */
bool jms_evaluate(struct evaluation *run, uint16_t index, struct operand *result);
