/* The cluster's lenders and clients, merged from what one or more traders say of them. */
#pragma once

#include "proto/control.h"

struct roster_member;

/* A client's use of one lender. */
struct roster_loan {
    uint64_t incarnation;
    const struct roster_member *lender; /* NULL if no trader knows it */
    bool is_silent;                     /* to this client */
};

struct roster_member {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    char release[RELEASE_BYTES]; /* empty for the first, and then so is much of the rest */
    struct fingerprints keys;
    struct addr_list addrs; /* empty if they are only on another host's loopback */
    enum member_state state;
    uint32_t flags; /* as in its ADVERT or CLIENT */
    uint64_t incarnation;
    uint64_t seat; /* the same for the lenders and clients of one host, or 0 if unknown */
    uint64_t age_ns;

    /* Of a lender. */
    uint64_t advertised_bytes, leased_bytes, stored_bytes;

    /* Of a client. */
    uint64_t size_bytes, used_bytes;
    char cause[TEXT_BYTES];
    struct roster_loan *loans;
    size_t loan_count;
};

struct roster_list {
    struct roster_member *at;
    size_t count, capacity;
};

/* It starts as zeros. */
struct roster {
    struct roster_list lenders, clients;
};

/* Takes an ADVERT or a CLIENT. Returns 0 or -ENOMEM. */
int roster_add(struct roster *roster, const struct message *entry);

/*
 * Keeps the best account of each member, sorts both lists by name, and finds each loan's lender.
 * Call it once, after the last roster_add(). Returns 0 or -ENOMEM.
 */
int roster_settle(struct roster *roster);

void roster_free(struct roster *roster);

const char *roster_state_name(enum member_state state);

/* Its first address without the port, which may be a new one at each connection; or "". */
struct addr_text roster_host(const struct roster_member *member);
