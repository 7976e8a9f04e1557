/* An intrusive, circular, doubly linked list. The head is a node too. A zeroed node is unlinked;
 * a head needs list_init. */
#pragma once

#include <stdbool.h>

#include "core/base/memory.h"

struct list {
    struct list *next, *previous;
};

#define LIST_FIRST_OF(head, type, member)                                                          \
    (list_is_empty(head) ? NULL : CONTAINER_OF((head)->next, type, member))

/* The body may remove `node`, and no other. */
#define LIST_EACH(node, head)                                                                      \
    for (struct list * (node) = (head)->next, *node##_after = (node)->next; (node) != (head);      \
         (node) = node##_after, node##_after = (node)->next)

static inline void list_init(struct list *head)
{
    head->next = head->previous = head;
}

static inline bool list_is_empty(const struct list *head)
{
    return head->next == head;
}

static inline bool list_is_linked(const struct list *node)
{
    return node->next != NULL;
}

static inline void list_append(struct list *head, struct list *node)
{
    node->next = head;
    node->previous = head->previous;
    head->previous->next = node;
    head->previous = node;
}

static inline void list_append_once(struct list *head, struct list *node)
{
    if (!list_is_linked(node)) {
        list_append(head, node);
    }
}

/* Does nothing to a node that is not linked. */
static inline void list_remove(struct list *node)
{
    if (list_is_linked(node)) {
        node->previous->next = node->next;
        node->next->previous = node->previous;
        node->next = node->previous = NULL;
    }
}

static inline struct list *list_pop(struct list *head)
{
    struct list *node = head->next;
    if (node == head) {
        return NULL;
    }
    head->next = node->next;
    node->next->previous = head;
    node->next = node->previous = NULL;
    return node;
}
