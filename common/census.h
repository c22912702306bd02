/* The cluster's lenders and clients, merged from what one or more traders say of them. */
#pragma once

#include "proto/control.h"

struct census_member;

/* A client's use of one lender. */
struct census_loan {
    uint64_t incarnation;
    const struct census_member *lender; /* NULL if no trader knows it */
    bool is_silent;                     /* to this client */
};

struct census_member {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    char release[RELEASE_BYTES]; /* empty for the first, and then so is much of the rest */
    struct fingerprints keys;
    struct addr_list addrs; /* empty if they are only on another host's loopback */
    enum member_state state;
    uint32_t flags; /* as in its ADVERT or CLIENT */
    uint64_t incarnation;
    uint64_t age_ns;

    /* Of a lender. */
    uint64_t advertised_bytes, leased_bytes, stored_bytes;

    /* Of a client. */
    uint64_t size_bytes, used_bytes;
    char cause[TEXT_BYTES];
    struct census_loan *loans;
    size_t loan_count;
};

struct census_list {
    struct census_member *at;
    size_t count, capacity;
};

/* It starts as zeros. */
struct census {
    struct census_list lenders, clients;
};

/* Takes an ADVERT or a CLIENT. Returns 0 or -ENOMEM. */
int census_add(struct census *census, const struct message *entry);

/*
 * Keeps the best account of each member, sorts both lists by name, and finds each loan's lender.
 * Call it once, after the last census_add(). Returns 0 or -ENOMEM.
 */
int census_settle(struct census *census);

void census_free(struct census *census);

const char *census_state_name(enum member_state state);

/* Its first address without the port, which may be a new one at each connection; or "". */
struct addr_text census_host(const struct census_member *member);
