/* What the program asks of the pager. An order that is refused has changed nothing. */
#pragma once

#include "librpswap/os/mailbox.h"
#include "librpswap/pager/state.h"

enum order_kind {
    ORDER_ADVISE,
    ORDER_PIN,
    ORDER_UNPIN,
    ORDER_RESIZE,
    ORDER_SET_CHOOSER,
    ORDER_COUNT,
};

/* It is on the caller's stack, and the pager's until it is answered. */
struct order {
    struct letter letter;
    enum order_kind kind;
    struct span span;
    enum rpswap_advice advice;
    uint64_t budget_pages;
    rpswap_chooser *chooser;
    void *context;

    int error;
    struct problem problem;
    struct rpswap_counters counters;

    struct list link;
    uint32_t pages_left; /* that must yet come or go */
    unsigned idle_ticks; /* since that last fell */
};

/* Sets the budget, unchecked, and divides it. */
void orders_set_budget(struct pager *pager, uint64_t budget_pages);

/* Answers the order, now or in a later run. */
void orders_begin(struct pager *pager, struct order *order);
/* Answers those that have been carried out, or have failed. */
void orders_run(struct pager *pager);
void orders_tick(struct pager *pager);
